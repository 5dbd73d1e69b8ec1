"""Read EDF, EDF+ and BDF, continuous or not.

edfio is not used: it needs 166 MB for a BDF of 22 MB (this needs 5), closes the gaps of EDF+D, and
refuses the zero-padded headers of Emotiv's exports.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.files.annotations import Annotation, EventSource, as_marker_if_instant
from wakeband_bridge.files.channels import ChannelSelection, quoted, select_channels
from wakeband_bridge.files.container import RecordingFile
from wakeband_bridge.files.high_pass import edf_coupling, stated_filters
from wakeband_bridge.files.label_columns import choose_events, event_signals
from wakeband_bridge.files.options import (
    MAX_ANNOTATIONS,
    MAX_COLUMNS,
    MAX_GAP_SECONDS,
    MAX_RECORD_BYTES,
    ReadOptions,
)
from wakeband_bridge.files.recording import FileContents
from wakeband_bridge.files.sample_times import (
    ExpectedRate,
    SampleTimes,
    build_timeline,
    check_gap_count,
    check_rate,
    stated_rate,
)
from wakeband_bridge.files.timestamps import TimingScan
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import parse_number

Records = NDArray[np.uint8]
"""Shape (n_records, bytes in a record)."""

_BATCH_BYTES = 2**18
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
"""The widths of a signal's fields, in the order that `_signals` unpacks."""
_TIMING = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?")
_ANNOTATION_LABELS = ("edf annotations", "bdf annotations")
_OTHER_QUANTITIES = ("%", "degc", "°c", "bpm", "mmhg", "cmh2o", "ohm", "kohm", "g", "s")
_TRIGGER_BITS = 0xFFFF


@dataclass(frozen=True)
class EdfSignal:
    """One signal's header fields, and its place in a data record."""

    label: str
    unit: str
    prefiltering: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    offset: int
    """Bytes from the start of a record."""
    width: int
    """Bytes in a sample."""

    @property
    def gain(self) -> float:
        """Physical units per digital step; NaN if the header's ranges give none."""
        span = self.digital[1] - self.digital[0]
        gain = (self.physical[1] - self.physical[0]) / span if span else math.nan
        return gain if 1e-30 < abs(gain) < 1e30 else math.nan

    def raw(self, records: Records) -> Records:
        return records[:, self.offset : self.offset + self.per_record * self.width]

    def integers(self, records: Records) -> NDArray[np.int32]:
        raw = np.ascontiguousarray(self.raw(records)).reshape(-1, self.width)
        if self.width == 2:
            return raw.view("<i2").ravel().astype(np.int32)
        words = np.zeros((len(raw), 4), np.uint8)
        words[:, 1:] = raw
        return np.asarray(words.view("<i4").ravel() >> 8, np.int32)

    def values(self, records: Records) -> Samples:
        steps = self.integers(records).astype(np.float64) - self.digital[0]
        return steps * self.gain + self.physical[0]

    def codes(self, records: Records) -> NDArray[np.number]:
        """Read it as markers. The upper bits of BioSemi's triggers hold the device's state."""
        if self.width == 3 and self.label.lower() in ("status", "trigger"):
            return self.integers(records) & _TRIGGER_BITS
        return self.integers(records) if math.isnan(self.gain) else np.round(self.values(records))


@dataclass(frozen=True)
class EdfFile:
    """A file's header, and the data records that it describes."""

    container: RecordingFile
    format: str
    header_bytes: int
    stated_records: float
    record_seconds: float
    record_bytes: int
    sampled: list[EdfSignal]
    notes: list[EdfSignal]
    """The signals that hold annotations."""

    @property
    def n_records(self) -> int:
        """The number of whole records that it holds, whatever its header says."""
        return (self.container.size - self.header_bytes) // self.record_bytes

    def records(self) -> Iterator[Records]:
        size, at_once = self.record_bytes, max(_BATCH_BYTES // self.record_bytes, 1)
        with self.container.open() as file:
            file.seek(self.header_bytes)
            for first in range(0, self.n_records, at_once):
                content = file.read(min(at_once, self.n_records - first) * size)
                if not (whole := len(content) // size):
                    return
                yield np.frombuffer(content, np.uint8, whole * size).reshape(whole, -1)

    def blocks(self, eeg: Sequence[EdfSignal]) -> Iterator[Samples]:
        for records in self.records():
            yield np.stack([signal.values(records) for signal in eeg])


def recognises(container: RecordingFile) -> bool:
    """Tell EDF by its version or by its sizes, as some of Emotiv's exports have a date there."""
    start = container.start
    size, count = _number(start[184:192]), _number(start[252:256])
    has_version = start.startswith((b"0       ", b"\xffBIOSEMI"))
    return (has_version or size == 256 * (count + 1)) and b"\n" not in start[:256]


def _read_header(container: RecordingFile, options: ReadOptions) -> EdfFile:
    start = container.start
    if len(start) < 256:
        raise _damaged("it ends inside its header", options)
    count = _whole(start[252:256], "number of signals", options)
    if count > MAX_COLUMNS:
        raise options.refuse(f"it has {count} signals; the limit is {MAX_COLUMNS}. Export fewer.")
    size = 256 * (count + 1)
    with container.open() as file:
        content = file.read(size)
    if len(content) < size:
        raise _damaged("it ends inside its header", options)
    if _number(start[184:192]) != size:
        raise _damaged(f"its header's size does not fit its {count} signals", options)
    kind, width = ("BDF", 3) if start[0] == 0xFF else ("EDF", 2)
    signals = _signals(content[256:], count, width, options)
    record_bytes = width * sum(signal.per_record for signal in signals)
    if record_bytes > MAX_RECORD_BYTES:
        raise options.refuse(
            f"its data records are larger than {MAX_RECORD_BYTES // 2**20} MB, the limit. "
            "Export it again with records of a second."
        )
    variant = {b"+C": "+", b"+D": "+D"}.get(start[195:197], "")
    records, seconds = _number(start[236:244]), _number(start[244:252])
    notes = [each for each in signals if each.label.lower() in _ANNOTATION_LABELS]
    sampled = [each for each in signals if each.per_record and each not in notes]
    return EdfFile(container, kind + variant, size, records, seconds, record_bytes, sampled, notes)


def _decode(field: bytes) -> str:
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("latin-1")
    return text.partition("\0")[0].strip(" ")


def _signals(content: bytes, count: int, width: int, options: ReadOptions) -> tuple[EdfSignal, ...]:
    file, offset, signals = io.BytesIO(content), 0, []
    fields = [[file.read(length) for _ in range(count)] for length in _SIGNAL_FIELDS]
    for label, _, unit, *ranges, filters, samples in zip(*fields, strict=True):
        low, high, least, most = map(_number, ranges)
        n = _whole(samples, "number of samples in a record", options)
        texts = _decode(label), _decode(unit), _decode(filters)
        signals.append(EdfSignal(*texts, (low, high), (least, most), n, offset, width))
        offset += n * width
    return tuple(signals)


def _number(field: bytes) -> float:
    number = parse_number(_decode(field))
    return number if number is not None and abs(number) < 1e30 else math.nan


def _whole(field: bytes, name: str, options: ReadOptions) -> int:
    number = _number(field)
    if not (number >= 0 and number.is_integer()):
        raise _damaged(f"its header gives {_decode(field)!r} as the {name}", options)
    return int(number)


def _damaged(problem: str, options: ReadOptions) -> Exception:
    return options.refuse(f"{problem}. The file is damaged or cut off: copy or export it again.")


class AnnotationReader:
    """Collects annotations, in stream time, and the gaps between data records."""

    def __init__(self, edf: EdfFile, per_record: int, options: ReadOptions) -> None:
        self.annotations: list[Annotation] = []
        self.breaks: list[tuple[int, float]] = []
        self.is_legacy = False
        self._edf, self._per_record, self._options = edf, per_record, options
        self._count = 0
        self._origin = 0.0
        """The file's time at stream time 0."""
        self._due = 0.0
        """The file's time at which the next record would follow on."""

    def add(self, records: Records) -> None:
        for rows in zip(*(signal.raw(records) for signal in self._edf.notes), strict=True):
            lists = b"\0".join(row.tobytes().rstrip(b"\0") for row in rows).split(b"\0")
            self._keep_time(lists[0])
            for entry in filter(None, lists):
                self._annotate(entry)
            self._count += 1
            self._due += self._edf.record_seconds
        check_gap_count(len(self.breaks), self._options)

    def _keep_time(self, first_list: bytes) -> None:
        timing = _TIMING.match(first_list)
        discontinuous = self._edf.format.endswith("D")
        if timing is None and discontinuous:
            raise self._options.refuse(
                f"it is discontinuous, but record {self._count + 1} does not say when it starts. "
                "The file is damaged: copy or export it again."
            )
        if timing is None:
            return
        onset = float(timing[1])
        if not self._count:
            if first_list[timing.end() :].startswith(b"\x14\x14"):
                self._origin = self._due = onset
            return
        late = onset - self._due
        period = self._edf.record_seconds / self._per_record
        if discontinuous and abs(late) > max(period / 2, 1e-3):
            known = 0 < late <= MAX_GAP_SECONDS
            self.breaks.append((self._count * self._per_record, late if known else 0.0))
            self._origin += 0 if known else late
            self._due = onset

    def _annotate(self, entry: bytes) -> None:
        first, *texts = entry.split(b"\x14")
        timing = _TIMING.fullmatch(first)
        previous = b"\x14"
        for text in texts:
            # Nihon Kohden's exports omit the zero byte between two lists.
            if not previous and (next_timing := _TIMING.fullmatch(text)):
                timing = next_timing
            elif text and timing and len(self.annotations) <= MAX_ANNOTATIONS:
                start = float(timing[1]) - self._origin
                self.is_legacy |= text.decode(errors="ignore").encode() != text
                self.annotations.append(
                    Annotation(_decode(text), start, start + float(timing[2] or 0))
                )
            previous = text


def read(container: RecordingFile, options: ReadOptions) -> FileContents:
    edf = _read_header(container, options)
    if not edf.sampled:
        raise options.refuse(
            "it holds no signals, only annotations. Name the recording that they belong to."
        )
    if not edf.record_seconds > 0:
        raise options.refuse("its header gives its records no duration. Export it again.")
    selection, eeg = _select(edf.sampled, options)
    rate = stated_rate(float(f"{eeg[0].per_record / edf.record_seconds:.10g}"), options)
    check_rate(rate, options)
    timeline, events, warnings = _scan(edf, eeg[0].per_record, rate, options)
    return FileContents(
        edf.format,
        selection,
        timeline,
        partial(edf.blocks, eeg),
        [signal.unit for signal in eeg],
        _rails(eeg),
        events,
        [*_length_warnings(edf), *warnings],
        edf_coupling([signal.label for signal in edf.sampled], eeg[0].physical),
        [each for signal in eeg for each in stated_filters(signal.prefiltering)],
    )


def _select(
    signals: Sequence[EdfSignal], options: ReadOptions
) -> tuple[ChannelSelection, list[EdfSignal]]:
    # O2 in percent is oxygen, and T1 in degrees a temperature.
    signals = [signal for signal in signals if signal.unit.lower() not in _OTHER_QUANTITIES]
    selection = select_channels([signal.label for signal in signals], options)
    chosen = {name: signals[i] for name, i in zip(selection.names, selection.indices, strict=True)}
    scaled = {name: signal for name, signal in chosen.items() if not math.isnan(signal.gain)}
    if not scaled:
        raise options.refuse("its header gives its EEG no valid range of values. Export it again.")
    lengths = Counter(signal.per_record for signal in scaled.values())
    length = max(lengths, key=lambda length: (lengths[length], length))
    kept = {name: signal for name, signal in scaled.items() if signal.per_record == length}
    warnings = list(selection.warnings)
    for left_out, reason in (
        ([name for name in chosen if name not in scaled], "the header gives no valid range"),
        ([name for name in scaled if name not in kept], "their rate differs from the other EEG's"),
    ):
        if left_out:
            warnings.append(f"Left out, as {reason}: {quoted(left_out)}.")
    indices = tuple(signals.index(signal) for signal in kept.values())
    return ChannelSelection(indices, tuple(kept), tuple(warnings)), list(kept.values())


def _length_warnings(edf: EdfFile) -> list[str]:
    present, spare = divmod(edf.container.size - edf.header_bytes, edf.record_bytes)
    stated, seconds = edf.stated_records, present * edf.record_seconds
    if present < stated or (spare and not stated > 0):
        return [f"It is cut off. The {seconds:g} s in its whole records are kept."]
    if present > stated > 0:
        return [
            f"Its header counts {stated:g} records, but it holds {present}, which are all read. "
            "It may not have been closed properly."
        ]
    if spare:
        return [f"It is cut off inside a record. The {seconds:g} s before it are kept."]
    return []


def _scan(
    edf: EdfFile, per_record: int, rate: float, options: ReadOptions
) -> tuple[SampleTimes, list[EventSource], list[str]]:
    """Find the gaps and labels in the annotations, Emotiv's counter and signals of markers."""
    beside = {s.label.lower(): s for s in edf.sampled if s.per_record == per_record}
    counter = None if edf.format.endswith("D") else beside.get("counter")
    labels = event_signals([signal.label for signal in edf.sampled])
    log = AnnotationReader(edf, per_record, options)
    timing = TimingScan(replace(options, rate=None), ExpectedRate(stated=rate))
    for records in edf.records() if edf.notes or counter or labels else ():
        log.add(records)
        length = len(records) * per_record
        if counter:
            timing.add(length, counts=np.round(counter.values(records)))
        for column, runs in labels.items():
            runs.add(_at_length(edf.sampled[column.index].codes(records), length).tolist())
    if counter:
        timeline = timing.finish()
        annotations = [_across_gaps(annotation, timeline) for annotation in log.annotations]
    else:
        timeline = build_timeline(rate, edf.n_records * per_record, log.breaks, options)
        annotations = log.annotations
    events, warnings = choose_events(labels, timeline)
    if log.is_legacy:
        warnings.insert(0, "Its annotations are not UTF-8, so they were read as Latin-1.")
    annotations = [as_marker_if_instant(annotation, rate) for annotation in annotations]
    return timeline, [EventSource("its annotations", annotations), *events], warnings


def _at_length(codes: NDArray[np.number], length: int) -> NDArray[np.number]:
    """Bring markers of another rate to the EEG's, without losing a short pulse."""
    return np.maximum.reduceat(codes, np.arange(length) * len(codes) // length)


def _across_gaps(annotation: Annotation, timeline: SampleTimes) -> Annotation:
    start, end = (round(time * timeline.rate) for time in (annotation.start, annotation.end))
    return Annotation(annotation.label, timeline.time_of(start), timeline.time_of(end))


def _rails(eeg: Sequence[EdfSignal]) -> list[tuple[float, float]]:
    """Find where each signal clips, if its physical range says so.

    Ranges of one size, even or in round numbers, are limits. Others were fitted to the data.
    """
    rails = []
    size = abs(eeg[0].physical[1] - eeg[0].physical[0])
    for signal in eeg:
        low, high = sorted(signal.physical)
        chosen = math.isclose(-low, high, rel_tol=0.01) or (low.is_integer() and high.is_integer())
        if not (chosen and math.isclose(high - low, size, rel_tol=1e-6)):
            return []
        rails.append((low + abs(signal.gain) / 2, high - abs(signal.gain) / 2))
    return rails
