"""Labelled spans, from annotations, markers and label columns."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

from wakeband_bridge.files.options import MAX_ANNOTATIONS
from wakeband_bridge.files.sample_times import SampleTimes
from wakeband_bridge.text import listed, parse_number

FILLING = "BAD_ACQ_SKIP"
"""MNE's mark for samples that stand in for a gap."""

_ROUNDING = 0.05
"""Seconds by which an event may overrun its recording unremarked."""
_LONGEST_LEAD = 10.0
"""Seconds. A source whose events all come earlier than this is on another clock."""
_LONGEST_PULSE = 0.5
_FEW_CHANGES = 20


@dataclass(frozen=True, slots=True)
class Annotation:
    """A labelled stretch of a recording."""

    label: str
    start: float
    """Seconds of stream time."""
    end: float


@dataclass(frozen=True)
class EventSource:
    """The events of one column, channel or stream. A marker is an annotation of no length."""

    name: str
    """Such as "the column 'label'"."""
    annotations: Sequence[Annotation]
    origin: float = 0.0
    """The time on the file's own clock at which the recording starts."""
    is_analogue: bool = False


def spans_within(
    sources: Iterable[EventSource], duration: float
) -> tuple[tuple[Annotation, ...], list[str]]:
    """Turn events into ordered spans inside the recording, with warnings about any outside it."""
    spans, warnings = [], []
    for source in sources:
        if problem := _why_unusable(source, duration):
            warnings.append(f"No labels are taken from {source.name}: {problem}.")
            continue
        spans += _spans(source.annotations, duration)
        if outside := [
            f"{event.label!r} at {event.start:.1f} s"
            for event in source.annotations
            if not _marks_bad_signal(event)
            and (event.start < -_ROUNDING or event.end > duration + _ROUNDING)
        ]:
            warnings.append(
                f"Some events in {source.name} reach outside the recording's {duration:.1f} s, and "
                f"are cut to fit or left out: {listed(outside, 3)}."
            )
    return tuple(sorted(spans, key=lambda span: span.start)), warnings


def _why_unusable(source: EventSource, duration: float) -> str | None:
    events = source.annotations
    if source.is_analogue:
        return "it changes from sample to sample, as an analogue signal or a counter does"
    if len(events) > MAX_ANNOTATIONS:
        return f"there are more than {MAX_ANNOTATIONS:,}"
    if not events or any(e.end > -_LONGEST_LEAD and e.start < duration + _ROUNDING for e in events):
        return None
    times = [source.origin + event.start for event in events]
    return (
        f"all its events lie outside the recording, as if on another clock. They run "
        f"{_period(min(times), max(times))}, and the EEG "
        f"{_period(source.origin, source.origin + duration)}. Give the times in a manifest"
    )


def _period(first: float, last: float) -> str:
    clock = "Unix time" if 1e9 < first < 4e9 else "uptime or time since a start"
    return f"from {first:,.1f} to {last:,.1f} s ({clock})"


def _spans(events: Sequence[Annotation], duration: float) -> list[Annotation]:
    """Extend each marker to the next event, and cut every event to the recording.

    Marks of bad signal neither grow nor end a marker.
    """
    starts = sorted(event.start for event in events if not _marks_bad_signal(event))
    spans = []
    for event in events:
        end = event.end
        if not end > event.start and not _marks_bad_signal(event):
            following = bisect_right(starts, event.start)
            end = starts[following] if following < len(starts) else duration
        span = Annotation(event.label.strip(), max(event.start, 0.0), min(end, duration))
        if span.label and span.end > span.start:
            spans.append(span)
    return spans


def _marks_bad_signal(annotation: Annotation) -> bool:
    return annotation.label.upper().startswith(("BAD_", "BAD "))


def label_text(value: object) -> str:
    """Normalise a cell as a label, so that 2, 2.0 and "2,0" are one. Return "" if it is none."""
    text = str(value).strip()
    if (number := parse_number(text)) is not None:
        return f"{number + 0:.15g}"
    # A Muse reports blinks and the state of its connection beside the user's markers.
    return "" if text.lower() in ("nan", "[]") or text.startswith("/muse/") else text


class LabelRuns:
    """Turns a column with a value for each sample into events, keeping only where it changes.

    In a column of markers a short pulse is a marker, and 0 is none if it fills the column.
    """

    def __init__(self, name: str, *, markers: bool) -> None:
        self._name, self._markers = name, markers
        self._changes: list[tuple[int, str]] = []
        self._between: dict[int, str] = {}
        self._count = 0

    def add(self, values: Sequence[object], between: Iterable[tuple[int, str]] = ()) -> None:
        """Add the values of the next samples.

        `between` has the cells of rows that are no samples, by the position of the next sample.
        """
        if len(self._changes) + len(self._between) > 2 * MAX_ANNOTATIONS:
            return
        for position, cell in between:
            if label := label_text(cell):
                self._between[self._count + position] = label
        for value, run in groupby(values):
            label = label_text(value)
            if not self._changes or self._changes[-1][1] != label:
                self._changes.append((self._count, label))
            self._count += len(list(run))

    def events(self, timeline: SampleTimes) -> EventSource:
        ends = pairwise([*self._changes, (self._count, "")])
        runs = [(first, stop, label) for (first, label), (stop, _) in ends]
        if self._is_analogue(runs, timeline.rate):
            return EventSource(self._name, (), is_analogue=True)
        sparse = any(not label for *_, label in runs)
        zero_fills = not sparse or any(stop - at > 1 for at, stop, label in runs if label == "0")
        nothing = ("", "0") if self._markers and zero_fills else ("",)
        filled = [run for run in runs if run[2] not in nothing]
        # A label that is only written where it changes is a marker too.
        written_once = sparse and all(stop - first == 1 for first, stop, _ in filled)
        events = []
        for first, stop, label in filled:
            start, end = timeline.time_of(first), timeline.time_of(stop - 1) + 1 / timeline.rate
            pulse = self._markers and stop - first < _LONGEST_PULSE * timeline.rate
            events.append(Annotation(label, start, start if pulse or written_once else end))
        for index, label in self._between.items():
            run = bisect_right(runs, index, key=lambda run: run[0]) - 1
            if label not in nothing and runs[run][2] in nothing:
                events.append(Annotation(label, timeline.time_of(index), timeline.time_of(index)))
        return EventSource(self._name, events)

    def _is_analogue(self, runs: Sequence[tuple[int, int, str]], rate: float) -> bool:
        """Whether it flickers, or mostly moves on within 20 ms without coming to rest."""
        fleeting = sum(
            stop - first <= 0.02 * rate and not {label, following} & {"", "0"}
            for (first, stop, label), (*_, following) in pairwise(runs)
        )
        restless = 5 * len(runs) > self._count or fleeting > 0.6 * len(runs)
        return (restless and len(runs) > _FEW_CHANGES) or len(runs) > 2 * MAX_ANNOTATIONS
