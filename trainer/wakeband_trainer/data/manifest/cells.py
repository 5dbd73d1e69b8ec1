"""Parse the names, numbers and times that people type, and report what is wrong."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path, PurePath

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import listed

MAX_PROBLEMS = 50
BASELINE_LABEL = "baseline"

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad"))
_WHOLE = re.compile(r"0*(\d+)(?:[.,]0+)?")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([ '])\d{3}(?:[.,]\d+)?|([.,])\d{3}(?!\2)[.,]\d+)")
_FRACTION = re.compile(r"\d*([.,])\d+")
_CLOCK = re.compile(r"(?:(\d{1,3}):(?=[0-5]\d:))?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
HOURS_AND_MINUTES = re.compile(r"(\d{1,3}):([0-5]\d) h")
_TIME_UNIT = re.compile(r"(.*?) ?(ms|s|secs?|seconds?|mins?|minutes?|h)")
_SECONDS_IN = {"ms": 0.001, "mi": 60.0, "h": 3600.0}


class Problems:
    """Collects all that is wrong with a manifest, to report it in one message."""

    def __init__(self, source: Path) -> None:
        self._source = source
        self._rows: dict[str, set[int]] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, message: str, *rows: int) -> None:
        self._rows.setdefault(message, set()).update(rows)

    @contextmanager
    def noting(self, *rows: int) -> Iterator[None]:
        """Turn an InputError into a problem of these rows, and go on."""
        try:
            yield
        except InputError as error:
            self.add(str(error), *rows)

    def raise_any(self) -> None:
        if not self:
            return
        found = sorted(self._rows.items(), key=lambda item: (not item[1], sorted(item[1])))
        lines = [_placed(message, rows) for message, rows in found]
        if len(lines) == 1:
            raise InputError(f"{self._source}: {lines[0]}")
        if (hidden := len(lines) - MAX_PROBLEMS) > 0:
            lines[MAX_PROBLEMS:] = [f"and {hidden} more."]
        raise InputError("\n  ".join([f"{self._source} has {len(found)} problems:", *lines]))


def _placed(message: str, rows: set[int]) -> str:
    if not rows:
        return message
    return f"{'row' if len(rows) == 1 else 'rows'} {listed(sorted(rows))}: {message}"


def tidy(text: str) -> str:
    """Remove stray, doubled and invisible spaces."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def name_key(name: str) -> str:
    """Normalise a name for comparison. Spreadsheets turn 01 into 1, and pandas into 1.0."""
    key = unicodedata.normalize("NFKC", tidy(name)).casefold().removesuffix(".")
    return whole[1] if (whole := _WHOLE.fullmatch(key)) else key


def cell_text(value: object, decimal: str = ".") -> str:
    """Write a Python value as a cell that reads back the same. None and NaN are empty."""
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, Real) and not isinstance(value, Integral):
        text = f"{float(value):.6f}".rstrip("0").rstrip(".").replace("nan", "")
        return (f"{text}0" if _MAYBE_THOUSANDS.fullmatch(text) else text).replace(".", decimal)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(str, value))
    return "" if value is None else str(value)


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Find a table's decimal mark from its numbers, or else from its delimiter."""
    marks = {
        found[1]
        for cell in map(tidy, cells)
        if (found := _FRACTION.fullmatch(cell)) and not _MAYBE_THOUSANDS.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else "," if delimiter == ";" else "."


def parse_seconds(text: str, column: str, decimal: str) -> float:
    plain = tidy(text).lower()
    if clock := HOURS_AND_MINUTES.fullmatch(plain):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2])
    if clock := _CLOCK.fullmatch(plain):
        hours, minutes, seconds = clock.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", "."))
    scale = 1.0
    if with_unit := _TIME_UNIT.fullmatch(plain):
        plain, scale = with_unit[1], _SECONDS_IN.get(with_unit[2][:2], 1.0)
    number = _number(plain, column, decimal)
    if number is None or number < 0:
        raise InputError(
            f"{column} is {text!r}. Give the time since the recording began, as seconds (90) "
            "or as minutes and seconds (1:30)."
        )
    return number * scale


def parse_rate(text: str, decimal: str) -> float:
    number = _number(tidy(text).lower().removesuffix("hz").strip(), "rate", decimal)
    if number is None or number <= 0:
        raise InputError(f"rate is {text!r}. Give the samples a second, such as 256.")
    return number


def parse_flag(text: str, column: str) -> bool:
    key = name_key(text)
    if key not in ("yes", "true", "1", "no", "false", "0", ""):
        raise InputError(f"{column} is {text!r}. Write yes or no, or leave it empty.")
    return key in ("yes", "true", "1")


def _number(text: str, column: str, decimal: str) -> float | None:
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1] or grouped[2], "").replace(",", "."))
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    if (doubtful := _MAYBE_THOUSANDS.fullmatch(text)) and doubtful[1] != decimal:
        raise InputError(
            f"{column} is {text!r}, which may mean {1000 * number:g} or {number:g}. "
            f"Write {1000 * number:g} or {text}0."
        )
    return number if math.isfinite(number) else None
