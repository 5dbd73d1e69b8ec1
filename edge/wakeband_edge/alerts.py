"""The kinds of alert, and the settings that turn a score into one."""

import re
from dataclasses import dataclass

from wakeband_bridge.errors import InputError, check_range
from wakeband_kernels._core import Trigger

LONGEST = 3600.0
"""The most seconds that any wait or mute may last."""
_RANGES = {
    "smoothing": (0.0, LONGEST),
    "raise_above": (0.0, 1.0),
    "clear_below": (0.0, 1.0),
    "min_duration": (0.0, LONGEST),
    "clear_after": (0.0, LONGEST),
    "escalate_after": (1.0, LONGEST),
    "remind_after": (1.0, LONGEST),
}

TOP_LEVEL = 3
VIGILANCE_SECONDS = 30.0
"""How long the eyes may give no sign of being open before the wearer is asked for one."""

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
