"""One bundle on one stream: its extractor and its detectors."""

import dataclasses
import math
from collections import deque
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.alerts import EYES_CLOSED
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.eyelids.detector import EyelidDetector, EyelidStatus
from wakeband_edge.features.extractor import Extractor, Window
from wakeband_edge.monitor.alarm import EYES, GRACE, Evidence
from wakeband_edge.monitor.baseline import Permission, RowSource
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import Decision, DetectorStatus, State
from wakeband_edge.monitor.detector import Detector, DetectorVerdict
from wakeband_edge.signal.quality import UNWORN

_FILLED = ("lost samples filled in",)


class Pause(NamedTuple):
    """A moment at which there is no window."""

    t: float
    state: State
    reason: str


@dataclass(slots=True)
class Finding:
    """What a bundle's detectors made of one moment."""

    verdict: DetectorVerdict
    lids: EyelidStatus | None = None
    worn: bool = True
    has_signal: bool = False
    """Whether there was a window, from a headset that is worn."""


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
    """Judges a stream with one bundle, and tells what it found as evidence and as a decision."""

    def __init__(
        self,
        bundle: Bundle,
        alert: Mapping[str, Any],
        means: Rows | None = None,
        closed_seconds: float | None = None,
    ) -> None:
        self.bundle = bundle
        self.detector = Detector(bundle, dataclasses.replace(bundle.alert, **alert), means)
        self.eyelids = bundle.eyelids and EyelidDetector(bundle.eyelids, closed_seconds)
        self.label = self.detector.settings.label
        self.kind = bundle.kind_of(self.label)
        # Eyelids alert on closed eyes whichever label the other detector was told to watch.
        self.cause = EYES if self.eyelids or self.kind == EYES_CLOSED else self.label
        self.title = "alpha" if self.eyelids else self.label
        self.suffix = ""
        """What tells its detectors' names from those of an earlier pipeline."""
        self._extractor: Extractor | None = None
        self._values: RowSource
        self._pauses: deque[Pause] = deque()
        self._calibrating_at = -math.inf
        waiting = DetectorVerdict("calibrating", False, "waiting for a whole window")
        self.latest = Finding(waiting)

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
        if self.eyelids:
            self.eyelids.connect(info)

    def forget(self, *, asked: bool) -> None:
        """Forget all that was learnt of the wearer, at their request or after a standby."""
        if self.detector.baseline:
            self.detector.baseline.restart(asked=asked)
        if self.eyelids and self._extractor:
            self.eyelids.forget()

    def restart(self, first: Pause) -> None:
        """Begin afresh after a gap, with a pause at each hop until a whole window has come."""
        self.extractor.restart()
        signal = self.bundle.signal
        hops = range(math.ceil(signal.window / signal.hop - 1e-9))
        self._pauses.clear()
        self._pauses.extend(first._replace(t=first.t + index * signal.hop) for index in hops)

    def push(self, chunk: Chunk, end: float) -> Iterator[Pause | Window]:
        """Yield the moments that a chunk completes. Each must be judged before the next."""
        if self.eyelids:
            self.eyelids.push(chunk)
        while self._pauses and self._pauses[0].t <= end + 1e-9:
            yield self._pauses.popleft()
        yield from self.extractor.push(chunk)

    def judge(self, moment: Pause | Window, permission: Permission) -> bool:
        """Run the detectors, and return whether the eyelids saw the eyes open."""
        lids = None
        if self.eyelids and self._extractor:
            lids = self.eyelids.status(moment.t, moment.faults if type(moment) is Window else {})
            if lids.looks_closed and permission is Permission.GRANTED:
                permission = Permission.WITHHELD
        if isinstance(moment, Window):
            verdict = self._judge_window(moment, permission)
            self.latest = Finding(verdict, lids, not moment.unworn, not moment.unworn)
        else:
            verdict = self.detector.skip(*moment)
            if moment.state == "bad_signal":
                verdict.faults = dict.fromkeys(self.bundle.channels, moment.reason)
            self.latest = Finding(verdict, lids)
        if lids is None:
            return False
        if lids.take_a_break:
            verdict.advice += ("take_a_break",)
        if verdict.state == "calibrating":
            self._calibrating_at = moment.t
        return lids.opened and self.latest.worn

    def evidence(self) -> Evidence:
        latest, alerting = self.latest, self.detector.alerting
        lids, probabilities = latest.lids, latest.verdict.probabilities
        found = Evidence((), False, False)
        if alerting:
            found.alerting = (self.title + self.suffix,)
            if probabilities:
                found.watched = True
                found.present = self._likeliest(probabilities) == self.label
        if lids and latest.worn:
            found.lids_worn = latest.has_signal and not lids.blind_electrodes
            if found.lids_worn:
                found.watched = True
                found.present |= lids.looks_closed or lids.closed
            if lids.closed:
                found.alerting += ("eyelids" + self.suffix,)
                found.lids_closed = True
        return found

    def decision(self, t: float, held: Container[str]) -> Decision:
        """Tell the latest finding. The alerts of the `held` detectors stand, whatever they find."""
        verdict, name = self.latest.verdict, self.title + self.suffix
        state, score, reason = verdict.state, verdict.score, verdict.reason
        alerting = self.detector.alerting or name in held
        if score is not None:
            state = "alert" if alerting else "ok"
        status = DetectorStatus(name, self.label, state, score, reason, alerting, self.kind)
        decision = Decision(t, state, None, None, None, score, reason, verdict.faults or {})
        if (probabilities := verdict.probabilities) and (smoothed := verdict.smoothed):
            decision.label = self._likeliest(probabilities)
            decision.smoothed_label = self._likeliest(smoothed)
            # A keyword would triple the cost of this zip.
            decision.probabilities = dict(zip(self.bundle.labels, probabilities))  # noqa: B905
            decision.workarounds = verdict.workarounds
        decision.detector, decision.alert_label = name, self.label
        decision.detectors, decision.worn = (status,), self.latest.worn
        decision.advice, verdict.advice = verdict.advice, ()
        if lids := self.latest.lids:
            self._add_eyelids(decision, lids, "eyelids" + self.suffix in held)
        return decision

    def _judge_window(self, window: Window, permission: Permission) -> DetectorVerdict:
        verdict = self.detector.step(window.t, self._values, permission)
        if window.unworn:
            verdict.reason = UNWORN
        if window.faults:
            verdict.faults = {**(verdict.faults or {}), **window.faults}
        if verdict.score is not None and window.filled:
            verdict.workarounds = _FILLED + verdict.workarounds
        if verdict.state == "bad_signal" and verdict.reason is None:
            faults = (verdict.faults or {}).items()
            verdict.reason = "; ".join(f"{name}: {fault}" for name, fault in faults)
        return verdict

    def _likeliest(self, probabilities: list[float]) -> str:
        return self.bundle.labels[probabilities.index(max(probabilities))]

    def _add_eyelids(self, decision: Decision, lids: EyelidStatus, alerting: bool) -> None:
        """Let whichever detector can judge speak for both. Either keeps watch alone."""
        (alpha,), closed = decision.detectors, self.bundle.alert.label
        own = DetectorStatus(
            "eyelids" + self.suffix, closed, "ok", None, None, alerting, EYES_CLOSED
        )
        decision.detectors, decision.blinks = (own, alpha), lids.blinks
        if not self.latest.has_signal:
            own.state, own.reason = alpha.state, alpha.reason
        elif lids.blind:
            own.state, own.reason = "bad_signal", lids.blind
            unwatched = alerting and lids.blind_electrodes and not self.detector.alerting
            if alerting and not lids.blind_electrodes and alpha.state == "calibrating":
                self._lead(decision, own, 1.0)
            elif unwatched or alpha.state == "calibrating":  # a baseline waits for the eyelids
                decision.refuse(lids.blind)
            elif alpha.score is not None:
                decision.state = "alert" if alerting else alpha.state
                decision.workarounds += ("without the eyelids",)
        else:
            own.state, own.score = ("alert", 1.0) if alerting else ("ok", lids.score or 0.0)
            if alerting or (alpha.score is None and alpha.alerting):
                self._lead(decision, own, own.score)
            elif alpha.state == "bad_signal" and not self.detector.refused:
                if decision.t - self._calibrating_at < GRACE:  # or it would alternate with `ok`
                    decision.state = "calibrating"
                elif lids.blinks.per_minute:  # or nothing shows that the eyelids could alert
                    self._lead(decision, own, own.score)
            if decision.score is not None:
                decision.workarounds += lids.workarounds

    def _lead(self, decision: Decision, own: DetectorStatus, score: float) -> None:
        """Give the eyelids' verdict in place of alpha's."""
        closed, alpha = own.alert_label, decision.detectors[1]
        opened = next(label for label in self.bundle.labels if label != closed)
        decision.state = "alert" if own.alerting or alpha.alerting else "ok"
        decision.detector, decision.alert_label = own.name, closed
        decision.label = decision.smoothed_label = closed if score > 0.5 else opened
        decision.probabilities = dict.fromkeys(self.bundle.labels, 0.0)
        decision.probabilities |= {opened: 1 - score, closed: score}
        decision.score, decision.reason = score, None
        if alpha.state == "bad_signal":
            decision.workarounds = ("without alpha",)
