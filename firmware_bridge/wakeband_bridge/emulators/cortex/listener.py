"""A TLS WebSocket port on loopback that can be shut and opened again."""

import contextlib
import logging
import socket
import ssl
import threading
from collections.abc import Callable

import trustme
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import Server, ServerConnection, serve

from wakeband_bridge.errors import InputError

_HOST = "127.0.0.1"
# At debug level websockets logs every frame, and a user may send real credentials.
_NO_LOG = logging.Logger("cortex-emulator", logging.CRITICAL + 1)


class Listener:
    """A TLS server whose certificate comes from a new authority, with no key on disk."""

    def __init__(self, port: int, handler: Callable[[ServerConnection], None]) -> None:
        authority = trustme.CA(organization_name="wakeband's Cortex emulator")
        self.ca_pem = authority.cert_pem.bytes()
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert(_HOST, "localhost").configure_cert(self._tls)
        self._handler = handler
        self._socket = _reserve(port)
        self._port: int = self._socket.getsockname()[1]
        self.url = f"wss://{_HOST}:{self._port}"
        self._serving: tuple[Server, threading.Thread] | None = None
        self._connections: set[ServerConnection] = set()

    def open(self) -> None:
        if self._serving:
            return
        self._socket.listen()
        server = serve(
            self._handle,
            sock=self._socket,
            ssl=self._tls,
            compression=None,
            ping_interval=None,
            open_timeout=3,
            close_timeout=0.5,
            logger=_NO_LOG,
        )
        self._serving = server, threading.Thread(target=server.serve_forever, daemon=True)
        self._serving[1].start()

    def shut(self) -> None:
        """Stop serving, as if the service had crashed. The port stays reserved."""
        if self._serving:
            self._stop_serving()
            self._socket = _reserve(self._port)

    def close(self) -> None:
        self._stop_serving()
        self._socket.close()

    def cut_connections(self) -> None:
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(connection.socket, socket.SHUT_RDWR)  # beneath TLS

    def _stop_serving(self) -> None:
        if self._serving:
            (server, thread), self._serving = self._serving, None
            self.cut_connections()
            server.shutdown()
            thread.join()
            self.cut_connections()

    def _handle(self, connection: ServerConnection) -> None:
        self._connections.add(connection)
        try:
            with contextlib.suppress(ConnectionClosed):
                if self._serving:
                    self._handler(connection)
        finally:
            self._connections.discard(connection)


def _reserve(port: int) -> socket.socket:
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        reserved.bind((_HOST, port))
    except (OSError, OverflowError) as error:
        reserved.close()
        cause = getattr(error, "strerror", None) or "no such port"
        raise InputError(f"Cannot listen on port {port} ({cause}). Give another --port.") from None
    return reserved
