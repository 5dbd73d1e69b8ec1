"""An Emotiv headset behind a Cortex service."""

import re
import threading
from contextlib import ExitStack

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources.device import Connection, Device, Unavailable
from wakeband_bridge.sources.emotiv.advice import CortexError
from wakeband_bridge.sources.emotiv.client import Client
from wakeband_bridge.sources.emotiv.endpoint import Endpoint
from wakeband_bridge.sources.emotiv.handshake import Account
from wakeband_bridge.sources.emotiv.stream import CortexStream
from wakeband_bridge.sources.emotiv.transport import Transport
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

_REST_SECONDS = 30.0
"""After a lasting refusal, as each try may spend a session of the licence."""


class Emotiv(Device):
    # Cortex waits 30 s for a quiet headset and then says so. A new session costs quota.
    reconnect_after = 35.0

    def __init__(self, name: str, endpoint: Endpoint, account: Account) -> None:
        self.name, self._endpoint, self._account = name, endpoint, account
        self._has_streamed = False

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        if not re.match(r"emotiv($|:(?!.*flex)(epoc|insight))", self.name.lower()):
            return []  # another model, whose electrodes only Cortex knows
        models = {"an EPOC": HEADSETS["epoc"], "an Insight": HEADSETS["insight"]}
        return [StreamInfo(256, each.electrodes, name=name) for name, each in models.items()]

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        try:
            stream = self._open(wanted, cancel)
        except CortexError as error:
            if error.lasting and not self._has_streamed:
                raise InputError(f"emotiv: {error}.") from None
            rest = _REST_SECONDS if error.lasting else 0.0
            raise Unavailable(f"emotiv: {error}.", retry_after=rest) from None
        self._has_streamed = True
        return stream

    def _open(self, wanted: Wanted, cancel: threading.Event) -> CortexStream:
        with ExitStack() as stack:
            client = Client(Transport(self._endpoint), cancel)
            stack.callback(client.close)
            subscription = self._account.subscribe(client)
            stack.callback(self._account.close_session, client, subscription.session)
            kept = ExitStack()
            stream = CortexStream(client, subscription, kept.close)
            channels = stream.info.channels
            if missing := [name for name in wanted or () if name not in channels]:
                raise CortexError(
                    f"{subscription.headset} lacks {', '.join(missing)}, which the model reads. "
                    f"It has {', '.join(channels)}. Train for it with --headset epoc or insight",
                    lasting=True,
                )
            kept.push(stack.pop_all())
            return stream
