"""From stream events to decisions, for any number of bundles at once."""

import dataclasses
import heapq
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.alerts import Alarm
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.features.extractor import Window
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import Decision, State
from wakeband_edge.monitor.pipeline import Pause, Pipeline

_NO_SIGNAL_AFTER = 1.0
"""Seconds of a gap in a recording after which it counts as silence."""
_BY_URGENCY: tuple[State, ...] = ("alert", "no_signal", "bad_signal", "calibrating", "ok")


class Monitor:
    """Reads one stream for all its bundles, and sounds one alarm for them, in stream time alone.

    `alert` replaces alert settings of the bundles. Its label applies to those that have it.
    `closed_seconds` replaces the wait of any eyelid detector.
    """

    def __init__(
        self,
        bundles: Bundle | Sequence[Bundle],
        *,
        profile: Profile | None = None,
        alert: Mapping[str, Any] | None = None,
        closed_seconds: float | None = None,
    ) -> None:
        bundles = [bundles] if isinstance(bundles, Bundle) else list(bundles)
        if not bundles:
            raise InputError("No bundle is named. Give at least one.")
        rows = profile.rows_for(bundles) if profile else [None] * len(bundles)
        self.pipelines = [
            Pipeline(bundle, changes_for(bundle, alert or {}, bundles), means, closed_seconds)
            for bundle, means in zip(bundles, rows, strict=True)
        ]
        self._name_detectors()
        self.alerts = Alarm(self.pipelines[0].detector.settings)
        self.hold = False
        """Set while another monitor of the same wearer is in alert, so that nothing is learnt."""
        self._profile: Profile | None = None
        self._profile_rows: list[Rows | None] = [None] * len(bundles)
        self._causes: set[str] = set()
        self._rate = 1.0
        self._stream_end: float | None = None
        self._interruption: str | None = None
        self._silent = False

    @property
    def bundles(self) -> list[Bundle]:
        return [each.bundle for each in self.pipelines]

    @property
    def bundle(self) -> Bundle:
        """The bundle that a simulated wearer acts for: the one with eyelids, or the first."""
        return min(self.bundles, key=lambda each: each.eyelids is None)

    @property
    def eyes_closed(self) -> bool:
        """Whether some eyelids have alerted, and have not been seen to open since."""
        return any(each.eyes_closed for each in self.pipelines)

    @property
    def channels(self) -> tuple[str, ...]:
        """The electrodes that a source must have."""
        return tuple(dict.fromkeys(name for each in self.bundles for name in each.channels))

    @property
    def hop(self) -> float:
        return min(each.signal.hop for each in self.bundles)

    @property
    def profile(self) -> Profile | None:
        """The wearer's baselines, as far as they are known. It is a new object when they change."""
        changed = False
        for index, pipeline in enumerate(self.pipelines):
            baseline = pipeline.detector.baseline
            if baseline and baseline.for_profile is not self._profile_rows[index]:
                self._profile_rows[index], changed = baseline.for_profile, True
        if changed:
            self._profile = Profile.from_rows(self.bundles, self._profile_rows)
        return self._profile

    def acknowledge(self) -> None:
        self.alerts.acknowledge()

    def mute(self, seconds: float) -> None:
        self.alerts.mute(seconds)

    def recalibrate(self) -> bool:
        """Learn the baselines anew. False if there is none. Any thread may call it."""
        learners = [each for each in self.pipelines if each.detector.baseline]
        for pipeline in learners:
            pipeline.recalibrate()
        if learners:
            self.acknowledge()  # nobody can stay calm beside a sounding alarm
        return bool(learners)

    def replace(self, index: int, pipeline: Pipeline) -> None:
        """Put a pipeline that has been reading the same stream in another's place."""
        pipeline.detector.take_over(self.pipelines[index].detector, with_score=False)
        self.pipelines[index], self._profile_rows[index] = pipeline, None
        self.alerts.settings = self.pipelines[0].detector.settings
        self._name_detectors()
        self._causes.add(pipeline.label)  # the alert that it carries on is no new one

    def handle(self, event: StreamEvent) -> list[Decision]:
        """Return the decisions that an event completes, oldest first."""
        if isinstance(event, Chunk):
            return self._take(event)
        if isinstance(event, Silence):
            self._silent = True
            self._interruption = "the signal was lost"
            return [self._pause(Pause(event.time, "no_signal", event.reason))]
        self._connect(event)
        return []

    def _name_detectors(self) -> None:
        kinds = [each.kind for each in self.pipelines]
        for index, pipeline in enumerate(self.pipelines):
            earlier = kinds[:index].count(pipeline.kind)
            pipeline.set_suffix(f" {earlier + 1}" if earlier else "")

    def _connect(self, info: StreamInfo) -> None:
        for pipeline in self.pipelines:
            pipeline.connect(info)
        self._rate = info.rate
        if self._stream_end is not None:
            self._interruption = "the source reconnected"

    def _take(self, chunk: Chunk) -> list[Decision]:
        decisions, first = [], self.pipelines[0]
        gap = chunk.gap or self._interruption
        if gap and (self._interruption or not first.extractor.fillable(chunk)):
            decisions = self._restart(chunk.time, gap)
        self._stream_end = chunk.time + chunk.samples.shape[1] / self._rate
        if len(self.pipelines) == 1:
            for moment in first.push(chunk):
                decisions.append(self._sound(first.decide(moment, hold=self.hold)))
            return decisions
        streams = [_moments(each, index, chunk) for index, each in enumerate(self.pipelines)]
        for t, group in itertools.groupby(heapq.merge(*streams), key=lambda item: item[0]):
            for _, index, moment in group:
                self.pipelines[index].decide(moment, hold=self.hold or self.eyes_closed)
            decisions.append(self._sound(self._most_urgent(t)))
        return decisions

    def _restart(self, start: float, gap: str) -> list[Decision]:
        decisions, last = [], self._stream_end
        if not self._silent and last is not None and start - last > _NO_SIGNAL_AFTER:
            decisions.append(self._pause(Pause(last + _NO_SIGNAL_AFTER, "no_signal", gap)))
            self._silent = True
        waiting = Pause(start, "no_signal", "samples are arriving; waiting for a whole window")
        for pipeline in self.pipelines:
            pipeline.restart(waiting if self._silent else Pause(start, "bad_signal", gap))
        self._silent, self._interruption = False, None
        return decisions

    def _pause(self, pause: Pause) -> Decision:
        for pipeline in self.pipelines:
            pipeline.decide(pause)
        return self._sound(self._most_urgent(pause.t))

    def _most_urgent(self, t: float) -> Decision:
        """Join the pipelines' latest decisions into a copy of the most urgent one."""
        latest = [each.latest for each in self.pipelines]
        joined = dataclasses.replace(
            min(latest, key=_urgency),
            t=t,
            detectors=tuple(status for each in latest for status in each.detectors),
            blinks=next((each.blinks for each in latest if each.blinks), None),
            worn=any(each.worn for each in latest),
            advice=tuple(dict.fromkeys(word for each in latest for word in each.advice)),
        )
        for each in latest:
            each.advice = ()
            if joined.state == "bad_signal":  # the wearer must mend every bundle's electrodes
                joined.faults = {**each.faults, **joined.faults}
        return joined

    def _sound(self, decision: Decision) -> Decision:
        """Bring the alarm up to date, and add its state to the decision."""
        causes = {each.alert_label for each in decision.detectors if each.alerting}
        if causes:  # the eyelids' word is news even beside alpha's, but not the other way round
            causes |= {
                each.eyes.name for each in self.pipelines if each.eyes and each.eyes.alerting
            }
        joined, self._causes, alarm = not causes <= self._causes, causes, self.alerts
        decision.alert_level = alarm.update(decision.t, standing=bool(causes), joined=joined)
        decision.acknowledged, decision.muted = alarm.acknowledged, alarm.muted
        return decision


def changes_for(
    bundle: Bundle, changes: Mapping[str, Any], bundles: Sequence[Bundle]
) -> dict[str, Any]:
    """Return the changes to the alert settings, without a label that is another bundle's."""
    label = changes.get("label")
    foreign = label not in bundle.labels and any(label in each.labels for each in bundles)
    return {key: value for key, value in changes.items() if key != "label" or not foreign}


def check_closed_seconds(closed_seconds: float | None, bundles: Sequence[Bundle]) -> None:
    if closed_seconds is not None and not any(each.eyelids for each in bundles):
        raise InputError(
            "closed_seconds (--closed-seconds) is for a bundle that watches the eyelids, such as "
            "builtin:eyes-muse. Leave it out, or use --min-duration."
        )


def _moments(
    pipeline: Pipeline, index: int, chunk: Chunk
) -> Iterator[tuple[float, int, Pause | Window]]:
    return ((round(moment.t, 6), index, moment) for moment in pipeline.push(chunk))


def _urgency(decision: Decision) -> tuple[bool, int, bool]:
    """Put a standing alert first, then the worse state, and then the bundle with the eyelids."""
    alerting = any(each.alerting for each in decision.detectors)
    return not alerting, _BY_URGENCY.index(decision.state), len(decision.detectors) == 1
