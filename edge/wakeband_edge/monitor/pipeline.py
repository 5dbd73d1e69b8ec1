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
from wakeband_edge.monitor.baseline import GRANTED, WITHHELD, Permission, RowSource
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import Decision, DetectorStatus, State
from wakeband_edge.monitor.detector import REFUSAL, Detector, DetectorVerdict
from wakeband_edge.signal.quality import UNWORN

_FILLED = ("lost samples filled in",)
_NOTHING = Evidence((), False)


class Pause(NamedTuple):
    """A moment at which there is no window."""

    t: float
    state: State
    reason: str


@dataclass(slots=True)
class HopVerdicts:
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
        self.latest = HopVerdicts(waiting)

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
            if lids.looks_closed and permission is GRANTED:
                permission = WITHHELD
        if isinstance(moment, Window):
            verdict = self._judge_window(moment, permission)
            self.latest = HopVerdicts(verdict, lids, not moment.unworn, not moment.unworn)
        else:
            verdict = self.detector.skip(*moment)
            if moment.state == "bad_signal":
                verdict.faults = dict.fromkeys(self.bundle.channels, moment.reason)
            self.latest = HopVerdicts(verdict, lids)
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
        if not (alerting or lids):
            return _NOTHING
        found = Evidence((), False)
        if alerting:
            found.alerting = (self.title + self.suffix,)
            if probabilities:
                found.watched = True
                likeliest = probabilities.index(max(probabilities))
                is_closed = self.kind == EYES_CLOSED and self.bundle.labels[likeliest] == self.label
                found.looks_closed = is_closed
        if lids and latest.worn:
            found.lids_worn = latest.has_signal and not lids.blind_electrodes
            if found.lids_worn:
                found.watched = True
                found.looks_closed |= lids.looks_closed or lids.closed
            if lids.closed:
                found.alerting += ("eyelids" + self.suffix,)
                found.lids_closed = True
        return found

    def decision(self, t: float, held: Container[str]) -> Decision:
        """Tell the latest finding. The alerts of the `held` detectors stand, whatever they find."""
        latest, name = self.latest, self.title + self.suffix
        verdict, lids = latest.verdict, latest.lids
        alerting = self.detector.alerting or name in held
        state = verdict.state if verdict.score is None else "alert" if alerting else "ok"
        speaker = DetectorStatus(
            name, self.label, state, verdict.score, verdict.reason, alerting, self.kind
        )
        detectors: tuple[DetectorStatus, ...] = (speaker,)
        faults, advice, verdict.advice = verdict.faults or {}, verdict.advice, ()
        if lids:
            detectors = self._status_of_eyelids(lids, speaker, held), speaker
            speaker, verdict = self._joint_verdict(t, lids, *detectors)
            state = verdict.state
            if verdict.score is not None:
                state = "alert" if alerting or detectors[0].alerting else "ok"
        decision = Decision(t, state, None, None, None, verdict.score, verdict.reason, faults)
        if (probabilities := verdict.probabilities) and (smoothed := verdict.smoothed):
            labels = self.bundle.labels
            decision.label = labels[probabilities.index(max(probabilities))]
            decision.smoothed_label = labels[smoothed.index(max(smoothed))]
            # A keyword would triple the cost of this zip.
            decision.probabilities = dict(zip(labels, probabilities))  # noqa: B905
            decision.workarounds = verdict.workarounds
            if lids:
                decision.workarounds += ("without the eyelids",) if lids.blind else lids.workarounds
        decision.detector, decision.alert_label = speaker.name, speaker.alert_label
        decision.detectors, decision.blinks = detectors, lids.blinks if lids else None
        decision.worn, decision.advice = latest.worn, advice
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

    def _status_of_eyelids(
        self, lids: EyelidStatus, alpha: DetectorStatus, held: Container[str]
    ) -> DetectorStatus:
        name = "eyelids" + self.suffix
        alerting, score, reason = name in held, None, None
        if not self.latest.has_signal:
            state, reason = alpha.state, alpha.reason
        elif lids.blind:
            state, reason = "bad_signal", lids.blind
        else:
            state, score = ("alert", 1.0) if alerting else ("ok", lids.score)
        label = self.bundle.alert.label
        return DetectorStatus(name, label, state, score, reason, alerting, EYES_CLOSED)

    def _joint_verdict(
        self, t: float, lids: EyelidStatus, own: DetectorStatus, alpha: DetectorStatus
    ) -> tuple[DetectorStatus, DetectorVerdict]:
        """Choose which detector speaks for both, and its verdict. Either keeps watch alone."""
        verdict, learning = self.latest.verdict, alpha.state == "calibrating"
        if not self.latest.has_signal:
            return alpha, verdict
        if lids.blind:
            if own.alerting and learning and not lids.blind_electrodes:
                return own, self._verdict_of_eyelids(1.0, alpha)
            unwatched = own.alerting and lids.blind_electrodes and not self.detector.alerting
            if unwatched or learning:  # the baseline waits for the eyelids
                return own, DetectorVerdict("bad_signal", own.alerting, lids.blind)
        elif own.alerting or (alpha.alerting and alpha.score is None):
            return own, self._verdict_of_eyelids(own.score or 0.0, alpha)
        elif self.detector.refused and not alpha.alerting:
            return alpha, DetectorVerdict("bad_signal", False, verdict.reason or REFUSAL)
        elif lids.opened and (alpha.score or 0.0) > 0.5:  # which has just been thrown away
            return own, self._verdict_of_eyelids(own.score or 0.0, alpha)
        elif alpha.state == "bad_signal":
            if t - self._calibrating_at < GRACE:  # or `calibrating` would alternate with `ok`
                return alpha, DetectorVerdict("calibrating", False, verdict.reason)
            if lids.blinks.per_minute:  # or nothing shows that the eyelids could alert
                return own, self._verdict_of_eyelids(own.score or 0.0, alpha)
        return alpha, verdict

    def _verdict_of_eyelids(self, score: float, alpha: DetectorStatus) -> DetectorVerdict:
        labels, closed = self.bundle.labels, self.bundle.alert.label
        shares = [score if each == closed else (1 - score) / (len(labels) - 1) for each in labels]
        blind = alpha.state == "bad_signal"
        workarounds = ("without alpha",) if blind else self.latest.verdict.workarounds
        return DetectorVerdict("ok", False, None, None, shares, shares, score, workarounds)
