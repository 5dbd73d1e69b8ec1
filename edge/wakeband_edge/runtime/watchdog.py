"""Tell systemd that the monitor is ready, alive or stopping."""

import contextlib
import math
import os
import socket
import time

_FEEDS_PER_TIMEOUT = 4


class Watchdog:
    """Sends systemd's notifications, if it gave us a socket. It never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket: socket.socket | None = None
        if address:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
        timeout = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(timeout) / 1e6 / _FEEDS_PER_TIMEOUT if timeout.isdecimal() else 0.0
        self._due = -math.inf if ours and self._interval else math.inf

    @property
    def active(self) -> bool:
        """Whether this is a service, whose standard error nobody is watching."""
        return self._socket is not None

    def ready(self) -> None:
        self._send("READY=1")

    def feed(self) -> None:
        """Call this from the loop that decides, so that a hang there stops the feeding."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._interval
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _send(self, message: str) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.sendto(message.encode(), self._address)
