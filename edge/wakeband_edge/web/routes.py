"""The page's routes, and who may use them."""

import base64
import hashlib
import hmac
import ipaddress
import json
import socket
import threading
from dataclasses import dataclass, field
from functools import cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import BaseServer
from typing import cast
from urllib.parse import unquote, urlsplit

from wakeband_edge.outputs.output import Controls
from wakeband_edge.web.board import Board

MOST_VIEWERS = 8


@dataclass
class Site:
    board: Board
    controls: Controls
    token: str | None = field(repr=False)
    viewers: set[socket.socket] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Handler(BaseHTTPRequestHandler):
    timeout = 5

    def __init__(self, connection: socket.socket, site: Site) -> None:
        self._site = site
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
        route, controls = self._admitted_route(), self._site.controls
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
        if token := self._site.token:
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
        """A site whose name was pointed at this machine still sends its own name."""
        try:
            return is_loopback(urlsplit(f"//{self.headers.get('Host', '')}").hostname or "")
        except ValueError:
            return False

    def _stream(self) -> None:
        site = self._site
        with site.lock:
            if room := len(site.viewers) < MOST_VIEWERS:
                site.viewers.add(self.connection)
        if not room:
            self._answer(HTTPStatus.SERVICE_UNAVAILABLE, "Too many pages are open. Close one.")
            return
        try:
            self._begin(HTTPStatus.OK, "application/x-ndjson")
            seen = None
            while update := site.board.update_after(seen):
                seen, content = update
                self.wfile.write(json.dumps(content).encode() + b"\n")
        finally:
            site.viewers.discard(self.connection)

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
    """The page in one piece, and the policy that lets only its own style and script run."""
    folder = Path(__file__).parent
    page = (folder / "page.html").read_text("utf-8")
    policy = "connect-src 'self'; img-src data:; base-uri 'none'"
    for tag, name in [("style", "page.css"), ("script", "page.js")]:
        content = (folder / name).read_text("utf-8")
        page = page.replace(f"<{tag}></{tag}>", f"<{tag}>{content}</{tag}>")
        digest = base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
        policy += f"; {tag}-src 'sha256-{digest}'"
    return page.encode(), policy
