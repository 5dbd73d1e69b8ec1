"""A stand-in for BlueZ, Linux's Bluetooth service, on a D-Bus daemon of its own.

Any program that is pointed at this bus finds an adapter with emulated headsets in range, so bleak
and BrainFlow run unmodified. Nothing here touches the system's bus or a radio.
"""

import asyncio
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

from wakeband_bridge.emulators import Emulator
from wakeband_bridge.emulators.bluetooth.ganglion import emulated_ganglion
from wakeband_bridge.emulators.bluetooth.muse import emulated_muse
from wakeband_bridge.emulators.bluetooth.peripheral import Peripheral
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.errors import InputError, require

__all__ = ["BlueZEmulator", "emulated_ganglion", "emulated_muse"]

_TICK = 0.03
"""The connection interval that captures of an Athena show."""
_ACTIVATION_SECONDS = 25.0
"""How long the system's bus waits for a service that it has asked systemd to start."""
_BUS_CONFIGURATION = """<busconfig>
  <listen>{address}</listen>
  <servicedir>.</servicedir>
  <limit name="service_start_timeout">{timeout:.0f}</limit>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>
"""
_ACTIVATION = """[D-BUS Service]
Name=org.bluez
Exec=/bin/sh -c ": > called"
"""


class BlueZEmulator(Emulator):
    """Serves the headsets on a bus whose socket is `path`, within a `with` block."""

    def __init__(
        self,
        headsets: Sequence[Peripheral],
        faults: FaultSchedule | None = None,
        *,
        path: Path | None = None,
        speed: float = 1.0,
    ) -> None:
        if sys.platform != "linux":
            raise InputError("The Bluetooth emulators need Linux. Use --source sim here.")
        require("dbus_fast", extra="bluetooth", purpose="A Bluetooth emulator")
        super().__init__(faults, speed)
        self.headsets, self._given_path, self._ready = headsets, path, threading.Event()

    @property
    def address(self) -> str:
        """The value of DBUS_SYSTEM_BUS_ADDRESS that points a program at this bus."""
        return f"unix:path={quote(bytes(self.path))}"

    def _open(self, stack: ExitStack) -> None:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wakeband-")))
        self.service_file, self._called = folder / "org.bluez.service", folder / "called"
        self.service_file.write_text(_ACTIVATION)
        self.path = (self._given_path or folder / "bus").absolute()
        stack.enter_context(_private_bus(self.path, self.address, folder))

    def _wait_until_ready(self) -> bool:
        return self._ready.wait(0.05)

    def _serve(self) -> None:
        asyncio.run(self._serve_bus())

    async def _serve_bus(self) -> None:
        from dbus_fast.aio import MessageBus

        from wakeband_bridge.emulators.bluetooth.bluez import BlueZ

        # BlueZ's unit does not start without an adapter. After a crash, only a call restarts it.
        await self._wait_for(lambda: not self.faults.active("unplug"))
        while not self._stop.is_set():
            await self._wait_for(lambda: not self.faults.active("crash"))
            bus = await MessageBus(self.address).connect()
            bluez = BlueZ(bus, self.headsets, self.faults)
            await bus.request_name("org.bluez")
            self._ready.set()
            since = time.monotonic()
            while not self._stop.is_set() and not self.faults.active("crash"):
                await asyncio.sleep(_TICK)
                elapsed, since = time.monotonic() - since, time.monotonic()
                await bluez.advance(elapsed * self._speed)
            self._called.unlink(missing_ok=True)
            bus.disconnect()  # without a word to its clients
            await bus.wait_for_disconnect()  # type: ignore[no-untyped-call]
            for headset in self.headsets:
                headset.streaming = False
            await self._wait_for(self._called.exists)

    async def _wait_for(self, condition: Callable[[], bool]) -> None:
        while not (condition() or self._stop.is_set()):
            self._ready.set()
            await asyncio.sleep(_TICK)


@contextmanager
def _private_bus(path: Path, address: str, folder: Path) -> Iterator[None]:
    if not (daemon := shutil.which("dbus-daemon")):
        raise InputError("The Bluetooth emulators need dbus-daemon. Run: sudo apt install dbus")
    # The daemon would replace a socket without asking, even the system's own.
    if path.exists() or path.is_symlink():
        raise InputError(f"{path}: exists already. Give --port a new name, or leave it out.")
    configuration = folder / "bus.conf"
    configuration.write_text(
        _BUS_CONFIGURATION.format(address=address, timeout=1000 * _ACTIVATION_SECONDS)
    )
    # The shell ends the daemon when its own input closes, and so also when this process is killed.
    script = '"$0" --nofork --print-address --config-file="$1" & exec >&-; read -r _; kill $!; wait'
    with subprocess.Popen(
        ["/bin/sh", "-c", script, daemon, configuration],
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as shell:
        if not (shell.stdout and shell.stdout.readline()):
            raise InputError(
                f"{path}: cannot be made a socket. Give --port a short path in a folder that you "
                "may write to."
            )
        yield
