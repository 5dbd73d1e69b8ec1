"""A manifest, checked as a whole."""

import dataclasses
import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_trainer.data.manifest.cells import BASELINE_LABEL, cell_text
from wakeband_trainer.data.manifest.columns import check_headings, find_columns, named_rows
from wakeband_trainer.data.manifest.conflicts import apart, check_one_subject, shared_channels
from wakeband_trainer.data.manifest.entries import Entry, Span
from wakeband_trainer.data.manifest.locating import Locator
from wakeband_trainer.data.manifest.opening import Use, open_rows
from wakeband_trainer.data.manifest.problems import Problems
from wakeband_trainer.data.manifest.rows import OWN_LABELS, Row, Spellings, parse_row, with_people
from wakeband_trainer.data.manifest.sheet import read_sheet
from wakeband_trainer.data.manifest.spans import spans_of, without_rejected

_IN_MEMORY = Path("the list of recordings")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Manifest:
    """Labelled spans of recordings, from `load_manifest` or `Manifest.from_recordings`."""

    path: Path
    """What messages call it."""
    labels: tuple[str, ...]
    """In order of first appearance, without `baseline` and the rows for thresholds only."""
    last_label: str
    """That of the last row that is trained on."""
    channels: tuple[str, ...]
    """The electrodes that every recording has, apart from those for thresholds only."""
    entries: tuple[Entry, ...] = dataclasses.field(repr=False)
    """One for each recording."""

    @classmethod
    def from_recordings(
        cls, rows: Iterable[Mapping[str, object]], *, scoring: bool = False
    ) -> "Manifest":
        """A manifest of recordings in memory, checked as a file's rows are.

        Parameters
        ----------
        rows
            Mappings with a manifest's columns as keys, and `recording` in place of `path`: an
            MNE Raw object, a path, or an array of shape (n_channels, n_times). An array needs
            `rate` and `channels`, and is in microvolts unless `unit` says otherwise.
        scoring
            Allow a single label, which is enough to score a bundle but not to train one.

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
        locator = Locator(Path(), problems)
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
                    source = locator.find(os.fspath(source), number)
                parsed.append(parse_row(number, source, cells, ".", problems))
        parsed.sort(key=lambda row: row.number)
        return _assemble(_IN_MEMORY, parsed, problems, scoring)


def load_manifest(path: Path | str, *, scoring: bool = False) -> Manifest:
    """Read a manifest and check it against its recordings.

    One InputError lists every problem with its row. `scoring` allows a single label.
    """
    sheet = read_sheet(Path(path))
    problems, decimal, rows = Problems(sheet.path), sheet.decimal, []
    locator = Locator(sheet.path.parent, problems)
    for number, cells in sheet.rows(problems).items():
        source = locator.find(cells.pop("path"), number)
        rows.append(parse_row(number, source, cells, decimal, problems))
    return _assemble(sheet.path, rows, problems, scoring)


def _assemble(source: Path, rows: Sequence[Row], problems: Problems, scoring: bool) -> Manifest:
    unnamed = not any(row.subject for row in rows)
    rows = with_people(rows, source, problems)
    groups = open_rows(rows, problems)
    spans = _spans_by_row(groups, problems)
    spelling = Spellings(source, "label", BASELINE_LABEL)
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
        if check_one_subject(uses, problems):
            signal = uses[0].signal
            placed = [(use, span) for use in uses for span in spans[use.row.number]]
            if kept := without_rejected(apart(placed, problems), signal):
                entries.append(Entry(signal.path, signal.recording, tuple(kept)))
    trained = [uses[0] for uses in groups if not all(use.row.thresholds_only for use in uses)]
    channels = shared_channels(trained, source, problems)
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


def _spans_by_row(groups: Sequence[Sequence[Use]], problems: Problems) -> dict[int, list[Span]]:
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
