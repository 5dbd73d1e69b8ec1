"""`emotiv[:HEADSET]`: EPOC and Insight headsets, through Emotiv's Cortex service."""

import contextlib
import math
import re
import threading
from collections.abc import Callable

import numpy as np

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS, vendors_coupling
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable, now
from wakeband_bridge.sources.emotiv.client import STREAM_ENDINGS, Client, CortexError, Message
from wakeband_bridge.sources.emotiv.handshake import Account, Subscription, check_electrodes
from wakeband_bridge.sources.emotiv.settings import TokenFile, find_endpoint, load_credentials
from wakeband_bridge.sources.losses import EmotivLosses
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

_REST_SECONDS = 30.0
"""The wait after a lasting refusal."""
_LONGEST_REST = 3600.0
_FREE_SESSIONS = 2
"""How many sessions in a row may be wasted before the waits begin."""
_WORTH_SECONDS = 10.0
"""How much EEG a session must bring, or it was wasted."""

_MOST_MESSAGES = 20_000
"""The limit for one read, so that it always ends."""


class Emotiv(Device):
    # Cortex waits 30 s for a quiet headset and then says so. A new session costs quota.
    reconnect_after = 35.0

    def __init__(self, address: str, options: SourceOptions) -> None:
        headset = address.strip() or None
        self.name = f"emotiv:{headset}" if headset else "emotiv"
        self._endpoint = find_endpoint(options.emotiv_url, options.emotiv_ca)
        credentials = load_credentials(options.emotiv_credentials)
        self._account = Account(credentials, TokenFile(credentials, self._endpoint.url), headset)
        self._has_streamed = False
        self._stream: CortexStream | None = None
        self._wasted = 0
        self._rest_until, self._problem = -math.inf, ""

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        if not re.match(r"emotiv($|:(?!.*flex)(epoc|insight))", self.name.lower()):
            return []  # another model, whose electrodes only Cortex knows
        models = {"an EPOC": HEADSETS["epoc"], "an Insight": HEADSETS["insight"]}
        return [StreamInfo(256, each.electrodes, name=name) for name, each in models.items()]

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        last, self._stream = self._stream, None
        if last and last.seconds >= _WORTH_SECONDS:
            self._wasted = 0
        elif last:
            self._rest("emotiv: Cortex sends next to no EEG.", wasted=True)
        if (left := self._rest_until - now()) > 0:
            raise Unavailable(self._problem, retry_after=left)
        charges = self._account.charges
        try:
            self._stream = self._open(wanted, cancel)
        except CortexError as error:
            wasted = self._account.charges > charges
            rest = self._rest(f"emotiv: {error}.", wasted=wasted, lasting=error.lasting)
            if error.lasting and not self._has_streamed:
                raise InputError(self._problem) from None
            raise Unavailable(self._problem, retry_after=rest) from None
        self._has_streamed = True
        return self._stream

    def _rest(self, problem: str, *, wasted: bool, lasting: bool = False) -> float:
        """Put off the next try, for twice as long after each session that was spent in vain."""
        seconds = _REST_SECONDS * lasting
        self._wasted += wasted
        if wasted and self._wasted > _FREE_SESSIONS:
            seconds = min(
                _REST_SECONDS * 2 ** min(self._wasted - _FREE_SESSIONS, 16), _LONGEST_REST
            )
            problem += f" To spare the licence, the next try is in {seconds / 60:.0f} min."
        self._rest_until, self._problem = now() + seconds, problem
        return seconds

    def _open(self, wanted: Wanted, cancel: threading.Event) -> "CortexStream":
        with contextlib.ExitStack() as stack:
            client = stack.enter_context(contextlib.closing(Client(self._endpoint, cancel)))
            subscription = self._account.subscribe(client, wanted)
            stack.callback(self._account.close_session, client, subscription.session)
            stream = CortexStream(client, subscription)
            check_electrodes(subscription.headset, stream.info.channels, wanted)
            stream.close = stack.pop_all().close
            return stream


class CortexStream:
    close: Callable[[], None]
    """Ends the session and the connection."""

    def __init__(self, client: Client, subscription: Subscription) -> None:
        self._client, self._subscription = client, subscription
        names = {row: electrode_name(label) for row, label in enumerate(subscription.columns)}
        electrodes = {row: name for row, name in names.items() if name}
        losses = EmotivLosses.from_columns(subscription.columns, subscription.rate)
        if losses is None or not electrodes:
            raise CortexError("Cortex's stream lacks EEG or its counter. Update EMOTIV Launcher")
        self._losses, self._rows = losses, list(electrodes)
        self.seconds = 0.0
        """How much EEG it has brought."""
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
        self.seconds += len(rows) / self.info.rate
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
