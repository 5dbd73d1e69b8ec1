"""Emotiv's Cortex service with one headset, emulated as a TLS server on loopback."""

import contextlib
import json
import tempfile
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, cast

from wakeband_bridge.emulators import Emulator
from wakeband_bridge.emulators.cortex.service import CortexService, EmotivHeadset
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import require
from wakeband_bridge.sources.emotiv.settings import CLIENT_ID, CLIENT_SECRET

if TYPE_CHECKING:
    from websockets.sync.server import ServerConnection

FAULTS = (
    *("silence", "off", "unplug", "garbage", "cut", "drop", "loose"),
    *("interpolate", "clock", "hang", "unapproved", "refuse", "quota", "offline"),
)

_TICK = 0.03
_LONGEST_BURST = 10.0


class CortexEmulator(Emulator):
    """Serves at `url` within a `with` block, to clients that use `ca_file` and `credentials_file`.

    The signal moves on only while someone is subscribed. Port 0 stands for a free one.
    """

    patience = 30.0
    """Seconds for which Cortex waits for a headset that is off before it says so."""

    def __init__(
        self,
        signal: EmulatedSignal,
        faults: FaultSchedule | None = None,
        *,
        port: int = 0,
        speed: float = 1.0,
    ) -> None:
        for library in ("websockets", "trustme"):
            require(library, extra="emotiv", purpose="The Cortex emulator")
        super().__init__(faults, speed)
        self.headset = EmotivHeadset(signal, self.faults)
        self.service = CortexService(self.headset, self.faults)
        self._port = port
        self._lock = threading.Lock()
        self._owed = self._off_for = 0.0

    def _open(self, stack: contextlib.ExitStack) -> None:
        from wakeband_bridge.emulators.cortex.listener import Listener

        self._listener = Listener(self._port, self._answer_requests)
        stack.callback(self._listener.close)
        self.url = self._listener.url
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="cortex-")))
        self.ca_file, self.credentials_file = folder / "ca.pem", folder / "credentials"
        self.ca_file.write_bytes(self._listener.ca_pem)
        self.credentials_file.write_text(
            f"{CLIENT_ID}={self.service.client_id}\n{CLIENT_SECRET}={self.service.client_secret}\n"
        )
        self._apply_unplug_fault()

    def _interrupt(self) -> None:
        super()._interrupt()
        self._listener.cut_connections()  # a client that does not read would hold up a send

    def _answer_requests(self, connection: "ServerConnection") -> None:
        try:
            for request in connection:
                if not self.faults.active("hang"):
                    with self._lock:
                        connection.send(self.service.answer(request, connection))
        finally:
            with self._lock:
                if self.service.session and self.service.session.owner is connection:
                    self.service.session = None

    def _serve(self) -> None:
        from websockets.exceptions import ConnectionClosed

        last = time.monotonic()
        while not self._stop.wait(_TICK):
            self._apply_unplug_fault()
            moment = time.monotonic()
            with self._lock, contextlib.suppress(ConnectionClosed):
                self._advance(min((moment - last) * self._speed, _LONGEST_BURST))
            last = moment

    def _apply_unplug_fault(self) -> None:
        if self.faults.active("unplug"):
            self._listener.shut()
        else:
            self._listener.open()

    def _advance(self, seconds: float) -> None:
        service, session = self.service, self.service.session
        self._off_for = self._off_for + seconds if self.faults.active("off") else 0.0
        messages = []
        if self._off_for > self.patience:
            service.session, service.headset_status = None, "discovered"
            about = {"behavior": "The headset sends no data.", "headsetId": self.headset.id}
            messages = [json.dumps({"warning": {"code": 103, "message": about}})]
        elif session and session.subscribed:
            n_times, self._owed = divmod(self._owed + seconds * self.headset.rate, 1)
            messages = self.headset.messages(int(n_times), session.id)
        if session:
            for message in messages:
                cast("ServerConnection", session.owner).send(message)
