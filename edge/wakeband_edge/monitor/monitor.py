"""From stream events to decisions, for any number of bundles at once."""

import heapq
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.source import SILENT_AFTER
from wakeband_bridge.stream import Chunk, Silence, StreamEvent
from wakeband_edge.alerts import LONGEST, VIGILANCE_SECONDS
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.features.extractor import Window
from wakeband_edge.monitor.alarm import ALERT, EYES, GRACE, Alarm, Episode, Evidence
from wakeband_edge.monitor.baseline import GRANTED, REVOKED, WITHHELD, Permission
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, State
from wakeband_edge.monitor.pipeline import Pause, Pipeline

_BY_URGENCY: tuple[State, ...] = ("alert", "no_signal", "bad_signal", "calibrating", "ok")
_UNRESPONSIVE = "the vigilance check got no answer: blink, or press the button"


class Monitor:
    """Reads one stream for all its bundles, and sounds one alarm for them, in stream time alone.

    `alert` replaces alert settings of the bundles. Its label applies to those that have it.
    `closed_seconds` replaces the wait of any eyelid detector, and `vigilance_seconds` that of the
    vigilance check, which 0 turns off.
    """

    def __init__(
        self,
        bundles: Bundle | Sequence[Bundle],
        *,
        profile: Profile | None = None,
        alert: Mapping[str, Any] | None = None,
        closed_seconds: float | None = None,
        vigilance_seconds: float | None = None,
    ) -> None:
        bundles = [bundles] if isinstance(bundles, Bundle) else list(bundles)
        if not bundles:
            raise InputError("No bundle is named. Give at least one.")
        rows = profile.rows_for(bundles) if profile else [None] * len(bundles)
        self.pipelines = [
            Pipeline(bundle, changes_for(bundle, alert or {}, bundles), means, closed_seconds)
            for bundle, means in zip(bundles, rows, strict=True)
        ]
        self._take_stock()
        wait = VIGILANCE_SECONDS if vigilance_seconds is None else vigilance_seconds
        if wait and not GRACE <= wait <= LONGEST:
            raise InputError(
                f"vigilance_seconds (--vigilance-seconds) is {wait:g}. "
                f"Give {GRACE:g} to {LONGEST:g}, or 0 for no vigilance check."
            )
        window = max(each.signal.window for each in bundles)
        self.alerts = Alarm(self.pipelines[0].detector.settings, wait, window)
        self.hold = False
        """Set while another monitor of the same wearer is in alert, so that nothing is learnt."""
        self._profile: Profile | None = None
        self._profile_rows: list[Rows | None] = [None] * len(bundles)
        self._recalibrating = False
        self._rate = 1.0
        self._stream_end: float | None = None
        self._interruption: tuple[State, str] | None = None
        """How the stream has broken off since the last chunk, and why."""

    @property
    def bundles(self) -> list[Bundle]:
        return [each.bundle for each in self.pipelines]

    @property
    def bundle(self) -> Bundle:
        """The bundle that a simulated wearer acts for: the one with eyelids, or the first."""
        return min(self.bundles, key=lambda each: each.eyelids is None)

    @property
    def eyes_closed(self) -> bool:
        """Whether the eyes have raised an alarm, and no eyelids have seen them open since."""
        return self.alerts.eyes_in_doubt and self._has_eyelids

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
        if not any(each.baseline_seconds for each in self.bundles):
            return False
        self._recalibrating = True
        self.acknowledge()  # nobody can stay calm beside a sounding alarm
        return True

    def replace(self, index: int, pipeline: Pipeline) -> None:
        """Put a pipeline that has been reading the same stream in another's place."""
        old = self.pipelines[index]
        pipeline.detector.take_over(old.detector, with_score=False)
        self.pipelines[index], self._profile_rows[index] = pipeline, None
        self.alerts.settings = self.pipelines[0].detector.settings
        self._take_stock()
        if all(each.cause != old.cause for each in self.pipelines):
            self.alerts.hand_over(old.cause, pipeline.cause)

    def handle(self, event: StreamEvent) -> list[Decision]:
        """Return the decisions that an event completes, oldest first."""
        if isinstance(event, Chunk):
            return self._take(event)
        if isinstance(event, Silence):
            self._interruption = "no_signal", "the signal was lost"
            return [self._pause(Pause(event.time, "no_signal", event.reason))]
        for pipeline in self.pipelines:
            pipeline.connect(event)
        self._rate = event.rate
        if self._stream_end is not None and not self._interruption:
            self._interruption = "bad_signal", "the source reconnected"
        return []

    def _take_stock(self) -> None:
        self._has_eyelids = any(each.eyelids for each in self.pipelines)
        titles = [each.title for each in self.pipelines]
        for index, pipeline in enumerate(self.pipelines):
            earlier = titles[:index].count(pipeline.title)
            pipeline.suffix = f" {earlier + 1}" if earlier else ""

    def _take(self, chunk: Chunk) -> list[Decision]:
        decisions, first = [], self.pipelines[0]
        if self._interruption or (chunk.gap and not first.extractor.fillable(chunk)):
            decisions = self._restart(chunk)
        self._stream_end = end = chunk.time + chunk.samples.shape[1] / self._rate
        if len(self.pipelines) == 1:
            for moment in first.push(chunk, end):
                decisions.append(self._decide(moment.t, ((first, moment),)))
            return decisions
        streams = [_moments(each, index, chunk, end) for index, each in enumerate(self.pipelines)]
        for t, group in itertools.groupby(heapq.merge(*streams), key=lambda item: item[0]):
            moments = ((self.pipelines[index], moment) for _, index, moment in group)
            decisions.append(self._decide(t, moments))
        return decisions

    def _restart(self, chunk: Chunk) -> list[Decision]:
        decisions, last = [], self._stream_end
        (state, reason), self._interruption = self._interruption or ("bad_signal", ""), None
        reason = chunk.gap or reason
        if state != "no_signal" and last is not None and chunk.time - last > SILENT_AFTER:
            state = "no_signal"
            decisions.append(self._pause(Pause(last + SILENT_AFTER, state, reason)))
        if state == "no_signal":
            reason = "samples are arriving; waiting for a whole window"
        for pipeline in self.pipelines:
            pipeline.restart(Pause(chunk.time, state, reason))
        return decisions

    def _pause(self, pause: Pause) -> Decision:
        return self._decide(pause.t, [(each, pause) for each in self.pipelines])

    def _decide(self, t: float, moments: Iterable[tuple[Pipeline, Pause | Window]]) -> Decision:
        """Judge the moments, move the alarm on by their evidence, and tell the result."""
        alarm, pipelines = self.alerts, self.pipelines
        opened = self._recalibrating and self._recalibrate()
        for pipeline, moment in moments:
            opened |= pipeline.judge(moment, self._permission(pipeline, t))
        for pipeline in pipelines if opened else ():
            if pipeline.cause == EYES:
                pipeline.detector.restart_score()
        if len(pipelines) == 1:
            alarm.step(t, {pipeline.cause: pipeline.evidence()}, opened, pipeline.latest.worn)
            decision = pipeline.decision(t, alarm.held(EYES) if pipeline.eyelids else ())
            blind = decision.state in BLIND_STATES
        else:
            alarm.step(t, self._evidence(), opened, any(each.latest.worn for each in pipelines))
            decision, blind = self._most_urgent(t)
        alarm.report(decision, blind, blind and self._is_off(decision))
        if decision.vigilance == "unresponsive" and decision.state in ("ok", "calibrating"):
            decision = decision.without_verdict("bad_signal", _UNRESPONSIVE)
        if "standby" in decision.events and self._has_eyelids:
            for pipeline in pipelines:
                if pipeline.cause == EYES:  # nothing could show that a new wearer is calm
                    pipeline.forget(asked=False)
        return decision

    def _permission(self, pipeline: Pipeline, t: float) -> Permission:
        if self.hold:
            return REVOKED
        if not self._has_eyelids:
            return GRANTED
        permission = self.alerts.permission(t)
        if permission is WITHHELD and pipeline.cause != EYES:
            return GRANTED  # a baseline of load does not depend on a blink
        return permission

    def _recalibrate(self) -> bool:
        """Forget the wearer. Their request shows open eyes, unless the eyelids say otherwise."""
        self._recalibrating = False
        lids = [each.latest.lids for each in self.pipelines if each.latest.lids]
        for pipeline in self.pipelines:
            pipeline.forget(asked=True)
        return bool(lids) and not any(each.looks_closed or each.closed for each in lids)

    def _evidence(self) -> dict[str, Evidence]:
        evidence: dict[str, Evidence] = {}
        for pipeline in self.pipelines:
            cause, found = pipeline.cause, pipeline.evidence()
            evidence[cause] = evidence[cause] | found if cause in evidence else found
        return evidence

    def _is_off(self, decision: Decision) -> bool:
        if decision.state == "no_signal" or not decision.worn:
            return True
        return decision.state == "bad_signal" and decision.faults.keys() >= set(self.channels)

    def _most_urgent(self, t: float) -> tuple[Decision, bool]:
        """Join the pipelines' decisions into the most urgent one, and say whether any is blind."""
        episodes = [self.alerts.episodes.get(each.cause, Episode()) for each in self.pipelines]
        every = [
            pipeline.decision(t, episode.held)
            for pipeline, episode in zip(self.pipelines, episodes, strict=True)
        ]
        joined, _ = min(zip(every, episodes, strict=True), key=lambda pair: _urgency(*pair))
        blind = [each for each in every if each.state in BLIND_STATES]
        for each in blind:  # the wearer must mend every bundle's electrodes
            joined.faults = {**each.faults, **joined.faults}
        joined.detectors = tuple(status for each in every for status in each.detectors)
        joined.blinks = next((each.blinks for each in every if each.blinks), None)
        joined.worn = any(each.worn for each in every)
        joined.advice = tuple(dict.fromkeys(word for each in every for word in each.advice))
        return joined, bool(blind)


def changes_for(
    bundle: Bundle, changes: Mapping[str, Any], bundles: Sequence[Bundle]
) -> dict[str, Any]:
    """Return the changes to the alert settings, without a label that is another bundle's."""
    label = changes.get("label")
    foreign = label not in bundle.labels and any(label in each.labels for each in bundles)
    return {key: value for key, value in changes.items() if key != "label" or not foreign}


def check_waits(
    bundles: Sequence[Bundle], closed_seconds: float | None, vigilance_seconds: float | None
) -> None:
    """Refuse a wait that no bundle would use."""
    if any(each.eyelids for each in bundles):
        return
    if closed_seconds is not None:
        name, cure = "closed_seconds (--closed-seconds)", "Leave it out, or use --min-duration."
    elif vigilance_seconds:
        name, cure = "vigilance_seconds (--vigilance-seconds)", "Leave it out."
    else:
        return
    raise InputError(
        f"{name} is for a bundle that watches the eyelids, such as builtin:eyes-muse. {cure}"
    )


def _moments(
    pipeline: Pipeline, index: int, chunk: Chunk, end: float
) -> Iterator[tuple[float, int, Pause | Window]]:
    return ((round(moment.t, 6), index, moment) for moment in pipeline.push(chunk, end))


def _urgency(decision: Decision, episode: Episode) -> tuple[bool, bool, int, bool]:
    """Put first an alert, then one that sounds, the worse state, and the bundle with eyelids."""
    alerting = any(each.alerting for each in decision.detectors)
    state = _BY_URGENCY.index(decision.state)
    return not alerting, episode.stage is not ALERT, state, len(decision.detectors) == 1
