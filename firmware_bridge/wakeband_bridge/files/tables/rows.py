"""A table's rows as arrays. NumPy parses clean batches; others are read cell by cell."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from wakeband_bridge.files.tables.cells import NumberStyle, is_comment, is_value
from wakeband_bridge.files.tables.ending import Ending
from wakeband_bridge.files.tables.head import split_row
from wakeband_bridge.files.tables.lines import TextFile
from wakeband_bridge.stream import Samples

_CELLS_AT_ONCE = 2**17


@dataclass
class Flaw:
    """One kind of fault in a table: how often it occurs, and its first occurrence."""

    count: int = 0
    line: int = 0
    text: str = ""
    column: int | None = None

    def note(self, line: int, text: str, column: int | None = None) -> None:
        if not self.count:
            self.line, self.text, self.column = line, text[:40], column
        self.count += 1


@dataclass
class Flaws:
    unreadable: Flaw = field(default_factory=Flaw)
    """Rows with EEG cells that hold no number. Those values become NaN."""
    skipped: Flaw = field(default_factory=Flaw)
    """Rows of text among the samples."""
    cut_off: Flaw = field(default_factory=Flaw)


@dataclass(frozen=True)
class Batch:
    numbers: Samples
    """Shape (n_columns, n_rows), the EEG first."""
    texts: list[list[str]]
    """The cells of each column that is read as text."""
    between: list[tuple[int, list[str]]] = field(default_factory=list)
    """The same cells of the rows that hold no EEG, by the position of the next sample."""


@dataclass(frozen=True)
class RowReader:
    text: TextFile
    delimiter: str | None
    style: NumberStyle
    first_line: int
    width: int
    """The usual number of cells in a row."""
    widest: int
    """The most that a row may fill."""
    ending: Ending
    starts_with_number: bool
    """If so, a row that starts with a word, such as "Total", is no sample."""
    eeg: tuple[int, ...]
    numeric: tuple[int, ...]
    """Further columns of numbers."""
    textual: tuple[int, ...]

    def samples(self) -> Iterator[Samples]:
        for batch in self.batches(Flaws(), with_texts=False):
            if batch.numbers.size:
                yield batch.numbers[: len(self.eeg)]

    def batches(self, flaws: Flaws, *, with_texts: bool = True) -> Iterator[Batch]:
        textual = self.textual if with_texts else ()
        at_once = max(_CELLS_AT_ONCE // self.widest, 1)
        passed, previous = 0, ""
        for lines, ended in self.text.batches():
            if not ended and passed >= self.first_line and self._is_cut_off(lines[0], previous):
                flaws.cut_off.note(passed + 1, lines[0])
                return
            for start in range(max(self.first_line - passed, 0), len(lines), at_once):
                part, first = lines[start : start + at_once], passed + start + 1
                batch = self._parse_clean(part, textual) or self._parse_each(
                    part, first, textual, flaws
                )
                if batch.numbers.size or batch.between:
                    yield batch
            passed, previous = passed + len(lines), lines[-1]

    def _is_cut_off(self, line: str, previous: str) -> bool:
        cells = split_row(line, self.delimiter)
        if not any(cells) or is_comment(line) or self._is_summary(cells):
            return False
        return self.ending.is_cut_off(cells, split_row(previous, self.delimiter))

    def _is_summary(self, cells: Sequence[str]) -> bool:
        return self.starts_with_number and cells[0][:1].isalpha() and not is_value(cells[0])

    def _parse_clean(self, lines: list[str], textual: Sequence[int]) -> Batch | None:
        delimiter = self.delimiter
        text = "\n".join(lines)
        if '"' in text or delimiter == ", ":
            return None
        starts = {line.lstrip()[:1] for line in lines}
        if starts & set("#%`") or (self.starts_with_number and any(map(str.isalpha, starts))):
            return None
        widths = (
            {line.count(delimiter) + 1 for line in lines}
            if delimiter
            else {len(line.split()) for line in lines}
        )
        if widths != {self.width}:
            return None
        numeric_lines = lines
        if self.style.decimal == ",":
            numeric_lines = text.replace(".", "?").replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                numbers = np.loadtxt(
                    numeric_lines,
                    delimiter=delimiter,
                    comments=None,
                    usecols=self.eeg + self.numeric,
                    ndmin=2,
                ).T
        except (ValueError, UserWarning):
            return None
        if numbers.shape[1] != len(lines) or not np.isfinite(numbers).all():
            return None
        texts = [
            [line.split(delimiter, column + 1)[column] for line in lines]
            if column < self.width
            else [""] * len(lines)
            for column in textual
        ]
        return Batch(numbers, texts)

    def _parse_each(
        self, lines: list[str], first: int, textual: Sequence[int], flaws: Flaws
    ) -> Batch:
        rows: list[list[str]] = []
        numbers, between = [], []
        needed = max((*self.eeg, *self.numeric, *textual)) + 1
        for number, line in enumerate(lines, start=first):
            cells = split_row(line, self.delimiter)
            spare = cells[self.widest :]
            cells += [""] * (needed - len(cells))
            own, texts = [cells[at] for at in self.eeg], [cells[at] for at in textual]
            if is_comment(line):
                continue
            if not any(own):
                between.append((len(rows), texts))
                continue
            values = [self._number(cell) for cell in own]
            others = [self._number(cells[column]) for column in self.numeric]
            if self._is_summary(cells) or values.count(None) == len(values):
                flaws.skipped.note(number, line)
                continue
            bad = [at for at, v in enumerate(values) if v is None or not math.isfinite(v)]
            if any(spare) and (bad or not self._is_marker(spare)):
                flaws.unreadable.note(number, line)
                values, others, texts = [None] * len(own), [None] * len(others), [""] * len(texts)
            elif bad:
                flaws.unreadable.note(number, own[bad[0]], bad[0])
            numbers.append(values + others)
            rows.append(texts)
        array = np.array(numbers, np.float64).reshape(-1, len(self.eeg) + len(self.numeric)).T
        array[~np.isfinite(array)] = np.nan
        return Batch(array, [[row[at] for row in rows] for at in range(len(textual))], between)

    def _is_marker(self, spare: Sequence[str]) -> bool:
        """Whether a row merely gained a last cell. More than that means that it is damaged."""
        number = self._number(spare[0])
        return not any(spare[1:]) and (number is None or number.is_integer())

    def _number(self, cell: str) -> float | None:
        if self.style.grouping not in cell and "_" not in cell:
            try:
                return float(cell.replace(self.style.decimal, "."))
            except ValueError:
                pass
        return self.style.parse(cell)
