"""Turn decisions into notices for the outputs, which also name the events that occurred."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from wakeband_bridge.sources.source import LOW_BATTERY
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.monitor.decision import Decision, DetectorStatus
from wakeband_edge.outputs.signal_loss import BLIND_STATES, SignalLoss

ALERT_EVENTS = frozenset(
    {"alert", "escalated", "reminder", "acknowledged", "cleared"}
    | {"alert_changed", "alert_unwatched", "marked_false"}
)
OUTPUT_EVENTS = frozenset({"output_failed", "output_recovered"})
EYES_CLOSED = "closed"
"""The alert label of the eye detectors."""
_CAUSES = {EYES_CLOSED: "Eyes closed"}
_LATE_AFTER = 3.0
_LASTING_AFTER = 10.0
"""Seconds for which a workaround must go on without a break to become an event."""
_OVER_AFTER = 30.0
_BATTERY_STEPS = (LOW_BATTERY, 5.0)
_CHARGED_BY = 5.0
"""Per cent above the first step at which the warnings begin afresh, as readings waver."""


def cause(alert_label: str) -> str:
    """Name an alert's cause for the wearer. The result is still the user's own text."""
    return _CAUSES.get(alert_label) or alert_label[:1].upper() + alert_label[1:]


@dataclass(frozen=True, slots=True)
class BundleInfo:
    """The facts of the running bundle that the outputs need."""

    alert: AlertSettings
    electrodes: tuple[str, ...]
    hop: float
    has_baseline: bool = False

    @property
    def timeout(self) -> float:
        """Seconds without a notice after which the monitor must be taken for hung."""
        return self.hop + _LATE_AFTER


@dataclass(slots=True)
class Notice:
    """A decision as the outputs get it. All of them share it, so none may change it."""

    decision: Decision
    events: tuple[str, ...]
    """What changed. Empty at a routine hop."""
    bundle_info: BundleInfo
    identifier: str
    clock: float
    """The wall clock, for people to read. Nothing may depend on it."""
    signal_warning: bool
    """Whether the signal has been missing or bad for long enough to be heard. Not in standby."""
    failed_outputs: Mapping[str, str]
    """Why each output that does not work fails, by its name."""
    battery: float | None = None
    battery_low: bool = False
    standby: bool = False
    """Whether the headset has been off for so long that only rare reminders are heard."""
    unwatched: bool = False
    """Whether the standing alert has been without signal for so long that it no longer sounds."""

    @property
    def stopped(self) -> bool:
        return "stopped" in self.events

    @property
    def blind(self) -> bool:
        return self.decision.state in BLIND_STATES

    @property
    def urgent(self) -> bool:
        """Whether an alert calls for the alarm, muted or not."""
        decision = self.decision
        return bool(decision.alert_level) and not (
            decision.acknowledged or self.unwatched or self.stopped
        )

    @property
    def alarm(self) -> bool:
        """Whether the alarm should sound now."""
        return self.urgent and not self.decision.muted

    @property
    def alert_label(self) -> str:
        return self.decision.alert_label or self.bundle_info.alert.label

    @property
    def blind_detectors(self) -> list[DetectorStatus]:
        return [each for each in self.decision.detectors if each.state in BLIND_STATES]

    @property
    def watched_labels(self) -> list[str]:
        """The detectors' alert labels: closed eyes first, and then in the bundles' order."""
        labels = dict.fromkeys(each.alert_label for each in self.decision.detectors)
        return sorted(labels, key=EYES_CLOSED.__ne__) or [self.alert_label]

    @property
    def blind_labels(self) -> list[str]:
        """Those of them for which every detector is blind."""
        detectors = self.decision.detectors
        seen = {each.alert_label for each in detectors if each.state not in BLIND_STATES}
        return [label for label in self.watched_labels if detectors and label not in seen]

    def to_dict(self) -> dict[str, Any]:
        """Return the decision, with the state of the battery and the outputs."""
        content = self.decision.to_dict()
        content["battery"] = self.battery
        content["failed_outputs"] = self.failed_outputs
        content["alarm"] = self.alarm
        content["standby"] = self.standby
        return content

    def status(self) -> dict[str, Any]:
        """Return the decision with the alert's label and the time of day, for remote readers."""
        status = self.to_dict()
        if self.stopped:
            status["state"] = "stopped"
        status["alert_label"] = self.alert_label
        status["time"] = datetime.fromtimestamp(self.clock, UTC).isoformat(timespec="milliseconds")
        return status

    def messages(self) -> list[dict[str, Any]]:
        """Return a message for each event. One that is sent again keeps its `id`."""
        status = self.status()
        return [
            {"event": event, "id": f"{self.identifier}-{event}", **status} for event in self.events
        ]


class EventTracker:
    """Finds the events in a run of decisions, by comparing each with the one before."""

    def __init__(self) -> None:
        self._run = os.urandom(4).hex()
        self._count = 0
        self._last: Decision | None = None
        self._loss = SignalLoss()
        self._uncleared: set[str] = set()
        """The labels of the alerts since the last `cleared`."""
        self._failed: Mapping[str, str] = {}
        self._battery: float | None = None
        self._battery_warnings = 0
        self._working_around_since: dict[str, float] = {}
        self._lasting: dict[str, float] = {}
        """When each workaround that became an event was last in use."""

    def notice_for(
        self,
        decision: Decision,
        bundle_info: BundleInfo,
        failed_outputs: Mapping[str, str] | None = None,
        battery: float | None = None,
    ) -> Notice:
        last, self._last = self._last, decision
        events = _changes(last, decision)
        if decision.alert_level:
            self._uncleared |= alert_labels(decision)
        elif self._uncleared:
            self._follow_ending(decision, events)
        events += self._follow_loss(decision, decision.t - last.t if last else 0.0, bundle_info)
        events += self._follow_workarounds(decision)
        if failed_outputs or self._failed:
            before, self._failed = self._failed, failed_outputs or {}
            if self._failed.keys() - before.keys():
                events.append("output_failed")
            if before.keys() - self._failed.keys():
                events.append("output_recovered")
        self._battery = None if battery is None else round(battery)
        if battery is not None:
            events += self._follow_battery(battery)
        return self._notice(decision, (*events, *decision.advice), bundle_info, self._loss)

    def stop_notice(self, bundle_info: BundleInfo) -> Notice:
        last = self._last or Decision(0.0, "no_signal")
        decision = Decision(
            last.t,
            "no_signal",
            reason="the monitor has stopped",
            alert_level=last.alert_level,
            alert_label=last.alert_label,
        )
        return self._notice(decision, ("stopped",), bundle_info, SignalLoss())

    def test(self, bundle_info: BundleInfo) -> Notice:
        """Make a test notice, which no receiver can mistake for a decision."""
        decision = Decision(0.0, "no_signal", reason="this is a test of the outputs")
        return self._notice(decision, ("test",), bundle_info, SignalLoss())

    def _follow_ending(self, decision: Decision, events: list[str]) -> None:
        """Put off `cleared` for as long as the alert's cause is not watched."""
        if decision.state in BLIND_STATES and decision.alert_label in self._uncleared:
            if "cleared" in events:
                events[events.index("cleared")] = "alert_unwatched"
            return
        self._uncleared = set()
        if "cleared" not in events:
            events.insert(0, "cleared")

    def _follow_loss(self, decision: Decision, elapsed: float, info: BundleInfo) -> list[str]:
        loss, events = self._loss, []
        was_unwatched, was_standby = loss.unwatched, loss.standby
        loss.update(decision, elapsed, info.electrodes, uncleared=bool(self._uncleared))
        if loss.unwatched and not was_unwatched:
            events.append("alert_unwatched")
        if loss.standby != was_standby:
            events.append("standby" if loss.standby else "resumed")
        return events

    def _follow_workarounds(self, decision: Decision) -> list[str]:
        """Report what lasts. Doing without a blind detector is a workaround too."""
        if decision.score is None:
            return []
        current = [each.name for each in decision.detectors if each.state in BLIND_STATES]
        current += decision.workarounds
        t, since, before = decision.t, self._working_around_since, self._lasting
        if not (current or since or before):
            return []
        since = self._working_around_since = {each: since.get(each, t) for each in current}
        lasting = self._lasting = {
            **{each: used for each, used in before.items() if t - used < _OVER_AFTER},
            **{each: t for each in since if each in before or t - since[each] >= _LASTING_AFTER},
        }
        events = []
        if lasting.keys() - before.keys():
            events.append("degraded")
        if before.keys() - lasting.keys():
            events.append("restored")
        return events

    def _follow_battery(self, battery: float) -> tuple[str, ...]:
        steps = sum(battery <= step for step in _BATTERY_STEPS)
        if battery > LOW_BATTERY + _CHARGED_BY:
            self._battery_warnings = 0
        if steps <= self._battery_warnings:
            return ()
        self._battery_warnings = steps
        return ("battery_low",)

    def _notice(
        self, decision: Decision, events: tuple[str, ...], bundle_info: BundleInfo, loss: SignalLoss
    ) -> Notice:
        self._count += 1
        return Notice(
            decision,
            events,
            bundle_info,
            f"{self._run}-{self._count}",
            time.time(),
            loss.warning,
            self._failed,
            self._battery,
            self._battery_warnings > 0,
            loss.standby,
            loss.unwatched,
        )


def _changes(last: Decision | None, now: Decision) -> list[str]:
    events = []
    if last is None or activity(last.state) != activity(now.state):
        events.append(activity(now.state))
    last = last or Decision(0.0, now.state)
    if now.alert_level and last.alert_level:
        causes, earlier = alert_labels(now), alert_labels(last)
        if causes - earlier:
            events.append("alert")
        elif now.alert_level > last.alert_level:
            events.append("escalated")
        if earlier - causes:
            events.append("alert_changed")
    elif now.alert_level != last.alert_level:
        events.append("alert" if now.alert_level else "cleared")
    if now.alert_level and now.acknowledged != last.acknowledged and "alert" not in events:
        events.append("acknowledged" if now.acknowledged else "reminder")
    if now.muted != last.muted:
        events.append("muted" if now.muted else "unmuted")
    return events


def alert_labels(decision: Decision) -> set[str]:
    """Return the labels of the detectors whose alerts stand."""
    return {each.alert_label for each in decision.detectors if each.alerting}


def activity(state: str) -> str:
    """Name the event with which the monitor enters a state."""
    return "monitoring" if state in ("ok", "alert") else state
