"""Answer the live page's HTTP requests, and check who may make them."""

import base64
import hashlib
import hmac
import ipaddress
import json
import socket
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import BaseServer
from typing import cast
from urllib.parse import unquote, urlsplit

from wakeband_edge.outputs.command import environment_without_secrets
from wakeband_edge.outputs.output import Controls
from wakeband_edge.web.state import PageState

MOST_VIEWERS = 8
_REVIEW_SECONDS = 180
_REFUSALS = {
    "recalibrate": "This bundle has no baseline.",
    "mark_false": "There has been no alert to mark.",
    "calibrate": "The alarm cannot be tested now.",
}
"""The actions that the monitor may refuse, by their names in the route and in `Controls`."""


@dataclass
class PageContext:
    state: PageState
    controls: Controls
    token: str | None = field(repr=False)
    log: Path | None
    reviewing: threading.Lock = field(default_factory=threading.Lock)
    viewers: set[socket.socket] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class PageHandler(BaseHTTPRequestHandler):
    timeout = 5

    def __init__(self, connection: socket.socket, context: PageContext) -> None:
        self._context = context
        super().__init__(connection, ("", 0), cast(BaseServer, None))

    def do_GET(self) -> None:
        route = self._admitted_route()
        if route == "/":
            page, policy = _page()
            self._begin(HTTPStatus.OK, "text/html", policy)
            self.wfile.write(page)
        elif route == "/stream":
            self._stream()
        elif route == "/drives":
            self._past_drives()
        elif route is not None:
            self._answer(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        route, controls = self._admitted_route(), self._context.controls
        if route is None:
            return
        # Another site cannot set a header of its choice without a preflight, which we never grant.
        origin = self.headers.get("Origin")
        foreign = origin is not None and origin.partition("://")[2] != self.headers.get("Host")
        if foreign or "X-Wakeband" not in self.headers:
            self._answer(HTTPStatus.FORBIDDEN, "Only the live page itself may do this.")
        elif route == "/acknowledge":
            controls.acknowledge()
            self._answer(HTTPStatus.OK, "Done.")
        elif route in ("/mute", "/unmute"):
            controls.set_muted(route == "/mute")
            self._answer(HTTPStatus.OK, "Done.")
        elif (action := route[1:]) in _REFUSALS:
            if getattr(controls, action)():
                self._answer(HTTPStatus.OK, "Done.")
            else:
                self._answer(HTTPStatus.CONFLICT, _REFUSALS[action])
        else:
            self._answer(HTTPStatus.NOT_FOUND, "There is no such action.")

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing: a request may hold the token."""

    def _admitted_route(self) -> str | None:
        route, _, query = self.path.partition("?")
        if token := self._context.token:
            offered = self.headers.get("Authorization", "").removeprefix("Bearer ")
            offered = offered or unquote(query.removeprefix("token="))
            if hmac.compare_digest(offered.encode(), token.encode()):
                return route
            self._answer(HTTPStatus.UNAUTHORIZED, "Add ?token=YOUR_TOKEN to the address.")
        elif self._addressed_to_loopback():
            return route
        else:
            self._answer(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost.")
        return None

    def _addressed_to_loopback(self) -> bool:
        """Check the Host header for a loopback name, which defeats DNS rebinding."""
        try:
            return is_loopback(urlsplit(f"//{self.headers.get('Host', '')}").hostname or "")
        except ValueError:
            return False

    def _stream(self) -> None:
        context = self._context
        with context.lock:
            if room := len(context.viewers) < MOST_VIEWERS:
                context.viewers.add(self.connection)
        if not room:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "Too many pages are open. Close one.")
            return
        try:
            self._begin(HTTPStatus.OK, "application/x-ndjson")
            seen = None
            while update := context.state.update_after(seen):
                seen, content = update
                content["has_log"] = context.log is not None
                self.wfile.write(json.dumps(content).encode() + b"\n")
        finally:
            context.viewers.discard(self.connection)

    def _past_drives(self) -> None:
        context = self._context
        if context.log is None:
            self._answer(HTTPStatus.NOT_FOUND, "No log is kept. Start the monitor with --log.")
            return
        if not context.reviewing.acquire(blocking=False):
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "The log is being read. Try again soon.")
            return
        try:
            page = subprocess.run(
                [sys.executable, "-P", "-m", "wakeband_edge.review", context.log.absolute()],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                env=environment_without_secrets(),
                timeout=_REVIEW_SECONDS,
                check=True,
            ).stdout
        except (OSError, subprocess.SubprocessError):
            text = "The log could not be read. `wakeband review` says why."
            self._answer(HTTPStatus.INTERNAL_SERVER_ERROR, text)
            return
        finally:
            context.reviewing.release()
        self._begin(HTTPStatus.OK, "text/html", "style-src 'unsafe-inline'; img-src data:")
        self.wfile.write(page)

    def _answer(self, status: HTTPStatus, text: str) -> None:
        self._begin(status, "text/plain")
        self.wfile.write(f"{text}\n".encode())

    def _begin(self, status: HTTPStatus, kind: str, allowed: str = "") -> None:
        self.send_response_only(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Security-Policy": f"default-src 'none'; frame-ancestors 'none'; {allowed}",
            "Cache-Control": "no-store",
            "Referrer-Policy": "same-origin",
            "X-Content-Type-Options": "nosniff",
        }.items():
            self.send_header(name, value)
        self.end_headers()


@cache
def _page() -> tuple[bytes, str]:
    """Assemble the page, and a security policy that allows only its own style and script."""
    folder = Path(__file__).parent
    page = (folder / "page.html").read_text("utf-8")
    policy = "connect-src 'self'; img-src data:; base-uri 'none'"
    for tag, names in [("style", ["page.css"]), ("script", ["phone.js", "page.js"])]:
        content = "".join((folder / name).read_text("utf-8") for name in names)
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{content}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
        policy += f"; {tag}-src 'sha256-{digest}'"
    return page.encode(), policy
