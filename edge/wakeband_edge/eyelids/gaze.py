"""Tell a closing from a look up, and from the return of a look down, which have the same sign."""

import math

from wakeband_edge.eyelids.blinks import BlinkScale

# In the wearer's blinks.
LEAST_CLOSING, _LARGEST_CLOSING = 0.7, 5.0
_UNKNOWN_CLOSING = 0.55, 5.5  # the same in usual blinks, while the wearer's are unknown
_LEAST_GLANCE = 0.3
_RETURN_MARGIN = 0.35  # by which the return from a look down may exceed it
_LARGEST_RETURN = 1.25  # beyond this, the step down was an opening whose closing was missed
# A look down is remembered for the first of these times, and until the second if no blink follows.
_SHORT_MEMORY, _LONG_MEMORY = 4.0, 8.0


class Gaze:
    """Remembers the latest look down. Heights are in microvolts."""

    def __init__(self, scale: BlinkScale) -> None:
        self._scale = scale
        self._drop, self._dropped_at = 0.0, -math.inf
        self._doubtful_at = -math.inf

    def lower(self, t: float, drop: float) -> None:
        """Take note of a movement down."""
        size = self._scale.size
        if drop < _LEAST_GLANCE * size:
            return
        if drop > LEAST_CLOSING * size and self.expects_opening(t):
            self._doubtful_at = -math.inf
            return
        earlier = self._drop if t - self._dropped_at <= _SHORT_MEMORY else 0.0
        self._drop, self._dropped_at = max(drop, earlier), t

    def lift(self, t: float, rise: float) -> None:
        """Take note of a step up that was no closing."""
        if rise > self._drop / 2:
            self._drop = 0.0
        if rise > self._scale.full_size:
            self._doubtful_at = t

    def forget(self) -> None:
        self._drop, self._doubtful_at = 0.0, -math.inf

    def expect_opening(self, closed_at: float) -> None:
        """Let the next large step down count as an opening.

        Otherwise one missed closing would make each later one look like a return from below.
        """
        self._doubtful_at = closed_at

    def expects_opening(self, t: float) -> bool:
        return t - self._doubtful_at < _LONG_MEMORY

    def is_closing(self, t: float, rise: float, blinked_at: float) -> bool:
        memory = _SHORT_MEMORY if blinked_at > self._dropped_at else _LONG_MEMORY
        drop = self._drop if t - self._dropped_at <= memory else 0.0
        size, full = self._scale.size, self._scale.full_size
        least, most = (LEAST_CLOSING, _LARGEST_CLOSING) if self._scale.known else _UNKNOWN_CLOSING
        returning = min(drop + _RETURN_MARGIN * size, _LARGEST_RETURN * full)
        return max(least * size, returning) < rise < most * full
