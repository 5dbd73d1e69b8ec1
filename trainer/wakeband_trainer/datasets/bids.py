"""Make a manifest from a BIDS folder, with labels from its events.tsv files."""

import itertools
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from wakeband_bridge.errors import InputError, MissingExtraError
from wakeband_bridge.files import Annotation, open_recording
from wakeband_bridge.files.annotations import (
    EventSource,
    as_marker_if_instant,
    marks_bad_signal,
    outside_warnings,
    why_unusable,
)
from wakeband_bridge.files.event_table import EventTable, heading
from wakeband_bridge.text import listed
from wakeband_trainer.data.manifest import BASELINE_LABEL, name_key
from wakeband_trainer.datasets.folders import (
    Row,
    make_folder,
    relative,
    require_files,
    save_manifest,
)

Span = tuple[str, float, float]

_FORMATS = (".edf", ".bdf", ".vhdr", ".set", ".fif")
_COMPANIONS = (".json", ".eeg", ".vmrk", ".fdt", ".dat")
_LABEL_COLUMNS = ("trial_type", "value")
_NAME_PARTS = ("task", "ses", "acq", "run")
_BY_NAME = "If each state was recorded as a task of its own, give `--column task`."
_READING_FLAG = re.compile(r"--\w+ or the manifest's")  # which this command does not have
_OWN_MANIFEST = "a manifest of your own, in its"
_BAD = ""  # the label of a stretch that is marked as bad signal
_CUT = "boundary"  # EEGLAB's mark of a cut, whose duration is what was cut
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
    seconds: defaultdict[str, float] = defaultdict(float)
    timeless: defaultdict[str, list[str]] = defaultdict(list)
    failures = []
    for path in paths:
        try:
            source = _events_of(path, folder, column, chosen)
            found.update(event.label for event in source.annotations)
            spans = _labelled_spans(path, source, chosen)
        except MissingExtraError:
            raise
        except InputError as error:
            failures.append(
                f"{path.name} is left out. {_READING_FLAG.sub(_OWN_MANIFEST, str(error))}"
            )
            continue
        parts = _name_parts(path)
        whose = {"subject": parts["sub"], "session": parts.get("ses", "1")}
        for label, start, end in spans:
            rows.append(
                {"path": relative(path, out), **whose, "label": label, "start": start, "end": end}
            )
            seconds[label] += end - start
        wanted = {_label_of(event, chosen) for event in source.annotations}
        for label in sorted(filter(None, wanted - {label for label, *_ in spans})):
            timeless[label].append(path.name)
    for failure in failures[:-1] if len(failures) == len(paths) else failures:
        _log.warning("%s", failure)
    if len(failures) == len(paths):
        raise InputError(f"{folder}: no recording can be labelled. {failures[-1]}")
    _check_labels(folder, found, chosen, [*seconds])
    if timeless:
        _log.warning(
            "Some events get no time, as they are instants, last under a second or overlap others: "
            "%s. An instant that --label names lasts until the next event.",
            listed(f"{label!r} in {listed(names, 1)}" for label, names in timeless.items()),
        )
    order = list(dict.fromkeys([*filter(None, chosen.values()), *seconds]))
    rows.sort(key=lambda row: order.index(str(row["label"])))  # the last row's label alerts
    _log.info("Labelled %s.", listed(f"{seconds[n]:,.0f} s as {n}" for n in order))
    return [save_manifest(out / "manifest.csv", rows)]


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
    files = sorted(path for pattern in patterns for path in folder.glob(pattern))
    paths = [path for path in files if path.suffix.lower() in _FORMATS]
    known = {path.stem for path in paths}
    if unread := [p.name for p in files if p.stem not in known and p.suffix not in _COMPANIONS]:
        _log.warning("Left out, as BIDS has no such format: %s.", listed(unread))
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


def _events_of(
    recording: Path, root: Path, column: str | None, chosen: Mapping[str, str]
) -> EventSource:
    """Read the recording's own events or, if they lack what is asked for, a scoring's."""
    parts = _name_parts(recording)
    if column in _NAME_PARTS and column in parts:
        return EventSource("its name", [Annotation(parts[column], 0, math.inf)])
    own, columns = (
        _own_events_file(recording, root),
        [heading(column)] if column else _LABEL_COLUMNS,
    )
    tables, usable = [], {}
    for path in [*own, *_scoring_files(recording)]:
        tables.append(EventTable(path))
        if events := tables[-1].events(*columns):
            usable[path] = events
            if path in own and _has_chosen(events, chosen):
                break
    if not usable:
        raise _no_events(tables, columns)
    path, *others = [p for p in usable if _has_chosen(usable[p], chosen)] or list(usable)[:1]
    if path not in own:
        _log.warning(
            "%s takes its events from %s%s. Check that their onsets count from its start.",
            recording.name,
            path.name,
            f", and not from {listed(other.name for other in others)}" if others else "",
        )
    return EventSource(path.name, usable[path], is_table=True)


def _has_chosen(events: Sequence[Annotation], chosen: Mapping[str, str]) -> bool:
    return any(_label_of(event, chosen) for event in events)


def _own_events_file(recording: Path, root: Path) -> list[Path]:
    """Find the nearest events.tsv that applies, as BIDS lets recordings inherit one."""
    parts = _name_parts(recording)
    for folder in recording.parents[: len(recording.relative_to(root).parts)]:
        if fitting := [p for p in _events_files(folder) if _name_parts(p).items() <= parts.items()]:
            return [max(fitting, key=lambda path: len(_name_parts(path)))]
    return []


def _scoring_files(recording: Path) -> list[Path]:
    """Find the events of an `acq` that is no recording's, where sleep sets keep their stages.

    One such as acq-PSGScoring belongs to acq-PSG alone, as recordings need not start together.
    """
    parts = _name_parts(recording)
    own = parts.pop("acq", "").lower()
    recorded = {_name_parts(p).get("acq", "").lower() for p in recording.parent.glob("*_eeg.*")}
    owners = {}
    for path in _events_files(recording.parent):
        named = _name_parts(path)
        acq = named.pop("acq", "").lower()
        if acq and acq not in recorded and named.items() <= parts.items():
            owners[path] = max((name for name in recorded if name in acq), key=len, default="")
    return sorted((p for p in owners if owners[p] in (own, "")), key=lambda p: not owners[p])


def _events_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*_events.tsv")) + list(folder.glob("events.tsv"))


def _no_events(tables: Sequence[EventTable], columns: Sequence[str]) -> InputError:
    if not tables:
        return InputError(f"It has no events.tsv. {_BY_NAME}")
    headings = dict.fromkeys(name for table in tables for name in table.headings if name)
    others = listed((name for name in headings if name not in ("onset", "duration", *columns)), 20)
    lack = "names no event in" if headings.keys() & {*columns} else "has no column"
    cure = f"For --column, it has {others}." if others else _BY_NAME
    return InputError(f"{tables[0].path.name} {lack} {' or '.join(columns)}. {cure}")


def _labelled_spans(path: Path, source: EventSource, chosen: Mapping[str, str]) -> list[Span]:
    timeline = open_recording(path).timeline
    events = [
        as_marker_if_instant(event, timeline.rate)
        for event in source.annotations
        if chosen.get(name_key(event.label), event.label != _CUT)
    ]
    if source.is_table:
        source = EventSource(source.name, events, is_table=True)
        if problem := why_unusable(source, timeline):
            raise InputError(f"No labels are taken from {source.name}: {problem}.")
        for warning in outside_warnings(source, timeline):
            _log.warning("%s", warning)
    return _spans(_labelled_events(events, chosen, timeline.duration), path)


def _label_of(event: Annotation, chosen: Mapping[str, str]) -> str:
    """Return an event's label, which is empty if it is not wanted."""
    unwanted = any(chosen.values()) or marks_bad_signal(event) or event.label == _CUT
    return chosen.get(name_key(event.label), "" if unwanted else event.label)


def _labelled_events(
    events: Sequence[Annotation], chosen: Mapping[str, str], duration: float
) -> list[Annotation]:
    """Keep and relabel the wanted events and the marks of bad signal, cut to the recording."""
    bad = {event for event in events if marks_bad_signal(event) and not _label_of(event, chosen)}
    kept = [Annotation(_BAD, event.start, event.end) for event in bad]
    events = [event for event in events if event not in bad]
    starts = sorted({event.start for event in events})
    following = dict(itertools.pairwise([*starts, duration]))
    blocks = any(event.end - event.start >= _SHORTEST_SPAN for event in events)
    for event in events:
        label, lasts = _label_of(event, chosen), event.end > event.start
        # Among blocks, an event without a duration is a stimulus or a response, and no state.
        if label and (lasts or any(chosen.values()) or not blocks):
            end = event.end if lasts else following[event.start]
            kept.append(Annotation(label, event.start, end))
    return [Annotation(each.label, max(each.start, 0), min(each.end, duration)) for each in kept]


def _spans(events: Iterable[Annotation], path: Path) -> list[Span]:
    """Return the stretches that have exactly one label and no mark of bad signal."""
    changes = sorted(
        change
        for event in events
        if event.start < event.end
        for change in [(event.start, 1, event.label), (event.end, -1, event.label)]
    )
    spans: list[Span] = []
    active: Counter[str] = Counter()
    disputed = 0.0
    for (start, step, label), (end, _, _) in itertools.pairwise(changes):
        active += Counter({label: step})
        if start == end or not active or _BAD in active:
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
    if lost := [label for label in chosen.values() if label and label not in labels]:
        raise InputError(
            f"{folder}: the label {lost[0]!r} gets no time, so no manifest was written. Its events "
            "last under a second, overlap others, lie outside their recordings or belong to ones "
            "that were left out. Correct them, ignore an event that cuts them short with "
            f"--label EVENT=, or leave the label out. The events are {events}."
        )
    if len({*map(name_key, labels)} - {BASELINE_LABEL}) < 2:
        raise InputError(
            f"{folder}: fewer than two labels last a second or more, so no manifest was written. "
            f"Its events are {events}. Choose some with --label, or take them from another "
            f"--column. {_BY_NAME}"
        )
