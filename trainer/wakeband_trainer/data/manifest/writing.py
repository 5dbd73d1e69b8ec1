"""Write manifests, and add rows to the user's own in the way that it was saved."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wakeband_bridge.atomic import check_writable, write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.text import detect_encoding, read_bytes, safe_cell
from wakeband_trainer.data.manifest.cells import cell_text
from wakeband_trainer.data.manifest.columns import COLUMNS, REQUIRED
from wakeband_trainer.data.manifest.sheet import Sheet, read_sheet
from wakeband_trainer.data.manifest.workbook import is_workbook

Cells = Mapping[str, object]


def manifest_bytes(rows: Sequence[Cells], notes: Sequence[str] = ()) -> bytes:
    """Write a whole manifest, with the columns that `rows` fill and then those in `notes`."""
    columns = [*_filled_columns([{k: row[k] for k in row.keys() - notes} for row in rows]), *notes]
    body = [[row.get(column) for column in columns] for row in rows]
    return _lines([columns, *body], ",", ".").encode()


def append_rows(
    path: Path | str, rows: Iterable[Cells], *, replace: bool = False, on_top: bool = False
) -> None:
    """Add rows, given by column name, to a manifest, creating it if need be.

    The file is replaced in one step. It keeps its text, encoding, delimiter, decimal mark and
    line ends, and gains any column that it lacks. `replace` first drops the rows that have the
    path of a new one. `on_top` puts them below the header, which keeps the last row's label last.
    Without rows, this only checks that some could be added.
    """
    path, rows = Path(path).resolve(), list(rows)
    check_writable(path)
    content = read_bytes(path) if path.exists() else b""
    if path.suffix.lower() == ".xlsx" or (content and is_workbook(path)):
        raise InputError(
            f"{path}: rows are not added to a workbook. Save it as CSV, and name that."
        )
    encoding = detect_encoding(content)
    saved = content.decode(encoding, errors="replace")
    if saved.strip():
        text = _extended(read_sheet(path), rows, replace, on_top)
        if line_end := re.search("\r\n|\n|\r", saved):
            text = text.replace("\n", line_end[0])
        try:
            content = text.encode(encoding)
        except UnicodeEncodeError:
            content = text.encode("utf-8-sig")
    else:
        content = manifest_bytes(rows)
    if rows:
        write_atomically(path, content)


def _extended(sheet: Sheet, rows: Sequence[Cells], replace: bool, on_top: bool) -> str:
    places = sheet.columns
    width = max(len(record.cells) for record in (sheet.header, *sheet.body))
    added = [column for column in _filled_columns(rows) if column not in places]
    lines = dict(enumerate(sheet.text.removesuffix("\n").split("\n")))
    if added:
        padding = [""] * (1 + width - len(sheet.header.cells))
        lines[sheet.header.lines[-1]] += sheet.delimiter.join([*padding, *added])
    paths = {cell_text(row.get("path")) for row in rows}
    for record in sheet.body if replace else ():
        if record.cell(places["path"]) in paths:
            for line in record.lines:
                del lines[line]
    columns = {at: name for name, at in places.items()} | dict(enumerate(added, start=width))
    body = [[row.get(columns.get(at, "")) for at in range(width + len(added))] for row in rows]
    new = _lines(body, sheet.delimiter, sheet.decimal)
    if on_top and body:
        lines[sheet.header.lines[-1]] += "\n" + new.removesuffix("\n")
        new = ""
    return "\n".join([*lines.values(), new])


def _filled_columns(rows: Sequence[Cells]) -> list[str]:
    if unknown := {name for row in rows for name in row} - set(COLUMNS):
        raise ValueError(f"A manifest has no column {min(unknown)!r}; it has {COLUMNS}.")
    filled = {name for row in rows for name, value in row.items() if cell_text(value)}
    return [column for column in COLUMNS if column in filled or column in REQUIRED]


def _lines(rows: Iterable[Sequence[object]], delimiter: str, decimal: str) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    for row in rows:
        writer.writerow(safe_cell(cell_text(value, decimal)) for value in row)
    return buffer.getvalue()
