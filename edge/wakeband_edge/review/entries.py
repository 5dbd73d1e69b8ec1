"""Read the lines of a log of any format, one at a time."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import detect_encoding, unreadable
from wakeband_edge.monitor.decision import BLIND_STATES
from wakeband_edge.outputs.log import LINE_START, log_parts
from wakeband_edge.outputs.notice import activity
from wakeband_edge.outputs.summary import Line, Summary, standing_alerts

_LONGEST_LINE = 2**18
_LONGEST_RUN = 1e9
_START = LINE_START.decode().rstrip()
_FIRST_DECISION_BY = 10.0
"""Seconds. A log that begins later than this in a run has lost that run's start."""
_SLACK = 1.0


@dataclass(slots=True)
class LogEntry:
    """A line, and the stretch of time that it ends."""

    t: float
    clock: float | None
    """The wall clock in Unix seconds. The lines of `run --json` have none."""
    state: str
    events: tuple[str, ...]
    summary: Summary
    alerts: dict[str, str | None]
    blind: set[str]
    """The names of the blind detectors, where the line lists them."""
    level: int
    long_blinks: int | None
    """How many there were in the stretch. None if no detector counted them."""
    begins_run: bool
    line: Line


class LogReader:
    """Yields the entries of a log and its older parts, oldest first, and counts damaged lines."""

    def __init__(self, path: Path, newest_parts: int | None = None) -> None:
        self.path, self.damaged_lines = path, 0
        self._parts = log_parts(path)[:newest_parts][::-1]
        self._blinks_so_far: int | None = None

    def __iter__(self) -> Iterator[LogEntry]:
        last = None
        for text in self._lines(self._parts):
            # A power cut leaves half a line or zeros, which the next line may follow directly.
            at = text.rfind(_START)
            try:
                entry = self._entry(json.loads(text[max(at, 0) :]), last)
            except (
                ValueError,
                LookupError,
                TypeError,
                AttributeError,
                OverflowError,
                RecursionError,
            ):
                self.damaged_lines += bool(text.strip())
            else:
                self.damaged_lines += at > 0 and bool(text[:at].strip())
                last = entry
                yield entry
        if last is None and self._is_foreign:
            raise InputError(f"{self.path}: is no wakeband log. Name a file that --log wrote.")

    def _lines(self, parts: Sequence[Path]) -> Iterator[str]:
        self._is_foreign = False
        with ExitStack() as stack:
            files = []
            try:
                # All are opened first, as a running monitor may rotate them.
                for part in [part for part in parts if part.exists()] or [self.path]:
                    files.append(stack.enter_context(part.open("rb")))
                for file in files:
                    encoding = detect_encoding(file.peek(4096), whole=False)
                    text = stack.enter_context(io.TextIOWrapper(file, encoding, "replace"))
                    line = text.readline(_LONGEST_LINE)
                    self._is_foreign |= not _START.startswith(line.strip("\0\n")[: len(_START)])
                    while line:
                        yield line
                        line = text.readline(_LONGEST_LINE)
            except PermissionError:
                raise InputError(f"{self.path}: may not be read. Use sudo.") from None
            except OSError as error:
                raise unreadable(self.path, error) from None

    def _entry(self, line: Line, last: LogEntry | None) -> LogEntry:
        t, state = float(line["t"]), line["state"] + ""
        events = tuple(map(str, line.get("events", ())))
        if "seconds" in line:
            summary = Summary.from_line(line)
            begins = _begins_run(t - summary.length, last)
        else:
            # A run's first line names its state even if a very short run ended in the same one.
            repeats = last is not None and state == last.state and activity(state) in events
            begins = _begins_run(t, last) or (repeats and t < _FIRST_DECISION_BY)
            start = last.t if last and not begins else t * (t > _FIRST_DECISION_BY)
            summary = Summary()
            summary.add(line, t - start)
        numbers = [t, summary.length, *summary.seconds.values(), *summary.peaks.values()]
        numbers += [*summary.reasons.values(), *summary.limits.values()]
        if not all(0 <= number < _LONGEST_RUN for number in numbers):  # also false for NaN
            raise ValueError("not a time")
        clock = datetime.fromisoformat(line["time"]).timestamp() if "time" in line else None
        alerts, level = standing_alerts(line), int(line.get("alert_level", 0))
        if begins:
            self._blinks_so_far = 0 if t - summary.length < _FIRST_DECISION_BY else None
        long_blinks = None
        if blinks := line.get("blinks"):
            before, self._blinks_so_far = self._blinks_so_far, int(blinks["long_blinks_so_far"])
            long_blinks = 0 if before is None else max(self._blinks_so_far - before, 0)
        detectors = line.get("detectors") or ()
        blind = {each["name"] for each in detectors if each["state"] in BLIND_STATES}
        return LogEntry(
            t, clock, state, events, summary, alerts, blind, level, long_blinks, begins, line
        )


def _begins_run(start: float, last: LogEntry | None) -> bool:
    """Stream time starts afresh with each run. The wall clock of a Pi tells nothing."""
    return last is None or last.state == "stopped" or start < last.t - min(_SLACK, last.t / 2)
