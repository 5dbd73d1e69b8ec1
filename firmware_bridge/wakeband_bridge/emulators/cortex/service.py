"""The emulated Cortex's answers to calls, and its headset's samples as messages."""

import json
import random
import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal

OFFSET = 4200.0
"""Microvolts around which every sensor reads. A loose one sticks at twice this."""

_DROPPED_SAMPLES = 12
_OTHER_CLOCK = -86_400.0
_GARBAGE = ("", "[]", "null", "\x00\x01", '{"eeg": 7}', '{"eeg": [1, 2]}', '{"warning": "?"}')

Params = dict[str, Any]

_OFFLINE_DAYS = {"softLimitTime": 30, "hardLimitTime": 37}


class EmotivHeadset:
    """Turns an emulated signal into Cortex's messages, with any faults."""

    def __init__(self, signal: EmulatedSignal, faults: FaultSchedule) -> None:
        self._signal, self._faults = signal, faults
        self.sensors = [str(name) for name in signal.electrodes]
        self.id = "INSIGHT-EMULATED" if len(self.sensors) <= 5 else "EPOCX-EMULATED"
        self.rate = round(signal.rate)
        self.columns = ["COUNTER", "INTERPOLATED", *self.sensors]
        self.columns += ["RAW_CQ", "MARKER_HARDWARE", "MARKERS"]
        self._random = random.Random(0)
        self._n_sent = 0

    def messages(self, n_times: int, session: str) -> list[str]:
        """Encode the next samples. Each fault but silence strikes once a second."""
        kinds = self._faults.kinds()
        samples = self._faults.loosened(self._signal.take(n_times), self.sensors) + OFFSET
        samples = np.nan_to_num(samples, nan=2 * OFFSET).clip(0, 2 * OFFSET).round(3)
        messages = []
        for index, values in enumerate(samples.T.tolist()):
            second, counter = divmod(self._n_sent, self.rate)
            self._n_sent += 1
            stamp = time.time() - (n_times - index) / self.rate
            if "clock" in kinds:
                stamp += _OTHER_CLOCK * (1 + second % 2)
            filled = "interpolate" in kinds and 40 <= counter < 40 + _DROPPED_SAMPLES
            row: list[object] = [counter, int(filled), *values, 0, 0, []]
            text = json.dumps({"eeg": row, "sid": session, "time": round(stamp, 4)})
            messages += self._damage(text, counter, kinds)
        return messages

    def _damage(self, text: str, counter: int, kinds: set[str]) -> list[str]:
        if kinds & {"silence", "off", "hang"}:
            return []
        if "drop" in kinds and 20 <= counter < 20 + _DROPPED_SAMPLES:
            return []
        if "cut" in kinds and counter == 60:
            return [text[: self._random.randrange(1, len(text))]]
        if "garbage" in kinds and counter == 100:
            return [self._random.choice(_GARBAGE)]
        return [text]


class Refusal(Exception):
    """A JSON-RPC error, whose arguments are a code and a message."""


@dataclass
class CortexSession:
    id: str
    owner: object
    subscribed: bool = False


class CortexService:
    """Answers calls for one app, one headset and one session. The caller keeps threads apart."""

    def __init__(self, headset: EmotivHeadset, faults: FaultSchedule) -> None:
        self.client_id, self.client_secret = secrets.token_hex(20), secrets.token_hex(64)
        self.tokens: dict[str, bool] = {}
        """For each token, whether the licence that `authorize` chose includes raw EEG."""
        self.session: CortexSession | None = None
        self.quota = 0
        self.headset_status = "discovered"
        self._headset, self._faults = headset, faults

    def answer(self, text: str | bytes, caller: object) -> str:
        reply: Params = {"jsonrpc": "2.0", "id": None}
        try:
            request = json.loads(text)
            reply["id"] = request["id"]
            reply["result"] = self._call(request["method"], request.get("params", {}), caller)
        except Refusal as refusal:
            reply["error"] = dict(zip(("code", "message"), refusal.args, strict=True))
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
            reply["error"] = {"code": -32600, "message": "Invalid request."}
        return json.dumps(reply)

    def _call(self, method: str, params: Params, caller: object) -> object:
        match method:
            case "requestAccess":
                self._check_app(params)
                return {"accessGranted": not self._faults.active("unapproved"), "message": ""}
            case "authorize":
                return {"cortexToken": self._authorize(params)}
            case "generateNewToken":
                self._check_app(params)
                return {"cortexToken": self._new_token(has_eeg=self._check_token(params))}
            case "getLicenseInfo":
                scopes = ["eeg", "pm"] if self._check_token(params) else []
                licence = {"scopes": scopes, **offline_limits(datetime.now(UTC))}
                return {"isOnline": not self._faults.active("offline"), "license": licence}
            case "queryHeadsets":
                return [] if self._faults.active("off") else [self._describe_headset()]
            case "controlDevice":
                if params["command"] == "connect":
                    self._check_headset(params)
                    self.headset_status = "connected"
                return {"command": params["command"], "message": "Done."}
            case "createSession":
                return {"id": self._create_session(params, caller), "status": "activated"}
            case "updateSession":
                closed, self.session = self._session(params), None
                return {"id": closed.id, "status": "closed"}
            case "subscribe":
                return self._subscribe(params)
        raise Refusal(-32601, "Method not found.")

    def _authorize(self, params: Params) -> str:
        self._check_app(params)
        if self._faults.active("unapproved"):
            raise Refusal(-32102, "The app has no access right.")
        if self._faults.active("offline"):
            raise Refusal(-32003, "Internet connection error.")
        self.quota += int(params.get("debit", 0))
        return self._new_token(has_eeg=not self._faults.active("refuse"))

    def _new_token(self, *, has_eeg: bool) -> str:
        self.tokens[token := secrets.token_hex(32)] = has_eeg
        return token

    def _describe_headset(self) -> Params:
        return {
            "id": self._headset.id,
            "status": self.headset_status,
            "connectedBy": "dongle",
            "sensors": self._headset.sensors,
            "settings": {"eegRate": self._headset.rate, "eegRes": 16},
        }

    def _create_session(self, params: Params, caller: object) -> str:
        self._check_token(params)
        self._check_headset(params)
        if self.headset_status != "connected":
            raise Refusal(-32004, "The headset is not connected.")
        if self.session:
            raise Refusal(-32005, "The app already has a session with this headset.")
        if self.quota < 1 or self._faults.active("quota"):
            self.quota = 0
            raise Refusal(-32019, "No sessions are left.")
        self.quota -= 1
        self.session = CortexSession(secrets.token_hex(16), caller)
        return self.session.id

    def _subscribe(self, params: Params) -> Params:
        session, streams = self._session(params), params["streams"]
        licensed = self._check_token(params) and not self._faults.active("refuse")
        granted = "eeg" in streams and licensed
        session.subscribed |= granted
        success = {"streamName": "eeg", "cols": self._headset.columns, "sid": session.id}
        failures = [
            {"streamName": name, "code": -32016, "message": "The stream is unavailable."}
            for name in streams
            if not (granted and name == "eeg")
        ]
        return {"success": [success] if granted else [], "failure": failures}

    def _session(self, params: Params) -> CortexSession:
        self._check_token(params)
        if self.session is None or params["session"] != self.session.id:
            raise Refusal(-32007, "The session does not exist.")
        return self.session

    def _check_app(self, params: Params) -> None:
        if (params["clientId"], params["clientSecret"]) != (self.client_id, self.client_secret):
            raise Refusal(-32021, "Invalid client credentials.")

    def _check_token(self, params: Params) -> bool:
        """Refuse a token that is unknown. Return whether its licence includes raw EEG."""
        if params["cortexToken"] not in self.tokens:
            raise Refusal(-32014, "The token is invalid.")
        return self.tokens[params["cortexToken"]]

    def _check_headset(self, params: Params) -> None:
        if params["headset"] != self._headset.id or self._faults.active("off"):
            raise Refusal(-32004, "The headset is unavailable.")


def offline_limits(authorized: datetime) -> Params:
    return {key: (authorized + timedelta(days)).isoformat() for key, days in _OFFLINE_DAYS.items()}
