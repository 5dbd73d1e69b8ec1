"""Read XDF, as LabRecorder writes it: one stream of EEG, and streams of markers.

pyxdf is given checked chunks, a few at a time. On its own it needs twice a file's size in memory,
and it believes a damaged count of samples: one such count cost 767 MB.
"""

import io
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from wakeband_bridge.electrodes import electrode_name, numbered_name
from wakeband_bridge.errors import InputError, require
from wakeband_bridge.files.annotations import Annotation, EventSource
from wakeband_bridge.files.channels import is_never_eeg, quoted, select_channels
from wakeband_bridge.files.container import RecordingFile
from wakeband_bridge.files.label_columns import LabelRuns, choose_events, event_signals, label_text
from wakeband_bridge.files.options import MAX_COLUMNS, MAX_RECORD_BYTES, ReadOptions
from wakeband_bridge.files.recording import FileContents, array_blocks
from wakeband_bridge.files.sample_times import ExpectedRate, SampleTimes
from wakeband_bridge.files.timestamps import TimingScan, repaired
from wakeband_bridge.headsets import vendors_coupling
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import parse_number

_MARKER_TYPES = ("markers", "marker", "events", "event", "triggers", "trigger", "stim")
_EEG_TYPES = ("eeg", "exg")
Stream = dict[str, Any]

MAGIC = b"XDF:"
_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET = 2, 3, 4
_REPLAYED = (_STREAM_HEADER, _SAMPLES)
_PIECE_BYTES = 2**19
_CHANNEL_COUNT = re.compile(rb"<channel_count>\s*(\d{1,9})\s*</channel_count>")


def recognises(container: RecordingFile) -> bool:
    return container.start.startswith(MAGIC)


def read(container: RecordingFile, options: ReadOptions) -> FileContents:
    streams, notes = _load(container)
    stream, *others = _eeg_streams(streams, options)
    if others:
        notes.append(
            f"It has several EEG streams. {_field(stream['info'], 'name')!r} is read, and not "
            f"{quoted([_field(other['info'], 'name') for other in others])}."
        )
    labels, units = _channels(stream)
    selection = select_channels(labels, options)
    columns = dict(zip(_kept_columns(stream), stream["time_series"].T, strict=True))
    times = stream["time_stamps"]
    timing = TimingScan(options, ExpectedRate(stated=_stated_rate(stream)), tick=1.0)
    timing.add(len(times), times, columns.get(_counter(stream)))
    timeline = timing.finish()
    signals = event_signals(_labels(stream))
    for column, runs in signals.items():
        runs.add(columns[column.index].tolist())
    events, remarks = choose_events(signals, timeline)
    return FileContents(
        "XDF",
        selection,
        timeline,
        partial(_blocks, container, stream["info"]["stream_id"], selection.indices),
        [units[index] for index in selection.indices],
        events=[*_markers(streams, times, timeline), *events],
        warnings=notes + remarks,
        coupling=vendors_coupling(_field(stream["info"], "name"), map(electrode_name, labels)),
    )


def _blocks(container: RecordingFile, stream: int, columns: Sequence[int]) -> Iterator[Samples]:
    """Replay one stream, by giving pyxdf its header and a few of its chunks at a time."""
    with container.open() as file:
        own = (data for tag, number, data in _chunks(file) if number == stream and tag in _REPLAYED)
        header = next(own, b"")
        for first in own:
            piece = bytearray(MAGIC + header + first)
            while len(piece) < _PIECE_BYTES and (more := next(own, None)):
                piece += more
            (loaded,) = _pyxdf(io.BytesIO(piece), container.name, synchronize_clocks=False)
            yield from array_blocks(loaded["time_series"][:, list(columns)].T)


def _load(container: RecordingFile) -> tuple[list[Stream], list[str]]:
    """Load all streams onto one clock, keeping only markers and counters of their values."""
    kept: dict[int, list[int]] = {}

    def reduce(values: Any, times: Any, stream: Stream, number: int) -> tuple[Any, Any, Stream]:
        if number not in kept:
            is_marker = isinstance(values, list) or _type(stream) in _MARKER_TYPES
            kept[number] = [_marker_channel(stream)] if is_marker else _kept_columns(stream)
        if isinstance(values, list):
            return [sample[kept[number][0] :][:1] for sample in values], times, stream
        return values[:, kept[number]], times, stream

    with container.open() as file:
        checked = _IteratorFile(content for *_, content in _chunks(file))
        streams = _pyxdf(io.BufferedReader(checked), container.name, on_chunk=reduce)
    share = checked.count / container.size
    cut = f"It is cut off or damaged. Its whole part, the first {share:.0%}, is kept."
    return streams, [cut] if share < 1 else []


def _kept_columns(stream: Stream) -> list[int]:
    """List the channels of a stream of samples that hold its counter or its markers."""
    columns = [_counter(stream), *(column.index for column in event_signals(_labels(stream)))]
    return [index for index in columns if index >= 0]


def _counter(stream: Stream) -> int:
    return next((i for i, label in enumerate(_labels(stream)) if label.lower() == "counter"), -1)


def _labels(stream: Stream) -> list[str]:
    return [_field(channel, "label") for channel in _described(stream)][: _width(stream)]


def _eeg_streams(streams: list[Stream], options: ReadOptions) -> list[Stream]:
    """List the streams of type EEG, or else those that name electrodes, fullest first."""
    numeric = [
        s for s in streams if isinstance(s["time_series"], np.ndarray) and len(s["time_stamps"])
    ]
    found = [s for s in numeric if _type(s) in _EEG_TYPES] or [
        s for s in numeric if not is_never_eeg(_type(s)) and any(map(electrode_name, _labels(s)))
    ]
    if not found:
        names = [f"{_field(s['info'], 'name')} ({_field(s['info'], 'type')})" for s in streams]
        raise options.refuse(
            f"it has no samples in a stream of type EEG (its streams: {quoted(names)}). "
            "Record it again with the headset's stream ticked."
        )
    return sorted(found, key=lambda stream: -len(stream["time_stamps"]) * _width(stream))


def _channels(stream: Stream) -> tuple[list[str], list[str]]:
    """List a stream's labels and units. A type other than EEG is added to the label."""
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
    """Choose a marker stream's channel: one called a value, or else the first that is no time."""
    labels = [label.lower() for label in _labels(stream)]
    ranks = [("time" in label or "index" in label, "value" not in label) for label in labels]
    return ranks.index(min(ranks)) if ranks else 0


def _markers(streams: list[Stream], times: Samples, timeline: SampleTimes) -> Iterator[EventSource]:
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
    """Return a marker stream's events, on the file's clock."""
    name, rate = f"the stream {_field(stream['info'], 'name')!r}", _stated_rate(stream)
    labels = [sample[0] if textual else label_text(sample[0]) for sample in stream["time_series"]]
    times = stream["time_stamps"].tolist()
    if textual or not rate or len(times) < 2 or 2 * len(times) < rate * (times[-1] - times[0]):
        return EventSource(
            name, [Annotation(*event) for event in zip(labels, times, times, strict=True)]
        )
    # Numbers that do come at a steady rate are a trigger channel, which rests at 0.
    runs = LabelRuns(name)
    runs.add(labels)
    source = runs.events(SampleTimes(rate, len(labels), (), ()))
    edges = [*times, times[-1] + 1 / rate]
    events = [
        Annotation(event.label, edges[round(event.start * rate)], edges[round(event.end * rate)])
        for event in source.annotations
    ]
    return replace(source, annotations=events)


def _stated_rate(stream: Stream) -> float | None:
    rate = parse_number(_field(stream["info"], "nominal_srate")) or 0
    return rate if 1e-3 < rate < 1e9 else None


def _stream_time(time: float, stamps: Samples, timeline: SampleTimes) -> float:
    """Convert a marker's timestamp to stream time, snapping to a sample where there is one."""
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


def _pyxdf(file: IO[bytes], name: str, **settings: Any) -> list[Stream]:
    """Call pyxdf, and refuse a corrupt chunk, which it would only log and skip."""
    pyxdf = require("pyxdf", extra="train", purpose=f"Reading {name} (XDF)")
    logger, errors, streams = logging.getLogger("pyxdf.pyxdf"), [], []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "footer" not in record.getMessage():
            errors.append(record.getMessage().partition(", scanning")[0])
        return False

    logger.addFilter(collect)
    try:
        with warnings.catch_warnings(action="ignore"):
            streams = list(pyxdf.load_xdf(file, dejitter_timestamps=False, **settings)[0])
    except Exception as error:  # pyxdf has no error type of its own
        errors.insert(0, str(error))
    finally:
        logger.removeFilter(collect)
    if errors:
        cause = errors[0][:200]
        raise InputError(f"{name}: it is a damaged XDF file ({cause}). Copy or record it again.")
    return streams


def _chunks(file: IO[bytes]) -> Iterator[tuple[int, int, bytes]]:
    """Yield each chunk's tag, stream and bytes, up to the first that is cut off or impossible."""
    widths: dict[int, int] = {}
    yield 0, 0, file.read(len(MAGIC))
    while True:
        prefix, length = _count(file)
        if not 2 <= length <= MAX_RECORD_BYTES or len(body := file.read(length)) < length:
            return
        tag, stream = int.from_bytes(body[:2], "little"), int.from_bytes(body[2:6], "little")
        if not _is_possible(tag, stream, body[6:], widths):
            return
        yield tag, stream, prefix + body


def _is_possible(tag: int, stream: int, content: bytes, widths: dict[int, int]) -> bool:
    if tag == _STREAM_HEADER:
        found = _CHANNEL_COUNT.search(content)
        if stream in widths or not found:
            return False
        widths[stream] = int(found[1])
        return widths[stream] <= MAX_COLUMNS
    if tag == _CLOCK_OFFSET:
        return stream in widths and len(content) == 16
    if tag == _SAMPLES:
        _, count = _count(io.BytesIO(content))
        return stream in widths and 0 <= count * (widths[stream] + 1) < len(content)
    return True


def _count(file: IO[bytes]) -> tuple[bytes, int]:
    """Read XDF's variable-length integer: its bytes, and its value or -1."""
    width = file.read(1)
    digits = file.read(width[0]) if width in (b"\1", b"\4", b"\x08") else b""
    whole = digits and len(digits) == width[0]
    return width + digits, int.from_bytes(digits, "little") if whole else -1


class _IteratorFile(io.RawIOBase):
    """A readable file whose content comes from an iterator of bytes."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.count = 0
        self._pieces = pieces
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self.count

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._pieces, b""))
        length = min(len(buffer), len(rest))
        buffer[:length], self._rest = rest[:length], rest[length:]
        self.count += length
        return length
