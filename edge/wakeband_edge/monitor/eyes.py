"""Join the eyelid detector's word to that of the alpha model, which is its backstop."""

import math
from collections.abc import Mapping

from wakeband_edge.eyelids.detector import EyelidDetector, EyelidStatus
from wakeband_edge.monitor.decision import Decision, DetectorStatus, State
from wakeband_edge.monitor.detector import Detector

_DOUBT_SECONDS = 120.0
"""After a closure whose end was not seen, the alpha model must watch this long before an `ok`."""
_SETTLING_SECONDS = 10.0
"""The alpha model must have watched this long before its word ends the eyelids' alert."""
_UNBACKED_SECONDS = 60.0
"""For this long the state stays `alert` after the eyelids give up, if alpha has no baseline."""
_UNWATCHED_SECONDS = 5.0
"""Once the alpha model has been blind for this long, a blink ends its alert."""
_INTERRUPTION_SECONDS = 5.0
"""Bad signal this short does not end `calibrating`, which would else alternate with `ok`."""


class Eyes:
    """Either detector can raise the alert, and either can keep watch while the other is blind."""

    def __init__(self, eyelids: EyelidDetector, alpha: Detector) -> None:
        self.eyelids, self._alpha = eyelids, alpha
        self.name = "eyelids"
        self._closed = alpha.bundle.alert.label
        self._open = next(label for label in alpha.bundle.labels if label != self._closed)
        self._calibrating_at = self._alpha_blind_at = -math.inf
        self.alerting = False
        self.closed_at: float | None = None
        """When the eyelids last alerted, unless the eyes have been seen open since."""

    def follow(self, t: float, faults: Mapping[str, str], *, has_signal: bool) -> EyelidStatus:
        """Judge the eyelids. This comes before the alpha model's turn."""
        status = self.eyelids.status(t, faults)
        if alpha_blind := t - self._alpha.scored_at > _UNWATCHED_SECONDS:
            self._alpha_blind_at = t
        if status.alerting:
            self.alerting, self.closed_at = True, t
        elif has_signal and not status.blind:
            blinked = any(event.kind == "blink" for event in status.events)
            if self.closed_at is not None or (blinked and alpha_blind and self._alpha.alerting):
                self._alpha.restart_score()
            self.forget_closure()
        return status

    def forget_closure(self) -> None:
        """Take the eyes for open. Eyelids that still see them closed alert again at once."""
        self.alerting, self.closed_at = False, None

    def join(self, decision: Decision, status: EyelidStatus, *, has_signal: bool) -> None:
        """Make the alpha model's decision into that of both detectors."""
        (alpha,), t = decision.detectors, decision.t
        if self.closed_at is not None and not status.alerting and alpha.state == "ok":
            watched = t - self._alpha_blind_at
            if watched >= _SETTLING_SECONDS:
                self.alerting = False  # the eyelids have given up, and the backstop sees no closure
            if min(watched, t - self.closed_at) >= _DOUBT_SECONDS:
                self.closed_at = None
        if alpha.state == "calibrating":
            self._calibrating_at = t
        blind = status.blind if has_signal else decision.reason
        state: State = "alert" if self.alerting else "ok"
        if blind:
            state = "bad_signal" if has_signal else decision.state
        score = None if blind else status.score
        own = DetectorStatus(self.name, self._closed, state, score, blind, self.alerting)
        decision.detectors, decision.blinks = (own, alpha), status.blinks
        if status.take_a_break:
            decision.advice += ("take_a_break",)
        if blind:
            self._without_eyelids(decision, own, alpha)
        elif self.alerting:
            self._lead(decision, own, alpha)
        elif alpha.state == "bad_signal" and t - self._calibrating_at < _INTERRUPTION_SECONDS:
            decision.state = "calibrating"
        elif alpha.state == "bad_signal" and status.blinks.per_minute:
            # Without a blink, nothing shows that the eyelids could alert by themselves.
            self._lead(decision, own, alpha)
        if decision.score is not None:
            decision.workarounds += status.workarounds

    def _without_eyelids(
        self, decision: Decision, own: DetectorStatus, alpha: DetectorStatus
    ) -> None:
        if self.closed_at is not None and alpha.state == "calibrating":
            # Closed eyes hold up the baseline, so there is no backstop to wait for.
            if decision.t - self.closed_at <= _UNBACKED_SECONDS:
                self._lead(decision, own, alpha)
            else:
                _refuse(decision, own)
            return
        if self.alerting and decision.score is not None:
            decision.state = "alert"
        elif self.closed_at is not None and decision.state == "ok":
            _refuse(decision, own)
        if decision.score is not None:
            decision.workarounds += ("without the eyelids",)

    def _lead(self, decision: Decision, own: DetectorStatus, alpha: DetectorStatus) -> None:
        """Let the eyelids speak for both."""
        score = float(own.alerting) if own.score is None else own.score
        decision.state = "alert" if own.alerting or alpha.alerting else "ok"
        decision.detector, decision.alert_label = own.name, own.alert_label
        decision.label = decision.smoothed_label = self._closed if score > 0.5 else self._open
        decision.probabilities = dict.fromkeys(self._alpha.bundle.labels, 0.0)
        decision.probabilities |= {self._open: 1 - score, self._closed: score}
        decision.score, decision.reason = score, None
        if alpha.state == "bad_signal":
            decision.workarounds = ("without alpha",)


def _refuse(decision: Decision, own: DetectorStatus) -> None:
    """Make it `bad_signal`, for the reason that blinds the eyelids."""
    decision.state, decision.reason = "bad_signal", own.reason
    decision.detector, decision.alert_label = own.name, own.alert_label
    decision.label = decision.smoothed_label = decision.probabilities = None
    decision.score, decision.workarounds = None, ()
