"""Read a table's rows, once to check them and again for each replay."""

import math
import operator
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wakeband_bridge.files.container import RecordingFile
from wakeband_bridge.files.label_columns import LabelRuns, choose_events
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.recording import FileContents
from wakeband_bridge.files.tables import muse, openbci
from wakeband_bridge.files.tables.cells import (
    TextFile,
    clock_wrap,
    is_comment,
    is_value,
    time_of_day,
)
from wakeband_bridge.files.tables.layout import TableLayout, emotiv_layout, plain_layout
from wakeband_bridge.files.tables.preview import Preview, read_preview
from wakeband_bridge.files.tables.undecoded import refuse_undecoded
from wakeband_bridge.files.timestamps import TimingScan
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import LEGACY_WARNING, split_cells

_CELLS_AT_ONCE = 2**17
_KINDS = (openbci.gui_layout, emotiv_layout, muse.layout, openbci.brainflow_layout)
_FIRST = "{0.count}, first in line {0.line} ({0.text!r})."
_WARNINGS = {
    "cut off": "It is cut off in line {0.line}. The whole rows are kept.",
    "unreadable": f"Rows with missing or unreadable values, which count as bad signal: {_FIRST}",
    "skipped": f"Rows of text among the samples, which are skipped: {_FIRST}",
}
_ENOUGH_ROWS = 100


@dataclass
class BadRows:
    """Counts the rows with one kind of fault, and remembers the first."""

    count: int = 0
    line: int = 0
    text: str = ""
    column: int | None = None

    def note(self, line: int, text: str, column: int | None = None) -> None:
        if not self.count:
            self.line, self.text, self.column = line, text[:40], column
        self.count += 1


Faults = defaultdict[str, BadRows]
"""The faulty rows, under the keys of `_WARNINGS`."""


class RowBatch(NamedTuple):
    numbers: Samples
    """Shape (n_columns, n_rows): the EEG, then the other columns of numbers."""
    texts: list[list[str]]
    """The cells of each column that is read as text."""
    between: Sequence[tuple[int, list[str]]] = ()
    """The same cells of the rows that hold no EEG, by the position of the next sample."""


class RowReader:
    """Parses rows into arrays. NumPy reads a clean batch; any other is read cell by cell."""

    def __init__(self, text: TextFile, preview: Preview, layout: TableLayout) -> None:
        self._text, self._delimiter, self._style = text, preview.delimiter, preview.numbers
        self._first_line = preview.first_line + layout.skipped_rows
        self._width, self._widest = preview.width, max(preview.width, len(preview.header))
        self._eeg = layout.selection.indices
        clocks = dict.fromkeys(at for at in (layout.counter, layout.time) if at is not None)
        text_time = [at for at in clocks if at == layout.time and preview.holds_times_of_day(at)]
        self.numeric = (*self._eeg, *(at for at in clocks if at not in text_time))
        self.textual = (*(column.index for column in layout.events), *text_time)
        self._starts_with_number = 0 in clocks and preview.rows[0][0][:1].isdigit()
        self._ends_in_label = any(column.index == self._width - 1 for column in layout.events)
        sizes = [_size(row[-1]) for row in preview.rows[:-1] if len(row) == self._width]
        self._least_last_cell = list(map(min, zip(*sizes or [(0, 0)], strict=True)))

    def samples(self) -> Iterator[Samples]:
        batches = self.batches(defaultdict(BadRows), ())
        return (batch.numbers[: len(self._eeg)] for batch in batches if batch.numbers.size)

    def batches(self, faults: Faults, textual: Sequence[int]) -> Iterator[RowBatch]:
        at_once = max(_CELLS_AT_ONCE // self._widest, 1)
        passed, previous = 0, ""
        for lines, ended in self._text.batches():
            if not ended and passed >= self._first_line and self._is_cut_off(lines[0], previous):
                faults["cut off"].note(passed + 1, lines[0])
                return
            for start in range(max(self._first_line - passed, 0), len(lines), at_once):
                part, first = lines[start : start + at_once], passed + start + 1
                clean = self._parse_clean(part, textual)
                yield clean or self._parse_each(part, first, textual, faults)
            passed, previous = passed + len(lines), lines[-1]

    def _is_cut_off(self, line: str, previous: str) -> bool:
        """Whether a last row without a line end was cut off, or only saved that way."""
        cells = split_cells(line, self._delimiter)
        if not any(cells) or is_comment(line) or self._is_summary(cells):
            return False
        if len(cells) != self._width:
            return len(cells) < self._width
        if self._ends_in_label and cells[-1]:
            above = "".join(split_cells(previous, self._delimiter)[-1:])
            return above != cells[-1] and above.startswith(cells[-1])
        return any(map(operator.lt, _size(cells[-1]), self._least_last_cell))

    def _is_summary(self, cells: Sequence[str]) -> bool:
        """Whether a row starts with a word, such as "Total", where the others have a number."""
        return self._starts_with_number and cells[0][:1].isalpha() and not is_value(cells[0])

    def _parse_clean(self, lines: list[str], textual: Sequence[int]) -> RowBatch | None:
        delimiter, text = self._delimiter, "\n".join(lines)
        starts = {line.lstrip()[:1] for line in lines}
        widths = {line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines}
        if '"' in text or delimiter == ", " or widths != {self._width} or starts & set("#%`"):
            return None
        if self._starts_with_number and any(map(str.isalpha, starts)):
            return None
        rows = lines
        if self._style.decimal == ",":
            rows = text.replace(".", "?").replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings(action="error"):
                numbers = np.loadtxt(rows, float, None, delimiter, usecols=self.numeric, ndmin=2).T
        except (ValueError, UserWarning):
            return None
        if numbers.shape[1] != len(lines) or not np.isfinite(numbers).all():
            return None
        texts = [
            [line.split(delimiter, at + 1)[at] if at < self._width else "" for line in lines]
            for at in textual
        ]
        return RowBatch(numbers, texts)

    def _parse_each(
        self, lines: list[str], first: int, textual: Sequence[int], faults: Faults
    ) -> RowBatch:
        rows: list[list[str]] = []
        numbers, between, n_eeg = [], [], len(self._eeg)
        needed = max((*self.numeric, *textual)) + 1
        for number, line in enumerate(lines, start=first):
            if is_comment(line):
                continue
            cells = split_cells(line, self._delimiter)
            spare = cells[self._widest :]
            cells += [""] * (needed - len(cells))
            texts = [cells[at] for at in textual]
            if not any(cells[at] for at in self._eeg):
                between.append((len(rows), texts))
                continue
            values = [self._number(cells[at]) for at in self.numeric]
            if self._is_summary(cells) or values[:n_eeg].count(None) == n_eeg:
                faults["skipped"].note(number, line)
                continue
            bad = [at for at, v in enumerate(values[:n_eeg]) if v is None or not math.isfinite(v)]
            # A row may gain a marker at its end. Any more cells mean that it is damaged.
            if any(spare) and (bad or any(spare[1:]) or (self._number(spare[0]) or 0) % 1):
                faults["unreadable"].note(number, line)
                values, texts = [None] * len(values), [""] * len(texts)
            elif bad:
                faults["unreadable"].note(number, cells[self._eeg[bad[0]]], bad[0])
            numbers.append(values)
            rows.append(texts)
        array = np.array(numbers, np.float64).reshape(-1, len(self.numeric)).T
        array[~np.isfinite(array)] = np.nan
        return RowBatch(array, [[row[at] for row in rows] for at in range(len(textual))], between)

    def _number(self, cell: str) -> float | None:
        if self._style.grouping not in cell and "_" not in cell:
            try:
                return float(cell.replace(self._style.decimal, "."))
            except ValueError:
                pass
        return self._style.parse(cell)


def _size(cell: str) -> tuple[int, int]:
    """Count the characters and the decimals of a number or a time. Other text has 1 and 0."""
    digits = cell.lstrip("+-").replace(",", ".")
    if not digits[:1].isdigit() or any(map(str.isalpha, digits)):
        return min(len(digits), 1), 0
    return len(digits), len(digits.partition(".")[2])


def read(container: RecordingFile, options: ReadOptions) -> FileContents:
    """Work out a table's layout, and read it once to find its rate, gaps and labels."""
    text = TextFile(container)
    refuse_undecoded(text, options)
    preview, layout = (
        openbci.sd_card(text, options) or muse.packet_log(text, options) or _table(text, options)
    )
    reader = RowReader(text, preview, layout)
    text_time = layout.time is not None and layout.time not in reader.numeric
    wrap = clock_wrap(preview.column(layout.time or 0)[0]) if text_time else None
    timing = TimingScan(options, layout.rates, tick=1.0 if text_time else layout.tick, wrap=wrap)
    labels = {c: LabelRuns(f"the column {c.name!r}", c.role) for c in layout.events}
    faults: Faults = defaultdict(BadRows)
    for numbers, texts, between in reader.batches(faults, reader.textual):
        columns: dict[int | None, Samples] = dict(zip(reader.numeric, numbers, strict=True))
        times, counts = columns.get(layout.time), columns.get(layout.counter)
        if text_time:
            seconds = {cell: time_of_day(cell) for cell in set(texts[-1])}
            times = np.array([seconds[cell] for cell in texts[-1]])
        if counts is not None and layout.counter_modulus:
            counts = counts % layout.counter_modulus
        timing.add(numbers.shape[1], times, counts)
        for at, runs in enumerate(labels.values()):
            runs.add(texts[at], [(position, row[at]) for position, row in between])
        if timing.n_samples + faults["skipped"].count >= _ENOUGH_ROWS:
            _refuse_if_mostly_unreadable(faults, timing.n_samples, layout, options)
    _refuse_if_mostly_unreadable(faults, timing.n_samples, layout, options)
    timeline = timing.finish()
    events, notes = choose_events(labels, timeline)
    if text.is_legacy and not all(a.label.isascii() for own in events for a in own.annotations):
        notes.append(f"It {LEGACY_WARNING}")
    found = [kind.format(faults[name]) for name, kind in _WARNINGS.items() if faults[name].count]
    selection, units = layout.selection, layout.units
    rails = [layout.rails] * len(selection.names) if layout.rails else ()
    return FileContents(
        layout.format,
        selection,
        timeline,
        reader.samples,
        units,
        rails,
        events,
        [*layout.warnings, *found, *notes],
        layout.coupling,
    )


def _table(text: TextFile, options: ReadOptions) -> tuple[Preview, TableLayout]:
    preview = read_preview(text, options)
    if not preview.rows:
        raise options.refuse(
            "it holds no samples: no rows of numbers were found. Check that it is the recording, "
            "and record or export it again."
        )
    layouts = (kind(preview, options) for kind in _KINDS)
    return preview, next(filter(None, layouts), None) or plain_layout(preview, options)


def _refuse_if_mostly_unreadable(
    faults: Faults, count: int, layout: TableLayout, options: ReadOptions
) -> None:
    worst = max(faults["unreadable"], faults["skipped"], key=lambda rows: rows.count)
    if worst.count <= (count + faults["skipped"].count) / 2:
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
