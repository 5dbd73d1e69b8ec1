"""A Cyton and its dongle, emulated on a pseudo-terminal."""

import math
import os
import random
import re
import select
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from wakeband_bridge.emulators import Emulator
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.cyton import protocol
from wakeband_bridge.sources.cyton.protocol import FULL_SCALE, INPUTS, PACKET_BYTES, PACKET_RATE
from wakeband_bridge.stream import Samples

ELECTRODE_OFFSETS = np.round(20_000 * np.sin(1.0 + 2.0 * np.arange(2 * INPUTS)))
"""Microvolts of DC on each input, as electrodes on skin have."""

_POWER_UP = b"!@#$%^&*QWERTYUI"
_SETTINGS = re.compile(rb"x([1-8QWERTYUI])([01])([0-6])[0-7][01]{3}X")
_SETTINGS_BYTES = 9

FAULTS = ("silence", "off", "unplug", "garbage", "cut", "drop", "loose")

_TICK = 0.016
"""The dongle's USB chip passes bytes on this often."""
_POLL_SECONDS = 0.048
"""A board that is not streaming asks the dongle for commands this often."""
_RESET_SECONDS = 0.5
_DROPPED_SAMPLES = 12
_NO_BOARD = b"Failure: Communications timeout - Device failed to poll Host$$$"


class CytonFirmware:
    """Obeys a Cyton's commands, and encodes its packets."""

    def __init__(self, *, daisy_fitted: bool) -> None:
        self._daisy_fitted = self.daisy = daisy_fitted
        self.streaming = False
        self.powered = np.ones(2 * INPUTS, bool)
        self.gains = np.full(2 * INPUTS, protocol.DEFAULT_GAIN)
        self._n_packets = 0
        self._settings = b""

    def obey(self, command: bytes) -> bytes:
        """Take one byte, and give the reply. A board that streams gives none."""
        if self._settings or command == b"x":
            reply = self._collect_settings(command)
        else:
            reply = self._obey_letter(command)
        return reply + protocol.END_OF_REPLY if reply and not self.streaming else b""

    def packets(self, microvolts: Samples) -> list[bytes]:
        """Encode every input's samples at 250 Hz. NaN is an open input, which drifts to a rail."""
        n_inputs = len(microvolts)
        scales = np.array([protocol.microvolts_per_count(gain) for gain in self.gains[:n_inputs]])
        counts = (microvolts + ELECTRODE_OFFSETS[:n_inputs, None]) / scales[:, None]
        counts = np.nan_to_num(counts, nan=FULL_SCALE).clip(-FULL_SCALE - 1, FULL_SCALE).round()
        counts *= self.powered[:n_inputs, None]
        numbers = self._n_packets + np.arange(counts.shape[1])
        self._n_packets += len(numbers)
        sent = counts[:INPUTS]
        if self.daisy:
            sent = np.where(numbers % 2, sent, counts[INPUTS:]) * (numbers > 0)
        words = np.ascontiguousarray(sent.T, ">i4").view(np.uint8).reshape(-1, INPUTS, 4)
        packets = np.zeros((len(numbers), PACKET_BYTES), np.uint8)
        packets[:, 0], packets[:, 1] = protocol.HEADER, numbers % 256
        packets[:, 2:26] = words[:, :, 1:].reshape(-1, 3 * INPUTS)
        packets[numbers % 10 == 0, 30:32] = 0x1F, 0x40  # the accelerometer: 1 g downwards
        packets[:, -1] = protocol.FOOTERS[0]
        return [packet.tobytes() for packet in packets]

    def _obey_letter(self, command: bytes) -> bytes:
        match command:
            case protocol.RESET:
                self.streaming, self.daisy = False, self._daisy_fitted
                self._restore_defaults()
                return self._banner()
            case protocol.START:
                self.streaming, self._n_packets = True, 0
            case protocol.STOP:
                self.streaming = False
            case b"d":
                self._restore_defaults()
                return b"updating channel settings to default"
            case protocol.IGNORE_DAISY if self.daisy:
                self.daisy = False
                return b"daisy removed"
            case b"C" if self._daisy_fitted:
                was_enabled, self.daisy = self.daisy, True
                return b"16" if was_enabled else b"daisy attached16"
            case b"C":
                return b"no daisy to attach!8"
            case _ if command in protocol.POWER_DOWN:
                self._set_power(protocol.POWER_DOWN.index(command), False)
            case _ if command in _POWER_UP:
                self._set_power(_POWER_UP.index(command), True)
        return b""

    def _collect_settings(self, byte: bytes) -> bytes:
        self._settings += byte
        if byte != b"X" and len(self._settings) < _SETTINGS_BYTES:
            return b""
        match, self._settings = _SETTINGS.fullmatch(self._settings), b""
        if not match:
            return b"Failure: invalid channel settings"
        index = protocol.INPUT_NAMES.index(match[1])
        self._set_power(index, match[2] == b"0")
        self.gains[index] = protocol.GAINS[int(match[3])]
        return b"Success: Channel set for %d" % (index + 1)

    def _set_power(self, index: int, powered: bool) -> None:
        self.powered[index] = powered
        self._n_packets = 0  # a change restarts the stream

    def _restore_defaults(self) -> None:
        self.powered[:], self.gains[:] = True, protocol.DEFAULT_GAIN

    def _banner(self) -> bytes:
        return (
            b"OpenBCI V3 8-16 channel\nOn Board ADS1299 Device ID: 0x3E\n"
            + b"On Daisy ADS1299 Device ID: 0x3E\n" * self.daisy
            + b"LIS3DH Device ID: 0x33\nFirmware: v3.1.2\n"
        )


class PseudoTerminal:
    """A serial port at the path `link`, which can be unplugged and plugged in again."""

    def __init__(self, link: Path) -> None:
        if not hasattr(os, "openpty"):
            raise InputError("The Cyton's emulator needs Linux or macOS. Use --source sim here.")
        self._link = link
        self._ends: tuple[int, int] | None = None

    def plug_in(self) -> None:
        import tty  # absent on Windows

        if self._ends:
            return
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        try:
            if self._target().startswith(("/dev/pts/", "/dev/ttys")):  # left by a killed emulator
                self._link.unlink()
            self._link.symlink_to(os.ttyname(theirs))
        except OSError as error:
            self.unplug()
            raise InputError(
                f"{self._link}: cannot be made a port ({error.strerror}). Give --port a new name "
                "in a folder that you may write to."
            ) from None

    def unplug(self) -> None:
        if self._ends:
            if self._target() == os.ttyname(self._ends[1]):
                self._link.unlink()
            for end in self._ends:
                os.close(end)
            self._ends = None

    def read(self, timeout: float) -> bytes:
        if not self._ends:
            time.sleep(timeout)
        elif select.select(self._ends[:1], [], [], timeout)[0]:
            return os.read(self._ends[0], 4096)
        return b""

    def write(self, data: bytes) -> bytes:
        """Write without blocking, and return the bytes that did not fit."""
        try:
            return data[os.write(self._ends[0], data) :] if self._ends and data else b""
        except BlockingIOError:
            return data

    def _target(self) -> str:
        return str(self._link.readlink()) if self._link.is_symlink() else ""


class CommandLink:
    """Delays commands on their way to the board, as OpenBCI's RadioHost32bit firmware does.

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


class CytonEmulator(Emulator):
    """Streams a signal on `port` within a `with` block. 16 inputs make it a Daisy.

    The signal moves on only while the board streams. Above a `speed` of 1 it waits for a
    slow reader; otherwise what is not read in time is lost, as on a real port.
    """

    def __init__(
        self,
        port: Path,
        signal: EmulatedSignal,
        faults: FaultSchedule | None = None,
        *,
        speed: float = 1.0,
    ) -> None:
        super().__init__(faults, speed)
        self.port, self._signal = port, signal
        self._daisy = len(signal.electrodes) > INPUTS
        self.board = CytonFirmware(daisy_fitted=self._daisy)
        self._packets_per_sample = round(PACKET_RATE / signal.rate)
        self._terminal = PseudoTerminal(port)
        self.link = CommandLink()
        self._random = random.Random(0)
        self._unsent = b""
        self._owed = 0.0
        self._n_sent = 0

    def _open(self, stack: ExitStack) -> None:
        self._terminal.plug_in()
        stack.callback(self._terminal.unplug)
        self._apply_unplug_fault()

    def _serve(self) -> None:
        while not self._stop.is_set():
            self._apply_unplug_fault()
            since = time.monotonic()
            written = self._terminal.read(_TICK)
            self._take(self.link.relay(written, time.monotonic(), streaming=self.board.streaming))
            if self.board.streaming and not self._unsent:
                self._unsent = self._stream()
            self._unsent = self._terminal.write(self._unsent)
            if self._speed <= 1:
                self._unsent = b""
            due = (time.monotonic() - since) * self._speed * self._signal.rate
            self._owed = min(self._owed + due, 10 * PACKET_RATE) if self.board.streaming else 0.0

    def _apply_unplug_fault(self) -> None:
        if self.faults.active("unplug"):
            self._terminal.unplug()
        else:
            self._terminal.plug_in()

    def _take(self, commands: bytes) -> None:
        if self.faults.active("off"):
            self.board = CytonFirmware(daisy_fitted=self._daisy)
            self._unsent = _NO_BOARD if commands else b""
        elif not self.faults.active("silence"):
            for command in commands:
                reply = self.board.obey(bytes([command]))
                if command == protocol.RESET[0]:
                    self._stop.wait(_RESET_SECONDS / self._speed)
                self._unsent += reply

    def _stream(self) -> bytes:
        n_times = int(self._owed)
        self._owed -= n_times
        samples = self.faults.loosened(self._signal.take(n_times), self._signal.electrodes)
        packets = self.board.packets(samples.repeat(self._packets_per_sample, axis=1))
        kinds = self.faults.kinds()
        return b"".join(self._damage(packet, kinds) for packet in packets)

    def _damage(self, packet: bytes, kinds: set[str]) -> bytes:
        """Apply the active faults to a packet. Each but silence strikes once a second."""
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
