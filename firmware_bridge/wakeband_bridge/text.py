"""Read text and tables as people, Windows and spreadsheets save them."""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from wakeband_bridge.errors import InputError

MAX_TEXT_BYTES = 32 * 2**20
DELIMITERS = "\t;|,"
"""Commas come last, as they also occur in the numbers and names of tables that use the others."""
LEGACY_WARNING = (
    "is not UTF-8, so it was read as Windows-1252. If letters look wrong, save it as UTF-8."
)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "cp1252"
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_ERROR_VALUE = re.compile(r"#(?:[¡¿]?[^\W\d][\w/ .]*[!?]|\w/\w|NV|GETTING_DATA|#{2,})|ERR:\d{3}")
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)

_log = logging.getLogger(__name__)


def read_text(path: Path | str) -> str:
    """Read a small text file, without its byte-order mark and with "\\n" for every line end."""
    content = read_bytes(path)
    encoding = detect_encoding(content)
    text = content.decode(encoding, errors="replace")
    if "\0" in text.rstrip("\0"):
        raise InputError(
            f"{path} is not a text file. If it is a workbook or a document, save it as CSV or "
            "as plain text."
        )
    if encoding == _LEGACY:
        _log.warning("%s %s", path, LEGACY_WARNING)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a"))


def read_bytes(path: Path | str) -> bytes:
    """Read a file, and refuse one that is too large for a person to have written."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for a file of this "
            "kind. Check that it is the file you meant."
        )
    return content


def unreadable(path: Path | str, error: Exception) -> InputError:
    """Make the error for a file that the system would not open."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} does not exist. Check the path.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"{path} is a folder. Name a file.")
    cause = getattr(error, "strerror", None) or error
    return InputError(f"Cannot read {path}: {cause}. Check the path and its permissions.")


def detect_encoding(content: bytes, *, whole: bool = True) -> str:
    """Detect the codec of a file's content, or of its start. The codec drops a byte-order mark."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) <= len(letters) / 20:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(content, final=whole)
    except UnicodeDecodeError:
        return _LEGACY
    return "utf-8"


def detect_delimiter(lines: Iterable[str]) -> str | None:
    """Detect the delimiter that splits most of these lines evenly, or None if none splits half.

    Titles, comments and empty rows are outvoted. Excel's "sep=;" line is obeyed.
    """
    filled = [line for line in lines if line.strip()]
    if filled and (stated := re.fullmatch(r'"?sep=(.)"?\W*', filled[0], re.IGNORECASE)):
        return stated[1]
    votes = {}
    for delimiter in DELIMITERS:
        widths = Counter(len(split_cells(line, delimiter)) for line in filled)
        widths.pop(1, None)
        if 2 * widths.total() >= len(filled) > 0:
            votes[delimiter] = widths.total() + max(widths.values()) / 2
    return max(votes, key=votes.__getitem__, default=None)


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """Split a line into unquoted, trimmed cells. Without a delimiter, spaces part them."""
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = line.split(delimiter)
    if '"' in line and len(delimiter) == 1:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line.strip()]
    return [cell.strip() for cell in cells]


def parse_number(cell: str) -> float | None:
    """Parse a number with a decimal point or a decimal comma. Return None for anything else."""
    text = cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) else None


def is_error_value(cell: str) -> bool:
    """Whether a cell holds a spreadsheet's error, in any language, such as #N/A or #WERT!."""
    text = cell.strip().replace("Err:", "ERR:")
    return text == text.upper() and _ERROR_VALUE.fullmatch(text) is not None


def safe_cell(text: str) -> str:
    """Escape text as a CSV cell that no spreadsheet runs as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def plain_cell(cell: str) -> str:
    """Undo the escaping of `safe_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def parse_url(url: str, schemes: Collection[str]) -> SplitResult | None:
    """Split a URL. Return None unless it has one of these schemes, a host and a usable port."""
    try:
        parts = urlsplit(url)
        (parts.hostname or "").encode("idna")
        sound = parts.scheme in schemes and parts.hostname and parts.port != 0
    except ValueError:
        return None
    return parts if sound and url.isprintable() and " " not in url else None


def listed(items: Iterable[object], most: int = 8) -> str:
    """List the first few items for a message, and say how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
