"""Read a manifest's file as a table, however a spreadsheet saved it."""

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wakeband_bridge.errors import InputError, require
from wakeband_bridge.text import DELIMITERS, MAX_TEXT_BYTES, plain_cell, read_bytes, read_text
from wakeband_trainer.data.manifest import cells
from wakeband_trainer.data.manifest.cells import Problems
from wakeband_trainer.data.manifest.columns import (
    REQUIRED,
    check_headings,
    find_columns,
    named_rows,
)

_MAX_TITLE_ROWS = 50
_MAX_CELLS = 2**21
_NUMERIC = ("start", "end", "duration", "rate")
_LAST_LINE = "\0"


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
    texts = _worksheets(path) if is_workbook(path) else [read_text(path)]
    lacking = set(REQUIRED)
    for text, delimiter in itertools.product(texts, DELIMITERS):
        records = _records(path, text, delimiter)
        for header in itertools.islice(records, _MAX_TITLE_ROWS):
            missing = set(REQUIRED) - find_columns(header.cells).keys()
            if not missing:
                return Sheet(path, text, delimiter, header, _body(path, header, list(records)))
            lacking = min(lacking, missing, key=len)
    first = next((line.strip() for text in texts for line in text.splitlines() if line.strip()), "")
    found = f"It begins with {first[:60]!r}" if first else "It is empty"
    cause = f"its header has no column {min(lacking)!r}"
    if len(lacking) > 1:
        cause = "no row holds the headings 'path' and 'label'"
    raise InputError(
        f"{path}: {cause}. {found}. A manifest is a table with a row for each recording, under a "
        "header such as path,subject,label."
    )


def is_workbook(path: Path) -> bool:
    return read_bytes(path).startswith(b"PK\3\4")


def _worksheets(path: Path) -> list[str]:
    """Convert each visible sheet of an .xlsx file to text with tabs, the active one first."""
    openpyxl = require("openpyxl", extra="train", purpose=f"Reading {path} (a workbook)")
    content = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(content).filelist) > MAX_TEXT_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_TEXT_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):  # of styles and features that it drops
            values, formulas = (openpyxl.load_workbook(content, data_only=v) for v in (True, False))
    except Exception as error:  # openpyxl has no error type of its own for a bad file
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Open it and save it as CSV."
        ) from error
    sheets = sorted(values.worksheets, key=lambda sheet: sheet is not values.active)
    return [_as_text(s, formulas[s.title], path) for s in sheets if s.sheet_state == "visible"]


def _as_text(sheet: Any, formulas: Any, path: Path) -> str:
    if sheet.max_row * sheet.max_column > _MAX_CELLS:
        raise InputError(f"{path}: its sheet {sheet.title!r} is too large. Save the rows as CSV.")
    rows = []
    for row in sheet.iter_rows():
        for cell in row:
            is_formula = formulas[cell.coordinate].data_type == "f"
            if is_formula and cell.value is None and cell.data_type == "n":
                raise InputError(
                    f"{path}: the formula in {cell.coordinate} has never been worked out. Open the "
                    "workbook in a spreadsheet and save it."
                )
        rows.append([_shown(cell.value, cell.number_format) for cell in row])
    for merged in sheet.merged_cells.ranges:  # a cell that spans several rows speaks for each
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _shown(value: object, number_format: str) -> str:
    """Format a cell as its sheet shows it, so that 1:30 is a minute and a half here too."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if not isinstance(value, datetime.timedelta):
        return cells.cell_text(value)
    minutes, seconds = divmod(value.total_seconds(), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    return f"{clock}:{seconds:09.6f}".removesuffix(".000000") if "s" in number_format else clock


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
