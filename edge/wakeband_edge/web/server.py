"""The live page as an output: a small HTTP server with a bounded number of clients."""

import contextlib
import ipaddress
import logging
import selectors
import socket
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

from wakeband_bridge.errors import InputError, explaining
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls, Output, OutputUnavailable
from wakeband_edge.outputs.settings import WebSettings, read_token
from wakeband_edge.web.routes import PageContext, PageHandler, is_loopback
from wakeband_edge.web.state import PageState

MOST_CONNECTIONS = 24
TOKEN_VARIABLE = "WAKEBAND_WEB_TOKEN"
_SHORTEST_TOKEN = 16
_VANISHED_AFTER_MS = 15_000
_log = logging.getLogger(__name__)


class LivePage(Output):
    name = "the live page"
    takes = "everything"
    instant = True

    def __init__(self, settings: WebSettings, controls: Controls, log: Path | None = None) -> None:
        host, port = split_address(settings.address)
        self._context = PageContext(PageState(), controls, token_for(host, settings), log)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        problem = f"The live page cannot listen on {settings.address}"
        with explaining(problem, "Choose another address or port.", OutputUnavailable):
            self._listener = socket.create_server((host, port), family=family)
        self._listener.setblocking(False)
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._closing, self._close_now = socket.socketpair()
        self._acceptor = threading.Thread(target=self._accept, name="page", daemon=True)
        self._acceptor.start()
        shown = f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{self._listener.getsockname()[1]}/"
        _log.info("Live page: %s%s", self.url, "?token=YOUR_TOKEN" if self._context.token else "")

    def send(self, notice: Notice) -> None:
        self._context.state.post(notice)

    def test(self, notice: Notice) -> str:
        return f"it can be served at {self.url}"

    def close(self) -> None:
        self._close_now.close()
        self._acceptor.join()
        self._listener.close()
        self._closing.close()
        self._context.state.close()
        for connection, thread in self._connections.copy().items():
            if connection in self._context.viewers:
                thread.join(0.2)  # for the last word: that monitoring has stopped
            _hang_up(connection)

    def _accept(self) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            selector.register(self._closing, selectors.EVENT_READ)
            while all(key.fileobj is self._listener for key, _ in selector.select()):
                with contextlib.suppress(OSError):
                    self._admit(self._listener.accept()[0])

    def _admit(self, connection: socket.socket) -> None:
        """Serve a connection. At the limit, close the oldest idle one to make room for it."""
        if len(self._connections) >= MOST_CONNECTIONS:
            for other, thread in self._connections.copy().items():
                if other not in self._context.viewers:
                    _hang_up(other)
                    thread.join(1)
                    break
        thread = threading.Thread(target=self._serve, args=(connection,), daemon=True)
        self._connections[connection] = thread
        thread.start()

    def _serve(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError):
            try:
                if sys.platform == "linux":  # frees the place of a phone that left the network
                    connection.setsockopt(
                        socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _VANISHED_AFTER_MS
                    )
                PageHandler(connection, self._context)
            finally:
                del self._connections[connection]


def _hang_up(connection: socket.socket) -> None:
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def split_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//127.0.0.1:{address}" if address.isdigit() else f"//{address}")
        if parts.hostname and parts.port is not None and not parts.path:
            host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname
            return str(ipaddress.ip_address(host)), parts.port
    except ValueError:
        pass
    raise InputError(
        f"The live page's address is {address!r}. Give a port, or IP:PORT like 127.0.0.1:8765."
    )


def token_for(host: str, settings: WebSettings) -> str | None:
    token = read_token(settings.token_file, TOKEN_VARIABLE)
    if len(token or "") < _SHORTEST_TOKEN and (token or not is_loopback(host)):
        raise InputError(
            f"The live page on {settings.address} needs a token of {_SHORTEST_TOKEN} characters "
            "or more. Put one in WAKEBAND_WEB_TOKEN, or in a file named by web.token_file."
        )
    return token
