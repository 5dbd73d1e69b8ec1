"""Turn the events of any format into labelled spans. What is not used is named in a warning."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from wakeband_bridge.files.options import MAX_ANNOTATIONS
from wakeband_bridge.files.sample_times import SampleTimes
from wakeband_bridge.text import is_error_value, listed

FILLING = "BAD_ACQ_SKIP"
"""MNE's mark for samples that stand in for a gap."""

_ROUNDING = 0.05
"""Seconds by which an event may overrun its recording unremarked."""
_LONGEST_LEAD = 10.0
"""Seconds. A source whose events all come earlier than this is on another clock."""


@dataclass(frozen=True, slots=True)
class Annotation:
    """A labelled stretch of a recording."""

    label: str
    start: float
    """Seconds of stream time."""
    end: float


@dataclass(frozen=True)
class EventSource:
    """The events of one column, channel, stream or file. A marker is an annotation of no length."""

    name: str
    """Such as "the column 'label'"."""
    annotations: Sequence[Annotation] = ()
    origin: float = 0.0
    """The time on the file's own clock at which the recording starts."""
    problem: str | None = None
    """Why it gives no labels."""
    is_table: bool = False
    """Whether its times come from a table of events, where they may be in the wrong unit."""


def as_marker_if_instant(event: Annotation, rate: float) -> Annotation:
    """Make a marker of an event of one sample, which is how BrainVision stores markers."""
    instant = event.end - event.start <= max(1.5 / rate, 0.0101) and not marks_bad_signal(event)
    return Annotation(event.label, event.start, event.start) if instant else event


def marks_bad_signal(annotation: Annotation) -> bool:
    return annotation.label.upper().startswith(("BAD_", "BAD "))


def spans_within(
    sources: Iterable[EventSource], timeline: SampleTimes
) -> tuple[tuple[Annotation, ...], list[str]]:
    """Turn events into ordered spans inside the recording, with warnings about all the others."""
    spans, warnings = [], []
    for source in sources:
        if problem := why_unusable(source, timeline):
            warnings.append(f"No labels are taken from {source.name}: {problem}.")
            continue
        own = _spans(source.annotations, timeline.duration)
        spans += own
        warnings += outside_warnings(source, timeline)
        outside = _outside(source, timeline)
        told = {event.label.strip() for event in (*own, *outside)}
        events = (event for event in source.annotations if not marks_bad_signal(event))
        if lost := sorted({event.label.strip() for event in events} - told - {""}):
            warnings.append(
                f"Some labels in {source.name} are left out, as they get no time or are a "
                f"spreadsheet's errors: {listed(map(repr, lost))}."
            )
    return tuple(sorted(spans, key=lambda span: span.start)), warnings


def why_unusable(source: EventSource, timeline: SampleTimes) -> str | None:
    """Say why none of a source's events can be trusted, if that is so."""
    events, duration = source.annotations, timeline.duration
    if source.problem or not events:
        return source.problem
    if len(events) > MAX_ANNOTATIONS:
        return f"there are more than {MAX_ANNOTATIONS:,}"
    outside = _outside(source, timeline)
    unit = _likely_unit(source, outside, timeline)
    if unit and 2 * len(outside) >= len(events) and (outside[1:] or outside[0].start > duration):
        return (
            f"its events reach far outside the recording's {duration:.1f} s ({_named(outside)}). "
            f"Their times seem to be in {unit}. Give them in seconds since the recording began"
        )
    if any(e.end > -_LONGEST_LEAD and e.start < duration + _ROUNDING for e in events):
        return None
    times = [source.origin + event.start for event in events]
    return (
        f"all its events lie outside the recording, as if on another clock. They run "
        f"{_period(min(times), max(times))}, and the EEG "
        f"{_period(source.origin, source.origin + duration)}. Give the times in a manifest"
    )


def outside_warnings(source: EventSource, timeline: SampleTimes) -> list[str]:
    if not (outside := _outside(source, timeline)):
        return []
    unit = _likely_unit(source, outside, timeline)
    return [
        f"Some events in {source.name} reach outside the recording's {timeline.duration:.1f} s, "
        f"and are cut to fit or left out: {_named(outside)}."
        + (f" Their times may be in {unit}, and must be in seconds." if unit else "")
    ]


def _outside(source: EventSource, timeline: SampleTimes) -> list[Annotation]:
    end = timeline.duration + _ROUNDING
    events = (event for event in source.annotations if event.label and not marks_bad_signal(event))
    return [event for event in events if event.start < -_ROUNDING or event.end > end]


def _likely_unit(source: EventSource, outside: Sequence[Annotation], timeline: SampleTimes) -> str:
    """Name the units in which a table's events would fit a recording that they overrun by far."""
    events = outside if source.is_table else []
    overrun = max((event.end for event in events), default=0) / timeline.duration
    if overrun < 5 or 1e9 < events[0].start < 4e9:
        return ""
    units = {"samples": timeline.rate, "milliseconds": 1e3, "microseconds": 1e6}
    return " or ".join(unit for unit, size in units.items() if size / 200 < overrun < 1.1 * size)


def _named(events: Sequence[Annotation]) -> str:
    return listed((f"{event.label!r} at {event.start:.1f} s" for event in events), 3)


def _period(first: float, last: float) -> str:
    clock = "Unix time" if 1e9 < first < 4e9 else "uptime or time since a start"
    return f"from {first:,.1f} to {last:,.1f} s ({clock})"


def _spans(events: Sequence[Annotation], duration: float) -> list[Annotation]:
    """Extend each marker to the next event, and cut every event to the recording.

    Marks of bad signal neither grow nor end a marker.
    """
    starts = sorted(event.start for event in events if not marks_bad_signal(event))
    spans = []
    for event in events:
        end = event.end
        if not end > event.start and not marks_bad_signal(event):
            following = bisect_right(starts, event.start)
            end = starts[following] if following < len(starts) else duration
        span = Annotation(event.label.strip(), max(event.start, 0.0), min(end, duration))
        if span.label and span.end > span.start and not is_error_value(span.label):
            spans.append(span)
    return spans
