"""Parse a manifest's rows, and find and open the recordings that they name."""

import contextlib
import dataclasses
import difflib
import hashlib
import logging
import os
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from wakeband_bridge.electrodes import parse_channels
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, from_array, from_mne, open_recording
from wakeband_bridge.text import is_error_value
from wakeband_trainer.data.manifest import cells
from wakeband_trainer.data.manifest.cells import MAX_PROBLEMS, Problems, tidy

OWN_LABELS = "*"
_UNNAMED_SUBJECT, _UNNAMED_SESSION = "unnamed", "1"
_NO_VALUE = ("NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null")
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
    """Parse a row. What is sound in a faulty one is kept, so its other problems show too."""
    text = defaultdict(str, {column: cells.tidy(cell) for column, cell in row.items()})
    if not text["label"]:
        problems.add(
            f"the label is empty. Name what the wearer was doing, or write {OWN_LABELS} to take "
            "the labels from the recording.",
            number,
        )
    for column in ("label", "subject", "session", "annotation"):
        if is_error_value(text[column]):
            problems.add(
                f"the {column} is {text[column]}, a spreadsheet's error. Mend the formula, or "
                "write the value.",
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


def in_minutes(row: Row) -> Row:
    """Read the times that a spreadsheet took for hours and minutes as minutes and seconds."""
    if row.times is None:
        return row
    start, end, duration = (
        time / 60 if time and cells.HOURS_AND_MINUTES.fullmatch(row.cells[column]) else time
        for column, time in zip(
            ("start", "end", "duration"), (*row.times, row.duration), strict=True
        )
    )
    return dataclasses.replace(row, times=(start or 0.0, end), duration=duration)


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


class NameNormaliser:
    """Gives each name the spelling in which it first appeared."""

    def __init__(self, source: Path, kind: str, *reserved: str) -> None:
        self._source, self._kind = source, kind
        self._first = {cells.name_key(name): name for name in reserved}
        self._told: set[str] = set()

    def __call__(self, name: str) -> str:
        if name in _NO_VALUE and cells.name_key(name) not in self._first:
            _log.warning(
                "%s: %r is read as a %s, but may mean none.", self._source, name, self._kind
            )
        first = self._first.setdefault(cells.name_key(name), name)
        if name != first and name not in self._told:
            self._told.add(name)
            _log.info("%s: the %s %r is read as %r.", self._source, self._kind, name, first)
        return first


def with_people(rows: Sequence[Row], source: Path, problems: Problems) -> list[Row]:
    """Settle subjects and sessions. What is not said to differ is taken to be the same."""
    subject, session = NameNormaliser(source, "subject"), NameNormaliser(source, "session")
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


class PathResolver:
    """Finds the file that a row names, forgiving backslashes and letter case."""

    def __init__(self, folder: Path, problems: Problems) -> None:
        self._folder, self._problems = folder, problems
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, cell: str, row: int) -> Path | None:
        """Resolve a path. If there is no such file, note a problem and return None."""
        if not cell:
            self._problems.add("the path is empty. Name the recording on every row.", row)
            return None
        if _exists(path := self._folder / cell):
            return path
        written = Path(cell.replace("\\", "/"))
        path = self._folder
        for part in (written.expanduser() if cell[:2] in ("~/", "~\\") else written).parts:
            if _exists(path / part):
                path /= part
            elif len(matches := self._listing(path).get(tidy(part).casefold(), [])) == 1:
                path /= matches[0]
            else:
                self._problems.add(f"{cell} does not exist. {self._cure(cell, path, part)}", row)
                return None
        return path

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = defaultdict(list)
            with contextlib.suppress(OSError):
                for entry in sorted(folder.iterdir()):
                    listing[tidy(entry.name).casefold()].append(entry.name)
        return self._listings[folder]

    def _cure(self, cell: str, folder: Path, part: str) -> str:
        if PureWindowsPath(cell).drive or Path(cell).is_absolute():
            return "Correct it, or give a path relative to the manifest."
        cure = f"Paths are relative to {self._folder.absolute()}."
        if len(self._problems) >= MAX_PROBLEMS:  # it will not be shown, and the search is slow
            return cure
        listing, key = self._listing(folder), part.casefold()
        close = [name for name in listing if Path(name).stem == key]
        close = close or difflib.get_close_matches(key, listing, n=1, cutoff=0.8)
        return f"{cure} The nearest name is {listing[close[0]][0]}." if close else cure


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises for a name that is too long)


@dataclass(frozen=True, eq=False)
class NamedRecording:
    """An opened recording, under the name that messages give it."""

    path: Path
    recording: Recording = field(repr=False)

    @cached_property
    def digest(self) -> str:
        """A hash of the samples as read, so it covers the options and any companion files."""
        info = self.recording.info
        digest = hashlib.sha256(repr((info.rate, info.channels, info.rails)).encode())
        for chunk in self.recording.chunks():
            if chunk.gap:
                digest.update(f"{chunk.time:.6f}".encode())
            digest.update(chunk.samples.T.astype("<f4", order="C").data)
        return digest.hexdigest()


@dataclass(frozen=True)
class OpenedRow:
    """A row, and the recording that it names."""

    row: Row
    signal: NamedRecording


def open_rows(rows: Sequence[Row], problems: Problems) -> list[list[OpenedRow]]:
    """Open the rows' recordings, and group the rows by recording. Copies count as one."""
    by_source: defaultdict[Hashable, list[Row]] = defaultdict(list)
    for row in rows:
        if row.source is not None:
            key = row.source.resolve() if isinstance(row.source, Path) else id(row.source)
            by_source[key].append(row)
    groups: list[list[OpenedRow]] = []
    lookalikes: defaultdict[Hashable, list[list[OpenedRow]]] = defaultdict(list)
    for own in by_source.values():
        if any(row.options is None for row in own):
            continue
        with problems.noting(*(row.number for row in own)):
            signal = _open(own)
            uses = [OpenedRow(row, signal) for row in own]
            alike = lookalikes[_quick_hash(signal.recording)]
            if same := [group for group in alike if group[0].signal.digest == signal.digest]:
                same[0].extend(uses)
                continue
            alike.append(uses)
            groups.append(uses)
            for warning in signal.recording.warnings:
                _log.warning("%s: %s", signal.path, warning)
    return groups


def _open(rows: Sequence[Row]) -> NamedRecording:
    source, options = rows[0].source, _agreed_options(rows)
    if isinstance(source, Path):
        return NamedRecording(source, open_recording(source, **options))
    name = Path(f"recording {rows[0].number}")
    if isinstance(source, Recording) or hasattr(source, "ch_names"):
        if options:
            raise InputError(f"this recording states its own {min(options)}. Leave that out.")
        return NamedRecording(name, source if isinstance(source, Recording) else from_mne(source))
    if not isinstance(source, np.ndarray | list | tuple):
        raise InputError(
            f"the recording is of type {type(source).__name__}. Give a path, an MNE Raw object "
            "or an array of shape (n_channels, n_times)."
        )
    if not {"rate", "channels"} <= options.keys():
        raise InputError("an array needs a rate and channels. Give both.")
    return NamedRecording(name, from_array(source, **options))


def _agreed_options(rows: Sequence[Row]) -> dict[str, Any]:
    """Merge the reading options of one recording's rows, which must not differ."""
    options: dict[str, Any] = {}
    for row in rows:
        for name, value in (row.options or {}).items():
            if options.setdefault(name, value) != value:
                raise InputError(
                    f"these rows name one recording but differ in its {name}. Give it once."
                )
    return options


def _quick_hash(recording: Recording) -> Hashable:
    """Hash a recording's length and first samples, to find likely copies cheaply."""
    first = next(recording.chunks()).samples[:, :64]
    return recording.n_samples, hashlib.sha256(first.astype("<f4").tobytes()).digest()
