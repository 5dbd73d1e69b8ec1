"""The Cyton's commands, and the decoding of its packets into microvolts."""

from collections.abc import Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.device import Block

BAUD = 115_200
PACKET_RATE = 250
PACKET_BYTES = 33
"""A header, a counter, eight 24-bit samples, six auxiliary bytes and a footer."""
HEADER = 0xA0
FOOTERS = bytes(range(0xC0, 0xD0))
INPUTS = 8
"""The inputs of one board. A Daisy adds as many, and its packets alternate with the Cyton's."""
FULL_SCALE = 2**23 - 1
GAINS = (1, 2, 4, 6, 8, 12, 24)
DEFAULT_GAIN = 24

RESET = b"v"
START = b"b"
STOP = b"s"
IGNORE_DAISY = b"c"
POWER_DOWN = b"12345678qwertyui"
"""One command for each input."""
INPUT_NAMES = b"12345678QWERTYUI"
"""What a settings command calls each input."""
END_OF_REPLY = b"$$$"

_WORD = np.dtype(">i4")
_PACKETS_TO_LOCK = 2
_COUNTERS = bytes(range(256)) * 2
_HEADERS = bytes([HEADER]) * 256


def microvolts_per_count(gain: int) -> float:
    return 4.5e6 / gain / FULL_SCALE


def rail(gain: int) -> float:
    """Return the microvolts at which an input rails: 90% of its range, as in OpenBCI's GUI."""
    return 0.9 * FULL_SCALE * microvolts_per_count(gain)


def checked_gain(gain: int | None) -> int:
    if gain is not None and gain not in GAINS:
        raise InputError(f"A Cyton has no gain of {gain}. Give {', '.join(map(str, GAINS))}.")
    return gain or DEFAULT_GAIN


def set_gain(index: int, gain: int) -> bytes:
    """Build the command that sets an input's gain, and leaves its other settings at default."""
    return b"x%c0%d0110X" % (INPUT_NAMES[index], GAINS.index(gain))


class Framer:
    """Finds runs of whole packets.

    A packet has no checksum, and its header and footer also occur in samples. So it counts only
    once the next header follows it with the next counter, and after any damage it takes two such
    packets in a row. The packet before a loss is given up, as it may be two halves of different
    ones.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._locked = False

    def push(self, data: bytes) -> list[tuple[bytes, bool]]:
        """Add bytes. Return runs of packets, each with whether it follows the one before."""
        buffer, start = self._buffer + data, 0
        runs: list[tuple[bytes, bool]] = []
        while True:
            if not self._locked:
                start = buffer.find(HEADER, start)
                if start < 0:
                    start = len(buffer)
            needed = 1 if self._locked else _PACKETS_TO_LOCK
            available = min((len(buffer) - start - 2) // PACKET_BYTES, 255)
            if available < needed:
                self._buffer = buffer[start:]
                return runs
            whole = _count_whole(buffer, start, available)
            if whole >= needed:
                end = start + whole * PACKET_BYTES
                runs.append((buffer[start:end], self._locked))
                start, self._locked = end, True
            else:
                start, self._locked = start + 1, False


def _count_whole(buffer: bytes, start: int, available: int) -> int:
    end = start + available * PACKET_BYTES + 2
    headers, counters = buffer[start:end:PACKET_BYTES], buffer[start + 1 : end : PACKET_BYTES]
    footers = buffer[start + PACKET_BYTES - 1 : end : PACKET_BYTES]
    expected = _COUNTERS[counters[0] : counters[0] + available + 1]
    if counters == expected and _HEADERS.startswith(headers) and not footers.strip(FOOTERS):
        return available
    whole = 0
    while (
        footers[whole] in FOOTERS
        and headers[whole + 1] == HEADER
        and counters[whole + 1] == expected[whole + 1]
    ):
        whole += 1
    return whole


class Decoder:
    """Gives the samples of some `inputs`, counted from 0, and says how many were lost."""

    def __init__(self, inputs: Sequence[int], *, daisy: bool, gain: int = DEFAULT_GAIN) -> None:
        self._framer = Framer()
        self._inputs = np.array(inputs, np.intp)
        self._packets_per_sample = 2 if daisy else 1
        self._scale = microvolts_per_count(gain)
        self._unpaired = b""
        self._expected: int | None = None
        self._damaged = False

    def push(self, data: bytes) -> list[Block]:
        blocks = []
        for run, follows in self._framer.push(data):
            self._damaged |= not follows
            if self._packets_per_sample == 2:
                run = self._pair(self._unpaired + run if follows else run)
            if run:
                blocks.append(self._decode(run))
        return blocks

    def _pair(self, run: bytes) -> bytes:
        """Keep whole pairs of a Daisy's packet, whose counter is even, and the Cyton's after it."""
        if run[1] % 2:
            run = run[PACKET_BYTES:]
        end = len(run) - len(run) % (2 * PACKET_BYTES)
        run, self._unpaired = run[:end], run[end:]
        if run and self._expected is None and run[1] == 0:  # the Daisy's first packet is invalid
            self._expected, self._damaged = 2, False
            return run[2 * PACKET_BYTES :]
        return run

    def _decode(self, run: bytes) -> Block:
        lost = 0
        if self._damaged and self._expected is not None:
            # Damage costs a packet at least, so an unchanged counter has gone full circle.
            lost = ((run[1] - self._expected) % 256 or 256) // self._packets_per_sample
        self._expected, self._damaged = (run[1 - PACKET_BYTES] + 1) % 256, False
        # Each sample is read as 32 bits, of which the last 8 belong to its neighbour.
        shape = (INPUTS, len(run) // PACKET_BYTES)
        words = np.ndarray(shape, _WORD, run, 2, (3, PACKET_BYTES))
        if self._packets_per_sample == 2:
            words = np.concatenate([words[:, 1::2], words[:, 0::2]])
        # With cold caches, arithmetic that also converts costs a fifth more than these steps.
        counts = words.take(self._inputs, 0).astype(np.int32) >> 8
        return Block(counts.astype(np.float64) * self._scale, lost)
