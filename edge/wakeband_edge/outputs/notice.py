"""Turn decisions into notices for the outputs, which also name the events that occurred."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from wakeband_bridge.sources.source import LOW_BATTERY
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.monitor.decision import Decision

ALERT_EVENTS = frozenset({"alert", "escalated", "reminder", "acknowledged", "cleared"})
OUTPUT_EVENTS = frozenset({"output_failed", "output_recovered"})
_BLIND = ("bad_signal", "no_signal")
_WARN_AFTER = 5.0
"""Seconds of mostly bad signal before it is heard, so that a yawn or a bump stays silent."""
_LATE_AFTER = 3.0
_LASTING_AFTER = 10.0
"""Seconds for which a workaround must go on without a break to become an event."""
_OVER_AFTER = 30.0
_BATTERY_STEPS = (LOW_BATTERY, 5.0)
_CHARGED_BY = 5.0
"""Per cent above the first step at which the warnings begin afresh, as readings waver."""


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
    """Whether the signal has been missing or bad for long enough to be heard."""
    failed_outputs: Mapping[str, str]
    """Why each output that does not work fails, by its name."""
    battery: float | None = None
    battery_low: bool = False

    @property
    def stopped(self) -> bool:
        return "stopped" in self.events

    @property
    def blind(self) -> bool:
        return self.decision.state in _BLIND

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
        status["alert_label"] = self.bundle_info.alert.label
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
        self._blind_seconds = 0.0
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
        blind = decision.state in _BLIND
        elapsed = decision.t - last.t if last else 0.0
        seconds = self._blind_seconds + (elapsed if blind else -elapsed)
        if decision.state == "no_signal":
            seconds = _WARN_AFTER
        self._blind_seconds = min(max(seconds, 0.0), _WARN_AFTER)
        warning = blind and seconds >= _WARN_AFTER
        events = _changes(last, decision)
        if decision.workarounds or self._working_around_since or self._lasting:
            events += self._follow_workarounds(decision)
        if failed_outputs or self._failed:
            before, self._failed = self._failed, failed_outputs or {}
            events += ("output_failed",) * bool(self._failed.keys() - before.keys())
            events += ("output_recovered",) * bool(before.keys() - self._failed.keys())
        self._battery = None if battery is None else round(battery)
        if battery is not None:
            events += self._follow_battery(battery)
        return self._notice(decision, events, bundle_info, warning)

    def stop_notice(self, bundle_info: BundleInfo) -> Notice:
        t, level = (self._last.t, self._last.alert_level) if self._last else (0.0, 0)
        decision = Decision(t, "no_signal", reason="the monitor has stopped", alert_level=level)
        return self._notice(decision, ("stopped",), bundle_info, False)

    def test(self, bundle_info: BundleInfo) -> Notice:
        """Make a test notice, which no receiver can mistake for a decision."""
        decision = Decision(0.0, "no_signal", reason="this is a test of the outputs")
        return self._notice(decision, ("test",), bundle_info, False)

    def _follow_workarounds(self, decision: Decision) -> tuple[str, ...]:
        if decision.score is None:
            return ()
        t, since, before = decision.t, self._working_around_since, self._lasting
        since = self._working_around_since = {
            each: since.get(each, t) for each in decision.workarounds
        }
        lasting = self._lasting = {
            **{each: used for each, used in before.items() if t - used < _OVER_AFTER},
            **{each: t for each in since if each in before or t - since[each] >= _LASTING_AFTER},
        }
        began, ended = lasting.keys() - before.keys(), before.keys() - lasting.keys()
        return ("degraded",) * bool(began) + ("restored",) * bool(ended)

    def _follow_battery(self, battery: float) -> tuple[str, ...]:
        steps = sum(battery <= step for step in _BATTERY_STEPS)
        if battery > LOW_BATTERY + _CHARGED_BY:
            self._battery_warnings = 0
        if steps <= self._battery_warnings:
            return ()
        self._battery_warnings = steps
        return ("battery_low",)

    def _notice(
        self, decision: Decision, events: tuple[str, ...], bundle_info: BundleInfo, warning: bool
    ) -> Notice:
        self._count += 1
        identifier = f"{self._run}-{self._count}"
        health = self._failed, self._battery, self._battery_warnings > 0
        return Notice(decision, events, bundle_info, identifier, time.time(), warning, *health)


def _changes(last: Decision | None, now: Decision) -> tuple[str, ...]:
    events = []
    if last is None or _activity(last) != _activity(now):
        events.append(_activity(now))
    last = last or Decision(0.0, now.state)
    if now.alert_level > last.alert_level:
        events.append("escalated" if last.alert_level else "alert")
    elif now.alert_level < last.alert_level:
        events.append("cleared")
    if now.alert_level and now.acknowledged != last.acknowledged:
        events.append("acknowledged" if now.acknowledged else "reminder")
    if now.muted != last.muted:
        events.append("muted" if now.muted else "unmuted")
    return tuple(events)


def _activity(decision: Decision) -> str:
    return "monitoring" if decision.state in ("ok", "alert") else decision.state
