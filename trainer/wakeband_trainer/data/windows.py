"""Label a manifest's windows with their recording, person, session and baseline."""

import dataclasses
import logging
import math
import statistics
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.bundle import MAX_BASELINE_SECONDS
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.manifest import BASELINE_LABEL, Manifest, Span

Key = TypeVar("Key", bound=Hashable)

UNLABELLED, BASELINE = -1, -2
LEAD_IN_SECONDS = 40.0
"""How much unlabelled signal before a span is kept, for the smoothed score to settle on."""
_SLACK = 1e-6
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Windows:
    """The time, label and origin of every window, ordered by recording and then by time."""

    time: Doubles
    """The stream time at the window's end."""
    elapsed: Doubles
    """Seconds since the recording's previous window: one hop, unless the signal was lost."""
    label: Indices
    """An index into `labels`, or BASELINE, or UNLABELLED for those that only feed the smoothing."""
    recording: Indices
    person: Indices
    session: Indices
    """Numbered across all people."""
    labels: tuple[str, ...]
    recordings: tuple[str, ...]
    people: tuple[str, ...]
    sessions: tuple[tuple[str, str], ...]
    """The subject and the name of each."""
    length: float
    hop: float
    subject: int | None = None
    """The person whom a personal model is for. Only their windows are then held out and scored."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def labelled(self) -> Indices:
        if self.subject is not None:
            return self.labelled_of(self.subject)
        return np.flatnonzero(self.label >= 0)

    def labelled_of(self, person: int) -> Indices:
        return np.flatnonzero((self.label >= 0) & (self.person == person))

    def baseline_of(self, session: int) -> Indices:
        return np.flatnonzero((self.label == BASELINE) & (self.session == session))

    def counts(self) -> Indices:
        """Count the labelled windows, shape (n_people, n_labels)."""
        counts = np.zeros((len(self.people), len(self.labels)), dtype=np.intp)
        np.add.at(counts, (self.person[self.labelled], self.label[self.labelled]), 1)
        return counts

    def thinned(self, rows: Indices, seconds: float) -> Indices:
        """Keep those of `rows` that lie about `seconds` apart, as close windows are alike."""
        step = max(1, round(seconds / self.hop))
        breaks = (np.diff(rows, prepend=-2) != 1) | (np.diff(self.label[rows], prepend=-3) != 0)
        positions = np.arange(len(rows))
        run_start = np.maximum.accumulate(np.where(breaks, positions, 0))
        thinned: Indices = rows[(positions - run_start) % step == 0]
        return thinned


def place_in_spans(
    times: Doubles, length: float, spans: Sequence[Span], lead_in: float = math.inf
) -> tuple[Indices, Flags]:
    """Find the span that each window is in or leads up to (else -1), and if it is wholly in."""
    owner = np.full(len(times), -1, dtype=np.intp)
    inside = np.zeros(len(times), dtype=np.bool_)
    for index in sorted(range(len(spans)), key=lambda index: -spans[index].start):
        span = spans[index]
        earliest = span.start - (0.0 if span.label == BASELINE_LABEL else lead_in)
        first, whole, last = np.searchsorted(
            times, [earliest, span.start + length - _SLACK, span.end + _SLACK]
        )
        owner[first:last] = index
        inside[first:last] = False
        inside[whole:last] = True
    return owner, inside


def label_windows(
    manifest: Manifest,
    times: Sequence[Doubles],
    elapsed: Doubles,
    signal: SignalSettings,
) -> Windows:
    """Describe the windows that end at `times`, which has an array for each recording."""
    spans = [span for entry in manifest.entries for span in entry.spans]
    people = _numbered([span.subject for span in spans])
    sessions = _numbered([(span.subject, span.session) for span in spans])
    labels = {**_numbered(manifest.labels), BASELINE_LABEL: BASELINE}
    columns = []
    for index, (entry, ends) in enumerate(zip(manifest.entries, times, strict=True)):
        owner, inside = place_in_spans(ends, signal.window, entry.spans)
        facts = [
            (labels[span.label], index, people[span.subject], sessions[span.subject, span.session])
            for span in entry.spans
        ]
        rows = np.array(facts, dtype=np.intp)[owner]
        rows[~inside, 0] = UNLABELLED
        columns.append(rows)
        if not inside.any():
            _log.warning("%s holds no whole window of %g s to use.", entry.path, signal.window)
    label, recording, person, session = np.concatenate(columns).T.copy()
    return Windows(
        time=np.concatenate(times),
        elapsed=elapsed,
        label=label,
        recording=recording,
        person=person,
        session=session,
        labels=tuple(manifest.labels),
        recordings=tuple(entry.path.name for entry in manifest.entries),
        people=tuple(people),
        sessions=tuple(sessions),
        length=signal.window,
        hop=signal.hop,
    )


def split_by_use(manifest: Manifest) -> tuple[Manifest, Manifest]:
    """Split a manifest into the spans to train on and those that only set thresholds."""

    def part(thresholds_only: bool) -> Manifest:
        entries = []
        for entry in manifest.entries:
            spans = tuple(span for span in entry.spans if span.thresholds_only == thresholds_only)
            if spans == entry.spans:
                entries.append(entry)  # itself, which keeps its digest
            elif spans:
                entries.append(dataclasses.replace(entry, spans=spans))
        return dataclasses.replace(manifest, entries=tuple(entries))

    return part(False), part(True)


def baseline_length(manifest: Manifest, signal: SignalSettings) -> float:
    """Return the median seconds of baseline in a session, or 0 if the manifest has no such rows."""
    seconds: defaultdict[tuple[str, str], float] = defaultdict(float)
    for entry in manifest.entries:
        for span in entry.spans:
            calm = span.label == BASELINE_LABEL
            seconds[span.subject, span.session] += span.end - span.start if calm else 0.0
    if not any(seconds.values()):
        return 0.0
    if lacking := [session for session, total in seconds.items() if total < signal.window]:
        named = "; ".join(f"subject {who!r}, session {when!r}" for who, when in lacking)
        raise InputError(
            f"{manifest.path}: these sessions have no baseline of at least {signal.window:g} s: "
            f"{named}. Give every session a `baseline` row, or none."
        )
    return min(round(statistics.median(seconds.values()), 3), MAX_BASELINE_SECONDS)


def without_future_baselines(windows: Windows) -> Windows:
    """Unlabel windows that precede part of their own baseline: the edge cannot look ahead."""
    label = windows.label.copy()
    calm = label == BASELINE
    for recording, session in {*zip(windows.recording[calm], windows.session[calm], strict=True)}:
        own = (windows.recording == recording) & (windows.session == session)
        label[own & (label >= 0) & (windows.time < windows.time[own & calm].max())] = UNLABELLED
    for recording in np.unique(windows.recording[label != windows.label]):
        _log.warning(
            "%s: labelled spans that come before a baseline in the same recording are left out, "
            "as a live monitor could not know that baseline yet.",
            windows.recordings[recording],
        )
    return dataclasses.replace(windows, label=label)


def _numbered(items: Sequence[Key]) -> dict[Key, int]:
    return {item: index for index, item in enumerate(dict.fromkeys(items))}
