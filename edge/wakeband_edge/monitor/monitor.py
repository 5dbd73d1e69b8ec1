"""From stream events to decisions."""

import math
from collections.abc import Mapping
from operator import le

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.alerts import AlertMachine, AlertSettings
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.baseline import Baseline, Calibration, Rows
from wakeband_edge.monitor.decision import Decision, State
from wakeband_edge.signal.extractor import Extractor, Window
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_kernels._core import Smoother

RELEARN_AFTER = 60.0
"""Seconds without one good electrode after which the headset may be on another head."""
_NO_SIGNAL_AFTER = 1.0
"""Seconds of a gap in a recording after which it counts as silence."""
_FILLED = ("lost samples filled in",)


class Monitor:
    """Gates, calibrates, classifies, smooths and alerts, in stream time alone.

    Each window goes to the first of the bundle's models that can use it: the main one, or else a
    fallback that does without a bad electrode or without the frequencies that an artefact spoils.
    """

    def __init__(
        self, bundle: Bundle, *, profile: Profile | None = None, alert: AlertSettings | None = None
    ) -> None:
        settings = bundle.alert_in_force(alert)
        if settings.label not in bundle.labels:
            raise InputError(
                f"Cannot alert on {settings.label!r}. "
                f"Choose from the bundle's labels: {', '.join(map(repr, bundle.labels))}."
            )
        self.bundle = bundle
        self.alerts = AlertMachine(settings)
        self.profile = profile
        """The wearer's baseline, once it is known for every electrode.

        Only `recalibrate` replaces it. What is learnt after a long loss may be someone else's.
        """
        self._renews_profile = profile is None
        self._models = bundle.verified_models
        self._layout = layout = bundle.layout
        self._alert_index = bundle.labels.index(settings.label)
        self._shifts = _threshold_shifts(bundle, settings)
        self._smoother = Smoother(len(bundle.labels), settings.smoothing, bundle.signal.hop)
        self._row = np.zeros(len(layout.names), np.float32)
        """The latest window, relative to the baseline. Extras are current only when needed."""
        self._always = self._row[: layout.levels.stop]
        self._main_inputs = self._row[None, : layout.levels.start]
        self._levels = self._row[layout.levels]
        self._main_limits: list[float] = layout.limits[0].tolist()
        self._extra_columns = [own[own >= layout.levels.stop] for own in layout.columns[1:]]
        self._given_means = profile.row_for(bundle) if profile else None
        self._baseline: Baseline | None = None
        self._calibration: Calibration | None = None
        self._recalibrating = False
        self._reset_baseline(self._given_means)
        self._last_good = math.inf
        self._extractor: Extractor | None = None
        self._rate = 1.0
        self._stream_end: float | None = None
        self._interruption: str | None = None
        self._silent = False
        self._refill: list[tuple[float, State, str]] = []

    def acknowledge(self) -> None:
        self.alerts.acknowledge()

    def mute(self, seconds: float) -> None:
        self.alerts.mute(seconds)

    def recalibrate(self) -> None:
        """Learn the baseline anew, from the next window on. Any thread may call it."""
        self._recalibrating = True

    def handle(self, event: StreamEvent) -> list[Decision]:
        """The decisions that an event completes, oldest first."""
        if isinstance(event, Chunk):
            return self._take(event)
        if isinstance(event, Silence):
            self._silent = True
            self._interruption = "the signal was lost"
            return [self._unclassified(event.time, "no_signal", event.reason)]
        self._connect(event)
        return []

    def _connect(self, info: StreamInfo) -> None:
        layout = self._layout
        extras = [[layout.names[column] for column in own] for own in self._extra_columns]
        self._extractor = Extractor(
            self.bundle.features, self.bundle.signal, info, on_demand=[layout.extras, *extras]
        )
        self._rate = info.rate
        if self._stream_end is not None:
            self._interruption = "the source reconnected"

    def _take(self, chunk: Chunk) -> list[Decision]:
        extractor = self._extractor
        if extractor is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        decisions = []
        gap = chunk.gap or self._interruption
        if gap and (self._interruption or not extractor.fillable(chunk)):
            extractor.restart()
            decisions = self._begin_refill(chunk.time, gap)
        self._stream_end = end = chunk.time + chunk.samples.shape[1] / self._rate
        while self._refill and self._refill[0][0] <= end + 1e-9:
            t, state, reason = self._refill.pop(0)
            faults = dict.fromkeys(self.bundle.channels, reason) if state == "bad_signal" else {}
            decisions.append(self._unclassified(t, state, reason, faults))
        for window in extractor.push(chunk):
            decisions.append(self._decide(window, extractor))
        return decisions

    def _begin_refill(self, start: float, gap: str) -> list[Decision]:
        """Plan a line for each hop until a whole window lies behind the gap again."""
        decisions = []
        last = self._stream_end
        if not self._silent and last is not None and start - last > _NO_SIGNAL_AFTER:
            decisions.append(self._unclassified(last + _NO_SIGNAL_AFTER, "no_signal", gap))
            self._silent = True
        state: State = "no_signal" if self._silent else "bad_signal"
        reason = "samples are arriving; waiting for a whole window" if self._silent else gap
        hop = self.bundle.signal.hop
        hops = math.ceil(self.bundle.signal.window / hop - 1e-9)
        self._refill = [(start + index * hop, state, reason) for index in range(hops)]
        self._silent = False
        self._interruption = None
        return decisions

    def _decide(self, window: Window, extractor: Extractor) -> Decision:
        """The pipeline of one window: baseline, choice of model, probabilities, alert."""
        t = window.t
        if not self.bundle.baseline_seconds:
            self._always[:] = extractor.row
        elif calibrating := self._subtract_baseline(window, extractor):
            return calibrating
        workarounds: tuple[str, ...] = _FILLED if window.filled else ()
        if all(map(le, self._levels.tolist(), self._main_limits)):  # false for NaN
            answer, shift = self._models[0].run(self._main_inputs), 0.0
        else:
            usable = self._layout.usable(self._row).tolist()
            if True not in usable:
                return self._bad_signal(t, {**self._artefacts(), **window.faults})
            index = usable.index(True)
            answer = self._models[index].run(self._fallback_inputs(index, extractor))
            shift = self._shifts[index]
            workarounds += self._workarounds()
        probabilities: list[float] = answer.tolist()[0]
        if not 0.99 < sum(probabilities) < 1.01:  # also false for NaN
            return self._unclassified(t, "bad_signal", "the model gave no valid answer")
        smoothed = self._smoother.update(t, probabilities, shift)
        score = smoothed[self._alert_index]
        labels, alerts = self.bundle.labels, self.alerts
        level = alerts.update(t, score, self._smoother.shift)
        return Decision(
            t,
            "alert" if level else "ok",
            labels[probabilities.index(max(probabilities))],
            labels[smoothed.index(max(smoothed))],
            dict(zip(labels, probabilities)),  # noqa: B905 (a keyword would triple its cost)
            score,
            None,
            dict(window.faults) if window.faults else {},
            level,
            alerts.acknowledged,
            alerts.muted,
            workarounds,
        )

    def _subtract_baseline(self, window: Window, extractor: Extractor) -> Decision | None:
        """Keep the baseline current and subtract it. Returns a decision while there is none."""
        t = window.t
        if self._recalibrating:
            self._recalibrating, self._given_means, self._renews_profile = False, None, True
            self._reset_baseline(None)
            self.alerts.acknowledge()  # nobody can stay calm beside a sounding alarm
        if len(window.faults) < len(extractor.electrodes):
            if t - self._last_good > RELEARN_AFTER + self.bundle.signal.window:
                self._reset_baseline(self._given_means)
            self._last_good = t
        baseline, calibration = self._baseline, self._calibration
        if baseline is None:
            assert calibration is not None
            return self._calibrate(window, extractor, calibration)
        if calibration and not self.alerts.level:  # an electrode is late, and the wearer calm
            self._calibrate(window, extractor, calibration)
        if t >= baseline.due:
            baseline.follow(t, self._whole_row(extractor))
        np.subtract(extractor.row, baseline.reference[: len(self._always)], out=self._always)
        return None

    def _reset_baseline(self, means: Rows | None) -> None:
        bundle, signal = self.bundle, self.bundle.signal
        self._baseline = self._calibration = None
        if means is not None:
            self._baseline = Baseline(self._layout, means.copy(), bundle.drift)
        elif bundle.baseline_seconds:
            n_windows = int((bundle.baseline_seconds - signal.window) / signal.hop + 1e-6) + 1
            robust = bundle.robust_baseline
            self._calibration = Calibration(self._layout, n_windows, robust=robust)

    def _calibrate(
        self, window: Window, extractor: Extractor, calibration: Calibration
    ) -> Decision | None:
        """Add the window to the calibration. Returns a decision if no model could decide yet."""
        layout, first = self._layout, self._baseline is None
        good = np.isfinite(extractor.levels[0])
        if calibration.waits_for(good) and calibration.add(self._whole_row(extractor)):
            if self._baseline:
                self._baseline.add_means(calibration.means)
            elif not calibration.windows_left:
                self._baseline = Baseline(layout, calibration.means.copy(), self.bundle.drift)
            if calibration.complete:
                self._calibration = None
                if self._renews_profile:
                    self.profile = Profile.from_row(self.bundle, calibration.means)
                    self._renews_profile = False
        if not first:
            return None
        if (layout.needs & ~good).any(axis=1).all():
            return self._bad_signal(window.t, window.faults)
        seconds = math.ceil(calibration.windows_left * self.bundle.signal.hop)
        reason = f"learning your baseline: stay calm for {seconds} s"
        return self._unclassified(window.t, "calibrating", reason, window.faults)

    def _whole_row(self, extractor: Extractor) -> Rows:
        return np.concatenate([extractor.row, extractor.compute(0)])

    def _fallback_inputs(self, index: int, extractor: Extractor) -> Rows:
        columns = self._extra_columns[index - 1]
        self._row[columns] = extractor.compute(index)
        if self._baseline:
            self._row[columns] -= self._baseline.reference[columns]
        return self._row[None, self._layout.columns[index]]

    def _over_limits(self) -> list[tuple[str, str]]:
        """Each artefact and electrode that keeps the main model from the latest window."""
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

    def _artefacts(self) -> dict[str, str]:
        """Why no model can use the latest window, apart from the gate's own reasons."""
        unknown = dict.fromkeys(self._unusable_electrodes(), "no baseline yet")
        return unknown | {name: f"too much {kind}" for kind, name in self._over_limits()}

    def _bad_signal(self, t: float, faults: Mapping[str, str]) -> Decision:
        reason = "; ".join(f"{name}: {fault}" for name, fault in faults.items())
        return self._unclassified(t, "bad_signal", reason, faults)

    def _unclassified(
        self, t: float, state: State, reason: str, faults: Mapping[str, str] | None = None
    ) -> Decision:
        level = self.alerts.update(t, None)
        return Decision(
            t,
            state,
            reason=reason,
            faults=dict(faults or {}),
            alert_level=level,
            acknowledged=self.alerts.acknowledged,
            muted=self.alerts.muted,
        )


def _threshold_shifts(bundle: Bundle, settings: AlertSettings) -> list[float]:
    """How far each model moves the thresholds. None takes a user's lower ones below chance."""
    chance = 1 / len(bundle.labels)
    lowest = min(max(chance - settings.raise_above, 2 * (chance - settings.clear_below)), 0)
    # The fallbacks' thresholds were chosen for the bundle's own alert label.
    own = settings.label == bundle.alert.label
    return [max(each.threshold_offset * own, lowest) for each in bundle.models]
