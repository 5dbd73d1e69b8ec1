"""JSON-RPC with Cortex over a WebSocket, and the cure for each of its error codes."""

import contextlib
import itertools
import json
import logging
import re
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from wakeband_bridge.errors import MissingExtraError
from wakeband_bridge.sources.emotiv.settings import CLIENT_ID, CLIENT_SECRET, LICENSE, Endpoint

try:
    from websockets.client import ClientProtocol
    from websockets.frames import Frame, Opcode
    from websockets.protocol import State
    from websockets.uri import parse_uri
except ModuleNotFoundError as error:
    raise MissingExtraError("emotiv", "An Emotiv headset") from error

NO_QUOTA = -32019
NO_HEADSET = -32004
_BAD_TOKEN = (-32014, -32015, -32034, -32130, -32135, -32170)
"""Invalid, expired, of another user or app, or in need of authorizing again."""

NEEDS_LICENCE = "Raw EEG needs a licence that includes it: check yours at emotiv.com"
_RENEWING = "A new one is being fetched, which needs the internet"
APPROVE = "Approve the app in EMOTIV Launcher"

_LASTING = {
    -32002: f"Renew the licence at emotiv.com, or correct {LICENSE}",
    -32016: NEEDS_LICENCE,
    NO_QUOTA: "The licence has no sessions left: add some at emotiv.com",
    -32021: f"Copy {CLIENT_ID} and {CLIENT_SECRET} again from your Cortex app's page",
    -32027: f"The licence is not for this app: use the app's own, or unset {LICENSE}",
    -32142: "An unpublished app serves only its author: log in to EMOTIV Launcher as its author",
    -32232: NEEDS_LICENCE,
}
_PASSING = {
    -32003: "Connect this computer to the internet, so that Cortex can reach Emotiv",
    NO_HEADSET: "Switch the headset on and bring it near",
    **dict.fromkeys(_BAD_TOKEN, _RENEWING),
    -32033: "Log in to EMOTIV Launcher",
    -32102: APPROVE,
}

STREAM_ENDINGS = {
    0: "Cortex stopped the stream. Check the headset's battery and range",
    1: "Cortex closed the session. Check the headset's battery and range",
    103: "Cortex lost the headset. Switch it on and bring it near",
}
"""By warning code."""

_OPEN_SECONDS = 3.0
_SEND_SECONDS = 0.5
_DATA = (Opcode.TEXT, Opcode.BINARY, Opcode.CONT)
_CLOSED = "Cortex closed the connection. Check that EMOTIV Launcher is running"
_THIS_COMPUTER = r"localhost|127(\.\d+){3}|::1"
_START = "Start EMOTIV Launcher, or the SSH tunnel to the computer that runs it"
_TUNNEL = (
    "On Windows and macOS it serves only its own computer: reach it through an SSH tunnel, without "
    "--emotiv-url. On a Raspberry Pi, grant this computer access with cortexaccess"
)

# At debug level websockets logs every frame, credentials included.
_NO_LOG = logging.Logger("cortex", logging.CRITICAL + 1)

Message = dict[str, Any]

_ANSWER_SECONDS = 20.0
"""Some calls wait for Emotiv's cloud."""
_CLOSING_SECONDS = 1.0
_POLL_SECONDS = 0.25
_SECRET_PARAMS = ("clientId", "clientSecret", "license", "cortexToken")


class CortexError(Exception):
    """A failure of Cortex, whose message says what went wrong and what to do about it."""

    def __init__(self, reason: str, *, code: int | None = None, lasting: bool = False) -> None:
        super().__init__(reason)
        self.code = code
        self.lasting = lasting
        """Whether it takes another licence or other settings, so that waiting will not help."""


class Transport:
    """A WebSocket without a thread, so that idling costs nothing. It raises only CortexError."""

    def __init__(self, endpoint: Endpoint) -> None:
        uri = parse_uri(endpoint.url)
        self._protocol = ClientProtocol(uri, logger=_NO_LOG)
        self._messages: deque[bytes] = deque()
        self._fragments = b""
        try:
            with socket.create_connection((uri.host, uri.port), _OPEN_SECONDS) as plain:
                self._socket = endpoint.tls.wrap_socket(plain, server_hostname=uri.host)
        except ssl.SSLCertVerificationError as error:
            raise CortexError(
                f"{endpoint.ca_file} does not vouch for the server at {endpoint.url} "
                f"({error.verify_message.rstrip('.')}). Check --emotiv-ca, --emotiv-url and this "
                "computer's date",
                lasting=True,
            ) from None
        except OSError as error:
            raise CortexError(
                f"Cortex does not answer at {endpoint.url} ({error.strerror or 'timed out'}). "
                + (_START if re.fullmatch(_THIS_COMPUTER, uri.host) else _TUNNEL)
            ) from None
        if not self._upgrade():
            self._socket.close()
            raise CortexError(f"The server at {endpoint.url} is not Cortex. Check --emotiv-url")

    def send(self, text: str) -> None:
        if self._protocol.state is not State.OPEN:
            raise CortexError(_CLOSED)
        self._protocol.send_text(text.encode())
        self._flush()

    def receive(self, seconds: float) -> bytes | None:
        """Return the next message, if it is whole in time."""
        deadline = time.monotonic() + seconds
        while not self._messages:
            if self._protocol.state is not State.OPEN:
                raise CortexError(_CLOSED)
            if not self._take_in(deadline):
                return None
        return self._messages.popleft()

    def close(self) -> None:
        with self._socket, contextlib.suppress(CortexError):
            if self._protocol.state is State.OPEN:
                self._protocol.send_close(1000)
                self._flush()

    def _upgrade(self) -> bool:
        protocol = self._protocol
        protocol.send_request(protocol.connect())
        deadline = time.monotonic() + _OPEN_SECONDS
        with contextlib.suppress(CortexError):
            self._flush()
            while protocol.state is State.CONNECTING and protocol.handshake_exc is None:
                if not self._take_in(deadline):
                    break
        return protocol.state is State.OPEN

    def _take_in(self, deadline: float) -> bool:
        try:
            self._socket.settimeout(max(0.0, deadline - time.monotonic()))
            data = self._socket.recv(1 << 16)
        except (TimeoutError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            return False
        except OSError:
            data = b""
        if not data:
            raise CortexError(_CLOSED)
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if isinstance(event, Frame) and event.opcode in _DATA:
                self._fragments += event.data
                if event.fin:
                    self._messages.append(self._fragments)
                    self._fragments = b""
        self._flush()
        return True

    def _flush(self) -> None:
        if data := b"".join(self._protocol.data_to_send()):
            try:
                self._socket.settimeout(_SEND_SECONDS)
                self._socket.sendall(data)
            except OSError:
                raise CortexError(_CLOSED) from None


class Client:
    """Calls Cortex's methods. It raises only CortexError, with any secret masked."""

    def __init__(self, endpoint: Endpoint, cancel: threading.Event) -> None:
        self._transport, self._cancel = Transport(endpoint), cancel
        self.close = self._transport.close
        self._ids = itertools.count(1)
        self._secrets: set[str] = set()
        self._unasked: deque[Message] = deque(maxlen=1024)

    def call(self, method: str, params: Mapping[str, object], *, closing: bool = False) -> Any:
        """Call a method and return its result. A `closing` call is brief, and not cancelled."""
        self._secrets.update(str(params[name]) for name in _SECRET_PARAMS if params.get(name))
        request = {"jsonrpc": "2.0", "id": next(self._ids), "method": method, "params": params}
        self._unasked.clear()
        self._transport.send(json.dumps(request))
        deadline = time.monotonic() + (_CLOSING_SECONDS if closing else _ANSWER_SECONDS)
        while time.monotonic() < deadline and (closing or not self._cancel.is_set()):
            message = self._next(_POLL_SECONDS)
            if message is None:
                continue
            if message.get("id") != request["id"]:
                self._unasked.append(message)
            elif "error" in message:
                raise self.refusal(method, message["error"])
            else:
                return message.get("result")
        raise CortexError(f"Cortex did not answer {method}. Restart EMOTIV Launcher")

    def pause(self) -> bool:
        """Wait between two polls. False if the caller should give up."""
        return not self._cancel.wait(_POLL_SECONDS)

    def receive(self) -> Message | None:
        """Return the next sample or warning since the last call. Garbage is an empty message."""
        return self._unasked.popleft() if self._unasked else self._next(0)

    def refusal(self, method: str, error: object) -> CortexError:
        details = error if isinstance(error, dict) else {}
        code, text = details.get("code"), str(details.get("message", "no reason given"))
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        text = "".join(letter if letter.isprintable() else " " for letter in text[:200])
        code = code if isinstance(code, int) else None
        advice = {**_LASTING, **_PASSING}.get(code or 0, "Look for a notice in EMOTIV Launcher")
        # Whatever the code, trying a refused subscription again would spend session after session.
        lasting = code in _LASTING or (method == "subscribe" and code not in _PASSING)
        reason = f"Cortex refused {method} ({code}: {text.rstrip('.')}). {advice}"
        return CortexError(reason, code=code, lasting=lasting)

    def _next(self, seconds: float) -> Message | None:
        data = self._transport.receive(seconds)
        if data is None:
            return None
        try:
            message = json.loads(data)
        except (ValueError, RecursionError):
            return {}
        return message if isinstance(message, dict) else {}
