"""One bundle on one stream: its extractor and its detectors."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.eyelids.detector import EyelidDetector
from wakeband_edge.features.extractor import Extractor, Window
from wakeband_edge.monitor.baseline import RowSource
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import Decision, DetectorStatus, State
from wakeband_edge.monitor.detector import Detector, DetectorVerdict
from wakeband_edge.monitor.eyes import Eyes
from wakeband_edge.signal.quality import UNWORN

_FILLED = ("lost samples filled in",)


class Pause(NamedTuple):
    """A moment at which there is no window."""

    t: float
    state: State
    reason: str


class _WithoutFurtherElectrodes:
    """An extractor's values, without the levels of the electrodes that only the eyelids need."""

    def __init__(self, extractor: Extractor, layout: InputLayout) -> None:
        levels = np.arange(extractor.levels.size).reshape(extractor.levels.shape)
        own = layout.levels.start + levels[:, : len(layout.electrodes)]
        self._columns = np.append(np.arange(layout.levels.start), own)
        self._extractor, self.compute = extractor, extractor.compute

    @property
    def row(self) -> Rows:
        return self._extractor.row[self._columns]


class Pipeline:
    """Turns a stream into one bundle's decisions. The monitor adds the alarm's level to them."""

    def __init__(
        self,
        bundle: Bundle,
        alert: Mapping[str, Any],
        means: Rows | None = None,
        closed_seconds: float | None = None,
    ) -> None:
        self.bundle = bundle
        self.detector = Detector(bundle, dataclasses.replace(bundle.alert, **alert), means)
        self.eyes = None
        if bundle.eyelids:
            self.eyes = Eyes(EyelidDetector(bundle.eyelids, closed_seconds), self.detector)
        self.label = self.detector.settings.label
        self.set_suffix("")
        self._extractor: Extractor | None = None
        self._values: RowSource
        self._rate = 1.0
        self._pauses: list[Pause] = []
        self._recalibrating = False
        self.latest = self.decide(Pause(0.0, "calibrating", "waiting for a whole window"))

    @property
    def kind(self) -> str:
        """The name of its detector of rows, unless another pipeline's has the same."""
        return "alpha" if self.eyes else self.label

    @property
    def eyes_closed(self) -> bool:
        """Whether the eyelids have alerted, and have not been seen to open since."""
        return self.eyes is not None and self.eyes.closed_at is not None

    def set_suffix(self, suffix: str) -> None:
        self.name = self.kind + suffix
        if self.eyes:
            self.eyes.name = "eyelids" + suffix

    @property
    def extractor(self) -> Extractor:
        if self._extractor is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        return self._extractor

    def connect(self, info: StreamInfo) -> None:
        bundle, layout = self.bundle, self.bundle.layout
        extras = [[layout.names[column] for column in own] for own in layout.extra_columns]
        self._values = self._extractor = Extractor(
            bundle.features, bundle.signal, info, electrodes=bundle.channels, on_demand=extras
        )
        if bundle.channels != layout.electrodes:
            self._values = _WithoutFurtherElectrodes(self._extractor, layout)
        if self.eyes:
            self.eyes.eyelids.connect(info)
        self._rate = info.rate

    def recalibrate(self) -> None:
        """Learn the baseline anew, from the next window on. Any thread may call it."""
        self._recalibrating = True

    def restart(self, first: Pause) -> None:
        """Begin afresh after a gap, with a pause at each hop until a whole window has come."""
        self.extractor.restart()
        signal = self.bundle.signal
        hops = range(math.ceil(signal.window / signal.hop - 1e-9))
        self._pauses = [first._replace(t=first.t + index * signal.hop) for index in hops]

    def push(self, chunk: Chunk) -> Iterator[Pause | Window]:
        """Yield the moments that a chunk completes. Each must be decided before the next."""
        end = chunk.time + chunk.samples.shape[1] / self._rate
        if self.eyes:
            self.eyes.eyelids.push(chunk)
        while self._pauses and self._pauses[0].t <= end + 1e-9:
            yield self._pauses.pop(0)
        yield from self.extractor.push(chunk)

    def decide(self, moment: Pause | Window, *, hold: bool = False) -> Decision:
        """Decide on a moment. With `hold`, nothing is learnt from it."""
        eyes, status = self.eyes if self._extractor else None, None
        has_signal = isinstance(moment, Window) and not moment.unworn
        if self._recalibrating and isinstance(moment, Window) and self.detector.baseline:
            self._recalibrating = False
            self.detector.baseline.restart()
            if eyes:
                eyes.forget_closure()  # whoever asks for it is awake
        if eyes:
            faults = moment.faults if isinstance(moment, Window) else {}
            status = eyes.follow(moment.t, faults, has_signal=has_signal)
        if isinstance(moment, Window):
            decision = self._decide_window(moment, hold)
        else:
            verdict = self.detector.skip(*moment)
            if moment.state == "bad_signal":
                verdict.faults = dict.fromkeys(self.bundle.channels, moment.reason)
            decision = self._decision(moment.t, verdict)
        if eyes and status:
            eyes.join(decision, status, has_signal=has_signal)
        self.latest = decision
        return decision

    def _decide_window(self, window: Window, hold: bool) -> Decision:
        verdict = self.detector.step(window.t, self._values, hold=hold or self.eyes_closed)
        if window.unworn:
            verdict.reason = UNWORN
        if window.faults:
            verdict.faults = {**(verdict.faults or {}), **window.faults}
        if verdict.score is not None and window.filled:
            verdict.workarounds = _FILLED + verdict.workarounds
        if verdict.state == "bad_signal" and verdict.reason is None:
            faults = (verdict.faults or {}).items()
            verdict.reason = "; ".join(f"{name}: {fault}" for name, fault in faults)
        decision = self._decision(window.t, verdict)
        decision.worn = not window.unworn
        if baseline := self.detector.baseline:
            decision.advice = baseline.advice
        return decision

    def _decision(self, t: float, verdict: DetectorVerdict) -> Decision:
        state, score, reason = verdict.state, verdict.score, verdict.reason
        decision = Decision(t, state, None, None, None, score, reason, verdict.faults or {})
        if (probabilities := verdict.probabilities) and (smoothed := verdict.smoothed):
            labels = self.bundle.labels
            decision.label = labels[probabilities.index(max(probabilities))]
            decision.smoothed_label = labels[smoothed.index(max(smoothed))]
            # A keyword would triple the cost of this zip.
            decision.probabilities = dict(zip(labels, probabilities))  # noqa: B905
            decision.workarounds = verdict.workarounds
        decision.detector, decision.alert_label = self.name, self.label
        status = DetectorStatus(self.name, self.label, state, score, reason, verdict.alerting)
        decision.detectors = (status,)
        return decision
