"""What the monitor concludes at each hop."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

State = Literal["calibrating", "ok", "alert", "bad_signal", "no_signal"]


@dataclass(slots=True)
class Decision:
    """The monitor's verdict at one moment.

    Attributes
    ----------
    t
        The stream's time in seconds at the window's end.
    state
        `ok` and `alert` both mean that a good window was just classified.
    label, smoothed_label, probabilities
        This window's verdict, the verdict after smoothing, and this window's probability of
        each label. None when no window was classified.
    score
        The smoothed probability of the label that raises alerts. None likewise.
    reason
        In words, why no window was classified.
    faults
        What is wrong with each electrode that failed the quality gate. With `ok` or `alert`, a
        fallback model did without those electrodes.
    alert_level
        0 without an alert, then 1 to 3 as it escalates. Losing the signal does not lower it.
    acknowledged, muted
        Whether the wearer has acknowledged the standing alert, and whether alarms are silenced.
    workarounds
        What the monitor had to repair or do without for this verdict, as short phrases.
    battery
        The headset's charge in per cent, or None if it reports none.
    failed_outputs
        Why each output that has failed did so. Always empty in Python, which runs no outputs.
    """

    t: float
    state: State
    label: str | None = None
    smoothed_label: str | None = None
    probabilities: dict[str, float] | None = None
    score: float | None = None
    reason: str | None = None
    faults: Mapping[str, str] = field(default_factory=dict)
    alert_level: int = 0
    acknowledged: bool = False
    muted: bool = False
    workarounds: tuple[str, ...] = ()
    battery: float | None = None

    @property
    def failed_outputs(self) -> Mapping[str, str]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        """The object that `wakeband run --json` prints."""
        return {
            "t": round(self.t, 4),
            "state": self.state,
            "label": self.label,
            "smoothed_label": self.smoothed_label,
            "probabilities": self.probabilities,
            "score": self.score,
            "reason": self.reason,
            "faults": dict(self.faults),
            "alert_level": self.alert_level,
            "acknowledged": self.acknowledged,
            "muted": self.muted,
            "workarounds": list(self.workarounds),
            "battery": self.battery,
            "failed_outputs": self.failed_outputs,
        }
