"""Reading a table of any kind: one pass to check it, and another for each replay."""

import numpy as np

from wakeband_bridge.files.annotations import EventSource, LabelRuns
from wakeband_bridge.files.channels import quoted
from wakeband_bridge.files.container import Container
from wakeband_bridge.files.contents import Contents
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.tables import brainflow, emotiv, muse, openbci, plain
from wakeband_bridge.files.tables.cells import clock_wrap, time_of_day
from wakeband_bridge.files.tables.ending import usual_ending
from wakeband_bridge.files.tables.head import Head, read_head
from wakeband_bridge.files.tables.layout import EventColumn, Layout, Role
from wakeband_bridge.files.tables.lines import TextFile, is_text
from wakeband_bridge.files.tables.rows import Batch, Flaws, RowReader
from wakeband_bridge.files.timing.survey import Survey
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import LEGACY_WARNING

_KINDS = (openbci.layout, emotiv.layout, muse.layout, brainflow.layout)
_UNREADABLE_SHARE = 0.5
_ENOUGH_ROWS = 100


def recognises(container: Container) -> bool:
    return is_text(container)


def read(container: Container, options: ReadOptions) -> Contents:
    text = TextFile(container)
    head, layout = (
        openbci.sd_card(text, options) or muse.packet_log(text, options) or _table(text, options)
    )
    time_is_text = layout.time is not None and head.holds_times_of_day(layout.time)
    reader = _row_reader(text, head, layout, time_is_text)
    wrap = clock_wrap(head.column(layout.time or 0)[0]) if time_is_text else None
    survey = Survey(options, layout.rates, tick=1.0 if time_is_text else layout.tick, wrap=wrap)
    labels = [
        LabelRuns(f"the column {column.name!r}", markers=column.role in (Role.MARKER, Role.UNNAMED))
        for column in layout.events
    ]
    flaws, count = Flaws(), 0
    for batch in reader.batches(flaws):
        survey.add(batch.numbers.shape[1], *_times_and_counts(batch, reader, layout))
        for at, runs in enumerate(labels):
            runs.add(batch.texts[at], [(position, row[at]) for position, row in batch.between])
        count += batch.numbers.shape[1]
        if count + flaws.skipped.count >= _ENOUGH_ROWS:
            _refuse_if_mostly_unreadable(flaws, count, layout, options)
    _refuse_if_mostly_unreadable(flaws, count, layout, options)
    timeline = survey.finish()
    found = dict(zip(layout.events, (runs.events(timeline) for runs in labels), strict=True))
    events, warnings = _choose_events(found)
    if text.is_legacy and not all(a.label.isascii() for own in events for a in own.annotations):
        warnings.append(f"It {LEGACY_WARNING}")
    return Contents(
        layout.format,
        layout.selection,
        timeline,
        reader.samples,
        layout.units,
        [layout.rails] * len(reader.eeg) if layout.rails else (),
        events,
        _warnings(flaws) + warnings,
    )


def _table(text: TextFile, options: ReadOptions) -> tuple[Head, Layout]:
    head = read_head(text, options)
    if not head.rows:
        raise options.refuse(
            "it holds no samples: no rows of numbers were found. Check that it is the recording, "
            "and record or export it again."
        )
    layouts = (kind(head, options) for kind in _KINDS)
    return head, next(filter(None, layouts), None) or plain.layout(head, options)


def _choose_events(found: dict[EventColumn, EventSource]) -> tuple[list[EventSource], list[str]]:
    """Every column of markers and the one best column of labels, and any warnings."""
    usable = [column for column, source in found.items() if source.annotations]
    chosen = [column for column in usable if column.role is Role.MARKER]
    worst = Role.POSSIBLE if chosen else Role.UNNAMED
    best = min((c.role for c in usable if Role.MARKER < c.role <= worst), default=None)
    rivals, warnings = [column for column in usable if column.role is best], []
    if len(rivals) > 1:
        warnings.append(
            f"Which column holds the labels: {quoted([column.name for column in rivals])}? None is "
            "read. In the file, name that one `label`, and no other."
        )
    else:
        chosen += rivals
    for column, source in found.items():
        if column.role is Role.UNNAMED and (source.annotations or source.is_analogue):
            use = "read as markers" if column in chosen else "not read"
            warnings.append(
                f"Its rows have a last cell that the header does not name. It is {use}."
            )
        elif source.is_analogue and column.role <= Role.SYNONYM:
            chosen.append(column)  # for its warning
    return [found[column] for column in chosen], warnings


def _row_reader(text: TextFile, head: Head, layout: Layout, time_is_text: bool) -> RowReader:
    time = [] if layout.time is None else [layout.time]
    counter = [] if layout.counter is None else [layout.counter]
    events = [column.index for column in layout.events]
    return RowReader(
        text,
        head.delimiter,
        head.numbers,
        head.first_line + layout.skipped_rows,
        head.width,
        max(head.width, len(head.header)),
        usual_ending(head, events),
        0 in (*time, *counter) and head.rows[0][0][:1].isdigit(),
        layout.selection.indices,
        tuple(dict.fromkeys(counter + ([] if time_is_text else time))),
        tuple(events + (time if time_is_text else [])),
    )


def _times_and_counts(
    batch: Batch, reader: RowReader, layout: Layout
) -> tuple[Samples | None, Samples | None]:
    numbers = dict(zip(reader.numeric, batch.numbers[len(reader.eeg) :], strict=True))
    times = None if layout.time is None else numbers.get(layout.time)
    if layout.time is not None and times is None:
        seconds = {cell: time_of_day(cell) for cell in set(batch.texts[-1])}
        times = np.array([seconds[cell] for cell in batch.texts[-1]])
    counts = None if layout.counter is None else numbers[layout.counter]
    if counts is not None and layout.counter_modulus:
        counts = counts % layout.counter_modulus
    return times, counts


def _refuse_if_mostly_unreadable(
    flaws: Flaws, count: int, layout: Layout, options: ReadOptions
) -> None:
    worst = max(flaws.unreadable, flaws.skipped, key=lambda flaw: flaw.count)
    if worst.count <= _UNREADABLE_SHARE * (count + flaws.skipped.count):
        return
    where = f"first line {worst.line} ({worst.text!r})"
    if worst.column is None:
        raise options.refuse(
            f"most of its rows lack a number in each electrode's column, or have more cells than "
            f"the first rows, {where}. Use the file as its program wrote it, or export it as EDF."
        )
    raise options.refuse(
        f"most of its rows lack a number for {layout.selection.names[worst.column]}, {where}. "
        f"To do without it, name every channel with {setting('channels')}, with - for that one."
    )


def _warnings(flaws: Flaws) -> list[str]:
    warnings = []
    if flaws.cut_off.count:
        warnings.append(f"It is cut off in line {flaws.cut_off.line}. The whole rows are kept.")
    for flaw, problem in (
        (flaws.unreadable, "Rows with missing or unreadable values, which count as bad signal"),
        (flaws.skipped, "Rows of text among the samples, which are skipped"),
    ):
        if flaw.count:
            warnings.append(f"{problem}: {flaw.count}, first in line {flaw.line} ({flaw.text!r}).")
    return warnings
