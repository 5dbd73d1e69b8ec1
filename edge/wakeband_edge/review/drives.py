"""Split a log into drives, each with its alerts and an account of its time."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from wakeband_edge.outputs.clips import clip_folder, clip_key, kept_clips
from wakeband_edge.outputs.notice import cause
from wakeband_edge.outputs.summary import WATCHED, Summary, add_seconds, longest
from wakeband_edge.review.entries import LogEntry, LogReader
from wakeband_edge.review.timeline import DriveTimeline

PAUSE_AFTER = 3600.0
"""Seconds without usable signal that part two drives. A shorter break belongs to its drive."""
_CLOCK_JUMP = 30.0
_MOST_REASONS = 5
_MOST_EVENTS = 200
_TOLD_EVENTS = frozenset(
    {"take_a_break", "standby", "resumed", "muted", "unmuted", "battery_low", "output_failed"}
    | {"calibration_passed", "calibration_failed", "calibration_cancelled"}
    | {"baseline_refused", "baseline_replaced", "unresponsive"}
)


class RunClock:
    """Dates a run. A Pi learns the time from the network, so its latest setting is believed."""

    def __init__(self) -> None:
        self.jumped = 0.0
        self._last: tuple[float, float] | None = None

    def read(self, entry: LogEntry) -> None:
        """Take the jumps so far out of an entry's clock. `date` puts all of them back."""
        if entry.clock is None:
            return
        if self._last:
            passed, streamed = entry.clock - self._last[0], entry.t - self._last[1]
            # A recording is replayed faster than it was made, which is no jump.
            if passed < -1 or passed > streamed + _CLOCK_JUMP:
                self.jumped += passed - streamed
        self._last = entry.clock, entry.t
        entry.clock -= self.jumped

    def date(self, clock: float | None) -> str | None:
        try:
            moment = None if clock is None else datetime.fromtimestamp(clock + self.jumped, UTC)
        except (ValueError, OverflowError, OSError):
            return None
        return moment.isoformat(timespec="milliseconds") if moment else None


@dataclass(slots=True)
class PastAlert:
    t: float
    clock: float | None
    label: str
    detector: str | None
    labels: tuple[str, ...]
    """All labels of the model, where the log tells them."""
    eeg: Path | None
    seconds: float = 0.0
    level: int = 1
    acknowledged_after: float | None = None
    marked_false: bool = False
    ended: str = "unfinished"
    """`cleared`, `unwatched` if its detector gave up, `stopped`, or `unfinished` with the log."""
    unwatched_seconds: float = 0.0

    def to_dict(self, clock: RunClock) -> dict[str, Any]:
        return {
            "time": clock.date(self.clock),
            "t": self.t,
            "cause": cause(self.label),
            "alert_label": self.label,
            "detector": self.detector,
            "seconds": round(self.seconds, 2),
            "level": self.level,
            "acknowledged_after": self.acknowledged_after,
            "marked_false": self.marked_false,
            "ended": self.ended,
            "unwatched_seconds": round(self.unwatched_seconds, 2),
            "eeg": self.eeg and str(self.eeg),
        }


@dataclass
class PastDrive:
    clock: RunClock
    t: float
    """The stream time at which it began."""
    start: float | None
    ended: str = "unfinished"
    """`stopped`, `pause`, or `unfinished` if the power was cut or it is still going on."""
    restarts: int = 0
    long_blinks: int | None = None
    checks: int = 0
    alerts: list[PastAlert] = field(default_factory=list)
    events: list[tuple[float, float | None, str, str | None]] = field(default_factory=list)
    """The stream time, clock, name and text of what else the wearer would remember."""
    spent: dict[str, float] = field(default_factory=dict)
    reasons: dict[str, float] = field(default_factory=dict)
    limits: dict[str, float] = field(default_factory=dict)
    timeline: DriveTimeline = field(default_factory=DriveTimeline)

    @property
    def seconds(self) -> float:
        return sum(self.spent.values())

    @property
    def idle(self) -> bool:
        return Summary(self.spent).idle and not self.alerts

    def add(self, entry: LogEntry) -> None:
        summary = entry.summary
        self._count(summary.seconds, summary.reasons)
        add_seconds(self.limits, summary.limits)
        self.timeline.add(entry.t - self.t, summary, entry.long_blinks or 0)
        if entry.long_blinks is not None:
            self.long_blinks = (self.long_blinks or 0) + entry.long_blinks
        self.checks += "vigilance_check" in entry.events
        for event in entry.events:
            if event in _TOLD_EVENTS and len(self.events) < _MOST_EVENTS:
                prompt = entry.line.get("prompt") if event.startswith("calibration") else None
                text = str(prompt.get("text")) if isinstance(prompt, dict) else None
                self.events.append((entry.t, entry.clock, event, text))
        if entry.state == "stopped":
            self.ended = "stopped"

    def absorb(self, later: "PastDrive") -> None:
        """Take in the next run, when neither had any signal."""
        self._count(later.spent, later.reasons)
        self.restarts += 1
        self.ended = later.ended

    def _count(self, spent: dict[str, float], reasons: dict[str, float]) -> None:
        add_seconds(self.spent, spent)
        add_seconds(self.reasons, reasons)
        if len(self.reasons) > 40 * _MOST_REASONS:
            self.reasons = longest(self.reasons, 10 * _MOST_REASONS)

    def to_dict(self) -> dict[str, Any]:
        seconds, date = self.seconds, self.clock.date
        unwatched = {name: each for name, each in self.spent.items() if name != WATCHED}
        return {
            "start": date(self.start),
            "t": round(self.t, 2),
            "seconds": round(seconds, 2),
            "ended": self.ended,
            "watched_share": round(self.spent.get(WATCHED, 0) / seconds, 4) if seconds else 0.0,
            "unwatched": longest(unwatched),
            "reasons": longest(self.reasons, _MOST_REASONS),
            "limits": longest(self.limits),
            "long_blinks": self.long_blinks,
            "vigilance_checks": self.checks,
            "clock_jump": round(self.clock.jumped),
            "restarts": self.restarts,
            "alerts": [alert.to_dict(self.clock) for alert in self.alerts],
            "events": [
                {"time": date(clock), "t": t, "event": event, "text": text}
                for t, clock, event, text in self.events
            ],
        }


def is_pause(drive: PastDrive) -> bool:
    return drive.idle and drive.seconds >= PAUSE_AFTER


@dataclass
class Review:
    periods: list[PastDrive]
    """The drives and the pauses between them, in the order of the log."""
    damaged_lines: int

    @property
    def drives(self) -> list[PastDrive]:
        return [period for period in self.periods if not is_pause(period)]

    def to_dict(self) -> dict[str, Any]:
        pauses = (period.to_dict() for period in self.periods if is_pause(period))
        keys = ("start", "seconds", "unwatched", "reasons", "restarts")
        return {
            "drives": [drive.to_dict() for drive in self.drives],
            "pauses": [{key: pause[key] for key in keys} for pause in pauses],
            "damaged_lines": self.damaged_lines,
        }


def review_log(path: Path, newest_parts: int | None = None) -> Review:
    """Read a log once. Memory grows with its drives and alerts, and not with its lines."""
    reader = LogReader(path, newest_parts)
    clips = {key: clip for _, key, clip in kept_clips(clip_folder(path))}
    periods: list[PastDrive] = []
    run = None
    for entry in reader:
        if run is None or entry.begins_run:
            if run:
                run.finish()
            run = _RunSplitter(periods, clips)
        run.add(entry)
    if run:
        run.finish()
    return Review(periods, reader.damaged_lines)


class _RunSplitter:
    """Follows one run of the monitor, and adds its drives and pauses to `periods`."""

    def __init__(self, periods: list[PastDrive], clips: dict[str, Path]) -> None:
        self._periods, self._clips = periods, clips
        self._clock = RunClock()
        self._current: PastDrive | None = None
        self._paused = False
        self._held: list[LogEntry] = []
        """Idle entries, until it is known whether they are a break or a pause."""
        self._standing: dict[str, PastAlert] = {}
        self._latest: PastAlert | None = None

    def add(self, entry: LogEntry) -> None:
        self._clock.read(entry)
        idle = entry.summary.idle and entry.alerts.keys() <= self._standing.keys()
        if self._paused and not idle:
            self._close()
            self._paused = False
        self._held.append(entry)
        if idle and not self._paused:
            first = self._held[0]
            if entry.t - first.t + first.summary.length >= PAUSE_AFTER:
                if self._current:
                    self._current.ended = "pause"
                self._close()
                self._paused = True
        if self._paused or not idle:
            self._release()
        self._follow_alerts(entry)

    def finish(self) -> None:
        self._release()
        self._close()

    def _release(self) -> None:
        for entry in self._held:
            if self._current is None:
                length = entry.summary.length
                start = None if entry.clock is None else entry.clock - length
                self._current = PastDrive(self._clock, max(entry.t - length, 0.0), start)
            self._current.add(entry)
        self._held.clear()

    def _close(self) -> None:
        drive, self._current = self._current, None
        # A service that cannot start its headset begins a new run every few seconds.
        if drive and drive.idle and self._periods and self._periods[-1].idle:
            self._periods[-1].absorb(drive)
        elif drive:
            self._periods.append(drive)

    def _follow_alerts(self, entry: LogEntry) -> None:
        stopped, line = entry.state == "stopped", entry.line
        # The wearer cannot have meant an alert that this very line raises.
        if "marked_false" in entry.events and self._latest:
            self._latest.marked_false = True
        for label, alert in list(self._standing.items()):
            alert.seconds = entry.t - alert.t
            alert.unwatched_seconds += entry.summary.length - entry.summary.seconds.get(WATCHED, 0)
            if stopped or label not in entry.alerts:
                unwatched = _gave_up(alert, entry)
                alert.ended = "stopped" if stopped else "unwatched" if unwatched else "cleared"
                del self._standing[label]
        for label, detector in () if stopped else entry.alerts.items():
            if label not in self._standing and self._current:
                scores = line.get("probabilities")
                labels = tuple(scores) if isinstance(scores, dict) and label in scores else ()
                eeg = self._clips.get(clip_key(line.get("time", ""), entry.t))
                alert = PastAlert(entry.t, entry.clock, label, detector, labels, eeg)
                self._standing[label] = self._latest = alert
                self._current.alerts.append(alert)
        for alert in self._standing.values():
            alert.level = max(alert.level, entry.level)
            if line.get("acknowledged") and alert.acknowledged_after is None:
                alert.acknowledged_after = round(entry.t - alert.t, 2)


def _gave_up(alert: PastAlert, entry: LogEntry) -> bool:
    """Whether the alert ends in this entry because its detector is blind."""
    if "alert_changed" not in entry.events:
        return "alert_unwatched" in entry.events
    return alert.detector in entry.blind
