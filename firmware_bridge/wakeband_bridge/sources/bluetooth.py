"""Find, connect to and read a Bluetooth LE headset through bleak.

bleak's event loop has no thread of its own. It runs while a headset connects, and then only inside
`read`. Notifications wait in a socket meanwhile, so they do not each wake the process.
"""

import asyncio
import logging
import os
import re
import selectors
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar
from urllib.parse import quote

from wakeband_bridge.errors import InputError, require
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import LOW_BATTERY, Wanted
from wakeband_bridge.stream import StreamInfo

if TYPE_CHECKING:
    from bleak import BleakClient
    from bleak.backends.device import BLEDevice

T = TypeVar("T")

_SCAN_SECONDS = 4.0
_RIVAL_SECONDS = 1.0
"""How long a search for any headset goes on after the first, in case another is nearer."""
_CONNECT_SECONDS = 20.0
_HUNG_SECONDS = 40.0
"""D-Bus calls have no time limit of their own."""
_RELEASE_SECONDS = 4.0
_LONGEST_POLL = 0.25

_NO_SERVICE = (
    "The Bluetooth service is not running. Install it with `sudo apt install bluez`, and start it "
    "with `sudo systemctl enable --now bluetooth`."
)
_FIT_ADAPTER = "Plug one in or, on a Raspberry Pi, remove dtoverlay=disable-bt from config.txt."
_NO_ADAPTER = f"This computer has no Bluetooth LE adapter. {_FIT_ADAPTER}"
_NO_START = (
    f"The Bluetooth service does not start, most likely for lack of an adapter. {_FIT_ADAPTER}"
)
_SWITCHED_OFF = (
    "Bluetooth is switched off. Switch it on: on Linux, with `sudo rfkill unblock bluetooth` and "
    "`bluetoothctl power on`."
)
_DENIED = (
    "This user may not use Bluetooth. On Linux, run `sudo usermod -aG bluetooth $USER` and log in "
    "again. On macOS, allow it under Privacy & Security."
)
_ADVICE = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": _NO_ADAPTER,
    "POWERED_OFF": _SWITCHED_OFF,
    "NotReady": _SWITCHED_OFF,
    "ServiceUnknown": _NO_SERVICE,
    "NameHasNoOwner": _NO_SERVICE,
    "NoSuchUnit": _NO_SERVICE,
    "TimedOut": _NO_START,  # systemd skips BlueZ's unit, and D-Bus gives up on it after 25 s
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Advertisement:
    """A headset in range."""

    peripheral: "BLEDevice"
    name: str
    address: str
    rssi: int | None
    """Signal strength in dBm, or None for a headset that is already connected to this computer."""


class NotificationDecoder(Protocol):
    """Turns one connection's notifications into samples."""

    @property
    def battery(self) -> float | None:
        """The charge in per cent, once the headset has reported it."""

    def take(self) -> list[Block]:
        """Return the samples that have been completed since the last call."""


class BluetoothDevice(Device):
    """Finds a Bluetooth LE headset and connects to it. A subclass speaks its protocol."""

    brand: str
    name_prefixes: tuple[str, ...]
    """How the names that it advertises begin."""
    service: str
    """The UUID of the GATT service that carries its samples."""
    brainflow_board: str
    """What to suggest to someone who names a dongle's port."""
    stop_command: tuple[str, bytes]
    """A characteristic's UUID, and what to write to it."""

    def __init__(self, target: str, options: SourceOptions) -> None:
        if re.fullmatch(r"/dev/.*|COM\d+", target, re.IGNORECASE):
            raise InputError(
                f"{target} is a serial port. For a BLED112 dongle, write "
                f"brainflow:{self.brainflow_board}:{target}. For the computer's own Bluetooth, "
                f"write {self.brand.lower()}."
            )
        require("bleak", extra="bluetooth", purpose=f"A {self.brand}")
        self._target, self._bus = target.strip(), options.bluetooth_bus
        self.name = f"the {self.brand} {self._target}".strip()
        self._address: str | None = None
        """The address of the first headset to stream. Any other would be someone else's."""
        self.last_battery: float | None = None
        """The charge when the last connection ended."""

    @abstractmethod
    def layout(self, wanted: Wanted) -> StreamInfo:
        """Return the rate and electrodes that it would stream. This needs no radio."""

    @abstractmethod
    async def start(
        self, client: "BleakClient", name: str, info: StreamInfo
    ) -> tuple[StreamInfo, NotificationDecoder]:
        """Subscribe and start the stream. Returns `info` with what the model adds to it."""

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        return [self.layout(wanted)]

    def diagnose(self) -> Iterator[str]:
        with closing(_EventLoop(self._bus)) as loop:
            found = loop.run(self._search(stop_early=False), _HUNG_SECONDS)
        yield "Bluetooth is on"
        for headset in found:
            strength = "already connected" if headset.rssi is None else f"{headset.rssi} dBm"
            yield f"in range: {headset.name} ({headset.address}, {strength})"
        if not any(self._matches(headset) for headset in found):
            raise self._not_found()

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        info = self.layout(wanted)
        loop = _EventLoop(self._bus)
        try:
            return loop.run(self._open(loop, info), _HUNG_SECONDS, cancel)
        except BaseException:
            loop.close()
            raise

    async def _open(self, loop: "_EventLoop", info: StreamInfo) -> Connection:
        from bleak import BleakClient
        from bleak.exc import BleakCharacteristicNotFoundError

        headset = await self._choose()
        client = BleakClient(headset.peripheral, timeout=_CONNECT_SECONDS)
        await client.connect()
        try:
            info, decoder = await self.start(client, headset.name, info)
        except BaseException as error:
            await _disconnect(client)
            if isinstance(error, BleakCharacteristicNotFoundError):
                raise self._unsuitable(headset, error) from None
            raise
        self._address, self.name = headset.address, info.name
        return _GattConnection(self, loop, client, info, decoder)

    def _unsuitable(self, headset: _Advertisement, error: Exception) -> Exception:
        if headset.name.startswith(self.name_prefixes):  # a weak link can cut discovery short
            return Unavailable(f"{headset.name}: {error} Switch it off and on again.")
        return InputError(
            f"{headset.address} is {headset.name!r}, and no {self.brand}. Give the address or the "
            f"name of a {self.brand}, or neither to take the nearest."
        )

    async def _choose(self) -> _Advertisement:
        matching = list(filter(self._matches, await self._search(stop_early=True)))
        if not matching:
            raise self._not_found()
        chosen = matching[0]
        if len(matching) > 1:
            _log.warning(
                "Several headsets are in range: %s. Taking the nearest. To be sure of yours, "
                "name it, as in --source %s:%s.",
                ", ".join(headset.name for headset in matching),
                self.brand.lower(),
                chosen.address,  # a name can hold spaces and brackets, which a shell would split
            )
        if chosen.rssi is None:
            _log.warning("%s is already connected to this computer. Taking it over.", chosen.name)
        return chosen

    async def _search(self, *, stop_early: bool) -> list[_Advertisement]:
        """Return the headsets of this kind that are in range, the nearest first."""
        from bleak import BleakAdapter, BleakScanner

        found: dict[str, _Advertisement] = {}
        enough = asyncio.Event()

        def note(peripheral: "BLEDevice", name: str | None, rssi: int | None) -> None:
            name = "".join(filter(str.isprintable, name or peripheral.name or ""))
            headset = _Advertisement(peripheral, name, peripheral.address, rssi)
            if self._matches(headset) or name.startswith(self.name_prefixes):
                found[headset.address] = headset
            if self._matches(headset) and stop_early:
                enough.set()

        # The link outlives a monitor that is killed, and a connected headset does not advertise.
        with suppress(NotImplementedError):
            adapter = await BleakAdapter.get()
            for peripheral in await adapter.get_connected_devices([self.service]):
                note(peripheral, None, None)
        if not enough.is_set():
            async with BleakScanner(lambda device, data: note(device, data.local_name, data.rssi)):
                with suppress(TimeoutError):
                    await asyncio.wait_for(enough.wait(), _SCAN_SECONDS)
                    if not (self._target or self._address):
                        await asyncio.sleep(_RIVAL_SECONDS)
        return sorted(found.values(), key=lambda headset: -(headset.rssi or 0))

    def _matches(self, headset: _Advertisement) -> bool:
        if self._address:
            return headset.address == self._address
        if self._target:
            return _plain(self._target) in (_plain(headset.name), _plain(headset.address))
        return headset.name.startswith(self.name_prefixes)

    def _not_found(self) -> Unavailable:
        missing = self.name if self._target or self._address else f"a {self.brand}"
        if self.last_battery is not None and self.last_battery <= LOW_BATTERY:
            return Unavailable(
                f"Cannot find {missing}, whose battery was at {self.last_battery:.0f}%. Charge it."
            )
        return Unavailable(
            f"Cannot find {missing}. Switch it on, bring it near, and close other apps that use it."
        )


def _plain(name: str) -> str:
    """Normalise the case and the separators of a name or an address."""
    return name.casefold().replace("-", ":")


@dataclass
class _GattConnection:
    """A streaming headset, and the event loop that its client belongs to."""

    device: BluetoothDevice
    loop: "_EventLoop"
    client: "BleakClient"
    info: StreamInfo
    decoder: NotificationDecoder

    def read(self) -> list[Block]:
        self.loop.poll()
        blocks = self.decoder.take()
        self.device.battery = self.decoder.battery
        if not blocks and not self.client.is_connected:
            raise Unavailable(f"The Bluetooth link to {self.info.name} broke.")
        return blocks

    def close(self) -> None:
        self.device.last_battery, self.device.battery = self.device.battery, None
        with closing(self.loop):
            self.loop.run(self._stop(), _RELEASE_SECONDS)

    async def _stop(self) -> None:
        with suppress(Exception):  # it may be gone
            await self.client.write_gatt_char(*self.device.stop_command, response=False)
        await _disconnect(self.client)


async def _disconnect(client: "BleakClient") -> None:
    with suppress(Exception):
        await client.disconnect()


class _EventLoop:
    """An asyncio loop that runs only when it is asked to.

    Each attempt to connect gets a new one. bleak keeps its copy of BlueZ's state for each loop,
    and would go on trusting that copy after bluetoothd has crashed.
    """

    def __init__(self, bus: Path | None) -> None:
        if bus:  # bleak has no other way to be told
            os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={quote(os.fsencode(bus))}"
        self._bus = bus
        self._selector = selectors.DefaultSelector()
        self._runner = asyncio.Runner(
            loop_factory=lambda: asyncio.SelectorEventLoop(self._selector)
        )
        self._loop = self._runner.get_loop()
        # dbus-fast leaves failed writes to the loop when the bus goes. A read reports the cause.
        self._loop.set_exception_handler(lambda _, context: _log.debug("%s", context))

    def run(
        self, work: Coroutine[Any, Any, T], seconds: float, cancel: threading.Event | None = None
    ) -> T:
        """Finish `work` within that time. Whatever fails becomes Unavailable or InputError."""
        limited = _within(seconds, work, cancel or threading.Event())
        try:
            return _outside_asyncio(lambda: self._runner.run(limited))
        except (InputError, Unavailable):
            raise
        except Exception as error:  # each of bleak's backends has errors of its own
            raise _explain(error, self._bus) from error

    def poll(self) -> None:
        """Deliver the notifications that have arrived, without waiting for more."""
        _outside_asyncio(self._drain)

    def close(self) -> None:
        _outside_asyncio(self._runner.close)

    def _drain(self) -> None:
        deadline = time.monotonic() + _LONGEST_POLL
        while True:
            self._loop.stop()  # which makes run_forever take one turn
            self._loop.run_forever()
            if not self._selector.select(0) or time.monotonic() > deadline:
                return


def _outside_asyncio(function: Callable[[], T]) -> T:
    """Call it, in another thread if this one runs an event loop already, as a notebook's does."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function).result()
    return function()


async def _within(seconds: float, work: Coroutine[Any, Any, T], cancel: threading.Event) -> T:
    task, deadline = asyncio.create_task(work), time.monotonic() + seconds
    while not task.done():
        overdue = cancel.is_set() or time.monotonic() > deadline
        if overdue:  # again each time, as bleak's tidying up can hang as well
            task.cancel()
        await asyncio.wait([task], timeout=1.0 if overdue else 0.25)
    if task.cancelled():
        raise Unavailable(
            "The Bluetooth service does not answer. "
            "On Linux, run `sudo systemctl restart bluetooth`."
        )
    return task.result()


def _explain(error: Exception, bus: Path | None) -> InputError | Unavailable:
    from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError

    cause = ""
    if isinstance(error, BleakBluetoothNotAvailableError):
        cause = error.reason.name
    elif isinstance(error, BleakDBusError):
        cause = error.dbus_error.rpartition(".")[2]
    if cause.startswith(("DENIED", "AccessDenied")) or isinstance(error, PermissionError):
        return InputError(_DENIED)
    if cause in _ADVICE:
        return Unavailable(_ADVICE[cause])
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        if bus:
            return Unavailable(f"--bluetooth-bus: nothing listens on {bus}. Start the emulator.")
        return Unavailable(_NO_SERVICE)
    detail = str(error).rstrip(".") or type(error).__name__
    return Unavailable(
        f"Bluetooth failed ({detail}). Bring the headset near, or switch it off and on again."
    )
