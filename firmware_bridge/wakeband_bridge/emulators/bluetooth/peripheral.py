"""The base class of the emulated Bluetooth headsets."""

from abc import ABC, abstractmethod

from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.stream import Samples

Notification = tuple[str, bytes]
"""A characteristic's UUID and its new value."""
Services = dict[str, dict[str, tuple[str, ...]]]
"""Each service's characteristics and their flags, by UUID."""


class Peripheral(ABC):
    """An emulated headset's firmware. Its signal moves on only while it streams."""

    name: str
    address: str
    address_type = "public"
    advertised_services: tuple[str, ...] = ()
    services: Services
    rssi = -60
    samples_per_packet: int
    fault_kinds: tuple[str, ...] = (
        *("silence", "off", "unplug", "blocked", "denied", "crash"),  # which BlueZ acts out
        *("cut", "drop", "loose"),
    )

    def __init__(self, signal: EmulatedSignal) -> None:
        self.signal = signal
        self.streaming = False
        self._owed = 0.0

    @abstractmethod
    def write(self, uuid: str, data: bytes, faults: set[str]) -> list[Notification]:
        """Obey a command, and reply."""

    @abstractmethod
    def packets(self, samples: Samples, faults: set[str]) -> list[Notification]:
        """Encode `samples_per_packet` samples. An input that reads NaN is loose, and rails."""

    def connect(self, faults: set[str]) -> Services:
        """Accept a connection, and return what it offers."""
        return self.services

    def hangs_up(self) -> bool:
        """Whether it ends the connection now."""
        return False

    def read(self, uuid: str) -> bytes:
        return b""

    def stream(self, seconds: float, faults: FaultSchedule, kinds: set[str]) -> list[Notification]:
        """Return the notifications that the headset sends in the next `seconds` of its own time."""
        size, signal = self.samples_per_packet, self.signal
        self._owed += min(seconds, 10.0) * signal.rate
        n_times = int(self._owed // size) * size
        self._owed -= n_times
        samples = faults.loosened(signal.take(n_times), signal.electrodes)
        parts = (samples[:, start : start + size] for start in range(0, n_times, size))
        return [notification for part in parts for notification in self.packets(part, kinds)]
