"""Hand each decision to every output, through a bounded queue and a thread for each."""

import dataclasses
import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Sequence

from wakeband_bridge.errors import InputError
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.outputs.notice import (
    ALERT_EVENTS,
    OUTPUT_EVENTS,
    BundleInfo,
    EventTracker,
    Notice,
)
from wakeband_edge.outputs.output import Output, ReaderClosed, Refused

CAPACITY = 1000
HUNG_AFTER = 30.0
"""Seconds in one `send` after which an output counts as failed."""
_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0

_GRACE = 3.0
"""Seconds that outputs get to deliver what is left when a run ends."""
_log = logging.getLogger(__name__)


class OutputQueue:
    """One output's bounded queue, and the thread that delivers from it and retries.

    On a `finite` stream, an output that takes everything sets the pace and loses nothing.
    """

    def __init__(self, output: Output, *, finite: bool) -> None:
        self.output = output
        self.lossless = finite and output.takes == "everything"
        self.failure: Exception | None = None
        """Why delivery has ended for good, if it has."""
        self._dropped = 0
        self._trouble: str | None = None
        self._waiting: deque[Notice] = deque()
        self._importances = bytearray()
        self._sending_since: float | None = None
        self._lock = threading.Lock()
        # Waking a thread through a Condition costs about twice as much.
        self._wake: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._abandoned = threading.Event()
        self._thread = threading.Thread(target=self._work, name=output.name, daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        """Why the output does not work now. None if it does."""
        since = self._sending_since
        if since is not None and time.monotonic() - since > HUNG_AFTER:
            return self._trouble or "it does not respond"
        return self._trouble or self.output.trouble

    @property
    def full(self) -> bool:
        return len(self._waiting) >= CAPACITY and self.failure is None

    def offer(self, notice: Notice) -> None:
        """Queue a notice without waiting. A full queue drops its oldest of least importance."""
        output, waiting, importances = self.output, self._waiting, self._importances
        if self.failure or (output.takes == "events" and not notice.events):
            return
        if not waiting and self._sending_since is None and output.send_at_once(notice):
            return
        with self._lock:
            if output.takes == "latest":
                waiting.clear()
                importances.clear()
            waiting.append(notice)
            importances.append(_importance(notice))
            if len(waiting) > CAPACITY + self.lossless:
                least = importances.index(min(importances))
                del waiting[least], importances[least]
                self._drop("it cannot keep up")
        if (notice.events or len(waiting) >= output.batch) and self._wake.empty():
            self._wake.put(True)

    def finish(self) -> None:
        """Let the thread end once the queue is empty."""
        self._wake.put(False)

    def join(self, seconds: float) -> bool:
        self._thread.join(max(seconds, 0.0))
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """Give up on what is undelivered, and say how much that is."""
        with self._lock:
            self._abandoned.set()
            if not self.failure:
                self._dropped += len(self._waiting) + (self._sending_since is not None)
            self._waiting.clear()
            self._importances.clear()
            self._report_drops()

    def _work(self) -> None:
        goes_on = True
        try:
            while goes_on:
                goes_on = self._wake.get()
                while notice := self._next():
                    self._deliver(notice)
        except Exception as error:
            self._trouble, self.failure = str(error) or "nothing reads it any more", error

    def _next(self) -> Notice | None:
        with self._lock:
            if self._waiting:
                self._sending_since = time.monotonic()
                del self._importances[0]
                return self._waiting.popleft()
            self._sending_since = None
            if self._dropped and not self._trouble:
                self._report_drops()
            return None

    def _deliver(self, notice: Notice) -> None:
        pause, takes = _FIRST_PAUSE, self.output.takes
        while error := self._attempt(notice):
            if isinstance(error, Refused) or (takes == "everything" and not notice.events):
                with self._lock:
                    self._drop(str(error))
                return
            if self._abandoned.wait(pause) or (takes == "latest" and self._waiting):
                return
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _attempt(self, notice: Notice) -> Exception | None:
        try:
            self.output.send(notice)
        except Exception as error:
            if self.lossless or isinstance(error, ReaderClosed):
                raise
            trouble = str(error) or type(error).__name__
            if trouble != self._trouble and not isinstance(error, Refused):
                _log.warning("%s: %s. Trying again.", self.output.name, trouble.rstrip("."))
            self._trouble = trouble
            return error
        if self._trouble and not (notice.stopped and self.output.trouble):
            _log.info("%s works again.", self.output.name)
            self._trouble = None
        return None

    def _drop(self, why: str) -> None:
        if not self._dropped:
            _log.warning("%s is losing messages: %s.", self.output.name, why)
        self._dropped += 1

    def _report_drops(self) -> None:
        if self._dropped:
            _log.warning("%s: %d message(s) were dropped.", self.output.name, self._dropped)
            self._dropped = 0


def _importance(notice: Notice) -> int:
    if not notice.events:
        return 0
    return 2 if notice.stopped or not ALERT_EVENTS.isdisjoint(notice.events) else 1


class Dispatcher:
    """Turns decisions into notices, and offers each to all outputs without waiting for any."""

    def __init__(self, outputs: Sequence[Output], *, finite: bool, stop: threading.Event) -> None:
        self._queues = [OutputQueue(output, finite=finite) for output in outputs]
        self._tracker = EventTracker()
        self._finite = finite
        self._stop = stop
        self._failed: dict[str, str] = {}
        self._unread: list[OutputQueue] = []
        self.published = 0

    def publish(
        self, decision: Decision, bundle_info: BundleInfo, battery: float | None = None
    ) -> None:
        before = self._failed
        failed = self._failed = {}
        for pending in self._queues:
            if trouble := pending.trouble:
                failed[pending.output.name] = trouble
        notice = self._tracker.notice_for(decision, bundle_info, failed, battery)
        self._offer(notice, before.keys() ^ failed.keys() if before or failed else None)
        self.published += 1
        if failed:
            self.check()

    def check(self) -> None:
        """Raise if a recording's results are incomplete, or if nobody is left to tell."""
        for pending in self._queues:
            if pending.failure is None or pending in self._unread:
                continue
            if not isinstance(pending.failure, ReaderClosed):
                raise InputError(
                    f"{pending.output.name}: cannot be written ({pending.failure}). "
                    "Check the destination and its free space."
                )
            if self._finite or all(each.failure for each in self._queues):
                raise BrokenPipeError
            _log.warning("Nothing reads %s any more. The other outputs go on.", pending.output.name)
            self._unread.append(pending)

    def close(self, bundle_info: BundleInfo) -> None:
        """Tell every output that monitoring has stopped, and drain the queues."""
        if self.published:
            self._offer(self._tracker.stop_notice(bundle_info))
        for pending in self._queues:
            pending.finish()
        for pending in self._queues if self._finite else ():
            while not (
                pending.join(0.2)
                or (pending.trouble and not pending.lossless)
                or self._stop.is_set()
            ):
                pass
        deadline = time.monotonic() + _GRACE
        for pending in self._queues:
            pending.join(deadline - time.monotonic())
            pending.abandon()
        for pending in self._queues:
            pending.output.close()

    def _offer(self, notice: Notice, changed: set[str] | None = None) -> None:
        """Queue a notice for every output, without events about itself, which could loop."""
        for pending in self._queues:
            while pending.lossless and pending.full and not self._stop.wait(0.005):
                pass
            if changed and changed == {pending.output.name}:
                events = tuple(event for event in notice.events if event not in OUTPUT_EVENTS)
                pending.offer(dataclasses.replace(notice, events=events))
            else:
                pending.offer(notice)
