"""The radio link and the dongle: the stream's timing, and all that can go wrong on the way."""

import math
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import numpy as np

from wakeband_bridge.emulators.cyton.firmware import Firmware
from wakeband_bridge.emulators.cyton.terminal import Terminal
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.performance import Performance
from wakeband_bridge.sources.cyton.protocol import INPUTS, PACKET_BYTES, PACKET_RATE, RESET

FAULTS = ("silence", "off", "unplug", "garbage", "cut", "drop", "loose")

_TICK = 0.016
"""The dongle's USB chip passes bytes on this often."""
_POLL_SECONDS = 0.048
"""A board that is not streaming asks the dongle for commands this often."""
_RESET_SECONDS = 0.5
_DROPPED_SAMPLES = 12
_NO_BOARD = b"Failure: Communications timeout - Device failed to poll Host$$$"


class CommandLink:
    """The way of commands to the board, as in OpenBCI's RadioHost32bit firmware.

    At one poll the dongle queues the bytes that it holds. At the next it sends them and clears
    its buffer, which wipes whatever came in between, without an error.
    """

    def __init__(self) -> None:
        self.n_wiped = 0
        self._held = b""
        self._queued_at = self._looked_at = 0.0

    def relay(self, written: bytes, moment: float, *, streaming: bool) -> bytes:
        """Take what was written since the last call, and give what reaches the board by now."""
        since, self._looked_at = self._looked_at, moment
        delivered = b""
        if streaming:  # each packet is a poll, so nothing waits for long
            delivered, self._held = self._held + written, b""
            return delivered
        if moment >= self._queued_at + _POLL_SECONDS:
            delivered, self._held = self._held, b""
        if not self._held:
            # From the earliest that they may have come, so that our own delays wipe nothing.
            self._held, self._queued_at = written, math.ceil(since / _POLL_SECONDS) * _POLL_SECONDS
        elif moment < self._queued_at:
            self._held += written
        else:
            self.n_wiped += len(written)
        return delivered


class CytonEmulator:
    """Streams a performance on `port` within a `with` block. 16 inputs make it a Daisy.

    The performance moves on only while the board streams. Above a `speed` of 1 it waits for a
    slow reader; otherwise what is not read in time is lost, as on a real port.
    """

    def __init__(
        self,
        port: Path,
        performance: Performance,
        faults: FaultSchedule | None = None,
        *,
        speed: float = 1.0,
    ) -> None:
        self.port, self.faults = port, faults or FaultSchedule()
        self._performance, self._speed = performance, speed
        self._daisy = len(performance.electrodes) > INPUTS
        self.board = Firmware(daisy_fitted=self._daisy)
        self._packets_per_sample = round(PACKET_RATE / performance.rate)
        self._terminal = Terminal(port)
        self.link = CommandLink()
        self._random = random.Random(0)
        self._stop = threading.Event()
        self._unsent = b""
        self._owed = 0.0
        self._n_sent = 0

    def __enter__(self) -> Self:
        self._terminal.plug_in()
        self._follow_the_plug()
        self._pool = ThreadPoolExecutor(1, "cyton-emulator")
        self._serving = self._pool.submit(self._serve)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._pool.shutdown()
        self._terminal.unplug()
        self._serving.result()

    @property
    def running(self) -> bool:
        return not self._serving.done()

    def _serve(self) -> None:
        while not self._stop.is_set():
            self._follow_the_plug()
            since = time.monotonic()
            written = self._terminal.read(_TICK)
            self._take(self.link.relay(written, time.monotonic(), streaming=self.board.streaming))
            if self.board.streaming and not self._unsent:
                self._unsent = self._stream()
            self._unsent = self._terminal.write(self._unsent)
            if self._speed <= 1:
                self._unsent = b""
            due = (time.monotonic() - since) * self._speed * self._performance.rate
            self._owed = min(self._owed + due, 10 * PACKET_RATE) if self.board.streaming else 0.0

    def _follow_the_plug(self) -> None:
        if self.faults.active("unplug"):
            self._terminal.unplug()
        else:
            self._terminal.plug_in()

    def _take(self, commands: bytes) -> None:
        if self.faults.active("off"):
            self.board = Firmware(daisy_fitted=self._daisy)
            self._unsent = _NO_BOARD if commands else b""
        elif not self.faults.active("silence"):
            for command in commands:
                reply = self.board.obey(bytes([command]))
                if command == RESET[0]:
                    self._stop.wait(_RESET_SECONDS / self._speed)
                self._unsent += reply

    def _stream(self) -> bytes:
        n_times = int(self._owed)
        self._owed -= n_times
        samples = self._performance.take(n_times).copy()
        samples[[self.faults.is_loose(name) for name in self._performance.electrodes]] = np.nan
        packets = self.board.packets(samples.repeat(self._packets_per_sample, axis=1))
        kinds = {fault.kind for fault in self.faults.current()}
        return b"".join(self._damage(packet, kinds) for packet in packets)

    def _damage(self, packet: bytes, kinds: set[str]) -> bytes:
        """Each fault but silence strikes once in a second of the stream."""
        place = self._n_sent % PACKET_RATE
        self._n_sent += 1
        dropped = 50 <= place < 50 + _DROPPED_SAMPLES * self._packets_per_sample
        if "silence" in kinds or ("drop" in kinds and dropped):
            return b""
        split = self._random.randrange(1, PACKET_BYTES)
        if "cut" in kinds and place == 120:
            return packet[:split]
        if "garbage" in kinds and place == 190:
            noise = self._random.randbytes(self._random.randint(1, 100))
            return packet[:split] + noise + packet[split:]
        return packet
