"""Tell systemd that the monitor is ready, alive or stopping."""

import math
import os
import socket
import time
from contextlib import suppress

_FEEDS_PER_TIMEOUT = 4


class Watchdog:
    """Sends systemd's notifications, if it gave us a socket. It never blocks."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._interval = int(timeout) / 1e6 / _FEEDS_PER_TIMEOUT if timeout.isdecimal() else 0.0
        self._due = -math.inf if ours and self._interval else math.inf

    @property
    def active(self) -> bool:
        """Whether this is a service, whose standard error nobody is watching."""
        return bool(self._address)

    def feed(self) -> None:
        """Call this from the loop that decides, so that a hang there stops the feeding."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._interval
            self.notify("WATCHDOG=1")

    def notify(self, message: str) -> None:
        if self.active:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
