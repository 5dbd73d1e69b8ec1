"""Summarise decisions. The compact log stores summaries, and a review makes them of full lines."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

Line = dict[str, Any]
"""A line of the log, as a JSON object."""

STATE_EVENTS = frozenset({"monitoring", "calibrating", "bad_signal", "no_signal"})
"""The events that a wavering signal can raise at every hop."""
WATCHED = "watched"

# Seconds between two lines of the compact log.
_IN_AN_ALERT, _ROUTINE, _IDLE = 2.0, 10.0, 60.0
_MOST_REASONS = 4
_LONGEST_REASON = 120
_ALWAYS = ("t", "state", "time")
_WHEN_SET = ("alert_level", "acknowledged", "muted", "vigilance", "failed_outputs", "blinks")


@dataclass(slots=True)
class Summary:
    """What a stretch of decisions amounts to."""

    seconds: dict[str, float] = field(default_factory=dict)
    """The time that was `watched`, and the rest by its state, `not_worn` or `unresponsive`."""
    reasons: dict[str, float] = field(default_factory=dict)
    """The seconds that each reason, or fault of an electrode, kept the monitor from watching."""
    limits: dict[str, float] = field(default_factory=dict)
    """The watched seconds for which the alarm was muted, or a detector was not watching."""
    peaks: dict[str, float] = field(default_factory=dict)
    """Each detector's highest score."""

    @classmethod
    def from_line(cls, line: Line) -> "Summary":
        """Read the summary that a compact line holds."""
        tables = (line.get(name, {}).items() for name in cls.__slots__)
        return cls(*({key: float(value) for key, value in table} for table in tables))

    @property
    def length(self) -> float:
        return sum(self.seconds.values())

    @property
    def idle(self) -> bool:
        """Whether there was no usable signal at all."""
        return self.seconds.keys().isdisjoint((WATCHED, "calibrating", "unresponsive"))

    def add(self, line: Line, seconds: float) -> None:
        """Count a decision, which stands for the seconds before it."""
        detectors, state = line.get("detectors"), line["state"]
        for each in detectors or [{"name": line.get("alert_label", "score"), **line}]:
            if (score := each.get("score")) is not None:
                name = str(each["name"])
                self.peaks[name] = max(round(float(score), 2), self.peaks.get(name, 0.0))
        if seconds <= 0:
            return
        if state in ("ok", "alert"):
            state = WATCHED
            if line.get("muted"):
                add_seconds(self.limits, {"muted": seconds})
            for each in detectors or ():
                if each["state"] not in ("ok", "alert"):
                    add_seconds(self.limits, {f"without {each['name']}": seconds})
        elif line.get("worn") is False:
            state = "not_worn"
        elif state == "bad_signal" and line.get("vigilance") == "unresponsive":
            state = "unresponsive"
        elif state != "calibrating" and (reason := line.get("reason")):
            faults = line.get("faults", {})
            named = [f"{name}: {fault}" for name, fault in faults.items() if fault != reason]
            add_seconds(self.reasons, dict.fromkeys(named or [reason[:_LONGEST_REASON]], seconds))
        add_seconds(self.seconds, {state: seconds})

    def to_dict(self) -> Line:
        tables = {
            "reasons": longest(self.reasons, _MOST_REASONS),
            "limits": longest(self.limits),
            "peaks": self.peaks,
        }
        return {"seconds": longest(self.seconds)} | {k: v for k, v in tables.items() if v}


def add_seconds(table: dict[str, float], more: dict[str, float]) -> None:
    for name, seconds in more.items():
        table[name] = table.get(name, 0.0) + seconds


def longest(table: dict[str, float], most: int | None = None) -> dict[str, float]:
    """Sort a table of seconds with the longest first, and round them."""
    ranked = sorted(table.items(), key=lambda item: -item[1])
    return {name: round(seconds, 3) for name, seconds in ranked[:most]}


def standing_alerts(line: Line) -> dict[str, str | None]:
    """Return the label of each alert that stands, with its detector if the line names one."""
    if not int(line.get("alert_level", 0)):
        return {}
    if "alerting" in line:
        return dict(line["alerting"])
    alerting = [each for each in line.get("detectors") or () if each["alerting"]]
    named = {str(each["alert_label"]): each["name"] for each in reversed(alerting)}
    return named or {str(line.get("alert_label") or "alert"): None}


class Compactor:
    """Turns full lines into compact ones: a line for each event, and a summary now and then."""

    def __init__(self) -> None:
        self._summary = Summary()
        self._last: Line = {"t": 0.0}
        self._events: dict[str, None] = {}
        """Those not yet written, in the order in which each last occurred."""
        self._state_written_at = -_ROUTINE

    def add(self, line: Line, write: Callable[[Line, bool], None]) -> None:
        """Take a line, and `write` what is due, with whether to sync it. It may be given again."""
        summary, t = self._summary, line["t"]
        usable = line["state"] in ("ok", "alert", "calibrating")
        if usable and summary.idle and summary.length > _ROUTINE:  # so a drive starts on a line
            self._flush(write, sync=False)
            summary = self._summary
        summary.add(line, t - self._last["t"])
        self._last = line
        for event in line["events"]:
            self._events.pop(event, None)
            self._events[event] = None
        sounding = line["state"] == "alert" and not line["acknowledged"]
        period = _IN_AN_ALERT if sounding else _IDLE if summary.idle else _ROUTINE
        if not STATE_EVENTS.issuperset(self._events):
            self._flush(write, sync=True)
        elif self._events and t - self._state_written_at >= _ROUTINE:
            self._flush(write, sync=True)
            self._state_written_at = t
        elif summary.length >= period - 1e-6:
            self._flush(write, sync=sounding or bool(self._events))

    def _flush(self, write: Callable[[Line, bool], None], *, sync: bool) -> None:
        last = self._last
        if STATE_EVENTS.issuperset(self._events):
            line = {key: last[key] for key in _ALWAYS}
            line |= {key: last[key] for key in _WHEN_SET if last.get(key)}
            if alerting := standing_alerts(last):
                line["alerting"] = alerting
        else:
            line = dict(last)
        write(line | {"events": list(self._events)} | self._summary.to_dict(), sync)
        self._summary, self._events = Summary(), {}
