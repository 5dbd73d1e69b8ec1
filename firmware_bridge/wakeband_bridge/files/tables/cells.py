"""The lines of a text file, and the numbers and times of day in their cells."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.container import RecordingFile
from wakeband_bridge.files.options import MAX_LINE_CHARACTERS
from wakeband_bridge.text import detect_encoding

_BATCH_CHARACTERS = 2**17
_FOOTER_BYTES = 2**12
_UNDECODED = re.compile("[\udc80-\udcff]")
_ERASED = re.compile("\udcff{8,}")
_LEGACY_LETTERS = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_GROUPING = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMERIC = re.compile(
    rf"[-+\N{{MINUS SIGN}}]?[.,]?\d(?:[\d.,]|[{_GROUPING}](?=\d{{3}}))*(?:[eE][-+]?\d+)?", re.ASCII
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?", re.ASCII)
_MISSING = ("nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf")
_COMMENT = re.compile(r"%|```|#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #DIV/0!
_CLOCK = re.compile(
    r"(?<![\d:+])(?:(\d{1,3}):)?(\d{1,2}):(\d\d)(?!\d)(?:[.,:](\d{1,9}))?\s*([ap]m)?", re.IGNORECASE
)


def is_text(container: RecordingFile) -> bool:
    encoding = detect_encoding(container.start, whole=False)
    text = container.start[:4096].decode(encoding, errors="replace")
    return sum(character < "\t" for character in text.rstrip("\0")) <= len(text) // 500


@dataclass
class TextFile:
    """Reads a text file of any size and encoding in batches of lines."""

    container: RecordingFile
    rewrite: Callable[[str], str] | None = None
    """Makes each line of an unusual format an ordinary row, or empty."""
    is_legacy: bool = False
    """Whether any letter so far was not UTF-8. The first may come far down."""

    def batches(self) -> Iterator[tuple[list[str], bool]]:
        """Yield batches of lines, each with whether it has a line end. Only the last may not."""
        encoding = detect_encoding(self.container.start, whole=False).replace("cp1252", "utf-8")
        errors = "surrogateescape" if encoding.startswith("utf-8") else "ignore"
        with self.container.open() as file, io.TextIOWrapper(file, encoding, errors) as text:
            rest = ""
            while more := text.read(_BATCH_CHARACTERS):
                *lines, rest = (rest + self._cleaned(more)).split("\n")
                if len(rest) > MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.container.name}: a line is longer than {MAX_LINE_CHARACTERS:,} "
                        "characters, the limit. A table needs a row for each sample and a column "
                        "for each electrode: if it is the other way round, transpose it."
                    )
                if lines:
                    yield self._rewritten(lines), True
            if rest.strip(" \x1a"):
                yield self._rewritten([rest.rstrip("\x1a")]), False

    def footer(self) -> str:
        """Return the lines below the last that starts with a number."""
        with self.container.open() as file:
            file.seek(max(self.container.size - _FOOTER_BYTES, 0))
            end = file.read().replace(b"\0", b"").decode("latin-1")  # ASCII, from any encoding
        return re.split(r'(?m)^[\s"]*[-+.]?\d.*', end.replace("\r", "\n"))[-1]

    def _cleaned(self, text: str) -> str:
        """Remove the padding that a power cut leaves, and the byte-order marks of joined files."""
        if not text.isascii() and _UNDECODED.search(text):
            text, self.is_legacy = _ERASED.sub("", text).translate(_LEGACY_LETTERS), True
        return text.replace("\0", "").replace("\ufeff", "")

    def _rewritten(self, lines: list[str]) -> list[str]:
        return list(map(self.rewrite, lines)) if self.rewrite else lines


@dataclass(frozen=True)
class NumberStyle:
    """A table's decimal mark and thousands separator."""

    decimal: str = "."
    grouping: str = ","

    def parse(self, cell: str) -> float | None:
        """Parse a number. A word for a missing value gives NaN, and other text None."""
        if self.decimal == "." and _PLAIN.fullmatch(cell):
            return float(cell)
        if not _NUMERIC.fullmatch(cell):
            return math.nan if cell.lower() in _MISSING else None
        whole, _, fraction = cell.replace("\N{MINUS SIGN}", "-").partition(self.decimal)
        first, *groups = re.split(f"[{self.grouping}{_GROUPING}]", whole)
        if any(len(group) != 3 for group in groups):
            return None
        try:
            return float(
                f"{first}{''.join(groups)}.{fraction}" if fraction else first + "".join(groups)
            )
        except ValueError:
            return None


def number_style(cells: Iterable[str]) -> NumberStyle:
    """Choose the style that reads more of these cells. A lone "1,234" has a decimal comma."""
    marked = [cell for cell in cells if is_numeric(cell) and ("," in cell or "." in cell)]
    point, comma = NumberStyle(".", ","), NumberStyle(",", ".")
    if not any("," in cell for cell in marked):
        return point
    by_point, by_comma = (sum(s.parse(cell) is not None for cell in marked) for s in (point, comma))
    return point if by_point > by_comma else comma


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    return is_numeric(cell) or cell.lower() in _MISSING


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def time_of_day(cell: str) -> float:
    """Parse the seconds since midnight from a text such as "2024-01-02 16:18:36.017", or NaN.

    The date is ignored, so its order does not matter. "18:36.0" is minutes and seconds, which is
    how Excel saves such a time.
    """
    found = _CLOCK.search(cell)
    if not found:
        return math.nan
    hours, minutes, seconds, fraction, half = found.groups()
    if hours is None and fraction is None:
        hours, minutes, seconds = minutes, seconds, "0"
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    return hour * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction or 0}")


def clock_wrap(cell: str) -> float:
    """Return the seconds after which times written like this one start again."""
    found = _CLOCK.search(cell)
    return 3600.0 if found and found[1] is None and found[4] else 86_400.0
