"""A preview of a table: its delimiter, its title, its header and its first rows."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise
from statistics import median

import numpy as np

from wakeband_bridge.counters import counter_pattern
from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.files.options import MAX_COLUMNS, ReadOptions
from wakeband_bridge.files.tables.cells import (
    NumberStyle,
    TextFile,
    is_comment,
    is_numeric,
    is_value,
    number_style,
    time_of_day,
)
from wakeband_bridge.files.units import microvolts_per
from wakeband_bridge.text import detect_delimiter, split_cells

_LINES = 300
_BATCHES = 8
_LARGEST_PACKET = 32
_RATE_NAME = (
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|sampling|srate|sfreq|fs)(?:[ _]?[(\[]?hz[)\]]?)?"
)
_STATED_RATE = re.compile(
    rf"(?<![a-z]){_RATE_NAME}[\s\"]*[:=,;\t][\s\",;]*(?:eeg_)?"
    r"(\d{1,6}(?:\.\d+|,\d+(?= ?k?hz))?) ?(khz)?",
    re.IGNORECASE,
)
_COMMA_AND_SPACE = re.compile(r"\d+(?:, -?\d+,\d+){4}")


@dataclass(frozen=True)
class Preview:
    """The start of a table, from which its layout is worked out."""

    delimiter: str | None
    numbers: NumberStyle
    title: str
    """All text above the samples."""
    header: list[str]
    """Empty if there is none."""
    units: list[str]
    """A row of units under the header, if there is one."""
    rows: list[list[str]]
    first_line: int
    """The number of lines above the samples."""
    width: int
    """The usual number of cells in a row."""
    footer: str = ""
    _values: dict[int, list[float]] = field(default_factory=dict, init=False, repr=False)

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row) and row[index]]

    def values(self, index: int) -> list[float]:
        """Return a column's finite numbers; empty unless nearly all its cells are numbers."""
        if index not in self._values:
            cells = self.column(index)
            values = [value for cell in cells if (value := self.numbers.parse(cell)) is not None]
            is_numbers = len(values) >= 0.8 * len(cells)
            self._values[index] = list(filter(math.isfinite, values)) if is_numbers else []
        return self._values[index]

    def holds_times_of_day(self, index: int) -> bool:
        cells = self.column(index)
        return 2 * sum(not math.isnan(time_of_day(cell)) for cell in cells) > len(cells)

    def holds_dates(self, index: int) -> bool:
        """Whether a column holds Unix times, in seconds or milliseconds."""
        values = self.values(index)
        return bool(values) and any(1e9 <= median(values) / unit < 4e9 for unit in (1, 1e3))

    def rises(self, index: int) -> bool:
        values = self.values(index)
        return len(values) > 2 and values[-1] > values[0] and values == sorted(values)

    def counts(self, index: int) -> bool:
        """Whether a column counts samples or packets, and not trials."""
        counting = counter_pattern(np.array(self.values(index)))
        return counting is not None and counting.repeat <= _LARGEST_PACKET

    def is_clock(self, index: int) -> bool:
        """Whether a column runs like a clock, which may be coarse or jitter a little."""
        if self.holds_dates(index) or self.holds_times_of_day(index):
            return True
        values = np.array(self.values(index))
        lag = max(len(values) // 4, 1)
        onward = (np.diff(values) >= 0).mean() if len(set(values)) > 3 else 0
        return bool(onward > 0.85 and (values[lag:] >= values[:-lag]).mean() > 0.85)

    def is_steady(self, index: int) -> bool:
        """Whether a column changes seldom enough to hold labels or markers."""
        return sum(a != b for a, b in pairwise(self.column(index))) <= len(self.rows) / 10 + 1

    @property
    def stated_rate(self) -> float | None:
        """The rate in the title, in the footer or in a column of its own."""
        if found := _STATED_RATE.search(self.title) or _STATED_RATE.search(self.footer):
            return float(found[1].replace(",", ".")) * (1000 if found[2] else 1) or None
        named = (i for i, name in enumerate(self.header) if re.fullmatch(_RATE_NAME, name.lower()))
        rates = {rate for index in named for rate in self.values(index)}
        return rates.pop() if len(rates) == 1 and min(rates) > 1 else None


def first_lines(text: TextFile) -> list[str]:
    batches = islice(text.batches(), _BATCHES)
    return list(islice(chain.from_iterable(batch for batch, _ in batches), _LINES))


def rewritten_preview(text: TextFile) -> Preview:
    """Return the preview of a file whose lines were rewritten with tabs between their cells."""
    rows = [line.split("\t") for line in first_lines(text) if line]
    numbers = number_style(chain.from_iterable(rows))
    return Preview("\t", numbers, "", [], [], rows, 0, _usual_width(rows))


def read_preview(text: TextFile, options: ReadOptions) -> Preview:
    lines = first_lines(text)
    delimiter = _delimiter(lines)
    rows = [split_cells(line, delimiter) for line in lines]
    if max(map(len, rows), default=0) > MAX_COLUMNS:
        raise options.refuse(
            f"it has more than {MAX_COLUMNS} columns, the limit. A table needs a row for each "
            "sample and a column for each electrode: if it is the other way round, transpose it."
        )
    first = _first_sample(rows)
    header_line = _header_line(rows[:first], len(rows[first]) if first < len(rows) else 0)
    header = [] if header_line is None else rows[header_line]
    if delimiter is None and header_line is not None and all(len(row) < 2 for row in rows[first:]):
        header = [lines[header_line].strip('" ')]
    below = [] if header_line is None else rows[header_line + 1 : first]
    units = next((row for row in below if any(map(microvolts_per, row))), [])
    if not header and first < len(rows) and _is_numbering(rows[first]):
        first += 1
    samples = [row for row in rows[first:] if any(map(is_numeric, row)) and not is_comment(row[0])]
    title = "\n".join(lines[:first])
    if electrodes := [index for index, name in enumerate(header) if electrode_name(name)]:
        # Rows of events may come before the first sample.
        while not any(cell for at in electrodes for cell in rows[first - 1][at : at + 1]):
            first -= 1
    return Preview(
        delimiter,
        number_style(chain.from_iterable(row[:64] for row in samples)),
        title,
        [cell.lstrip("#% ") for cell in header],
        units,
        samples,
        first,
        _usual_width(samples),
        text.footer(),
    )


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: list[str]) -> str | None:
    # Where the system's numbers have decimal commas, so have those of OpenBCI's early versions.
    if any(_COMMA_AND_SPACE.match(line) for line in lines):
        return ", "
    body = [line for line in lines if not is_comment(line)]
    body = body if len(body) < 100 else body[-len(body) // 2 :]
    if (found := detect_delimiter(body)) in (None, ","):
        return found

    def digits(delimiter: str | None) -> int:
        cells = (cell for line in body[-20:] for cell in split_cells(line, delimiter))
        return sum(len(cell) for cell in cells if is_numeric(cell))

    return max(found, ",", key=digits)  # every row may have a semicolon in a note


def _first_sample(rows: list[list[str]]) -> int:
    """Return the first row with about as many numbers as the rows after it."""
    counts = [sum(map(is_value, row)) for row in rows]
    filled = sorted(filter(None, counts[len(counts) // 2 :])) or [1]
    usual = filled[len(filled) // 2]
    named = _most_electrodes(rows, counts)
    for index, (row, count) in enumerate(zip(rows, counts, strict=True)):
        if index > named and 2 * count > usual and not is_comment(row[0]):
            return index
    return len(rows)


def _most_electrodes(rows: list[list[str]], counts: list[int]) -> int:
    """Return the first row to name the most electrodes; -1 if none names any."""
    named = [
        sum(electrode_name(cell.lstrip("#% ")) is not None for cell in row)
        if 2 * count < len(row)
        else 0
        for row, count in zip(rows, counts, strict=True)
    ]
    most = max(named, default=0)
    # A column of labels such as "T1" names an electrode in every row.
    return named.index(most) if most and named.count(most) <= max(len(rows) // 10, 3) else -1


def _header_line(rows: list[list[str]], width: int) -> int | None:
    """Find the header above the samples: the row that names electrodes, or the last full one."""
    if (named := _most_electrodes(rows, [0] * len(rows))) >= 0:
        return named
    full = [index for index, row in enumerate(rows) if 2 * sum(map(bool, row)) > width]
    return next((i for i in reversed(full) if not any(map(microvolts_per, rows[i]))), None)


def _is_numbering(row: list[str]) -> bool:
    """Whether a row is 0, 1, 2..., the header that pandas gives unnamed columns."""
    cells = row[1:] if not row[0] else row
    return len(cells) > 2 and cells == [str(number) for number in range(len(cells))]
