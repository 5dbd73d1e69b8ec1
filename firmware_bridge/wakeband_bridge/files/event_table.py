"""Read a table with a row for each event, such as the events.tsv of BIDS."""

import itertools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.annotations import Annotation
from wakeband_bridge.text import DELIMITERS, is_error_value, parse_number, read_text, split_cells

_EMPTY = ("", "n/a", "nan")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_log = logging.getLogger(__name__)


class EventTable:
    """A table whose rows have an onset and a duration, in seconds."""

    def __init__(self, path: Path, onset: str = "onset") -> None:
        self.path, self._onset = path, onset
        lines = list(enumerate(read_text(path).split("\n"), start=1))
        first, delimiter, self.headings = self._find_header(lines)
        self._rows = {
            number: cells
            for number, line in lines[first:]
            if any(cells := split_cells(line, delimiter))
            and not line.startswith("# ")
            and [*map(heading, cells)] != self.headings
        }

    def events(self, *columns: str) -> list[Annotation]:
        """Return the events in order of time, named by the first of these columns that names any.

        One without a duration ends where it starts.
        """
        named = (self._events(column) for column in columns if column in self.headings)
        return sorted(next(filter(None, named), []), key=lambda event: event.start)

    def _events(self, column: str) -> list[Annotation]:
        events = []
        for number, cells in self._rows.items():
            row, place = (
                dict(zip(self.headings, cells, strict=False)),
                f"{self.path}: line {number}",
            )
            if any(cells[len(self.headings) :]) or column not in row:
                raise InputError(
                    f"{place} does not have a cell for each of the {len(self.headings)} headings. "
                    "Write n/a in an empty one, and part the cells as the headings are parted."
                )
            if is_error_value(label := " ".join(row[column].split())):
                raise InputError(f"{place}: {column} is {label}, a spreadsheet's error. Mend it.")
            if label.lower() in _EMPTY:
                continue
            start, duration = (_seconds(place, row, key) for key in (self._onset, "duration"))
            if start is None:
                _log.warning("%s is left out, as it has no %s.", place, self._onset)
            else:
                events.append(Annotation(label, start, start + (duration or 0)))
        return events

    def _find_header(self, lines: Sequence[tuple[int, str]]) -> tuple[int, str, list[str]]:
        for (number, line), delimiter in itertools.product(lines[:50], DELIMITERS):
            headings = [*map(heading, split_cells(line, delimiter))]
            if {self._onset, "duration"} <= {*headings}:
                if twice := [name for name in headings if name and headings.count(name) > 1]:
                    raise InputError(
                        f"{self.path}: has two columns {twice[0]!r}. Remove or rename one."
                    )
                return number, delimiter, headings
        raise InputError(
            f"{self.path}: no line holds the headings {self._onset!r} and 'duration'. "
            "The table must begin with them."
        )


def heading(cell: str) -> str:
    return "_".join(cell.lower().split())


def _seconds(place: str, row: Mapping[str, str], key: str) -> float | None:
    cell = row.get(key, "")
    if cell.lower() in _EMPTY:
        return None
    value = None if _THOUSANDS.fullmatch(cell) else parse_number(cell)
    if value is None or not math.isfinite(value) or (key == "duration" and value < 0):
        raise InputError(
            f"{place}: {key} is {cell!r}. Give seconds with a point, such as 1234.5, or n/a."
        )
    return value
