"""Handing each decision to every output without waiting for any."""

import dataclasses
import logging
import threading
import time
from collections.abc import Sequence

from wakeband_bridge.errors import InputError
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.outputs.lane import Lane
from wakeband_edge.outputs.notice import OUTPUT_EVENTS, Announcer, Notice, Watch
from wakeband_edge.outputs.output import Output, ReaderLeft

_GRACE = 3.0
"""Seconds that outputs get to deliver what is left when a run ends."""
_log = logging.getLogger(__name__)


class Dispatcher:
    def __init__(self, outputs: Sequence[Output], *, finite: bool, stop: threading.Event) -> None:
        self._lanes = [Lane(output, finite=finite) for output in outputs]
        self._announcer = Announcer()
        self._finite = finite
        self._stop = stop
        self._failed: dict[str, str] = {}
        self._deserted: list[Lane] = []
        self.published = 0

    def publish(self, decision: Decision, watch: Watch, battery: float | None = None) -> None:
        before = self._failed
        failed = self._failed = {}
        for lane in self._lanes:
            if trouble := lane.trouble:
                failed[lane.output.name] = trouble
        notice = self._announcer.announce(decision, watch, failed, battery)
        self._offer(notice, before.keys() ^ failed.keys() if before or failed else None)
        self.published += 1
        if failed:
            self.check()

    def check(self) -> None:
        """Raise if a recording's results are incomplete, or if nobody is left to tell."""
        for lane in self._lanes:
            if lane.failure is None or lane in self._deserted:
                continue
            if not isinstance(lane.failure, ReaderLeft):
                raise InputError(
                    f"{lane.output.name}: cannot be written ({lane.failure}). "
                    "Check the destination and its free space."
                )
            if self._finite or all(each.failure for each in self._lanes):
                raise BrokenPipeError
            _log.warning("Nothing reads %s any more. The other outputs go on.", lane.output.name)
            self._deserted.append(lane)

    def close(self, watch: Watch) -> None:
        """Tell every output that monitoring has stopped, and drain the queues."""
        if self.published:
            self._offer(self._announcer.farewell(watch))
        for lane in self._lanes:
            lane.finish()
        for lane in self._lanes if self._finite else ():
            while not (
                lane.join(0.2) or (lane.trouble and not lane.lossless) or self._stop.is_set()
            ):
                pass
        deadline = time.monotonic() + _GRACE
        for lane in self._lanes:
            lane.join(deadline - time.monotonic())
            lane.abandon()
        for lane in self._lanes:
            lane.output.close()

    def _offer(self, notice: Notice, changed: set[str] | None = None) -> None:
        """No output gets an event about itself alone, which could make it fail over and over."""
        for lane in self._lanes:
            while lane.lossless and lane.full and not self._stop.wait(0.005):
                pass
            if changed and changed == {lane.output.name}:
                events = tuple(event for event in notice.events if event not in OUTPUT_EVENTS)
                lane.offer(dataclasses.replace(notice, events=events))
            else:
                lane.offer(notice)
