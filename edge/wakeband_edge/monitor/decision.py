"""What the monitor concludes at each hop."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from wakeband_edge.alerts import OTHER
from wakeband_edge.eyelids.blinks import Blinks

State = Literal["calibrating", "ok", "alert", "bad_signal", "no_signal"]
BLIND_STATES = ("bad_signal", "no_signal")
Vigilance = Literal["check", "unresponsive"]


@dataclass(slots=True)
class DetectorStatus:
    """What one of the monitor's detectors concludes."""

    name: str
    """Unique in a run, such as "eyelids", "alpha" or the name of a bundle's file."""
    alert_label: str
    state: State
    score: float | None = None
    reason: str | None = None
    alerting: bool = False
    """Whether its alert stands, which it also does through a loss of signal."""
    kind: str = OTHER
    """The kind of state that its label stands for."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "alert_label": self.alert_label,
            "state": self.state,
            "score": self.score,
            "reason": self.reason,
            "alerting": self.alerting,
        }


@dataclass(frozen=True, slots=True)
class Prompt:
    """What the wearer is told during the test of the alarm."""

    name: str
    text: str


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
    vigilance
        "check" while the wearer is asked to blink, "unresponsive" once that has gone unanswered,
        and otherwise None.
    alarm
        Whether the alarm should sound now, for an alert or for an unresponsive wearer.
    standby
        Whether the headset has been off for so long that only rare reminders are heard.
    workarounds
        What the monitor had to repair or do without for this verdict, as short phrases.
    battery
        The headset's charge in per cent, or None if it reports none.
    detector, alert_label
        The name of the most urgent detector, which the fields above describe, and the label on
        which it alerts.
    detectors
        For each detector its `name`, `alert_label`, `state`, `score`, `reason` and `alerting`.
    blinks
        The `per_minute`, `duration` and `long_blinks` of the last minute's blinks, or None if no
        detector watches the eyelids.
    worn
        False while the signal shows that the headset is on nobody's head.
    advice
        What the wearer should be told just now: "take_a_break", "baseline_refused" or
        "baseline_replaced". Nearly always empty.
    prompt
        The `name` and `text` of what the wearer is asked to do while the alarm is being tested.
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
    detector: str | None = None
    alert_label: str | None = None
    detectors: tuple[DetectorStatus, ...] = ()
    blinks: Blinks | None = None
    worn: bool = True
    advice: tuple[str, ...] = ()
    prompt: Prompt | None = None
    vigilance: Vigilance | None = None
    standby: bool = False
    signal_warning: bool = False
    """Whether the signal has been missing or bad for long enough to be heard. Not in standby."""
    unwatched: bool = False
    """Whether the alarm has gone unwatched for so long that it no longer sounds."""
    events: tuple[str, ...] = ()
    """The alarm's transitions since the last decision."""

    @property
    def urgent(self) -> bool:
        """Whether something calls for the alarm, muted or not."""
        unanswered = self.alert_level > 0 and not self.acknowledged
        return (unanswered or self.vigilance == "unresponsive") and not self.unwatched

    @property
    def alarm(self) -> bool:
        return self.urgent and not self.muted

    @property
    def failed_outputs(self) -> Mapping[str, str]:
        return {}

    def without_verdict(self, state: State, reason: str | None) -> "Decision":
        """Return a copy in a state in which no window is classified."""
        nothing: dict[str, Any] = dict.fromkeys(
            ["label", "smoothed_label", "probabilities", "score"]
        )
        return replace(self, state=state, reason=reason, workarounds=(), **nothing)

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
            "detector": self.detector,
            "alert_label": self.alert_label,
            "detectors": [each.to_dict() for each in self.detectors],
            "blinks": self.blinks and self.blinks.to_dict(),
            "worn": self.worn,
            "advice": list(self.advice),
            "prompt": self.prompt and {"name": self.prompt.name, "text": self.prompt.text},
            "vigilance": self.vigilance,
            "alarm": self.alarm,
            "standby": self.standby,
        }
