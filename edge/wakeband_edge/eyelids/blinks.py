"""Count the wearer's blinks, whose length is a sign of sleepiness."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

LONG_BLINK = 0.5
"""Seconds beyond which a blink is long."""
_MINUTE = 60.0
_SHORTEST_COUNT = 15.0  # seconds: a rate is never worked out from less
_CLUSTER = 4  # long blinks within a minute
_BREAK_INTERVAL = 600.0


@dataclass(frozen=True, slots=True)
class Blinks:
    """The wearer's blinks over the last minute."""

    per_minute: float
    duration: float | None
    """The median in seconds, or None without a blink."""
    long_blinks: int
    """How many of them lasted over half a second."""
    long_blinks_so_far: int = 0
    """The same count since the monitor started."""
    blinks_so_far: int = 0

    def to_dict(self) -> dict[str, Any]:
        return {
            "per_minute": self.per_minute,
            "duration": self.duration,
            "long_blinks": self.long_blinks,
            "long_blinks_so_far": self.long_blinks_so_far,
            "blinks_so_far": self.blinks_so_far,
        }


def median(values: list[float]) -> float:
    ordered = sorted(values)  # importing `statistics` would cost the live process a megabyte
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


class BlinkCounter:
    """Counts the last minute's blinks, and says when long ones cluster."""

    def __init__(self) -> None:
        self._so_far = self._long_so_far = 0
        self.forget()

    def forget(self) -> None:
        """Forget the wearer. The totals go on, as a log's reader takes their differences."""
        self._blinks: deque[tuple[float, float]] = deque()
        self._start: float | None = None
        self._advised = -math.inf
        self._summary: Blinks | None = None

    def add(self, t: float, duration: float) -> None:
        self._blinks.append((t, duration))
        self._so_far += 1
        self._long_so_far += duration > LONG_BLINK
        self._summary = None

    def summary(self, t: float) -> Blinks:
        if self._start is None:
            self._start = t
        while self._blinks and self._blinks[0][0] <= t - _MINUTE:
            self._blinks.popleft()
            self._summary = None
        if (known := self._summary) and t - self._start > _MINUTE:
            return known
        if known:  # in the first minute the rate changes by itself
            duration, long_blinks = known.duration, known.long_blinks
        else:
            durations = [each for _, each in self._blinks]
            duration = round(median(durations), 3) if durations else None
            long_blinks = sum(each > LONG_BLINK for each in durations)
        seconds = min(max(t - self._start, _SHORTEST_COUNT), _MINUTE)
        rate = round(len(self._blinks) * _MINUTE / seconds, 1)
        self._summary = Blinks(rate, duration, long_blinks, self._long_so_far, self._so_far)
        return self._summary

    def advise_break(self, t: float) -> bool:
        """Return True once when long blinks cluster, and then not for ten minutes."""
        if self._long_so_far < _CLUSTER or t - self._advised < _BREAK_INTERVAL:
            return False
        if self.summary(t).long_blinks < _CLUSTER:
            return False
        self._advised = t
        return True
