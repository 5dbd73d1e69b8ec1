"""Turn decisions into notices for the outputs, which also name the events that occurred."""

import itertools
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from wakeband_bridge.sources.source import LOW_BATTERY
from wakeband_edge.alerts import EYES_CLOSED, AlertSettings, guess_kind
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, DetectorStatus

ALERT_EVENTS = frozenset(
    {"alert", "escalated", "reminder", "acknowledged", "cleared"}
    | {"alert_changed", "alert_unwatched", "marked_false", "unresponsive", "answered"}
)
OUTPUT_EVENTS = frozenset({"output_failed", "output_recovered"})
_LATE_AFTER = 3.0
_LASTING_AFTER = 10.0
"""Seconds for which a workaround must go on without a break to become an event."""
_OVER_AFTER = 30.0
_BATTERY_STEPS = (LOW_BATTERY, 5.0)
_CHARGED_BY = 5.0
"""Per cent above the first step at which the warnings begin afresh, as readings waver."""


def cause(alert_label: str, kind: str | None = None) -> str:
    """Name an alert's cause for the wearer. The result is still the user's own text."""
    if (kind or guess_kind(alert_label)) == EYES_CLOSED:  # an older log has no kind
        return "Eyes closed"
    return alert_label[:1].upper() + alert_label[1:]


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
    failed_outputs: Mapping[str, str]
    """Why each output that does not work fails, by its name."""
    battery: float | None = None
    battery_low: bool = False

    @property
    def stopped(self) -> bool:
        return "stopped" in self.events

    @property
    def blind(self) -> bool:
        return self.decision.state in BLIND_STATES

    @property
    def alert_label(self) -> str:
        return self.decision.alert_label or self.bundle_info.alert.label

    @property
    def blind_detectors(self) -> list[DetectorStatus]:
        return [each for each in self.decision.detectors if each.state in BLIND_STATES]

    @property
    def cause(self) -> str:
        """The name of what the most urgent detector watches for."""
        label = self.alert_label
        kinds = (each.kind for each in self.decision.detectors if each.alert_label == label)
        return cause(label, next(kinds, None))

    @property
    def causes(self) -> dict[str, bool]:
        """Whether each cause is watched: closed eyes first, and then in the bundles' order."""
        watched: dict[str, bool] = {}
        for each in sorted(self.decision.detectors, key=lambda each: each.kind != EYES_CLOSED):
            name = cause(each.alert_label, each.kind)
            watched[name] = watched.get(name, False) or each.state not in BLIND_STATES
        return watched or {self.cause: True}

    def to_dict(self) -> dict[str, Any]:
        """Return the decision, with the state of the battery and the outputs."""
        content = self.decision.to_dict()
        content["battery"] = self.battery
        content["failed_outputs"] = self.failed_outputs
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
    """Makes notices. To the alarm's events it adds those of the state, the battery and outputs."""

    def __init__(self) -> None:
        run = os.urandom(4).hex()
        self._identifiers = (f"{run}-{number}" for number in itertools.count(1))
        self._last: Notice | None = None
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
        last, failed, events = self._last, failed_outputs or {}, [*decision.events]
        state, before_state = decision.state, last.decision.state if last else ""
        if state != before_state and activity(state) != activity(before_state):
            events.insert(0, activity(state))
        events += self._follow_workarounds(decision)
        before = last.failed_outputs if last else {}
        if failed or before:
            if failed.keys() - before.keys():
                events.append("output_failed")
            if before.keys() - failed.keys():
                events.append("output_recovered")
        if battery is not None:
            events += self._follow_battery(battery)
            battery = round(battery)
        self._last = self._notice(
            decision, (*events, *decision.advice), bundle_info, failed, battery
        )
        return self._last

    def stop_notice(self, bundle_info: BundleInfo) -> Notice:
        last = self._last or self.test(bundle_info)
        decision = Decision(
            last.decision.t,
            "no_signal",
            reason="the monitor has stopped",
            alert_level=last.decision.alert_level,
            alert_label=last.decision.alert_label,
            unwatched=True,
        )
        return self._notice(decision, ("stopped",), bundle_info, last.failed_outputs, last.battery)

    def test(self, bundle_info: BundleInfo) -> Notice:
        """Make a test notice, which no receiver can mistake for a decision."""
        decision = Decision(0.0, "no_signal", reason="this is a test of the outputs")
        return self._notice(decision, ("test",), bundle_info, {}, None)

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
        self,
        decision: Decision,
        events: tuple[str, ...],
        bundle_info: BundleInfo,
        failed: Mapping[str, str],
        battery: float | None,
    ) -> Notice:
        identifier, low = next(self._identifiers), self._battery_warnings > 0
        return Notice(decision, events, bundle_info, identifier, time.time(), failed, battery, low)


def activity(state: str) -> str:
    """Name the event with which the monitor enters a state."""
    return "monitoring" if state in ("ok", "alert") else state
