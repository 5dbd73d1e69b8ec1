"""The firmware of a Muse 2016, 2, S and S Athena, as other drivers and public captures show it."""

import json
import math
import time

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.emulators.bluetooth.peripheral import Notification, Peripheral, Services
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Samples

_MODELS = ("2016", "2", "s", "athena")
_SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
_UUID = "273e{:04x}-4c4d-454d-96be-f03bac821358".format
_CONTROL, _AUXILIARY, _TELEMETRY, _ATHENA_DATA = map(_UUID, (0x01, 0x07, 0x0B, 0x13))
_RATE = 256


def emulated_muse(model: str, signal: EmulatedSignal, serial: int = 0x1234) -> Peripheral:
    """Return a Muse of that model. The 16-bit `serial` ends its name and its address."""
    if model not in _MODELS:
        raise InputError(f"--model is {model!r}. For a Muse, choose from {', '.join(_MODELS)}.")
    return (AthenaFirmware if model == "athena" else MuseFirmware)(model, signal, serial)


class _MuseBase(Peripheral):
    """The control channel, which all models of Muse share."""

    advertised_services = (_SERVICE,)
    _start_command: str

    def __init__(
        self, model: str, signal: EmulatedSignal, serial: int, notifying: list[int]
    ) -> None:
        super().__init__(signal)
        self.name = f"{'Muse' if model in ('2016', '2') else 'MuseS'}-{serial:04X}"
        self.address = f"00:55:DA:B0:{serial >> 8:02X}:{serial & 255:02X}"
        self.services = {
            _SERVICE: {
                _CONTROL: ("write-without-response", "write", "notify"),
                **dict.fromkeys(map(_UUID, notifying), ("notify",)),
            }
        }
        self.preset, self.program = "p21", "headset"
        self._n_sent = 0
        """Samples since it was switched on."""

    def write(self, uuid: str, data: bytes, faults: set[str]) -> list[Notification]:
        if len(data) < 3 or data[0] != len(data) - 1 or not data.endswith(b"\n"):
            return []
        command = data[1:-1].decode(errors="replace")
        text = json.dumps({**self._obey(command, faults), "rc": 0}, separators=(",", ":")).encode()
        parts = (text[start : start + 19] for start in range(0, len(text), 19))
        return [(_CONTROL, bytes([len(part)]) + part.ljust(19, b",")) for part in parts]

    def _obey(self, command: str, faults: set[str]) -> dict[str, object]:
        if command in ("h", self._start_command):
            self.streaming = command != "h" and self.program == "headset"
        elif command.startswith("p") and not self.streaming:
            self.preset = command
        elif command.startswith("v"):
            return {"ap": self.program, "tp": "consumer", "fw": "1.0.0"}
        elif command == "s":
            return {"hn": self.name, "bp": round(self._battery(faults)), "ps": 33}
        return {}

    @staticmethod
    def _battery(faults: set[str]) -> float:
        return 8.0 if "battery" in faults else 85.0

    def _passes(self, sample: int, length: int = 1) -> bool:
        """Whether the packet being sent begins within a stretch that recurs once a second."""
        return (self._n_sent - sample) % _RATE < max(length, self.samples_per_packet)


class MuseFirmware(_MuseBase):
    """The models before the Athena, which notify each electrode separately."""

    samples_per_packet = 12
    fault_kinds = (*Peripheral.fault_kinds, "battery", "skip", "bootloader")
    _start_command = "d"
    _FIRST_NUMBER = 65_500
    """It is chosen so that the 16-bit count wraps within seconds."""

    def __init__(self, model: str, signal: EmulatedSignal, serial: int) -> None:
        optical = [] if model == "2016" else [0x0F, 0x10, 0x11]
        super().__init__(model, signal, serial, [*range(0x03, 0x0C), *optical])
        self.idle_seconds = math.inf if model == "2016" else 600.0
        """Real seconds without a command after which the link drops, as users report."""
        self._drops_at = math.inf
        self._has_rebooted = False

    def connect(self, faults: set[str]) -> Services:
        self._drops_at = math.inf
        self._has_rebooted &= "bootloader" in faults
        if "bootloader" in faults and not self._has_rebooted:
            self.program = "bootloader"
            return {_SERVICE: {_CONTROL: self.services[_SERVICE][_CONTROL]}}
        self.program = "headset"
        return self.services

    def hangs_up(self) -> bool:
        return time.monotonic() >= self._drops_at

    def _obey(self, command: str, faults: set[str]) -> dict[str, object]:
        self._has_rebooted |= command == "*1"
        self._drops_at = time.monotonic() + (0 if command == "*1" else self.idle_seconds)
        return super()._obey(command, faults)

    def packets(self, samples: Samples, faults: set[str]) -> list[Notification]:
        number = ((self._FIRST_NUMBER + self._n_sent // 12) % 2**16).to_bytes(2, "big")
        counts = _counts(samples, 125 / 256, 12).tolist()
        packets = {_AUXILIARY: number + b"\x80\x08\x00" * 6} if self.preset != "p21" else {}
        for row in (3, 2, 0, 1):  # the order in which muse-lsl expects them
            digits = "".join(f"{count:03x}" for count in counts[row])
            packets[_UUID(0x03 + row)] = number + bytes.fromhex(digits)
        if "skip" in faults and self._passes(120):
            del packets[_UUID(0x04)]
        if "cut" in faults and self._passes(190):
            packets[_UUID(0x03)] = packets[_UUID(0x03)][:11]
        if "drop" in faults and self._passes(50):
            packets.clear()
        if self._passes(0):
            level = round(512 * self._battery(faults)).to_bytes(2, "big")
            packets[_TELEMETRY] = (number + level).ljust(20, b"\0")
        self._n_sent += 12
        return list(packets.items())


class AthenaFirmware(_MuseBase):
    """Packs blocks of every sensor into one notification, as many as fit."""

    samples_per_packet = 4
    fault_kinds = (*Peripheral.fault_kinds, "battery")
    _start_command = "dc001"
    _LONGEST_PACKET = 244

    def __init__(self, model: str, signal: EmulatedSignal, serial: int) -> None:
        super().__init__(model, signal, serial, [0x13, 0x14])
        self._counters: dict[int | str, int] = {}
        self._blocks = b""
        self._is_cut = False

    def packets(self, samples: Samples, faults: set[str]) -> list[Notification]:
        counts = _counts(samples, 1450 / 16383, 14).T
        if self.preset == "p21":
            blocks = [self._block(0x11, _pack(counts))]
        else:  # four auxiliary inputs, and the optical sensors
            wide = np.hstack([counts, np.full_like(counts, 8192)])
            blocks = [self._block(0x12, _pack(half)) for half in (wide[:2], wide[2:])]
            blocks.append(self._block(0x36, b"\x12" * 40))
        if "drop" in faults and self._passes(50, 12):
            blocks.clear()
        if self._n_sent % 16 == 0:
            blocks.append(self._block(0x47, b"\x11" * 36))
        if self._passes(0):
            level = round(256 * self._battery(faults)).to_bytes(2, "little")
            blocks.append(self._block(0x88, level.ljust(20, b"\x11")))
        self._is_cut |= "cut" in faults and self._passes(190)
        self._n_sent += 4
        return [(_ATHENA_DATA, full) for block in blocks if (full := self._append(block))]

    def _block(self, tag: int, payload: bytes) -> bytes:
        return bytes([tag, self._count(tag), 0, 0, 0]) + payload

    def _append(self, block: bytes) -> bytes:
        """Add a block. If it does not fit, return the full packet and begin another."""
        packet = b""
        if (size := 9 + len(self._blocks)) + len(block) > self._LONGEST_PACKET:
            clock = (self._n_sent * 1000 % 2**32).to_bytes(4, "little")
            packet = bytes([size, self._count("packet")]) + clock + b"\x80\1\0" + self._blocks
            packet = packet[:20] if self._is_cut else packet
            self._blocks, self._is_cut = b"", False
        self._blocks += block
        return packet

    def _count(self, counter: int | str) -> int:
        self._counters[counter] = (self._counters.get(counter, -1) + 1) % 256
        return self._counters[counter]


def _counts(samples: Samples, microvolts: float, bits: int) -> NDArray[np.int64]:
    """Convert microvolts to unsigned counts, with 0 V in the middle of the range."""
    counts = np.nan_to_num(samples / microvolts + 2 ** (bits - 1), nan=0.0)
    return np.asarray(counts.round().clip(0, 2**bits - 1), np.int64)


def _pack(counts: NDArray[np.int64]) -> bytes:
    values = counts.ravel().tolist()
    return int(sum(value << 14 * at for at, value in enumerate(values))).to_bytes(28, "little")
