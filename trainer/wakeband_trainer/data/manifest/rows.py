"""One row of a manifest, parsed, and the names that rows share."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wakeband_bridge.electrodes import parse_channels
from wakeband_bridge.errors import InputError
from wakeband_trainer.data.manifest import cells
from wakeband_trainer.data.manifest.problems import Problems

OWN_LABELS = "*"
_UNNAMED_SUBJECT, _UNNAMED_SESSION = "unnamed", "1"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Row:
    number: int
    source: object
    """A Path, or a recording in memory. None if the row names nothing that can be opened."""
    cells: Mapping[str, str]
    label: str
    subject: str
    session: str
    annotation: str
    times: tuple[float, float | None] | None
    """The start, and the end if one was given. None if they are faulty."""
    options: Mapping[str, object] | None
    """What the row says about reading its recording. None if that is faulty."""
    thresholds_only: bool
    duration: float | None


def parse_row(
    number: int, source: object, row: Mapping[str, str], decimal: str, problems: Problems
) -> Row:
    """Keeps what is sound in a faulty row, so that its other problems come to light too."""
    text = defaultdict(str, {column: cells.tidy(cell) for column, cell in row.items()})
    if not text["label"]:
        problems.add(
            f"the label is empty. Name what the wearer was doing, or write {OWN_LABELS} to take "
            "the labels from the recording.",
            number,
        )
    times = options = duration = None
    with problems.noting(number):
        if text["duration"]:
            duration = cells.parse_seconds(text["duration"], "duration", decimal)
        times = _times(text["start"], text["end"], decimal)
    with problems.noting(number):
        options = _options(text, decimal)
    thresholds_only = False
    with problems.noting(number):
        thresholds_only = cells.parse_flag(text["thresholds_only"], "thresholds_only")
    names = text["label"], text["subject"], text["session"], text["annotation"]
    return Row(number, source, text, *names, times, options, thresholds_only, duration)


def _times(start: str, end: str, decimal: str) -> tuple[float, float | None]:
    first = cells.parse_seconds(start, "start", decimal) if start else 0.0
    last = cells.parse_seconds(end, "end", decimal) if end else None
    if last is not None and last <= first:
        raise InputError(
            f"end ({last:g} s) is not after start ({first:g} s). Both count from the beginning "
            "of the recording."
        )
    return first, last


def _options(text: Mapping[str, str], decimal: str) -> dict[str, object]:
    options: dict[str, object] = {}
    if text["rate"]:
        options["rate"] = cells.parse_rate(text["rate"], decimal)
    if text["channels"]:
        options["channels"] = tuple(filter(None, parse_channels(text["channels"])))
    if text["unit"]:
        options["unit"] = text["unit"]
    return options


class Spellings:
    """Gives each name the spelling in which it first appeared."""

    def __init__(self, source: Path, kind: str, *reserved: str) -> None:
        self._source, self._kind = source, kind
        self._first = {cells.name_key(name): name for name in reserved}
        self._told: set[str] = set()

    def __call__(self, name: str) -> str:
        first = self._first.setdefault(cells.name_key(name), name)
        if name != first and name not in self._told:
            self._told.add(name)
            _log.info("%s: the %s %r is read as %r.", self._source, self._kind, name, first)
        return first


def with_people(rows: Sequence[Row], source: Path, problems: Problems) -> list[Row]:
    """Settle subjects and sessions. What is not said to differ is taken to be the same."""
    subject, session = Spellings(source, "subject"), Spellings(source, "session")
    named = [
        dataclasses.replace(row, subject=subject(row.subject), session=session(row.session))
        for row in rows
    ]
    anyone_named = any(row.subject for row in named)
    with_sessions = {row.subject for row in named if row.session}
    for row in named:
        if anyone_named and not row.subject:
            problems.add(
                "the subject is empty, but other rows name one. Fill it in on every row.",
                row.number,
            )
        if not row.session and row.subject in with_sessions:
            problems.add(
                "the session is empty, but other rows of this subject name one. Fill it in.",
                row.number,
            )
    return [
        dataclasses.replace(
            row,
            subject=row.subject if anyone_named else _UNNAMED_SUBJECT,
            session=row.session or _UNNAMED_SESSION,
        )
        for row in named
    ]
