"""The dongle's serial port, with its failures put into words."""

import errno
import os
import re
import sys
import threading
import time
from pathlib import Path

import serial

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.cyton.protocol import BAUD
from wakeband_bridge.sources.device import Unavailable

if sys.platform == "win32":
    _FAILURES = (OSError,)
else:
    import termios

    _FAILURES = (OSError, termios.error)

_COMMAND_GAP = 0.15
"""The dongle wipes what is written before a command has gone, which takes two polls of 48 ms."""
_REPLY_SECONDS = 3.0
_POLL_SECONDS = 0.02
_MOST_READS = 64
_NEARLY_FULL = 3500
"""One read gives up to 4 kB. If it gives this many bytes, more may be waiting."""
_UDEV_SECONDS = 2.0
"""How long a new port may still have the permissions that the kernel gave it."""


class Port:
    """Sends commands to a Cyton's dongle, and reads from it without blocking."""

    def __init__(self, path: str, cancel: threading.Event) -> None:
        self._path, self._cancel = path, cancel
        self._free_at = 0.0
        try:
            self._serial = serial.Serial(path, BAUD, timeout=0, write_timeout=1, exclusive=True)
        except _FAILURES as error:
            raise _explain(path, error) from None
        self._descriptor = self._serial.fileno() if sys.platform == "linux" else -1

    def read(self) -> bytes:
        """Read all that has arrived, without waiting."""
        pieces: list[bytes] = []
        try:
            if sys.platform == "linux":
                # One system call, where pyserial makes three. Only it can tell a port that is gone.
                try:
                    first = os.read(self._descriptor, 4096)
                except BlockingIOError:
                    first = b""
                if 0 < len(first) < _NEARLY_FULL:
                    return first
                pieces.append(first)
            while len(pieces) < _MOST_READS and (piece := self._serial.read(4096)):
                pieces.append(piece)
        except _FAILURES:
            raise self._gone() from None
        return b"".join(pieces)

    def send(self, command: bytes) -> None:
        time.sleep(max(0.0, self._free_at - time.monotonic()))
        try:
            self._serial.write(command)
        except _FAILURES:
            raise self._gone() from None
        self._free_at = time.monotonic() + _COMMAND_GAP

    def ask(self, command: bytes, opening: bytes) -> bytes:
        """Send a command, and return the reply that starts with `opening`. Packets are skipped."""
        self.send(command)
        pattern = re.compile(rb"(%b|Failure)[\t\n\r -~]*?\$\$\$" % opening)
        heard, deadline = b"", time.monotonic() + _REPLY_SECONDS
        while not (reply := pattern.search(heard := heard[-1000:] + self.read())):
            if time.monotonic() > deadline or self._cancel.wait(_POLL_SECONDS):
                raise Unavailable(
                    f"{self._path}: no Cyton answers. Check that this is the dongle's port, and "
                    "that its switch is at GPIO_6"
                )
        if b"failed to poll" in reply[0]:
            raise Unavailable(
                f"{self._path}: the dongle cannot reach the Cyton. Switch the board to PC, charge "
                "it or bring it closer. Both must be on the same radio channel: see OpenBCI's GUI"
            )
        if reply[1] == b"Failure":
            raise Unavailable(f"{self._path}: the Cyton says {reply[0][:-3].decode()!r}")
        self._free_at = 0.0  # a command that is answered has gone
        return reply[0]

    def close(self) -> None:
        self._serial.close()

    def _gone(self) -> Unavailable:
        return Unavailable(f"{self._path}: the port is gone. Plug the dongle in")


def diagnose_port(path: str) -> str:
    """Open the port and describe it, or raise the reason why it cannot be opened."""
    Port(path, threading.Event()).close()
    return f"{path} is a serial port that is free and that this user may open"


def _explain(path: str, error: Exception) -> Exception:
    number = getattr(error, "errno", None)
    if number == errno.EACCES and time.time() - Path(path).stat().st_ctime > _UDEV_SECONDS:
        return InputError(
            f"{path}: permission denied. Join the port's group, as with "
            "`sudo usermod -aG dialout $USER`, and log in again."
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return Unavailable(f"{path}: another program is using the port. Close that program")
    if number == errno.ENOENT:
        return Unavailable(f"{path}: there is no such port. Plug the dongle in")
    if number == errno.EISDIR or f"({errno.ENOTTY}," in str(error):
        return InputError(f"{path}: is no serial port. Give the dongle's, such as /dev/ttyUSB0.")
    return Unavailable(f"{path}: cannot be opened ({os.strerror(number) if number else error})")
