"""A manifest's columns, and the headings that stand for them."""

import difflib
import logging
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from wakeband_bridge.text import is_error_value, listed
from wakeband_trainer.data.manifest.cells import Problems, name_key, tidy

Rows = Collection[Sequence[str]]

COLUMNS = (
    "path",
    "subject",
    "session",
    "label",
    "start",
    "end",
    "duration",
    "rate",
    "channels",
    "unit",
    "annotation",
    "thresholds_only",
)
REQUIRED = ("path", "label")

_PART = "(?:t|time|span|segment|epoch|block|window|trial|task|event|label|crop|clip)?"
_PEOPLE = ("subject", "participant", "person", "subj", "driver", "pilot", "wearer", "user")
_PERSON = "(?:id|name|no|nr|number|code)?"
_TIMES = {
    "start": (
        "starttime",
        "onset",
        f"{_PART}(?:start|onset|begin|beginning|from)(?:time|at)?",
        "tmin|t0",
    ),
    "end": ("endtime", "stop", f"{_PART}(?:end|stop|to|until|finish)(?:time|at)?", "tmax"),
    "duration": (f"{_PART}(?:duration|dur|length)",),
}
_OTHER_NAMES = {
    "path": ("file", "filename", "filepath", "recording"),
    "subject": tuple(word + _PERSON for word in _PEOPLE),
    "session": ("sessionid",),
    "label": ("labels|labelname", "(?:condition|class|state|task|category)(?:name|label)?"),
    "rate": ("samplingrate", "samplerate"),
    "unit": ("units",),
    **_TIMES,
}
"""Patterns, the likeliest first."""
_PAIRS = {"onset": "offset", "t0": "t1"}
"""Names that mean the end only beside their partner."""
_CERTAIN_TIMES = ("start", "starttime", "onset", "end", "endtime", "stop")
_OWN_UNIT = re.compile(r"[ _]?[(\[](s|secs?|seconds|hz)[)\]]$|[ _](?:in[ _])?(s|secs?|seconds|hz)$")
_OTHER_UNIT = (
    "(?:in)?(?:[mun]s|msecs?|millis|(?:milli|micro)seconds|mins?|minutes?|h|hours?"
    "|samples?|samp|frames?|rows?|index|idx|points?)"
)
_SHIFT = re.compile(f"(?:offset|skip|trim|trimstart|trimend)(?:{_OTHER_UNIT})?")
_RANGE = re.compile(f"(?:times?|(?:time)?(?:range|interval|span|window|period))(?:{_OTHER_UNIT})?")
_RANGE_CELL = re.compile(r"[(\[]?[\d.:]+ ?s? ?(?:[-\N{EN DASH},;]|to|\.\.) ?[\d.:]+ ?[a-z]*[)\]]?")
_NO_TIME = re.compile(r"\D*|.*\d[-./]\d\d?[-./]\d.*|[^\W\d].*")
_YES_OR_NO = re.compile("yes|no|true|false", re.IGNORECASE)
_log = logging.getLogger(__name__)


def find_columns(headings: Sequence[str], rows: Rows = ()) -> dict[str, int]:
    """Find the position of each column. Its own name wins over another name for it."""
    places = {column: _places(column, headings, rows) for column in COLUMNS}
    return {column: found[0] for column, found in places.items() if found}


def _places(column: str, headings: Sequence[str], rows: Rows) -> list[int]:
    """Return all the columns that go by a name of this one, the likeliest first."""
    keys, names = list(map(_key, headings)), [_key(column), *_OTHER_NAMES.get(column, ())]
    if column == "end":
        names += [end for start, end in _PAIRS.items() if start in keys]
    named = (at for name in names for at, key in enumerate(keys) if re.fullmatch(name, key))
    places = []
    for at in dict.fromkeys(named):
        filled = [cell for row in rows if (cell := tidy(row[at]))]
        broken = any(map(is_error_value, filled))
        loose_time = column in _TIMES and keys[at] not in _CERTAIN_TIMES
        # `from` may hold a town or a date, and `pilot` whether it was a pilot study.
        other_fact = _NO_TIME if loose_time else _YES_OR_NO if keys[at] == "pilot" else None
        if broken or not (other_fact and filled and all(map(other_fact.fullmatch, filled))):
            places.append(at)
    return places


def named_rows(
    headings: Sequence[str], rows: Mapping[int, Sequence[str]], problems: Problems
) -> dict[int, dict[str, str]]:
    """Return each row's cells by column. A time may be under any of its names."""
    columns, keys = find_columns(headings, rows.values()), list(map(_key, headings))
    times = {column: _places(column, headings, rows.values()) for column in _TIMES}
    unread = set(range(len(headings))).difference(columns.values(), *times.values())
    named = {}
    for number, cells in rows.items():
        row = named[number] = {name: cells[at] for name, at in columns.items()}
        for column, places in times.items():
            row[column] = next((cells[at] for at in places if tidy(cells[at])), "")
        for at in unread:
            if problem := _unusable_time(keys[at], tidy(cells[at]), row):
                problems.add(f"the column {headings[at]!r} {problem}", number)
    return named


def _unusable_time(key: str, cell: str, named: Mapping[str, str]) -> str | None:
    """Return a problem if an unread cell confines the time and the row's own columns do not."""
    has_start, has_end = named["start"], named["end"] or named["duration"]
    if _NO_TIME.fullmatch(cell):
        return None
    if column := _time_in_other_unit(key):
        given = has_start if column == "start" else has_end
        return None if given else f"is not in seconds. Name it {column!r} and give it in seconds."
    shifts = _SHIFT.fullmatch(key) and name_key(cell) != "0"
    is_range = _RANGE.fullmatch(key) and _RANGE_CELL.fullmatch(cell)
    if has_start or has_end or not (shifts or is_range):
        return None
    return (
        "seems to confine the time. Use the columns 'start' and 'end', in seconds; or, if it is "
        "something else, give it another name."
    )


def _time_in_other_unit(key: str) -> str | None:
    for column, names in _TIMES.items():
        name = "|".join(names)
        if re.fullmatch(f"(?:{name}){_OTHER_UNIT}|(?:sample|frame|row|index|idx)(?:{name})", key):
            return column
    return {"firstsample": "start", "lastsample": "end"}.get(key)


def check_headings(headings: Sequence[str], source: Path, problems: Problems, *rows: int) -> None:
    """Report headings that are repeated, ambiguous or nearly one of ours."""
    keys, found = list(map(_key, headings)), find_columns(headings)
    taken = {keys[index] for index in found.values()}
    absent = [column for column in COLUMNS if column not in found]
    rivals = dict.fromkeys(keys[at] for at in _places("label", headings, ()))
    if len(rivals) > 1 and not any(key.startswith("label") for key in rivals):
        names = listed(repr(headings[keys.index(key)]) for key in rivals)
        problems.add(f"which column holds the labels: {names}? Name that one 'label'.", *rows)
    ignored = []
    for index, (heading, key) in enumerate(zip(headings, keys, strict=True)):
        if index in found.values() or not key:
            continue
        stem = re.split(r" ?[(\[]", tidy(heading).casefold())[0]
        close = [] if key == "thresholds" else difflib.get_close_matches(stem, absent, 1, 0.8)
        if key in taken:
            problems.add(f"the column {heading!r} occurs twice. Remove or rename one.", *rows)
        elif close and not _time_in_other_unit(key):
            unit = " and give it in seconds" if close[0] in _TIMES else ""
            problems.add(
                f"the column {heading!r} is not known. Name it {close[0]!r}{unit}, or, if it is "
                "something else, give it a name less like that.",
                *rows,
            )
        else:
            ignored.append(repr(tidy(heading)))
    if ignored:
        _log.info("%s: these columns are not read: %s.", source, listed(ignored))


def _key(heading: str) -> str:
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", tidy(heading)).casefold()
    return re.sub(r"[\W_]", "", _OWN_UNIT.sub("", words))
