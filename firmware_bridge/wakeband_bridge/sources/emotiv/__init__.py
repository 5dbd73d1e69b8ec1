"""`emotiv[:HEADSET]`: EPOC and Insight headsets, through Emotiv's Cortex service."""

import contextlib
import math
import re
import threading
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS, vendors_coupling
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable
from wakeband_bridge.sources.emotiv.client import (
    STREAM_ENDINGS,
    Client,
    CortexError,
    Message,
    Transport,
)
from wakeband_bridge.sources.emotiv.handshake import Account, Subscription
from wakeband_bridge.sources.emotiv.settings import (
    Endpoint,
    TokenFile,
    find_endpoint,
    load_credentials,
)
from wakeband_bridge.sources.losses import EmotivLosses
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

_REST_SECONDS = 30.0
"""The wait after a lasting refusal, as each try may spend a session of the licence."""

_MOST_MESSAGES = 20_000
"""The limit for one read, so that it always ends."""


def create(address: str, options: SourceOptions) -> Device:
    headset = address.strip() or None
    endpoint = find_endpoint(options.emotiv_url, options.emotiv_ca)
    credentials = load_credentials(options.emotiv_credentials)
    account = Account(credentials, TokenFile(credentials, endpoint.url), headset)
    return Emotiv(f"emotiv:{headset}" if headset else "emotiv", endpoint, account)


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

    def _open(self, wanted: Wanted, cancel: threading.Event) -> "CortexStream":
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


class CortexStream:
    def __init__(
        self, client: Client, subscription: Subscription, close: Callable[[], None]
    ) -> None:
        self._client, self._subscription, self.close = client, subscription, close
        names = {row: electrode_name(label) for row, label in enumerate(subscription.columns)}
        electrodes = {row: name for row, name in names.items() if name}
        losses = EmotivLosses.from_columns(subscription.columns, subscription.rate)
        if losses is None or not electrodes:
            raise CortexError("Cortex's stream lacks EEG or its counter. Update EMOTIV Launcher")
        self._losses, self._rows = losses, list(electrodes)
        channels, name = tuple(electrodes.values()), f"emotiv:{subscription.headset}"
        coupling = vendors_coupling(name, channels)
        self.info = StreamInfo(subscription.rate, channels, name=name, coupling=coupling)

    def read(self) -> list[Block]:
        try:
            rows = self._drain()
        except CortexError as error:
            raise Unavailable(f"emotiv: {error}.") from None
        if not rows:
            return []
        return self._losses.split(np.array(rows).T, self._rows)

    def _drain(self) -> list[list[float]]:
        """Read the waiting samples. Garbled ones are left out, so the counter shows a loss."""
        rows = []
        for _ in range(_MOST_MESSAGES):
            message = self._client.receive()
            if message is None:
                break
            values = message.get("eeg")
            if isinstance(values, list) and len(values) == len(self._subscription.columns):
                with contextlib.suppress(OverflowError):
                    rows.append(
                        [float(v) if isinstance(v, int | float) else math.nan for v in values]
                    )
            elif ending := self._ending(message):
                raise CortexError(ending)
        return rows

    def _ending(self, message: Message) -> str | None:
        """Return the reason if this message warns that our own headset's stream has ended."""
        warning = message.get("warning")
        if not isinstance(warning, dict) or not isinstance(code := warning.get("code"), int):
            return None
        about = warning.get("message")
        if isinstance(about, dict):
            ours = {
                "sessionId": self._subscription.session,
                "headsetId": self._subscription.headset,
            }
            if any(about.get(key, value) != value for key, value in ours.items()):
                return None
        return STREAM_ENDINGS.get(code)
