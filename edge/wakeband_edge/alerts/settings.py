"""The settings of the alert logic. A bundle stores them, and a run may override them."""

from dataclasses import dataclass

from wakeband_bridge.errors import InputError
from wakeband_kernels._core import Trigger

_LONGEST = 3600.0
_RANGES = {
    "smoothing": (0.0, _LONGEST),
    "raise_above": (0.0, 1.0),
    "clear_below": (0.0, 1.0),
    "min_duration": (0.0, _LONGEST),
    "escalate_after": (1.0, _LONGEST),
    "remind_after": (1.0, _LONGEST),
}


@dataclass(frozen=True)
class AlertSettings:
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

    def __post_init__(self) -> None:
        if not self.label:
            raise InputError("The alert's label is empty. Name one of the bundle's labels.")
        for name, (lowest, highest) in _RANGES.items():
            value = getattr(self, name)
            if not lowest <= value <= highest:
                raise InputError(
                    f"The alert's {name} is {value:g}. Give {lowest:g} to {highest:g}."
                )
        if self.raise_above == 1:
            raise InputError("The alert's raise_above is 1, which no score exceeds. Lower it.")
        if not 0 < self.clear_below <= self.raise_above:
            raise InputError(
                f"The alert's clear_below is {self.clear_below:g}. "
                f"Give more than 0, and at most raise_above ({self.raise_above:g})."
            )

    def trigger(self) -> Trigger:
        return Trigger(self.raise_above, self.clear_below, self.min_duration, self.smoothing)
