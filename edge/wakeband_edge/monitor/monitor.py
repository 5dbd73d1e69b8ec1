"""From stream events to decisions."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.alerts.machine import AlertMachine
from wakeband_edge.alerts.settings import AlertSettings
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.baseline import Calibration
from wakeband_edge.monitor.decision import Decision, State
from wakeband_edge.monitor.smoothing import Smoother
from wakeband_edge.signal.extractor import Extractor

_NO_SIGNAL_AFTER = 1.0
"""Seconds of a gap in a recording after which it counts as silence."""


class Monitor:
    """Gates, calibrates, classifies, smooths and alerts, in stream time alone."""

    def __init__(
        self, bundle: Bundle, *, profile: Profile | None = None, alert: AlertSettings | None = None
    ) -> None:
        settings = alert or bundle.alert
        if settings.label not in bundle.labels:
            raise InputError(
                f"Cannot alert on {settings.label!r}. "
                f"Choose from the bundle's labels: {', '.join(map(repr, bundle.labels))}."
            )
        self.bundle = bundle
        self.alerts = AlertMachine(settings)
        self.profile: Profile | None = None
        self._model = bundle.verified_model
        self._alert_index = bundle.labels.index(settings.label)
        self._smoother = Smoother(len(bundle.labels), settings.smoothing, bundle.signal.hop)
        self._calibration = Calibration(bundle) if bundle.baseline_seconds else None
        self._baseline: NDArray[np.float32] | None = None
        self._relative = np.empty((1, len(bundle.features)), dtype=np.float32)
        if profile is not None:
            self._adopt(profile)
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
        if self.bundle.baseline_seconds:
            self._calibration = Calibration(self.bundle)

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
        self._extractor = Extractor(self.bundle.features, self.bundle.signal, info)
        self._rate = info.rate
        if self._stream_end is not None:
            self._interruption = "the source reconnected"

    def _take(self, chunk: Chunk) -> list[Decision]:
        extractor = self._extractor
        if extractor is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        decisions = []
        if gap := chunk.gap or self._interruption:
            chunk = dataclasses.replace(chunk, gap=gap)
            decisions = self._begin_refill(chunk.time, gap)
        self._stream_end = end = chunk.time + chunk.samples.shape[1] / self._rate
        while self._refill and self._refill[0][0] <= end + 1e-9:
            t, state, reason = self._refill.pop(0)
            faults = dict.fromkeys(self.bundle.channels, reason) if state == "bad_signal" else {}
            decisions.append(self._unclassified(t, state, reason, faults))
        for window in extractor.push(chunk):
            if window.faults:
                reason = "; ".join(f"{name}: {fault}" for name, fault in window.faults.items())
                decisions.append(self._unclassified(window.t, "bad_signal", reason, window.faults))
            else:
                decisions.append(self._decide(window.t, extractor.features))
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

    def _decide(self, t: float, features: NDArray[np.float32]) -> Decision:
        if self._calibration is not None:
            return self._calibrate(t, features[0], self._calibration)
        if self._baseline is not None:
            features = np.subtract(features, self._baseline, out=self._relative)
        probabilities: list[float] = self._model.run(features).tolist()[0]
        if not 0.99 < sum(probabilities) < 1.01:  # also false for NaN
            return self._unclassified(t, "bad_signal", "the model gave no valid answer")
        smoothed = self._smoother.update(t, probabilities)
        score = smoothed[self._alert_index]
        labels, alerts = self.bundle.labels, self.alerts
        level = alerts.update(t, score)
        return Decision(
            t,
            "alert" if level else "ok",
            labels[probabilities.index(max(probabilities))],
            labels[smoothed.index(max(smoothed))],
            dict(zip(labels, probabilities)),  # noqa: B905 (a keyword would triple its cost)
            score,
            None,
            {},
            level,
            alerts.acknowledged,
            alerts.muted,
        )

    def _calibrate(
        self, t: float, features: NDArray[np.float32], calibration: Calibration
    ) -> Decision:
        if profile := calibration.add(features):
            self._adopt(profile)
        reason = f"learning your baseline: stay calm for {math.ceil(calibration.seconds_left)} s"
        return self._unclassified(t, "calibrating", reason)

    def _adopt(self, profile: Profile) -> None:
        profile.check_fits(self.bundle)
        means = [profile.means[name] for name in self.bundle.features]
        self._baseline = np.array([means], dtype=np.float32)
        self._calibration = None
        self.profile = profile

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
