"""The firmware of an OpenBCI Ganglion, versions 2 and 3, as OpenBCI's library defines it."""

import numpy as np

from wakeband_bridge.emulators.bluetooth.peripheral import Notification, Peripheral
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Samples

_UUID = "2d30c08{}-f39f-4ce6-923f-3484ea480596".format
_STANDARD = "0000{:04x}-0000-1000-8000-00805f9b34fb".format
_DATA, _COMMANDS = _UUID(2), _UUID(3)
_LARGEST_COUNT = 2**23 - 1
_COUNTS_PER_MICROVOLT = _LARGEST_COUNT * 1.5 * 51 / 1.2e6
_POWER_DOWN, _POWER_UP = "1234", "!@#$"


def emulated_ganglion(model: str, signal: EmulatedSignal, serial: int = 0x1234) -> Peripheral:
    """Return a Ganglion with that firmware. The 16-bit `serial` ends its name and its address."""
    if model not in ("2", "3"):
        raise InputError(f"--model is {model!r}. For a Ganglion, give its firmware: 2 or 3.")
    return GanglionFirmware(model, signal, serial)


class GanglionFirmware(Peripheral):
    address_type = "random"
    samples_per_packet = 1

    def __init__(self, model: str, signal: EmulatedSignal, serial: int) -> None:
        super().__init__(signal)
        self.name = f"Ganglion-{serial:04x}" if model == "2" else f"Ganglion 1.3 ({serial:04x})"
        self.address = f"E4:7A:C1:5B:{serial >> 8:02X}:{serial & 255:02X}"
        writable = ("write-without-response", "write")
        self.services = {
            _STANDARD(0x180A): {_STANDARD(0x2A28): ("read",)},
            _STANDARD(0xFE84): {_DATA: ("read", "notify"), _COMMANDS: writable, _UUID(4): writable},
        }
        self.accelerometer = False
        self._sends_differences = model == "2"
        self._powered = [True] * 4
        self._last = [0] * 4
        self._rewind()

    def _rewind(self) -> None:
        """Firmware 3 begins in the second half of a packet whose index is 255."""
        self._n_sent = 0 if self._sends_differences else -1
        self._values: list[int] = [] if self._sends_differences else [0] * 4

    def read(self, uuid: str) -> bytes:
        return b"2.0.0" if self._sends_differences else b"3.0.2"

    def write(self, uuid: str, data: bytes, faults: set[str]) -> list[Notification]:
        if uuid != _COMMANDS or not data:
            return []
        command = chr(data[0])  # the rest of a write is ignored
        if command == "b" and not self.streaming:
            self.streaming = True
            self._rewind()
        elif command in "sv":
            self.streaming = False
        elif command in "nN":
            self.accelerometer = command == "n"
        elif command in _POWER_DOWN + _POWER_UP:
            self._powered[(_POWER_DOWN + _POWER_UP).index(command) % 4] = command in _POWER_UP
        # Ids above 205 carry text.
        return [(_DATA, b"\xcfOpenBCI Ganglion\n")] if command == "v" else []

    def packets(self, samples: Samples, faults: set[str]) -> list[Notification]:
        scaled = np.nan_to_num(samples[:, 0] * _COUNTS_PER_MICROVOLT, nan=_LARGEST_COUNT)
        limited = np.clip(scaled.round(), -_LARGEST_COUNT, _LARGEST_COUNT) * self._powered
        place = self._n_sent % (201 if self._sends_differences else 200)
        self._n_sent += 1
        packet = self._encode(limited.astype(int).tolist(), place)
        if not packet or ("drop" in faults and 51 <= place <= 62):
            return []
        return [(_DATA, packet[:11] if "cut" in faults and place in (151, 152) else packet)]

    def _encode(self, counts: list[int], place: int) -> bytes:
        """Return a packet, if this sample completes one."""
        bits = 18 if self.accelerometer else 19
        last, self._last = self._last, counts
        if not self._sends_differences:
            self._values += [count >> (24 - bits) for count in counts]
        elif place:
            self._values += [old - new for old, new in zip(last, counts, strict=True)]
        else:
            whole = b"".join(count.to_bytes(3, "big", signed=True) for count in counts)
            return b"\0" + whole + b"ABCDEFG"
        if len(self._values) < 8:
            return b""
        values, self._values = self._values, []
        # The sign overwrites each value's lowest bit.
        digits = "".join(f"{(value & ~1 | (value < 0)) % 2**bits:0{bits}b}" for value in values)
        index = place // 2 if self._n_sent else 255
        packet_id = (index + (0 if self.accelerometer else 100)) % 256
        return bytes([packet_id]) + int(digits, 2).to_bytes(bits, "big").ljust(19, b"\0")
