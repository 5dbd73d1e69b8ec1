"""What the live page is told: the latest notice in its own words, and the score's trend."""

import functools
import itertools
import threading
import time
from collections import deque
from typing import Any

from wakeband_bridge.scalp import position
from wakeband_edge.guide.contact import advice_for
from wakeband_edge.outputs.console import warnings
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.rhythms import sound_rhythm

TREND_SECONDS = 300
_ROUTINE_EVERY = 0.9
"""Seconds between updates in which only the score moves. Each costs a third of a decision."""
_position = functools.cache(position)


class PageState:
    """Holds the latest notice and the score's trend, and wakes the pages that wait for them."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._latest: Notice | None = None
        self._posted = 0.0
        self._trend: deque[tuple[float, float | None, int, bool]] = deque()
        self._closed = False
        self._markable = False

    def post(self, notice: Notice) -> None:
        decision = notice.decision
        score = None if decision.score is None else round(decision.score, 3)
        with self._changed:
            if not {"alert", "marked_false"}.isdisjoint(notice.events):
                self._markable = "marked_false" not in notice.events
            self._trend.append((decision.t, score, decision.alert_level, notice.blind))
            while self._trend[0][0] < decision.t - TREND_SECONDS:
                self._trend.popleft()
            if not (self._latest and _is_routine(self._latest, notice)):
                self._latest, self._posted = notice, time.monotonic()
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def update_after(self, seen: Notice | None) -> tuple[Notice, dict[str, Any]] | None:
        """Wait for something newer than `seen`. None after a close, or if the monitor hangs."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._latest is not seen or self._closed,
                seen.bundle_info.timeout if seen else 5,
            )
            notice = self._latest
            if notice is None or notice is seen:
                return None
            since = seen.decision.t if seen else -1.0
            newer = itertools.takewhile(lambda point: point[0] > since, reversed(self._trend))
            trend = [point for point in newer if point[0] <= notice.decision.t][::-1]
            age = time.monotonic() - self._posted
        bundle_info = notice.bundle_info
        return notice, {
            **notice.status(),
            "electrodes": bundle_info.electrodes,
            "raise_above": bundle_info.alert.raise_above,
            "has_baseline": bundle_info.has_baseline,
            "warnings": warnings(notice),
            "cause": notice.cause,
            "urgent": notice.decision.urgent,
            "markable": self._markable,
            "places": {name: _position(name) for name in bundle_info.electrodes},
            "cures": {name: advice_for(fault) for name, fault in notice.decision.faults.items()},
            "rhythm": sound_rhythm(notice),
            "trend": trend,
            "trend_seconds": TREND_SECONDS,
            "valid_for": bundle_info.timeout - age,
        }


def _is_routine(shown: Notice, notice: Notice) -> bool:
    before, now = shown.decision, notice.decision
    return (
        0 < now.t - before.t < _ROUTINE_EVERY
        and before.state == now.state == "ok"
        and not (notice.events or now.faults or now.prompt or now.signal_warning)
    )
