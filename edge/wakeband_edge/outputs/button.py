"""Tell the gestures of one button apart, and use the wearer's controls accordingly."""

import math
import threading

from wakeband_edge.monitor.alarm import GRACE
from wakeband_edge.outputs.output import Controls

HOLD_TO_MUTE = 2.0
HOLD_TO_RECALIBRATE = 6.0
TAPS_TO_MARK = 3
TAPS_TO_CALIBRATE = 5
LONGEST_TAP = 0.7
"""Seconds for which a tap, and the pause before the next one, may last."""
QUIET_BEFORE_TAPS = 2.0
"""Seconds after an alarm in which no series of taps begins. A startled wearer presses often."""


class Button:
    """Every press acknowledges. Holds act when they end, and taps once their series is over.

    A hold does nothing more if the alarm sounded during it or just before, as a sleeper may lie on
    the button.
    """

    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._lock = threading.Lock()
        self._pressed_at: float | None = None
        self._released_at = self._alarm_at = -math.inf
        self._taps: int | None = 0
        """How many the present series has. None once it is no series of deliberate taps."""

    def press(self, now: float) -> None:
        self._controls.acknowledge()
        self.update(now, alarm=False)
        with self._lock:
            self._pressed_at = now
            if now - self._alarm_at < QUIET_BEFORE_TAPS:
                self._taps = None

    def release(self, now: float) -> None:
        with self._lock:
            if self._pressed_at is None:
                return
            held, self._pressed_at, self._released_at = now - self._pressed_at, None, now
            self._taps = None if self._taps is None or held > LONGEST_TAP else self._taps + 1
        if now - held - self._alarm_at < GRACE:
            return
        if held >= HOLD_TO_RECALIBRATE and self._controls.recalibrate():
            return
        if held >= HOLD_TO_MUTE:
            self._controls.set_muted(not self._controls.muted)

    def update(self, now: float, *, alarm: bool) -> None:
        """Note whether the alarm sounds, and act on a series of taps that has ended."""
        with self._lock:
            if alarm:
                self._alarm_at = now
            if self._pressed_at is not None or now - self._released_at <= LONGEST_TAP:
                return
            taps, self._taps = self._taps, 0
        if taps == TAPS_TO_MARK:
            self._controls.mark_false()
        elif taps == TAPS_TO_CALIBRATE:
            self._controls.calibrate()
