"""Read keys and write to the standard streams without ever holding up the monitor."""

import contextlib
import io
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

from wakeband_edge.outputs.output import Controls, ReaderClosed

_CAPACITY = 200
_log = logging.getLogger(__name__)


def write_now(stream: TextIO, text: str) -> None:
    """Go around the stream's buffer: a thread stuck holding its lock would hang Python's exit."""
    encoding = stream.encoding or "utf-8"
    content = text.encode(encoding, "backslashreplace")
    try:
        descriptor = _descriptor(stream)
        if descriptor is None:
            stream.write(content.decode(encoding))
            stream.flush()
            return
        while content:
            content = content[os.write(descriptor, content) :]
    except BrokenPipeError as error:
        raise ReaderClosed from error


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _descriptor(stream: TextIO) -> int | None:
    try:
        return stream.fileno() if os.name == "posix" else None
    except io.UnsupportedOperation:
        return None


def listen_to_keyboard(controls: Controls) -> None:
    if sys.stdin is not None and sys.stdin.isatty():
        _log.info(
            "Enter acknowledges an alert, and Ctrl-C stops. With Enter after it, m mutes or "
            "unmutes, f marks an alert as false, r learns a new baseline, and c tests the alarm."
        )
        threading.Thread(target=_read, args=(controls,), name="keyboard", daemon=True).start()


def _read(controls: Controls) -> None:
    if sys.platform != "win32":
        # Otherwise a read by a background job would suspend the whole monitor.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTTIN})
    with contextlib.suppress(OSError):
        while line := os.read(sys.stdin.fileno(), 1024):
            for typed in line.lower().splitlines():
                _obey(typed.strip(), controls)


def _obey(key: bytes, controls: Controls) -> None:
    if key == b"m":
        controls.set_muted(not controls.muted)
    elif key == b"r":
        if not controls.recalibrate():
            _log.info("This bundle has no baseline, so there is none to learn.")
    elif key == b"f":
        if not controls.mark_false():
            _log.info("There has been no alert to mark as false.")
    elif key == b"c":
        if not controls.calibrate():
            _log.info("The alarm cannot be tested during an alert or another test.")
    else:
        controls.acknowledge()


@contextlib.contextmanager
def messages_in_background() -> Iterator[None]:
    handlers = [
        handler
        for handler in logging.getLogger("wakeband_edge").handlers
        if isinstance(handler, logging.StreamHandler) and handler.stream is sys.stderr
    ]
    relay = _Relay(sys.stderr)
    for handler in handlers:
        handler.setStream(relay)
    try:
        yield
    finally:
        relay.finish()
        for handler in handlers:
            handler.setStream(sys.stderr)


class _Relay:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._texts: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._pass_on, name="messages", daemon=True)
        self._thread.start()

    def write(self, text: str) -> None:
        if self._texts.qsize() >= _CAPACITY:
            self._dropped += 1
            return
        if self._dropped:
            text = f"warning: {self._dropped} messages could not be shown.\n{text}"
            self._dropped = 0
        self._texts.put(text)

    def finish(self) -> None:
        self._texts.put(None)
        self._thread.join(1)

    def _pass_on(self) -> None:
        erase_status_line = "\r\x1b[K" if self._stream.isatty() else ""
        for text in iter(self._texts.get, None):
            with contextlib.suppress(OSError, ReaderClosed):
                write_now(self._stream, erase_status_line + text)
