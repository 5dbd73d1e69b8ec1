"""From rows of features to verdicts: baseline, choice of model, smoothing and alert.

The monitor and every score of the trainer run this one detector.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import le
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.monitor.baseline import GRANTED, BaselineTracker, Permission, Phase, RowSource
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import State
from wakeband_edge.signal.quality import ARTEFACTS, TOO_MUCH
from wakeband_kernels._core import Smoother

_SUSPICION_SECONDS = 5.0
"""The time constant of the average that says whether the wearer may be in the alert's state."""
_WARY_SECONDS = 10.0
"""For this long after an alert, the wearer still may be."""
_REACH_SECONDS, _LEAST_REACH = 5.0, 0.3
"""There is no `ok` unless models that can alert gave this share of the answers of late."""
REFUSAL = "the baseline is unlike any wearer's in training: check the fit, and keep your eyes open"


@dataclass(slots=True)
class DetectorVerdict:
    """What a detector makes of one moment. The fields mean what those of a `Decision` do."""

    state: State
    alerting: bool
    reason: str | None = None
    faults: Mapping[str, str] | None = None
    probabilities: list[float] | None = None
    smoothed: list[float] | None = None
    score: float | None = None
    workarounds: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()


class Verdicts(NamedTuple):
    """The verdicts on a stream's windows. The probabilities are NaN where none was classified."""

    probabilities: NDArray[np.float64]
    smoothed: NDArray[np.float64]
    alerting: NDArray[np.bool_]
    in_fallback: NDArray[np.bool_]


class _StoredWindow:
    """Stands in for an extractor, with a whole row that was computed earlier."""

    def __init__(self, layout: InputLayout, whole: Rows) -> None:
        self._columns, self._whole = layout.extra_columns, whole
        self.row = whole[: layout.levels.stop]

    def compute(self, index: int) -> Rows:
        return self._whole.take(self._columns[index])


class Detector:
    """Gives each window to the first of a bundle's models that can use it, and raises the alert.

    `means` is a known baseline. Without one it calibrates, on at most `n_baseline` windows.
    """

    def __init__(
        self,
        bundle: Bundle,
        alert: AlertSettings | None = None,
        means: Rows | None = None,
        n_baseline: int | None = None,
    ) -> None:
        self.settings = settings = bundle.alert_in_force(alert)
        if settings.label not in bundle.labels:
            raise InputError(
                f"Cannot alert on {settings.label!r}. "
                f"Choose from the bundle's labels: {', '.join(map(repr, bundle.labels))}."
            )
        self.bundle, self._sessions = bundle, bundle.verified_models
        self._layout = layout = bundle.layout
        self._target = bundle.labels.index(settings.label)
        self._offsets = _threshold_offsets(bundle, settings)
        self._row = np.zeros(len(layout.names), np.float32)
        """The latest window, relative to the baseline. Extras are current only when needed."""
        self._always = self._row[: layout.levels.stop]
        self._main_inputs = self._row[None, : layout.levels.start]
        self._levels = self._row[layout.levels]
        self._main_limits: list[float] = layout.limits[0].tolist()
        self.baseline = None
        if bundle.baseline_seconds:
            self.baseline = BaselineTracker(
                bundle, self._target, self._probability, means, n_baseline
            )
        hop = bundle.signal.hop
        self._suspicion_weight = -math.expm1(-hop / _SUSPICION_SECONDS)
        self._reach_weight = -math.expm1(-hop / _REACH_SECONDS)
        self._reach: float | None = None
        self._reach_at = self._alerted_at = -math.inf
        self._replayed_to = math.inf
        self._smoother = Smoother(len(bundle.labels), settings.smoothing, hop)
        self._trigger = settings.trigger()
        self.alerting = False
        self._score = self._suspicion = 0.0

    @property
    def refused(self) -> bool:
        """Whether the latest baseline was refused."""
        return self.baseline is not None and self.baseline.phase is Phase.REFUSED

    def restart_score(self) -> None:
        """End the alert and its wait, and lower the score to chance: the wearer is out of it."""
        n_labels, hop = len(self.bundle.labels), self.bundle.signal.hop
        if self._score > 1 / n_labels:
            self._smoother.take_over(Smoother(n_labels, self.settings.smoothing, hop))
        self._trigger, self.alerting = self.settings.trigger(), False

    def is_calm(self, t: float) -> bool:
        """False while the wearer may be in the alert's state."""
        chance = 1 / len(self.bundle.labels)
        return self._suspicion <= chance and t - self._alerted_at > _WARY_SECONDS

    def skip(self, t: float, state: State, reason: str | None) -> DetectorVerdict:
        """Let time pass without a window that could be classified."""
        self.alerting = self._trigger.update(t, math.nan, 0)
        if self.alerting:
            self._alerted_at = t
        return DetectorVerdict(state, self.alerting, reason)

    def step(
        self, t: float, window: RowSource, permission: Permission = GRANTED
    ) -> DetectorVerdict:
        """Take a window, and the other detectors' word on whether it may be learnt from."""
        if not (baseline := self.baseline):
            self._always[:] = window.row
            return self._classify(t, window)
        had_one = baseline.reference is not None
        advice = baseline.update(t, window, calm=self.is_calm(t), permission=permission)
        if baseline.reference is None or not had_one:
            verdict = self._without_baseline(t, window, baseline)
        else:
            np.subtract(window.row, baseline.reference.values[: len(self._always)], self._always)
            verdict = self._classify(t, window)
            if baseline.phase is Phase.REFUSED and verdict.state == "ok":
                verdict = DetectorVerdict("bad_signal", False, REFUSAL)
        verdict.advice = advice
        return verdict

    def _classify(self, t: float, window: RowSource) -> DetectorVerdict:
        index = 0
        if not all(map(le, self._levels.tolist(), self._main_limits)):  # false for NaN
            usable = self._layout.usable(self._row).tolist()
            if True not in usable:
                return self._bad_signal(t)
            index = usable.index(True)
        inputs = self._fallback_inputs(index, window) if index else self._main_inputs
        probabilities: list[float] = self._sessions[index].run(inputs).tolist()[0]
        if not 0.99 < sum(probabilities) < 1.01:  # also false for NaN
            return self.skip(t, "bad_signal", "the model gave no valid answer")
        return self._alert(t, index, probabilities)

    def replay(self, times: NDArray[np.float64], rows: Rows) -> Verdicts:
        """Step through the next windows of the stream, as whole rows in the bundle's layout."""
        hop = self.bundle.signal.hop
        probabilities, smoothed = np.full((2, len(times), len(self.bundle.labels)), np.nan)
        alerting, in_fallback = np.zeros((2, len(times)), np.bool_)
        for index, (t, row) in enumerate(zip(times.tolist(), rows, strict=True)):
            if t - self._replayed_to > 1.5 * hop:
                self.skip(t - hop, "no_signal", None)
            verdict, self._replayed_to = self.step(t, _StoredWindow(self._layout, row)), t
            alerting[index], in_fallback[index] = verdict.alerting, bool(verdict.workarounds)
            if verdict.probabilities:
                probabilities[index], smoothed[index] = verdict.probabilities, verdict.smoothed
        return Verdicts(probabilities, smoothed, alerting, in_fallback)

    def take_over(self, other: "Detector", *, with_score: bool) -> None:
        """Carry on another's alert. Without its score, the alert stands until ours settles."""
        if with_score:
            self._smoother.take_over(other._smoother)
            self._suspicion, self._replayed_to = other._suspicion, other._replayed_to
            if self.baseline and other.baseline:
                self.baseline.last_good = other.baseline.last_good
        self._trigger.take_over(other._trigger, not with_score)
        self.alerting, self._alerted_at = other.alerting, other._alerted_at

    def _alert(self, t: float, index: int, probabilities: list[float]) -> DetectorVerdict:
        model, smoother = self.bundle.models[index], self._smoother
        if not self._within_reach(t, model.can_alert):
            return self._bad_signal(t)
        smoothed = smoother.update(t, probabilities, self._offsets[index], model.weight)
        score = self._score = smoothed[self._target]
        step = self._suspicion_weight * model.weight
        self._suspicion += step * (probabilities[self._target] - self._suspicion)
        self.alerting = alerting = self._trigger.update(t, score, smoother.shift)
        if alerting:
            self._alerted_at = t
            if self.baseline:
                self.baseline.note_alert()
        state: State = "alert" if alerting else "ok"
        workarounds = self._workarounds() if index else ()
        return DetectorVerdict(
            state, alerting, None, None, probabilities, smoothed, score, workarounds
        )

    def _within_reach(self, t: float, can_alert: bool) -> bool:
        """Whether the models that answered of late could have raised the alert."""
        if self._reach is None or t - self._reach_at > _REACH_SECONDS:
            self._reach = float(can_alert)
        self._reach += self._reach_weight * (can_alert - self._reach)
        self._reach_at = t
        return can_alert or self._reach >= _LEAST_REACH

    def _without_baseline(
        self, t: float, window: RowSource, baseline: BaselineTracker
    ) -> DetectorVerdict:
        layout = self._layout
        gated = np.isnan(window.row[layout.levels][: len(layout.electrodes)])
        if (layout.needs & gated).any(axis=1).all():
            return self.skip(t, "bad_signal", None)
        if baseline.phase is Phase.REFUSED:
            return self.skip(t, "bad_signal", REFUSAL)
        seconds = 0 if baseline.reference else baseline.seconds_left
        reason = f"learning your baseline: stay calm, with your eyes open, for {seconds} s"
        return self.skip(t, "calibrating", reason)

    def _fallback_inputs(self, index: int, window: RowSource) -> Rows:
        columns = self._layout.extra_columns[index]
        self._row[columns] = window.compute(index)
        if self.baseline and self.baseline.reference:
            self._row[columns] -= self.baseline.reference.values[columns]
        return self._row[None, self._layout.columns[index]]

    def _probability(self, row: Rows) -> float:
        """Ask the first model whose electrodes are known, whatever its limits. NaN without one."""
        known = np.isfinite(row[self._layout.levels][: len(self._layout.electrodes)])
        for index, needs in enumerate(self._layout.needs):
            inputs = row[None, self._layout.columns[index]]
            if known[needs].all() and np.isfinite(inputs).all():
                return float(self._sessions[index].run(inputs)[0, self._target])
        return math.nan

    def _over_limits(self) -> list[tuple[str, str]]:
        """List each artefact and electrode that keeps the main model from the latest window."""
        places = ((kind, name) for kind in ARTEFACTS for name in self._layout.electrodes)
        levels = zip(places, self._levels.tolist(), self._main_limits, strict=True)
        return [place for place, level, limit in levels if level > limit]

    def _unusable_electrodes(self) -> list[str]:
        levels = zip(self._layout.electrodes, self._levels.tolist(), strict=False)
        return [name for name, level in levels if math.isnan(level)]

    def _workarounds(self) -> tuple[str, ...]:
        over = self._over_limits()
        phrases = [f"without {name}" for name in self._unusable_electrodes()]
        for kind in ARTEFACTS:
            if names := [name for found, name in over if found == kind]:
                phrases.append(f"{kind} at {', '.join(names)}")
        return tuple(phrases)

    def _bad_signal(self, t: float) -> DetectorVerdict:
        """Say what keeps the main model from the latest window. The gate's reasons come first."""
        verdict = self.skip(t, "bad_signal", None)
        unknown = dict.fromkeys(self._unusable_electrodes(), "no baseline yet")
        verdict.faults = unknown | {name: TOO_MUCH[kind] for kind, name in self._over_limits()}
        return verdict


def _threshold_offsets(bundle: Bundle, settings: AlertSettings) -> list[float]:
    """Return each model's threshold offset, clipped so that no threshold falls below chance."""
    chance = 1 / len(bundle.labels)
    lowest = min(max(chance - settings.raise_above, 2 * (chance - settings.clear_below)), 0)
    # The fallbacks' thresholds were chosen for the bundle's own alert label.
    own_label = settings.label == bundle.alert.label
    return [max(each.threshold_offset * own_label, lowest) for each in bundle.models]
