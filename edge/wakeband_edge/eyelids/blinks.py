"""What the wearer's blinks tell: the sign and size of a closure, and signs of sleepiness."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wakeband_bridge.errors import InputError

LONG_BLINK = 0.5
"""Seconds beyond which a blink is long."""
_MINUTE = 60.0
_SHORTEST_COUNT = 15.0  # seconds: a rate is never worked out from less
_CLUSTER = 4  # long blinks within a minute
_BREAK_INTERVAL = 600.0
_REMEMBERED = 30
_PRIOR_BLINKS = 5  # what a known sign, or a stored sign and size, count for
_LEAST_BLINKS, _LEAST_MAJORITY = 3, 2  # to know the size, and the sign
_PARTIAL = 0.5  # of the upper quartile: smaller blinks do not close the eyes
_SMALLEST = 0.4  # of the usual size, so that twitches and noise cannot set the scale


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


class BlinkScale:
    """Learns which way and how far the eyelids move the signal, from the latest blinks."""

    def __init__(self, sign: float, size: float, learnt: Mapping[str, float] | None = None) -> None:
        self._usual_sign, self._usual_size = sign, size
        self._heights: deque[float] = deque(maxlen=_REMEMBERED)
        self.sign, self.size = sign, size
        self.known = False
        """Whether the size is the wearer's own."""
        if learnt:
            sign, size = learnt.get("sign", math.nan), learnt.get("size", math.nan)
            if sign not in (-1, 1) or not 0 < size < math.inf:
                raise InputError(
                    f"The stored blinks have a sign of {sign:g} and a size of {size:g} uV. "
                    "The sign must be 1 or -1, and the size above 0."
                )
            for _ in range(_PRIOR_BLINKS):
                self.add(sign * size)

    @property
    def full_size(self) -> float:
        """The size of a complete blink. Some people's blinks close the eyes only partly."""
        return max(self.size, self._usual_size)

    def add(self, height: float) -> None:
        self._heights.append(height)
        votes = sum(1 if each > 0 else -1 for each in self._heights)
        votes += round((_PRIOR_BLINKS - 1) * self._usual_sign)
        self.sign = math.copysign(1, votes) if abs(votes) >= _LEAST_MAJORITY else self._usual_sign
        own = sorted(abs(each) for each in self._heights if each * self.sign > 0)
        own = [each for each in own if each > _PARTIAL * own[3 * (len(own) - 1) // 4]]
        self.known = len(own) >= _LEAST_BLINKS
        size = median(own if self.known else [*own, self._usual_size])
        self.size = max(size, _SMALLEST * self._usual_size)


class BlinkCounter:
    """Counts the last minute's blinks, and says when long ones cluster."""

    def __init__(self) -> None:
        self._blinks: deque[tuple[float, float]] = deque()
        self._so_far = self._long_so_far = 0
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
