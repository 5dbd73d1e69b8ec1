"""Read the sheets of an .xlsx workbook as text, and no more of each than is asked for.

python-calamine is not used, as it gives an error value and a formula without a result as an empty
cell, and an empty `end` means the end of the recording.
"""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from wakeband_bridge.errors import InputError, require
from wakeband_bridge.text import unreadable
from wakeband_trainer.data.manifest.cells import cell_text

_MAX_CELLS = 2**21
_MAX_UNPACKED_BYTES = 2**29
_STRICT_NAMESPACE = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_LITERAL = re.compile(r'"[^"]*"|\[\$[^\]]*\]')


@dataclass(frozen=True, eq=False)
class Worksheet:
    """One sheet, as openpyxl streams it with its formulas' results and with the formulas."""

    title: str
    values: Any
    formulas: Any

    def read(self, n_rows: int | None = None) -> tuple[str, dict[int, str]]:
        """Return the rows with tabs, and by column the last cell whose formula has no result."""
        rows, uncomputed, count = [], {}, 0
        pairs = zip(self.values.iter_rows(), self.formulas.iter_rows(), strict=True)
        for cells, written in itertools.islice(pairs, n_rows):
            if (count := count + len(cells)) > _MAX_CELLS:
                raise ValueError(f"its sheet {self.title!r} is too large")
            rows.append([_text(cell.value, cell.number_format) for cell in cells])
            for index, (cell, source) in enumerate(zip(cells, written, strict=True)):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    uncomputed[index] = source.coordinate
        for column, first, _, last in self._merged() if n_rows is None else ():
            top = rows[first - 1][column - 1 : column] if first <= len(rows) else []
            for row in rows[first:last] if top else ():  # it speaks for each row that it spans
                row += [""] * (column - len(row))
                row[column - 1] = top[0]
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
        return text.getvalue(), uncomputed

    def _merged(self) -> list[tuple[int, int, int, int]]:
        """List the merged ranges, which a streamed sheet does not offer."""
        bounds = require("openpyxl.utils", extra="train", purpose="A workbook").range_boundaries
        with self.values._get_source() as source:
            return [bounds(cells.decode()) for cells in _MERGED.findall(source.read())]


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\3\4"
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error


@contextmanager
def open_worksheets(path: Path) -> Iterator[list[Worksheet]]:
    """Open the visible sheets, the active one first."""
    openpyxl = require("openpyxl", extra="train", purpose=f"Reading {path} (a workbook)")
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles
            content = _transitional(file)
            with (
                closing(openpyxl.load_workbook(content, read_only=True, data_only=True)) as values,
                closing(openpyxl.load_workbook(content, read_only=True)) as formulas,
            ):
                for sheet in (*values.worksheets, *formulas.worksheets):
                    sheet.reset_dimensions()  # the stated ones may be wrong, or vast
                sheets = sorted(values.worksheets, key=lambda sheet: sheet is not values.active)
                visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
                yield [Worksheet(sheet.title, sheet, formulas[sheet.title]) for sheet in visible]
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a bad file
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({error}). Open it and save it as CSV."
        ) from error


def _transitional(file: IO[bytes]) -> IO[bytes]:
    """Give a Strict Open XML workbook the ordinary namespaces, the only ones in openpyxl."""
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.filelist) > _MAX_UNPACKED_BYTES:
            raise ValueError(f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**20} MB")
        names = [name for name in archive.namelist() if name.endswith((".xml", ".rels"))]
        books = (archive.read(name) for name in names if name.endswith("workbook.xml"))
        if not any(map(_STRICT_NAMESPACE.search, books)):
            return file
        copy, ordinary = io.BytesIO(), rb"http://schemas.openxmlformats.org/\1/2006/"
        with zipfile.ZipFile(copy, "w") as converted:
            for name in names:
                converted.writestr(name, _STRICT_NAMESPACE.sub(ordinary, archive.read(name)))
    return copy


def _text(value: object, number_format: str | None) -> str:
    """Write a cell's value. Whole minutes that are shown without seconds become "1:30 h"."""
    if isinstance(value, datetime.datetime) and value.year < 1900:  # a time, in a strict workbook
        value = value.time()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if not isinstance(value, datetime.timedelta):
        return cell_text(value)
    minutes, seconds = divmod(value.total_seconds(), 60)
    clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}"
    if not seconds and "s" not in _LITERAL.sub("", number_format or "").lower():
        return f"{clock} h"
    return f"{clock}:{seconds:09.6f}".removesuffix(".000000")
