"""Read a manifest's file as a table, however a spreadsheet saved it."""

import csv
import io
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import DELIMITERS, listed, plain_cell, read_text
from wakeband_trainer.data.manifest import cells
from wakeband_trainer.data.manifest.cells import Problems
from wakeband_trainer.data.manifest.columns import (
    REQUIRED,
    check_headings,
    find_columns,
    named_rows,
)
from wakeband_trainer.data.manifest.workbook import is_workbook, open_worksheets

_MAX_TITLE_ROWS = 50
_NUMERIC = ("start", "end", "duration", "rate")
_LAST_LINE = "\0"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SheetRow:
    number: int
    """The row's number, as a spreadsheet shows it."""
    lines: range
    """Indices into the text's lines: more than one where a quoted cell holds a line end."""
    cells: list[str]

    def cell(self, index: int) -> str:
        return plain_cell(self.cells[index]) if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The header and the rows of a manifest, with the text and the delimiter they came from."""

    path: Path
    text: str
    delimiter: str
    header: SheetRow
    body: list[SheetRow]

    @property
    def columns(self) -> dict[str, int]:
        return find_columns(self.header.cells, list(map(self._cells, self.body)))

    @property
    def decimal(self) -> str:
        numeric = [at for name, at in self.columns.items() if name in _NUMERIC]
        numbers = (record.cell(at) for record in self.body for at in numeric)
        return cells.decimal_mark(numbers, self.delimiter)

    def rows(self, problems: Problems) -> dict[int, dict[str, str]]:
        """Return each row's cells by column, under its number."""
        headings, rows = self.header.cells, {}
        check_headings(headings, self.path, problems, self.header.number)
        width = max(index for index, heading in enumerate(headings) if heading) + 1
        for record in self.body:
            if any(record.cells[width:]):
                problems.add(
                    "there are more cells than headings. Put quotes around a cell that holds "
                    f"{self.delimiter!r}, or give the last column a heading.",
                    record.number,
                )
            else:
                rows[record.number] = self._cells(record)
        return named_rows(headings, rows, problems)

    def _cells(self, record: SheetRow) -> list[str]:
        return [record.cell(at) for at in range(len(self.header.cells))]


def read_sheet(path: Path) -> Sheet:
    """Read the table with a manifest's headings from a text file or any sheet of a workbook."""
    if not is_workbook(path):
        return _parse(path, read_text(path))
    with open_worksheets(path) as worksheets:
        tops = {each: each.read(_MAX_TITLE_ROWS)[0] for each in worksheets}
        found = [each for each, top in tops.items() if not _find_header(path, top)[0]]
        if not found:
            raise _no_header(path, list(tops.values()))
        text, uncomputed = found[0].read()
    if others := listed(repr(each.title) for each in found[1:]):
        _log.warning("%s: the sheet %r is read, and not %s.", path, found[0].title, others)
    sheet = _parse(path, text)
    for index in find_columns(sheet.header.cells).values():
        if cell := uncomputed.get(index):
            raise InputError(
                f"{path}: the formula in {cell} has never been worked out. Open the workbook in a "
                "spreadsheet and save it."
            )
    return sheet


def _parse(path: Path, text: str) -> Sheet:
    missing, delimiter, number = _find_header(path, text)
    if missing:
        raise _no_header(path, [text])
    header, *records = itertools.islice(_records(path, text, delimiter), number - 1, None)
    return Sheet(path, text, delimiter, header, _body(path, header, records))


def _find_header(path: Path, text: str) -> tuple[set[str], str, int]:
    """Return the required columns that the likeliest header lacks, its delimiter and its row."""
    best = set(REQUIRED), "", 0
    for delimiter in DELIMITERS:
        for row in itertools.islice(_records(path, text, delimiter), _MAX_TITLE_ROWS):
            missing = set(REQUIRED) - find_columns(row.cells).keys()
            if len(missing) < len(best[0]):
                best = missing, delimiter, row.number
            if not missing:
                return best
    return best


def _no_header(path: Path, texts: Sequence[str]) -> InputError:
    lacking = min((_find_header(path, text)[0] for text in texts), key=len, default=set(REQUIRED))
    first = next((line.strip() for text in texts for line in text.splitlines() if line.strip()), "")
    found = f"It begins with {first[:60]!r}" if first else "It is empty"
    cause = f"its header has no column {min(lacking)!r}"
    if len(lacking) > 1:
        cause = "no row holds the headings 'path' and 'label'"
    return InputError(
        f"{path}: {cause}. {found}. A manifest is a table with a row for each recording, under a "
        "header such as path,subject,label."
    )


def _records(path: Path, text: str, delimiter: str) -> Iterator[SheetRow]:
    lines = io.StringIO(f"{text}\n{_LAST_LINE}")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 0
    try:
        for number, row in enumerate(reader, start=1):
            yield SheetRow(number, range(first, reader.line_num), [cell.strip() for cell in row])
            first = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}: line {reader.line_num} is not CSV ({error}). Look for an unclosed quote."
        ) from error


def _body(path: Path, header: SheetRow, records: list[SheetRow]) -> list[SheetRow]:
    last = records.pop() if records else header
    if last.cells != [_LAST_LINE]:
        raise InputError(
            f'{path}: row {last.number}: a quote (") is never closed. Close it or remove it.'
        )
    return [row for row in records if _holds_data(row.cells) and row.cells != header.cells]


def _holds_data(row: list[str]) -> bool:
    if not any(map(cells.tidy, row)):
        return False
    comment = row[0].startswith("# ") or (row[0].startswith("#") and not any(row[1:]))
    return not comment
