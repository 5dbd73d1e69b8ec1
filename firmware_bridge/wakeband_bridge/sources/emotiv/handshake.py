"""The calls that lead from credentials to a stream of EEG."""

import contextlib
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.sources.device import now
from wakeband_bridge.sources.emotiv.client import (
    APPROVE,
    NEEDS_LICENCE,
    NO_HEADSET,
    NO_QUOTA,
    Client,
    CortexError,
    Message,
)
from wakeband_bridge.sources.emotiv.settings import Credentials, TokenFile
from wakeband_bridge.sources.source import Wanted

_LOOK_SECONDS = 2.0
_SCAN_SECONDS = 25.0
"""A scan lasts about 20 s, and can disturb the stream of any headset meanwhile."""
_RENEW_SECONDS = 86_400.0
"""A token lasts twice as long."""
_CONNECT_SECONDS = 15.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subscription:
    headset: str
    rate: float
    columns: tuple[str, ...]
    session: str


class Account:
    """Opens sessions, and keeps the token and the choice of headset between them."""

    def __init__(self, credentials: Credentials, saved: TokenFile, headset: str | None) -> None:
        self._app = {"clientId": credentials.client_id, "clientSecret": credentials.client_secret}
        self._license = {"license": credentials.license} if credentials.license else {}
        self._debit, self._saved, self._headset = credentials.debit, saved, headset
        self._token = saved.load()
        self._renewed_at = self._scanned_at = -math.inf
        self.charges = 0
        """How many calls may have taken sessions from the licence."""

    def subscribe(self, client: Client, wanted: Wanted) -> Subscription:
        """Start the stream. All that can be checked without spending a session is checked first."""
        try:
            return self._subscribe(client, wanted)
        except (AttributeError, LookupError, TypeError, ValueError):
            raise CortexError("Cortex's answer makes no sense. Update EMOTIV Launcher") from None

    def close_session(self, client: Client, session: str) -> None:
        with contextlib.suppress(CortexError):
            params = {"cortexToken": self._token, "session": session, "status": "close"}
            client.call("updateSession", params, closing=True)

    def _subscribe(self, client: Client, wanted: Wanted) -> Subscription:
        if not client.call("requestAccess", self._app)["accessGranted"]:
            raise CortexError(f"Cortex has not granted access. {APPROVE}")
        if now() - self._renewed_at > _RENEW_SECONDS:
            self._renew(client)
            self._check_licence(client)
        headset = self._connected_headset(client)
        rate = float(headset["settings"]["eegRate"])
        if not 1 <= rate <= 16384:
            raise ValueError(rate)
        # The wearer places a Flex's sensors, so only its stream is sure to name their places.
        if headset.get("sensors") and "FLEX" not in headset["id"].upper():
            check_electrodes(headset["id"], headset["sensors"], wanted)
        session = str(self._create_session(client, headset["id"])["id"])
        try:
            params = {"cortexToken": self._token, "session": session, "streams": ["eeg"]}
            result = client.call("subscribe", params)
            if not result.get("success"):
                raise client.refusal("subscribe", result["failure"][0])
        except CortexError:
            self._renewed_at = -math.inf  # a licence that is bought meanwhile needs a new token
            self.close_session(client, session)
            raise
        # A reconnect must never land on someone else's headset.
        self._headset = str(headset["id"])
        columns = tuple(map(str, result["success"][0]["cols"]))
        return Subscription(self._headset, rate, columns, session)

    def _renew(self, client: Client) -> None:
        """Authorize, which extends the licence's time offline. Failing that, renew the token."""
        try:
            self._authorize(client, debit=0)
        except CortexError:
            if self._token is None:
                raise
            with contextlib.suppress(CortexError):  # creating the session will show what is wrong
                renewal = {**self._app, "cortexToken": self._token}
                self._keep(client.call("generateNewToken", renewal)["cortexToken"])

    def _check_licence(self, client: Client) -> None:
        try:
            licence = client.call("getLicenseInfo", {"cortexToken": self._token})["license"]
            _warn_of_offline_limit(licence)
            has_eeg = "eeg" in licence["scopes"]
        except (CortexError, LookupError, TypeError):
            return  # the session will show what is wrong
        if not has_eeg:
            self._renewed_at = -math.inf
            raise CortexError(f"The licence lacks the scope eeg. {NEEDS_LICENCE}", lasting=True)

    def _authorize(self, client: Client, *, debit: int) -> None:
        params = {**self._app, **self._license, "debit": debit}
        self._keep(client.call("authorize", params)["cortexToken"])
        self.charges += debit > 0

    def _keep(self, token: str) -> None:
        self._saved.save(token)
        self._token, self._renewed_at = token, now()

    def _create_session(self, client: Client, headset: str) -> Any:
        """Create a session. After a refusal, authorize again, and debit only if none is left."""
        tried = set()
        while True:
            params = {"cortexToken": self._token, "headset": headset, "status": "active"}
            try:
                self.charges += 1
                return client.call("createSession", params)
            except CortexError as error:
                self.charges -= error.code is not None  # a call without an answer may have worked
                debit = self._debit if error.code == NO_QUOTA else 0
                if error.code in (None, NO_HEADSET) or debit in tried:
                    raise
                tried.add(debit)
                self._authorize(client, debit=debit)

    def _connected_headset(self, client: Client) -> Message:
        deadline = time.monotonic() + _LOOK_SECONDS
        connecting = False
        while True:
            headset = self._choose(client.call("queryHeadsets", {}))
            if headset and headset["status"] == "connected":
                return headset
            if headset is None and now() - self._scanned_at > _SCAN_SECONDS:
                self._scanned_at = now()
                client.call("controlDevice", {"command": "refresh"})
            elif headset and not connecting:
                connecting = True
                deadline = time.monotonic() + _CONNECT_SECONDS
                if headset["status"] == "discovered":
                    client.call("controlDevice", {"command": "connect", "headset": headset["id"]})
            if time.monotonic() > deadline or not client.pause():
                raise CortexError(self._absence(headset))

    def _choose(self, headsets: list[Message]) -> Message | None:
        if self._headset:
            name = self._headset.casefold()
            return next((each for each in headsets if each["id"].casefold() == name), None)
        candidates = [each for each in headsets if each["status"] == "connected"] or headsets
        if len(candidates) > 1:
            choices = " or ".join(f"emotiv:{each['id']}" for each in candidates)
            raise CortexError(f"Cortex sees several headsets. Name one: {choices}", lasting=True)
        return candidates[0] if candidates else None

    def _absence(self, headset: Message | None) -> str:
        if headset:
            return f"{headset['id']} does not connect. Switch it off and on, and bring it near"
        return f"Cortex sees no {self._headset or 'headset'}. Switch it on and bring it near"


def check_electrodes(headset: str, labels: Sequence[str], wanted: Wanted) -> None:
    electrodes = list(filter(None, map(electrode_name, labels)))
    if missing := [name for name in wanted or () if name not in electrodes]:
        raise CortexError(
            f"{headset} lacks {', '.join(missing)}, which the model reads. It has "
            f"{', '.join(electrodes)}. Choose its model from `wakeband models`, or train one "
            "with --headset epoc or insight",
            lasting=True,
        )


def _warn_of_offline_limit(licence: Any) -> None:
    with contextlib.suppress(LookupError, TypeError, ValueError):  # not every licence has one
        soft, hard = (licence[key] for key in ("softLimitTime", "hardLimitTime"))
        if datetime.now(UTC) > datetime.fromisoformat(soft):
            _log.warning(
                "emotiv: the licence works offline only until %s. Start wakeband once with the "
                "internet.",
                datetime.fromisoformat(hard).astimezone().date(),
            )
