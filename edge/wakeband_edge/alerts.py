"""The settings that turn a score into an alert, and the alarm that an alert sounds."""

import math
import re
import threading
from dataclasses import dataclass

from wakeband_bridge.errors import InputError, check_range
from wakeband_kernels._core import Trigger

_LONGEST = 3600.0
_RANGES = {
    "smoothing": (0.0, _LONGEST),
    "raise_above": (0.0, 1.0),
    "clear_below": (0.0, 1.0),
    "min_duration": (0.0, _LONGEST),
    "clear_after": (0.0, _LONGEST),
    "escalate_after": (1.0, _LONGEST),
    "remind_after": (1.0, _LONGEST),
}

TOP_LEVEL = 3
LONGEST_MUTE = 3600.0
_ROUNDING = 1e-6

EYES_CLOSED, SLEEP, OTHER = KINDS = "eyes_closed", "sleep", "other"
"""The kinds of state that a label can stand for."""


def guess_kind(label: str) -> str:
    """Guess from a label's words, for a bundle that is being made or that is too old to say."""
    if re.fullmatch(r"(eyes?[\W_]*)?(closed?|shut)([\W_]*eyes?)?", label, re.IGNORECASE):
        return EYES_CLOSED
    return SLEEP if re.search("closed|shut|sleep|drows|doz", label, re.IGNORECASE) else OTHER


@dataclass(frozen=True)
class AlertSettings:
    """The thresholds and delays of an alert. A bundle stores them, and a run may override them."""

    label: str
    """The label to alert on. Its smoothed probability is the score."""
    smoothing: float = 8.0
    """Time constant of the exponential average of the probabilities, in seconds."""
    raise_above: float = 0.7
    clear_below: float = 0.5
    min_duration: float = 3.0
    """Seconds for which the score must stay above `raise_above` before an alert is raised."""
    escalate_after: float = 15.0
    """Seconds without acknowledgement after which an alert rises one level."""
    remind_after: float = 120.0
    """Seconds after which an acknowledged alert that has not cleared comes back."""
    clear_after: float = 4.0
    """Seconds for which the score must stay below `clear_below` before an alert ends."""

    def __post_init__(self) -> None:
        if not self.label:
            raise InputError("The alert's label is empty. Name one of the bundle's labels.")
        for name, limits in _RANGES.items():
            check_range(f"The alert's {name}", getattr(self, name), *limits)
        if self.raise_above == 1:
            raise InputError("The alert's raise_above is 1, which no score exceeds. Lower it.")
        if not 0 < self.clear_below <= self.raise_above:
            raise InputError(
                f"The alert's clear_below is {self.clear_below:g}. "
                f"Give more than 0, and at most raise_above ({self.raise_above:g})."
            )

    def trigger(self) -> Trigger:
        return Trigger(
            self.raise_above, self.clear_below, self.min_duration, self.smoothing, self.clear_after
        )


class Alarm:
    """The level, acknowledgement and mute of the alerts that the detectors raise.

    One thread calls `update`, and any may call the rest.
    """

    def __init__(self, settings: AlertSettings) -> None:
        self.settings = settings
        self.level = 0
        self.acknowledged = False
        self.muted = False
        self._lock = threading.Lock()
        self._now = 0.0
        self._waiting_since = 0.0
        self._muted_until = -math.inf

    def update(self, t: float, *, standing: bool, joined: bool = False) -> int:
        """Return the level. `joined` says that a further detector has just begun to alert."""
        if standing or self.level:
            with self._lock:
                if joined and self.acknowledged:
                    self.acknowledged, self._waiting_since = False, t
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
