"""Raising, escalating and clearing an alert, in stream time alone."""

import math
import threading

from wakeband_bridge.errors import InputError
from wakeband_edge.alerts.settings import AlertSettings

TOP_LEVEL = 3
LONGEST_MUTE = 3600.0
_ROUNDING = 1e-6


class AlertMachine:
    """One thread calls `update`; any thread may acknowledge or mute."""

    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self.level = 0
        self.acknowledged = False
        self.muted = False
        self._lock = threading.Lock()
        self._trigger = settings.trigger()
        self._now = 0.0
        self._waiting_since = 0.0
        self._muted_until = -math.inf

    def update(self, t: float, score: float | None, shift: float = 0.0) -> int:
        """Take the smoothed score, or None if nothing was classified. Returns the level.

        `shift` is how far the fallback models that gave the score move the thresholds.
        """
        standing = self._trigger.update(t, math.nan if score is None else score, shift)
        if standing or self.level:
            with self._lock:
                self._follow_alert(t, standing)
        self._now = t
        if self.muted:
            with self._lock:
                self.muted = t < self._muted_until - _ROUNDING
        return self.level

    def acknowledge(self) -> None:
        """Quieten the standing alert. It does nothing to an alert that is yet to come."""
        with self._lock:
            if self.level and not self.acknowledged:
                self.acknowledged = True
                self._waiting_since = self._now

    def mute(self, seconds: float) -> None:
        """Silence the alarms for this long from now; 0 ends a mute."""
        if not 0 <= seconds <= LONGEST_MUTE:
            raise InputError(f"A mute lasts 0 to {LONGEST_MUTE:g} s, not {seconds:g} s.")
        with self._lock:
            self._muted_until = self._now + seconds
            self.muted = seconds > 0

    def take_over(self, other: "AlertMachine") -> None:
        """Carry on another machine's alert and mute, as when a new bundle replaces an old one."""
        with self._lock, other._lock:
            self._now = other._now
            self.muted, self._muted_until = other.muted, other._muted_until
            self.level, self.acknowledged = other.level, other.acknowledged
            self._waiting_since = other._waiting_since
            self._trigger.take_over(other._trigger)

    def _follow_alert(self, t: float, standing: bool) -> None:
        patience = self.settings.remind_after if self.acknowledged else self.settings.escalate_after
        if not standing:
            self.level, self.acknowledged = 0, False
        elif not self.level:
            self.level, self._waiting_since = 1, t
        elif t - self._waiting_since >= patience - _ROUNDING:
            self._waiting_since = t
            if self.acknowledged:
                self.acknowledged = False
            else:
                self.level = min(self.level + 1, TOP_LEVEL)
