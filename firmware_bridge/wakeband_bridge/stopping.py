"""Turn Ctrl-C and a service manager's signals into an orderly stop."""

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_INSIST_AFTER = 2.0
"""Seconds in which a second signal counts as the first, as launchers pass signals on twice."""


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Give an event that SIGINT, SIGTERM and SIGHUP set. A later signal interrupts a hung stop."""
    stop = threading.Event()
    first_at: float | None = None

    def request_stop(*_: object) -> None:
        nonlocal first_at
        if first_at is None:
            first_at = time.monotonic()
            # The interrupted code may hold the event's lock, so another thread must take it.
            _thread.start_new_thread(stop.set, ())
        elif time.monotonic() - first_at > _INSIST_AFTER:
            raise KeyboardInterrupt

    previous = {number: signal.signal(number, request_stop) for number in _stopping_signals()}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _stopping_signals() -> list[signal.Signals]:
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    return numbers
