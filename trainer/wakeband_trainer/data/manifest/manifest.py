"""Load a manifest, and check its rows against each other."""

import dataclasses
import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import listed
from wakeband_trainer.data.manifest.cells import BASELINE_LABEL, Problems, cell_text
from wakeband_trainer.data.manifest.columns import check_headings, find_columns, named_rows
from wakeband_trainer.data.manifest.rows import (
    OWN_LABELS,
    NameNormaliser,
    OpenedRow,
    PathResolver,
    Row,
    in_minutes,
    open_rows,
    parse_row,
    with_people,
)
from wakeband_trainer.data.manifest.sheet import read_sheet
from wakeband_trainer.data.manifest.spans import Entry, Span, spans_of, without_rejected

_IN_MEMORY = Path("the list of recordings")
_OVERLAP_SLACK = 0.02
"""Annotations' times are rounded, so neighbours may overlap by this many seconds."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Manifest:
    """Labelled spans of recordings, ready for training or scoring.

    Make one with `Manifest.from_recordings`.

    Attributes
    ----------
    labels : tuple of str
        The labels to tell apart, in order of first appearance. Baselines and rows that only set
        thresholds add none.
    channels : tuple of str
        The electrodes that every recording has, apart from those that only set thresholds.
    """

    path: Path
    """The manifest's file, or a name for rows that were given in memory."""
    labels: tuple[str, ...]
    last_label: str
    """The label of the last row that is trained on, which training alerts on by default."""
    channels: tuple[str, ...]
    entries: tuple[Entry, ...] = dataclasses.field(repr=False)

    @classmethod
    def from_recordings(
        cls, rows: Iterable[Mapping[str, object]], *, scoring: bool = False
    ) -> "Manifest":
        """Make a manifest from rows in memory, and check it as a file's rows are checked.

        Parameters
        ----------
        rows : iterable of mappings
            Mappings with a manifest's columns as keys, and `recording` in place of `path`: an
            MNE Raw object, a path, or an array of shape (n_channels, n_times). An array needs
            `rate` and `channels`, and is in microvolts unless `unit` says otherwise.
        scoring : bool
            Allow a single label, which is enough to score a bundle but not to train one.

        Raises
        ------
        InputError
            If anything is wrong. One message lists every problem with its row.

        Examples
        --------
        >>> Manifest.from_recordings([
        ...     {"recording": raw, "subject": "ann", "label": "rest", "end": 60},
        ...     {"recording": raw, "subject": "ann", "label": "load", "start": 60},
        ... ])  # doctest: +SKIP
        """
        given = list(rows)
        if not all(isinstance(row, Mapping) for row in given):
            raise InputError(
                'from_recordings takes a list of rows such as {"recording": raw, "label": "rest"}.'
            )
        problems, parsed = Problems(_IN_MEMORY), []
        resolver = PathResolver(Path(), problems)
        tables: dict[tuple[str, ...], dict[int, list[object]]] = {}
        for number, row in enumerate(given, start=1):
            tables.setdefault(tuple(map(str, row)), {})[number] = list(row.values())
        for headings, table in tables.items():
            check_headings(headings, _IN_MEMORY, problems)
            at = find_columns(headings).get("path")
            texts = {
                number: ["" if index == at else cell_text(v) for index, v in enumerate(values)]
                for number, values in table.items()
            }
            for number, cells in named_rows(headings, texts, problems).items():
                source = None if at is None else table[number][at]
                if source is None:
                    problems.add("the key 'recording' is missing. Give it on every row.", number)
                elif isinstance(source, str | os.PathLike):
                    source = resolver.find(os.fspath(source), number)
                parsed.append(parse_row(number, source, cells, ".", problems))
        parsed.sort(key=lambda row: row.number)
        return _assemble(_IN_MEMORY, parsed, problems, scoring)


def load_manifest(path: Path | str, *, scoring: bool = False) -> Manifest:
    """Read a CSV file or an .xlsx workbook, and check it as `Manifest.from_recordings` does."""
    sheet = read_sheet(Path(path))
    problems, decimal, rows = Problems(sheet.path), sheet.decimal, []
    resolver = PathResolver(sheet.path.parent, problems)
    for number, cells in sheet.rows(problems).items():
        source = resolver.find(cells.pop("path"), number)
        rows.append(parse_row(number, source, cells, decimal, problems))
    return _assemble(sheet.path, rows, problems, scoring)


def _assemble(source: Path, rows: Sequence[Row], problems: Problems, scoring: bool) -> Manifest:
    unnamed = not any(row.subject for row in rows)
    rows = with_people(rows, source, problems)
    groups = _with_typed_minutes(open_rows(rows, problems), source)
    spans = _spans_by_row(groups, problems)
    spelling = NameNormaliser(source, "label", BASELINE_LABEL)
    labels: dict[int, list[str]] = {}
    for row in rows:
        found = spans.get(row.number, [])
        spans[row.number] = [dataclasses.replace(s, label=spelling(s.label)) for s in found]
        if not row.thresholds_only:
            labels[row.number] = [span.label for span in spans[row.number]] or [spelling(row.label)]
    classes = [
        label for own in labels.values() for label in dict.fromkeys(own) if label != BASELINE_LABEL
    ]
    _check_labels(list(dict.fromkeys(classes)), rows, scoring, problems)
    entries = []
    for uses in groups:
        if _check_one_subject(uses, problems):
            signal = uses[0].signal
            placed = [(use, span) for use in uses for span in spans[use.row.number]]
            if kept := without_rejected(_without_overlaps(placed, problems), signal):
                entries.append(Entry(signal.path, signal.recording, tuple(kept)))
    trained = [uses[0] for uses in groups if not all(use.row.thresholds_only for use in uses)]
    channels = _shared_channels(trained, source, problems)
    if not problems:
        left = {s.label for entry in entries for s in entry.spans if not s.thresholds_only}
        for label in sorted({*classes} - left):
            problems.add(f"all of {label!r} is annotated as bad. Record more of it.")
    problems.raise_any()
    if unnamed and len(entries) > 1:
        _log.warning(
            "%s names no subject, so all recordings count as one person's and no score speaks "
            "for other people. If they are not, add a column `subject`.",
            source,
        )
    return Manifest(source, tuple(dict.fromkeys(classes)), classes[-1], channels, tuple(entries))


def _with_typed_minutes(groups: list[list[OpenedRow]], source: Path) -> list[list[OpenedRow]]:
    """Undo a spreadsheet's reading of a typed 1:30 as 90 minutes, where that cannot be meant."""

    def overruns(row: Row, use: OpenedRow) -> bool:
        latest = max(time or 0 for time in (*(row.times or ()), row.duration))
        return latest > 3 * use.signal.recording.duration

    uses = [use for own in groups for use in own]
    if not any(overruns(u.row, u) and not overruns(in_minutes(u.row), u) for u in uses):
        return groups
    _log.warning(
        "%s: its times such as 1:30 are stored as hours and minutes, far beyond the recordings, "
        "so they are read as minutes and seconds. To be sure, write seconds.",
        source,
    )
    return [[OpenedRow(in_minutes(use.row), use.signal) for use in own] for own in groups]


def _spans_by_row(
    groups: Sequence[Sequence[OpenedRow]], problems: Problems
) -> dict[int, list[Span]]:
    spans = {}
    for uses in groups:
        for use in uses:
            if use.row.times and use.row.label:
                with problems.noting(use.row.number):
                    spans[use.row.number] = spans_of(use.row, use.row.times, use.signal)
    return spans


def _check_labels(
    labels: Sequence[str], rows: Sequence[Row], scoring: bool, problems: Problems
) -> None:
    if not rows:
        if not problems:
            problems.add("there are no rows. Add one for each recording.")
    elif not labels:
        also = " or for thresholds only" if any(row.thresholds_only for row in rows) else ""
        problems.add(
            f"every row is a {BASELINE_LABEL}{also}. Add rows with the labels to tell apart."
        )
    elif len(labels) == 1 and not scoring and labels[0] not in ("", OWN_LABELS):
        problems.add(
            f"{labels[0]!r} is the only label. Training needs two or more, such as rest and load."
        )


def _check_one_subject(uses: Sequence[OpenedRow], problems: Problems) -> bool:
    subjects = {use.row.subject: use for use in reversed(uses) if use.row.subject}
    if len(subjects) > 1:
        problems.add(
            f"{_naming(uses)} under the subjects {listed(map(repr, sorted(subjects)))}. "
            "A recording belongs to one person: correct the path or the subject.",
            *(use.row.number for use in subjects.values()),
        )
    return len(subjects) < 2


def _without_overlaps(placed: Sequence[tuple[OpenedRow, Span]], problems: Problems) -> list[Span]:
    """Return one recording's spans in order of time, with each overlap reported."""
    spans: list[Span] = []
    users: list[OpenedRow] = []
    reported = set()
    for use, span in sorted(placed, key=lambda pair: (pair[1].start, pair[1].end)):
        reach = spans[-1].end if spans else 0.0
        if span.start < reach - _OVERLAP_SLACK:
            rows = (users[-1].row.number, use.row.number)
            if rows not in reported:
                reported.add(rows)
                problems.add(_overlap(users[-1], spans[-1], use, span), *rows)
        if span.end > reach:
            spans.append(dataclasses.replace(span, start=max(span.start, reach)))
            users.append(use)
    return spans


def _overlap(first: OpenedRow, earlier: Span, second: OpenedRow, later: Span) -> str:
    when = f"from {later.start:g} to {min(earlier.end, later.end):g} s"
    if first is second:
        return (
            f"the annotations {earlier.label!r} and {later.label!r} of {first.signal.path.name} "
            f"overlap {when}. Give each one that you want its own row, in a column `annotation`."
        )
    labels = f"as both {earlier.label!r} and {later.label!r}"
    if earlier.label == later.label:
        labels = f"twice as {later.label!r}"
    return (
        f"{_naming([first, second])} {labels} {when}. Spans may not overlap: correct the path, "
        "or start and end."
    )


def _naming(uses: Sequence[OpenedRow]) -> str:
    paths = list(dict.fromkeys(use.signal.path for use in uses))
    names = [path.name for path in paths]
    if len(paths) == 1:
        return f"{names[0]} is listed"
    shown = names if len(set(names)) == len(names) else paths
    return f"{listed(shown)} are copies of one recording, which is listed"


def _shared_channels(
    uses: Sequence[OpenedRow], source: Path, problems: Problems
) -> tuple[str, ...]:
    """Return the electrodes that all recordings have. `uses` has one row for each recording."""
    montages = [use.signal.recording.info.channels for use in uses]
    counts = Counter(name for montage in montages for name in montage)
    shared = tuple(name for name, count in counts.items() if count == len(uses))
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name in counts if shared else ():
        paths = tuple(
            use.signal.path.name
            for use, montage in zip(uses, montages, strict=True)
            if name not in montage
        )
        if paths:
            lacking.setdefault(paths, []).append(name)
    if lacking:
        reasons = [
            f"{', '.join(names)} (not in {listed(paths, 3)})" for paths, names in lacking.items()
        ]
        _log.warning(
            "%s: only the electrodes that all recordings have are used: %s. Left out: %s.",
            source,
            ", ".join(shared),
            "; ".join(reasons),
        )
    if uses and not shared:
        kinds = {
            frozenset(montage): index for index, montage in reversed(list(enumerate(montages)))
        }
        examples = sorted(kinds.values())
        has = [f"{uses[at].signal.path.name} has {listed(montages[at])}" for at in examples[:4]]
        problems.add(
            f"no electrode is in every recording: {'; '.join(has)}. Leave some out, or name "
            "their electrodes in a column `channels`.",
            *(uses[at].row.number for at in examples),
        )
    return shared
