"""The labelled spans of a recording, from a row's times or the recording's annotations."""

import dataclasses
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import listed
from wakeband_trainer.data.manifest.cells import HOURS_AND_MINUTES, name_key, tidy
from wakeband_trainer.data.manifest.rows import OWN_LABELS, NamedRecording, Row

_END_SLACK = 1.0
"""Seconds by which a span may overrun, as people round a recording's length up."""
_REJECTED = re.compile(r"bad_.*|(bad|edge) boundary", re.IGNORECASE)
_LEFT_TO_THE_GATE = ("BAD_clipped", "BAD_missing")
"""The recorder sets these for any one electrode; the quality gate judges each on its own."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Span:
    """A stretch of a recording with one label."""

    label: str
    subject: str
    session: str
    start: float
    """Seconds of stream time, as is `end`."""
    end: float
    thresholds_only: bool = False
    """Calm signal that only sets the alert thresholds, and is never trained on."""


@dataclass(frozen=True, eq=False)
class Entry(NamedRecording):
    """A recording and its labelled spans."""

    spans: tuple[Span, ...]
    """The spans are in order of time, and never overlap."""

    @property
    def rate(self) -> float:
        return self.recording.info.rate


def spans_of(row: Row, times: tuple[float, float | None], signal: NamedRecording) -> list[Span]:
    start, end = _within(row, times, signal)
    whole = Span(row.label, row.subject, row.session, start, end, row.thresholds_only)
    if row.label != OWN_LABELS and not row.annotation:
        return [whole]
    spans = [
        dataclasses.replace(
            whole,
            label=label if row.label == OWN_LABELS else row.label,
            start=max(start, first),
            end=min(end, last),
        )
        for label, first, last in _annotations(row, signal)
        if first < end and last > start
    ]
    if not spans:
        raise InputError(
            f"no such annotation of {signal.path.name} lies between {start:g} and {end:g} s. "
            "Widen or remove start and end."
        )
    return _joined(spans)


def without_rejected(spans: Sequence[Span], signal: NamedRecording) -> list[Span]:
    """Cut out the stretches that were marked in MNE's way, as `BAD_blink` or the like."""
    marks = [
        mark
        for mark in signal.recording.annotations
        if _REJECTED.fullmatch(mark.label) and mark.label not in _LEFT_TO_THE_GATE
    ]
    if not marks:
        return list(spans)
    _log.info("%s: stretches annotated as bad are left out (%d).", signal.path, len(marks))
    cuts = sorted((mark.start, mark.end) for mark in marks)
    return [piece for span in spans for piece in _between(span, cuts)]


def _between(span: Span, cuts: Sequence[tuple[float, float]]) -> Iterator[Span]:
    start = span.start
    for first, last in [*cuts, (span.end, span.end)]:
        if start < (end := min(first, span.end)):
            yield dataclasses.replace(span, start=start, end=end)
        start = max(start, last)


def _within(
    row: Row, times: tuple[float, float | None], signal: NamedRecording
) -> tuple[float, float]:
    duration = signal.recording.duration
    start, end = times[0], _end(row, times, signal) or duration
    if start < duration and end <= duration + _END_SLACK:
        return start, min(end, duration)
    column, seconds = ("start", start) if start >= duration else ("end", end)
    cure = "Give times in seconds since the recording began."
    if column == "end" and times[1] is None:
        column = "duration"
    if row.cells[column].count(":") == 2 or HOURS_AND_MINUTES.fullmatch(row.cells[column]):
        cure = (
            f"{row.cells[column]} begins with hours; spreadsheets turn 1:30 into "
            "01:30:00. Write seconds instead."
        )
    name = "start + duration" if column == "duration" else column
    raise InputError(
        f"{name} is {seconds:g} s, but {signal.path.name} lasts only {duration:g} s. {cure}"
    )


def _end(row: Row, times: tuple[float, float | None], signal: NamedRecording) -> float | None:
    """Return the end that a row gives, by `end` or by `duration`."""
    (start, end), length, recording = times, row.duration, signal.recording
    if length is None or length == recording.n_samples:
        return end
    if abs(length - recording.duration) <= _END_SLACK and (start or end):
        return end  # it describes the recording, and not the span
    if end is None and not length:
        raise InputError("duration is 0. Give the seconds that the label lasts, or leave it empty.")
    if end is not None and abs(start + length - end) > _END_SLACK:
        raise InputError(
            f"duration is {length:g} s, but start and end are {end - start:g} s apart. Correct "
            "one, or leave duration empty."
        )
    return end or start + length


def _annotations(row: Row, signal: NamedRecording) -> list[tuple[str, float, float]]:
    usable = [
        (tidy(mark.label), mark.start, mark.end)
        for mark in signal.recording.annotations
        if tidy(mark.label) and mark.end > mark.start and not _REJECTED.fullmatch(mark.label)
    ]
    if not usable:
        raise InputError(
            f"{signal.path.name} has no annotations, markers or label column to take labels "
            "from. Give the label, with its start and end."
            + "".join(f" {note}" for note in signal.recording.warnings if "labels" in note)
        )
    if not row.annotation:
        return usable
    wanted = name_key(row.annotation)
    if chosen := [mark for mark in usable if name_key(mark[0]) == wanted]:
        return chosen
    raise InputError(
        f"{signal.path.name} has no annotation {row.annotation!r}. It has "
        f"{listed(dict.fromkeys(repr(mark[0]) for mark in usable))}."
    )


def _joined(spans: Sequence[Span]) -> list[Span]:
    """Join touching spans of one label, so that windows may cross the joint."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: span.start):
        last = joined[-1] if joined else None
        if last and name_key(last.label) == name_key(span.label) and span.start <= last.end + 1e-6:
            joined[-1] = dataclasses.replace(last, end=max(last.end, span.end))
        else:
            joined.append(span)
    return joined
