"""Make a manifest from a BIDS folder, with labels from its events.tsv files."""

import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Annotation, open_recording
from wakeband_bridge.text import DELIMITERS, listed, parse_number, read_text, split_cells
from wakeband_trainer.data.manifest import BASELINE_LABEL, name_key
from wakeband_trainer.datasets.folders import (
    Row,
    make_folder,
    relative,
    require_files,
    save_manifest,
)

_FORMATS = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_LABEL_COLUMNS = ("trial_type", "value")
_NAME_PARTS = ("task", "ses", "acq", "run")
_EMPTY = ("", "n/a")
_BAD = re.compile(r"bad[_ ].*", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_SHORTEST_SPAN = 1.0  # seconds, as no window is shorter
_ROUNDING = 0.02  # seconds by which events that follow each other may miss or overlap
_log = logging.getLogger(__name__)


def prepare(
    folder: Path, out: Path, *, column: str | None, labels: Sequence[str], task: str | None
) -> list[Path]:
    """Write a manifest with a row for each labelled span of each EEG recording.

    `column` is a column of events.tsv, or a part of the files' names such as "task", which labels
    whole recordings. `labels` keep and rename events, as "EVENT" or "EVENT=LABEL".
    """
    chosen = _parse_labels(labels)
    paths = _find_recordings(folder, task)
    make_folder(out)
    rows: list[Row] = []
    found: Counter[str] = Counter()
    seconds: dict[str, float] = {}
    for path in paths:
        if events := _events_of(path, folder, column):
            found.update(event.label for event in events)
            parts, duration = _name_parts(path), open_recording(path).duration
            session = parts.get("ses", "1")
            whose = {"path": relative(path, out), "subject": parts["sub"], "session": session}
            for label, start, end in _spans(_chosen_events(events, chosen, duration), path):
                rows.append({**whose, "label": label, "start": start, "end": end})
                seconds[label] = seconds.get(label, 0) + end - start
    _check_labels(folder, found, chosen, [*seconds])
    order = list(dict.fromkeys([*filter(None, chosen.values()), *seconds]))
    rows.sort(key=lambda row: order.index(str(row["label"])))  # the last row's label alerts
    _log.info("Labelled %s.", listed(f"{seconds[n]:,.0f} s as {n}" for n in order if n in seconds))
    return [save_manifest(out / "manifest.csv", rows)]


def read_events(path: Path, column: str | None = None) -> list[Annotation]:
    """Return the events of an events.tsv that have an onset and a name, in order of time.

    One without a duration ends where it starts.
    """
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    first, delimiter, headings = _find_header(path, lines)
    table = [
        (number, dict(zip(headings, cells, strict=False)), cells[len(headings) :])
        for number, line in lines[first:]
        if any(cells := split_cells(line, delimiter))
        and not line.startswith("# ")
        and [*map(_heading, cells)] != headings
    ]
    name = _label_column(path, headings, [row for _, row, _ in table], column)
    events = []
    for number, row, extra in table:
        if any(extra) or name not in row:
            raise InputError(
                f"{path}: line {number} does not have a cell for each of the {len(headings)} "
                "headings. Part the cells by tabs, and write n/a in an empty one."
            )
        start, duration = (_seconds(path, number, row, key) for key in ("onset", "duration"))
        if start is None:
            _log.warning("%s: line %d is left out, as it has no onset.", path, number)
        elif row[name].lower() not in _EMPTY:
            events.append(Annotation(" ".join(row[name].split()), start, start + (duration or 0)))
    return sorted(events, key=lambda event: event.start)


def _find_header(path: Path, lines: Sequence[tuple[int, str]]) -> tuple[int, str, list[str]]:
    for (number, line), delimiter in itertools.product(lines[:50], DELIMITERS):
        headings = [*map(_heading, split_cells(line, delimiter))]
        if {"onset", "duration"} <= {*headings}:
            if twice := [name for name in headings if name and headings.count(name) > 1]:
                raise InputError(f"{path}: has two columns {twice[0]!r}. Remove or rename one.")
            return number, delimiter, headings
    raise InputError(
        f"{path}: no line holds the headings 'onset' and 'duration', parted by tabs. "
        "An events.tsv must begin with them."
    )


def _heading(cell: str) -> str:
    return "_".join(cell.lower().split())


def _label_column(
    path: Path, headings: Sequence[str], rows: Sequence[Mapping[str, str]], column: str | None
) -> str:
    wanted = [_heading(column)] if column else _LABEL_COLUMNS
    present = [name for name in wanted if name in headings]
    if not present:
        raise InputError(
            f"{path}: has no column {column or ' or '.join(_LABEL_COLUMNS)}. Give --column one of "
            f"{listed(filter(None, headings), 20)}; or `task`, to label whole recordings by name."
        )
    filled = (n for n in present if any(row.get(n, "").lower() not in _EMPTY for row in rows))
    return next(filled, present[0])


def _seconds(path: Path, line: int, row: Mapping[str, str], key: str) -> float | None:
    cell = row.get(key, "")
    if cell.lower() in (*_EMPTY, "nan"):
        return None
    value = None if _THOUSANDS.fullmatch(cell) else parse_number(cell)
    if value is None or not math.isfinite(value) or (key == "duration" and value < 0):
        raise InputError(
            f"{path}: line {line}: {key} is {cell!r}. Give seconds with a decimal point, such as "
            "1234.5, or n/a."
        )
    return value


def _parse_labels(texts: Sequence[str]) -> dict[str, str]:
    """Return each named event's label, which is empty for one to ignore."""
    chosen = {}
    for text in texts:
        event, equals, label = text.rpartition("=")
        event = event if equals else label
        if not event.strip() or name_key(event) in chosen:
            raise InputError(f"--label {text!r}: name each event once, as EVENT or EVENT=LABEL.")
        chosen[name_key(event)] = label.strip()
    return chosen


def _find_recordings(folder: Path, task: str | None) -> list[Path]:
    patterns = ("sub-*/eeg/sub-*_eeg.*", "sub-*/ses-*/eeg/sub-*_eeg.*")
    paths = sorted(
        p for each in patterns for p in folder.glob(each) if p.suffix.lower() in _FORMATS
    )
    require_files(
        paths, folder, "a BIDS set's recordings, such as sub-01/eeg/sub-01_task-x_eeg.edf"
    )
    if task is not None:
        tasks = sorted({_name_parts(path).get("task", "") for path in paths})
        paths = [p for p in paths if _name_parts(p).get("task", "").lower() == task.lower()]
        if not paths:
            raise InputError(f"{folder} has no task {task!r}. Give --task one of {listed(tasks)}.")
    fetched = [path for path in paths if path.exists()]
    if not fetched:
        raise InputError(f"{folder} holds only links to its recordings. Run `datalad get .` there.")
    if len(fetched) < len(paths):
        _log.warning("Left out %d recordings that are only links.", len(paths) - len(fetched))
    return fetched


def _name_parts(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a BIDS name, such as {"sub": "01", "task": "drive"}."""
    return dict(part.split("-", 1) for part in path.name.split("_") if "-" in part)


def _events_of(recording: Path, root: Path, column: str | None) -> list[Annotation]:
    """Read the nearest events.tsv that applies, as BIDS lets recordings inherit one."""
    parts = _name_parts(recording)
    if column in _NAME_PARTS and column in parts:
        return [Annotation(parts[column], 0, math.inf)]
    for folder in recording.parents[: len(recording.relative_to(root).parts)]:
        fitting = [p for p in folder.glob("*events.tsv") if _name_parts(p).items() <= parts.items()]
        if fitting := [path for path in fitting if not path.name.startswith(".")]:
            return read_events(max(fitting, key=lambda path: len(_name_parts(path))), column)
    _log.warning("%s is left out, as it has no events.tsv.", recording)
    return []


def _chosen_events(
    events: Sequence[Annotation], chosen: Mapping[str, str], duration: float
) -> list[Annotation]:
    """Keep and relabel the chosen events and the marks of bad signal, cut to the recording."""
    kept = [event for event in events if _BAD.fullmatch(event.label)]
    events = [
        event
        for event in events
        if not _BAD.fullmatch(event.label)
        and chosen.get(name_key(event.label)) != ""
        and event.label != "boundary"  # EEGLAB's mark of a cut, whose duration is what was cut
    ]
    starts = sorted({event.start for event in events})
    following = dict(itertools.pairwise([*starts, duration]))
    selecting = any(chosen.values())
    blocks = any(event.end - event.start >= _SHORTEST_SPAN for event in events)
    for event in events:
        label = chosen.get(name_key(event.label)) if selecting else event.label
        lasts = event.end > event.start
        # Among blocks, an event without a duration is a stimulus or a response, and no state.
        if label and (lasts or selecting or not blocks):
            end = event.end if lasts else following[event.start]
            kept.append(Annotation(label, event.start, end))
    return [Annotation(each.label, max(each.start, 0), min(each.end, duration)) for each in kept]


def _spans(events: Iterable[Annotation], path: Path) -> list[tuple[str, float, float]]:
    """Return the stretches that have exactly one label and no mark of bad signal."""
    changes = sorted(
        change
        for event in events
        if event.start < event.end
        for change in [(event.start, 1, event.label), (event.end, -1, event.label)]
    )
    spans: list[tuple[str, float, float]] = []
    active: Counter[str] = Counter()
    disputed = 0.0
    for (start, step, label), (end, _, _) in itertools.pairwise(changes):
        active += Counter({label: step})
        if start == end or not active or any(map(_BAD.fullmatch, active)):
            continue
        label, *others = active
        if others:
            disputed += (end - start) * (end - start > _ROUNDING)
        elif spans and spans[-1][0] == label and start - spans[-1][2] <= _ROUNDING:
            spans[-1] = (label, spans[-1][1], end)
        else:
            spans.append((label, start, end))
    if disputed:
        _log.warning("%s: %.1f s are left out, as events overlap there.", path.name, disputed)
    return [span for span in spans if span[2] - span[1] >= _SHORTEST_SPAN]


def _check_labels(
    folder: Path, found: Counter[str], chosen: Mapping[str, str], labels: Sequence[str]
) -> None:
    events = listed((f"{name!r} ({count})" for name, count in found.most_common()), 20) or "none"
    if unknown := [key for key in chosen if key not in map(name_key, found)]:
        raise InputError(f"{folder} has no event {unknown[0]!r}. Its events are {events}.")
    if len({*map(name_key, labels)} - {BASELINE_LABEL}) < 2:
        raise InputError(
            f"{folder}: fewer than two labels last a second or more, so no manifest was written. "
            f"Its events are {events}. Choose some with --label, take them from another --column, "
            "or give `--column task` to label whole recordings by name."
        )
