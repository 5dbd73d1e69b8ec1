"""What the page shows, shared between the output's thread and the page's connections."""

import threading
import time
from collections import deque
from typing import Any

from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.wording import warnings

TREND_SECONDS = 300


class Board:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._latest: Notice | None = None
        self._posted = 0.0
        self._trend: deque[tuple[float, float | None, int, bool]] = deque()
        self._closed = False

    def post(self, notice: Notice) -> None:
        decision = notice.decision
        score = None if decision.score is None else round(decision.score, 3)
        with self._changed:
            self._latest, self._posted = notice, time.monotonic()
            self._trend.append((decision.t, score, decision.alert_level, notice.blind))
            while self._trend[0][0] < decision.t - TREND_SECONDS:
                self._trend.popleft()
            self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def update_after(self, seen: Notice | None) -> tuple[Notice, dict[str, Any]] | None:
        """Wait for something newer than `seen`. None if the board closes or the monitor hangs."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._latest is not seen or self._closed, seen.watch.patience if seen else 5
            )
            notice = self._latest
            if notice is None or notice is seen:
                return None
            since = seen.decision.t if seen else -1.0
            trend = [point for point in self._trend if point[0] > since]
            age = time.monotonic() - self._posted
        watch = notice.watch
        return notice, {
            **notice.status(),
            "electrodes": watch.electrodes,
            "raise_above": watch.alert.raise_above,
            "has_baseline": watch.has_baseline,
            "warnings": warnings(notice),
            "trend": trend,
            "trend_seconds": TREND_SECONDS,
            "valid_for": watch.patience - age,
        }
