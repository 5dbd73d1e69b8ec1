"""XDF, as LabRecorder writes it: one stream of EEG, and streams of markers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wakeband_bridge.electrodes import electrode_name, numbered_name
from wakeband_bridge.files.annotations import Annotation, EventSource, LabelRuns, label_text
from wakeband_bridge.files.arrays import array_blocks
from wakeband_bridge.files.channels import is_never_eeg, quoted, select_channels
from wakeband_bridge.files.container import Container
from wakeband_bridge.files.contents import Contents
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.timing.clock import repaired
from wakeband_bridge.files.timing.rate import Rates
from wakeband_bridge.files.timing.survey import Survey
from wakeband_bridge.files.timing.timeline import Timeline
from wakeband_bridge.files.xdf_chunks import MAGIC, Stream, load_values, load_whole
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import parse_number

_MARKER_TYPES = ("markers", "marker", "events")
_EEG_TYPES = ("eeg", "exg")
_SURVEYED_AT_ONCE = 2**15


def recognises(container: Container) -> bool:
    return container.start.startswith(MAGIC)


def read(container: Container, options: ReadOptions) -> Contents:
    streams, notes = _load(container)
    stream, *others = _eeg_streams(streams, options)
    if others:
        notes.append(
            f"It has several EEG streams. {_field(stream['info'], 'name')!r} is read, and not "
            f"{quoted([_field(other['info'], 'name') for other in others])}."
        )
    labels, units = _channels(stream)
    selection = select_channels(labels, options)
    counts, times = stream["time_series"], stream["time_stamps"]
    survey = Survey(options, Rates(stated=_stated_rate(stream)), tick=1.0)
    for start in range(0, len(times), _SURVEYED_AT_ONCE):
        part = slice(start, start + _SURVEYED_AT_ONCE)
        survey.add(len(times[part]), times[part], counts[part, 0] if counts.size else None)
    timeline = survey.finish()
    return Contents(
        "XDF",
        selection,
        timeline,
        partial(_blocks, container, stream["info"]["stream_id"], selection.indices),
        [units[index] for index in selection.indices],
        events=list(_markers(streams, times, timeline)),
        warnings=notes,
    )


def _blocks(container: Container, stream: int, columns: Sequence[int]) -> Iterator[Samples]:
    for values in load_values(container, stream):
        yield from array_blocks(values[:, list(columns)].T)


def _load(container: Container) -> tuple[list[Stream], list[str]]:
    kept: dict[int, list[int]] = {}

    def markers_and_counters(values: Any, stream: Stream) -> Any:
        if isinstance(values, list):
            channel = _marker_channel(stream)
            return [sample[channel : channel + 1] for sample in values]
        if id(stream) not in kept:
            labels = [label.lower() for label in _channels(stream)[0]]
            counters = [index for index, label in enumerate(labels) if label == "counter"]
            kept[id(stream)] = (
                [_marker_channel(stream)] if _type(stream) in _MARKER_TYPES else counters
            )
        return values[:, kept[id(stream)]]

    streams, length = load_whole(container, markers_and_counters)
    if length == container.size:
        return streams, []
    share = length / container.size
    return streams, [f"It is cut off or damaged. Its whole part, the first {share:.0%}, is kept."]


def _eeg_streams(streams: list[Stream], options: ReadOptions) -> list[Stream]:
    """Those of type EEG, or failing that those that name electrodes; the fullest first."""
    numeric = [
        s for s in streams if isinstance(s["time_series"], np.ndarray) and len(s["time_stamps"])
    ]
    found = [s for s in numeric if _type(s) in _EEG_TYPES] or [
        s
        for s in numeric
        if not is_never_eeg(_type(s))
        and any(electrode_name(_field(channel, "label")) for channel in _described(s))
    ]
    if not found:
        names = [f"{_field(s['info'], 'name')} ({_field(s['info'], 'type')})" for s in streams]
        raise options.refuse(
            f"it has no samples in a stream of type EEG (its streams: {quoted(names)}). "
            "Record it again with the headset's stream ticked."
        )
    return sorted(found, key=lambda stream: -len(stream["time_stamps"]) * _width(stream))


def _channels(stream: Stream) -> tuple[list[str], list[str]]:
    """Labels and units. A channel whose type is not EEG is labelled so that it never passes."""
    count = _width(stream)
    described = _described(stream)
    if len(described) != count:
        described = [None] * count
    labels = []
    for number, channel in enumerate(described, start=1):
        label, kind = _field(channel, "label"), _field(channel, "type")
        label = numbered_name(number) if not label or label.isdigit() else label
        labels.append(
            f"{kind} {label}" if is_never_eeg(kind) and not is_never_eeg(label) else label
        )
    return labels, [_field(channel, "unit") for channel in described]


def _marker_channel(stream: Stream) -> int:
    """The channel of a marker stream that is called a value, or else the first that is no time."""
    labels = [_field(channel, "label").lower() for channel in _described(stream)][: _width(stream)]
    ranks = [("time" in label or "index" in label, "value" not in label) for label in labels]
    return ranks.index(min(ranks)) if ranks else 0


def _markers(streams: list[Stream], times: Samples, timeline: Timeline) -> Iterator[EventSource]:
    stamps = np.fmax.accumulate(repaired(times))
    for stream in streams:
        textual = isinstance(stream["time_series"], list)
        if (textual or _type(stream) in _MARKER_TYPES) and _width(stream):
            source = _own_events(stream, textual)
            events = [
                Annotation(e.label, *(_stream_time(t, stamps, timeline) for t in (e.start, e.end)))
                for e in source.annotations
                if np.isfinite([e.start, e.end]).all()
            ]
            yield replace(source, annotations=events, origin=float(stamps[0]))


def _own_events(stream: Stream, textual: bool) -> EventSource:
    """A marker stream's events, on the file's clock."""
    name, rate = f"the stream {_field(stream['info'], 'name')!r}", _stated_rate(stream)
    labels = [sample[0] if textual else label_text(sample[0]) for sample in stream["time_series"]]
    times = stream["time_stamps"].tolist()
    if textual or not rate or len(times) < 2 or 2 * len(times) < rate * (times[-1] - times[0]):
        return EventSource(
            name, [Annotation(*event) for event in zip(labels, times, times, strict=True)]
        )
    # Numbers that do come at a steady rate are a trigger channel, which rests at 0.
    runs = LabelRuns(name, markers=True)
    runs.add(labels)
    source, edges = runs.events(Timeline(rate, len(labels), (), ())), [*times, times[-1] + 1 / rate]
    events = [
        Annotation(event.label, edges[round(event.start * rate)], edges[round(event.end * rate)])
        for event in source.annotations
    ]
    return replace(source, annotations=events)


def _stated_rate(stream: Stream) -> float | None:
    rate = parse_number(_field(stream["info"], "nominal_srate")) or 0
    return rate if 1e-3 < rate < 1e9 else None


def _stream_time(time: float, stamps: Samples, timeline: Timeline) -> float:
    """The time of the next sample, unless the moment lies in a gap or outside the recording."""
    period = 1 / timeline.rate
    index = int(np.searchsorted(stamps, time - period / 2))
    if index == len(stamps):
        return float(timeline.duration - period + time - stamps[-1])
    earliest = timeline.time_of(index - 1) + period if index else -np.inf
    following = timeline.time_of(index)
    if following - earliest < period / 2:
        return following
    return float(np.clip(following - (stamps[index] - time), earliest, following))


def _type(stream: Stream) -> str:
    return _field(stream["info"], "type").lower()


def _width(stream: Stream) -> int:
    return int(_field(stream["info"], "channel_count"))


def _described(stream: Stream) -> list[Any]:
    channels = _child(_child(stream["info"], "desc"), "channels")
    return list(channels.get("channel", [])) if isinstance(channels, dict) else []


def _child(element: Any, name: str) -> Any:
    return next(iter(element.get(name, [])), None) if isinstance(element, dict) else None


def _field(element: Any, name: str) -> str:
    text = _child(element, name)
    return text.strip() if isinstance(text, str) else ""
