"""Decide how long a loss of signal, and an alert that stands through it, are heard."""

from collections.abc import Sequence

from wakeband_edge.monitor.decision import Decision

BLIND_STATES = ("bad_signal", "no_signal")
WARN_AFTER = 5.0
"""Seconds of mostly bad signal before it is heard, so that a yawn or a bump stays silent."""
UNWATCHED_AFTER = 60.0
"""Seconds for which an alert sounds on without signal: enough to reach its top level and stay."""
STANDBY_AFTER = 20.0
STANDBY_AFTER_UNANSWERED = 360.0
"""The same, if an alert stands that nobody has acknowledged, as the wearer may be asleep."""
_RESUME_AFTER = 5.0
"""Seconds of partial contact that end a standby. A usable window ends it at once."""


class SignalLoss:
    """Follows the decisions in stream time, and says what a loss of signal calls for."""

    def __init__(self) -> None:
        self.warning = False
        self.unwatched = False
        self.standby = False
        self._blind_seconds = 0.0
        self._unwatched_seconds = 0.0
        self._off_seconds = 0.0
        self._on_seconds = 0.0
        self._answered = False

    def update(
        self, decision: Decision, elapsed: float, electrodes: Sequence[str], *, uncleared: bool
    ) -> None:
        """Take a decision. `uncleared` says that an alert has not been seen to end."""
        blind = decision.state in BLIND_STATES
        seconds = self._blind_seconds + (elapsed if blind else -elapsed)
        if decision.state == "no_signal":
            seconds = WARN_AFTER
        self._blind_seconds = min(max(seconds, 0.0), WARN_AFTER)

        if decision.alert_level and not _alert_is_watched(decision):
            self._unwatched_seconds += elapsed
            self._answered |= decision.acknowledged
        else:
            self._unwatched_seconds = 0.0
            if decision.alert_level or not uncleared:
                self._answered = decision.acknowledged
        self.unwatched = self._unwatched_seconds >= UNWATCHED_AFTER

        if blind and _headset_is_off(decision, electrodes):
            self._off_seconds += elapsed
            self._on_seconds = 0.0
        else:
            self._on_seconds += elapsed
            if not blind or self._on_seconds >= _RESUME_AFTER:
                self._off_seconds = 0.0
        unanswered = (decision.alert_level or uncleared) and not self._answered
        patience = STANDBY_AFTER_UNANSWERED if unanswered else STANDBY_AFTER
        sounding = decision.alert_level and not self.unwatched
        self.standby = self._off_seconds >= patience and not sounding
        self.warning = not self.standby and (self.unwatched or (blind and seconds >= WARN_AFTER))


def _alert_is_watched(decision: Decision) -> bool:
    if decision.detectors:
        return any(each.state == "alert" for each in decision.detectors)
    return decision.state == "alert"


def _headset_is_off(decision: Decision, electrodes: Sequence[str]) -> bool:
    if decision.state == "no_signal" or not decision.worn:
        return True
    return all(name in decision.faults for name in electrodes)
