"""A manifest's columns, and the headings that stand for them."""

import difflib
import logging
import re
from collections.abc import Sequence
from pathlib import Path

from wakeband_bridge.text import listed
from wakeband_trainer.data.manifest.cells import tidy
from wakeband_trainer.data.manifest.problems import Problems

COLUMNS = (
    "path",
    "subject",
    "session",
    "label",
    "start",
    "end",
    "rate",
    "channels",
    "unit",
    "annotation",
    "thresholds_only",
)
REQUIRED = ("path", "label")

_OTHER_NAMES = {
    "path": ("file", "filename", "filepath", "recording"),
    "subject": ("subjectid", "participant", "participantid", "person"),
    "session": ("sessionid",),
    "start": ("starttime", "onset"),
    "end": ("endtime", "stop"),
    "rate": ("samplingrate", "samplerate"),
    "unit": ("units",),
}
_OWN_UNIT = re.compile(r"[ _]?[(\[](s|sec|seconds|hz)[)\]]$|[ _](s|sec|seconds|hz)$")
_log = logging.getLogger(__name__)


def find_columns(headings: Sequence[str]) -> dict[str, int]:
    """Where each column is. Its own name wins over another name for it."""
    keys = [_key(heading) for heading in headings]
    found = {}
    for column in COLUMNS:
        if names := [
            name for name in (_key(column), *_OTHER_NAMES.get(column, ())) if name in keys
        ]:
            found[column] = keys.index(names[0])
    return found


def check_headings(headings: Sequence[str], source: Path, problems: Problems, *rows: int) -> None:
    """Other columns are allowed, unless one seems meant as ours: ignoring that would mislabel."""
    found = find_columns(headings)
    taken = {_key(headings[index]) for index in found.values()}
    absent = [column for column in COLUMNS if column not in found]
    ignored = []
    for index, heading in enumerate(headings):
        if index in found.values() or not (key := _key(heading)):
            continue
        stem = re.split(r" ?[(\[]", tidy(heading).casefold())[0]
        if key in taken:
            problems.add(f"the column {heading!r} occurs twice. Remove or rename one.", *rows)
        elif key != "thresholds" and (close := difflib.get_close_matches(stem, absent, 1, 0.8)):
            unit = " and give it in seconds" if close[0] in ("start", "end") else ""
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
    return re.sub(r"[\W_]", "", _OWN_UNIT.sub("", tidy(heading).casefold()))
