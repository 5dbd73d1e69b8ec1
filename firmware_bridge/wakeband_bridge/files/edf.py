"""EDF, EDF+ and BDF, continuous or not."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wakeband_bridge.files.annotations import Annotation, EventSource, LabelRuns
from wakeband_bridge.files.channels import Selection, quoted, select_channels
from wakeband_bridge.files.container import Container
from wakeband_bridge.files.contents import Contents
from wakeband_bridge.files.edf_events import EventLog
from wakeband_bridge.files.edf_header import Header, Signal, is_edf, read_header, read_records
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.timing.rate import Rates, stated_rate
from wakeband_bridge.files.timing.survey import Survey
from wakeband_bridge.files.timing.timeline import Timeline, build_timeline, check_rate
from wakeband_bridge.stream import Samples

_OTHER_QUANTITIES = ("%", "degc", "°c", "bpm", "mmhg", "cmh2o", "ohm", "kohm", "g", "s")
_TRIGGER_BITS = 0xFFFF


def recognises(container: Container) -> bool:
    return is_edf(container.start)


def read(container: Container, options: ReadOptions) -> Contents:
    header = read_header(container, options)
    signals = [s for s in header.signals if s.per_record and not s.holds_annotations]
    if not signals:
        raise options.refuse(
            "it holds no signals, only annotations. Name the recording that they belong to."
        )
    if not header.record_seconds > 0:
        raise options.refuse("its header gives its records no duration. Export it again.")
    selection, eeg = _select(signals, options)
    rate = stated_rate(float(f"{eeg[0].per_record / header.record_seconds:.10g}"), options)
    check_rate(rate, options)
    count, warnings = _whole_records(container, header)
    timeline, events = _scan(container, header, count, eeg[0].per_record, rate, options, warnings)
    return Contents(
        header.format,
        selection,
        timeline,
        partial(_blocks, container, header, count, eeg),
        [signal.unit for signal in eeg],
        _rails(eeg),
        events,
        warnings,
    )


def _select(signals: Sequence[Signal], options: ReadOptions) -> tuple[Selection, list[Signal]]:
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
    return Selection(indices, tuple(kept), tuple(warnings)), list(kept.values())


def _whole_records(container: Container, header: Header) -> tuple[int, list[str]]:
    present, spare = divmod(container.size - header.size, header.record_bytes)
    stated, seconds = header.stated_records, present * header.record_seconds
    if present < stated or (spare and not stated > 0):
        return present, [f"It is cut off. The {seconds:g} s in its whole records are kept."]
    if present > stated > 0:
        return present, [
            f"Its header counts {stated:g} records, but it holds {present}, which are all read. "
            "It may not have been closed properly."
        ]
    if spare:
        return present, [f"It is cut off inside a record. The {seconds:g} s before it are kept."]
    return present, []


def _scan(
    container: Container,
    header: Header,
    count: int,
    per_record: int,
    rate: float,
    options: ReadOptions,
    warnings: list[str],
) -> tuple[Timeline, list[EventSource]]:
    """Gaps and labels, from annotations, Emotiv's counter and a channel of triggers."""
    notes = [signal for signal in header.signals if signal.holds_annotations]
    beside = {s.label.lower(): s for s in header.signals if s.per_record == per_record}
    counter = None if header.format.endswith("D") else beside.get("counter")
    triggers = next((beside[n] for n in ("status", "trigger", "marker") if n in beside), None)
    log = EventLog(header, notes, per_record, options)
    survey = Survey(replace(options, rate=None), Rates(stated=rate))
    runs = LabelRuns(f"the signal {triggers and triggers.label!r}", markers=True)
    for records in read_records(container, header, count) if notes or counter or triggers else ():
        log.add(records)
        if counter:
            survey.add(len(records) * per_record, counts=np.round(counter.values(records)))
        if triggers and triggers.width == 3:
            runs.add((triggers.integers(records) & _TRIGGER_BITS).tolist())
        elif triggers:
            runs.add(np.round(triggers.values(records)).tolist())
    if counter:
        timeline = survey.finish()
        annotations = [_across_gaps(annotation, timeline) for annotation in log.annotations]
    else:
        timeline = build_timeline(rate, count * per_record, log.breaks, options)
        annotations = log.annotations
    if log.is_legacy:
        warnings.append("Its annotations are not UTF-8, so they were read as Latin-1.")
    events = [EventSource("its annotations", annotations)]
    return timeline, [*events, runs.events(timeline)] if triggers else events


def _across_gaps(annotation: Annotation, timeline: Timeline) -> Annotation:
    start, end = (round(time * timeline.rate) for time in (annotation.start, annotation.end))
    return Annotation(annotation.label, timeline.time_of(start), timeline.time_of(end))


def _rails(eeg: Sequence[Signal]) -> list[tuple[float, float]]:
    """Ranges of one size, even or in round numbers, are limits. Others were fitted to the data."""
    rails = []
    size = abs(eeg[0].physical[1] - eeg[0].physical[0])
    for signal in eeg:
        low, high = sorted(signal.physical)
        chosen = math.isclose(-low, high, rel_tol=0.01) or (low.is_integer() and high.is_integer())
        if not (chosen and math.isclose(high - low, size, rel_tol=1e-6)):
            return []
        rails.append((low + abs(signal.gain) / 2, high - abs(signal.gain) / 2))
    return rails


def _blocks(
    container: Container, header: Header, count: int, eeg: Sequence[Signal]
) -> Iterator[Samples]:
    for records in read_records(container, header, count):
        yield np.stack([signal.values(records) for signal in eeg])
