"""Answer the live page's HTTP requests, and check who may make them."""

import base64
import hashlib
import hmac
import ipaddress
import json
import socket
import threading
import time
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import BaseServer
from typing import Any, cast
from urllib.parse import unquote, urlsplit

from wakeband_edge.outputs.console import warnings
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls

TREND_SECONDS = 300

MOST_VIEWERS = 8


class PageState:
    """Holds the latest notice and the score's trend, and wakes the pages that wait for them."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._latest: Notice | None = None
        self._posted = 0.0
        self._trend: deque[tuple[float, float | None, int, bool]] = deque()
        self._closed = False

    def post(self, notice: Notice) -> None:
        decision = notice.decision
        score = None if decision.score is None else round(decision.score, 3)
        with self._changed:
            self._latest, self._posted = notice, time.monotonic()
            self._trend.append((decision.t, score, decision.alert_level, notice.blind))
            while self._trend[0][0] < decision.t - TREND_SECONDS:
                self._trend.popleft()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def update_after(self, seen: Notice | None) -> tuple[Notice, dict[str, Any]] | None:
        """Wait for something newer than `seen`. None after a close, or if the monitor hangs."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._latest is not seen or self._closed,
                seen.bundle_info.timeout if seen else 5,
            )
            notice = self._latest
            if notice is None or notice is seen:
                return None
            since = seen.decision.t if seen else -1.0
            trend = [point for point in self._trend if point[0] > since]
            age = time.monotonic() - self._posted
        bundle_info = notice.bundle_info
        return notice, {
            **notice.status(),
            "electrodes": bundle_info.electrodes,
            "raise_above": bundle_info.alert.raise_above,
            "has_baseline": bundle_info.has_baseline,
            "warnings": warnings(notice),
            "trend": trend,
            "trend_seconds": TREND_SECONDS,
            "valid_for": bundle_info.timeout - age,
        }


@dataclass
class PageContext:
    state: PageState
    controls: Controls
    token: str | None = field(repr=False)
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
        elif route == "/recalibrate":
            if controls.recalibrate():
                self._answer(HTTPStatus.OK, "Done.")
            else:
                self._answer(HTTPStatus.CONFLICT, "This bundle has no baseline.")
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
                self.wfile.write(json.dumps(content).encode() + b"\n")
        finally:
            context.viewers.discard(self.connection)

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
    for tag, name in [("style", "page.css"), ("script", "page.js")]:
        content = (folder / name).read_text("utf-8")
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{content}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
        policy += f"; {tag}-src 'sha256-{digest}'"
    return page.encode(), policy
