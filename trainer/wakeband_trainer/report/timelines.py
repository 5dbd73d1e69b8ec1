"""Draw out-of-fold streams as SVG paths, whose size does not grow with a recording's length."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.streams import Streams, runs_of

_MOST_TIMELINES = 48
_MOST_COLUMNS = 400
_HEIGHT = 100


@dataclass(frozen=True)
class Timeline:
    """One recording's SVG paths: `columns` wide, 100 high for scores and 1 high for spans."""

    people: list[str]
    recording: str
    start: float
    end: float
    columns: int
    score: str
    raise_above: str
    clear_below: str
    labels: dict[str, str]
    alerts: str
    unclassified: str
    share_in_alert: float
    share_unclassified: float


def timelines(windows: Windows, streams: Streams, people: Sequence[str]) -> list[Timeline]:
    """Draw each recording in the order of `people`, or an even sample if there are too many."""
    rows = streams.rows[streams.scored]
    recordings, first = np.unique(windows.recording[rows], return_index=True)
    rank = {name: index for index, name in enumerate(people)}
    ranks = [rank[windows.people[person]] for person in windows.person[rows[first]]]
    ordered = recordings[np.lexsort((first, np.array(ranks)))]
    picks = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_TIMELINES)).round().astype(int)
    return [_timeline(windows, streams, each) for each in ordered[picks].tolist()]


def _timeline(windows: Windows, streams: Streams, recording: int) -> Timeline:
    own = streams.scored & (windows.recording[streams.rows] == recording)
    rows, alerting, owners = streams.rows[own], streams.alerting[own], streams.fold[own]
    scores = streams.smoothed[own, windows.labels.index(streams.alerts[0].label)]
    times, classified = windows.time[rows], np.isfinite(scores)

    hops = np.round((times - times.min()) / windows.hop).astype(np.intp)
    n_hops = int(hops.max()) + 1
    n_columns = min(n_hops, _MOST_COLUMNS)
    columns = hops * n_columns // n_hops
    capacity = np.bincount(np.arange(n_hops) * n_columns // n_hops)

    def shares(flags: Flags) -> Doubles:
        return np.bincount(columns[flags], minlength=n_columns) / capacity

    def levels(by_fold: Sequence[float]) -> str:
        heights = np.full(n_columns, -1)
        heights[columns] = _heights(np.array(by_fold))[owners]
        return "".join(
            f"M{run.start} {height}H{run.stop}"
            for height in np.unique(heights[heights >= 0])
            for run in runs_of(heights == height)
        )

    labels = windows.label[rows]
    return Timeline(
        people=[windows.people[index] for index in np.unique(windows.person[rows])],
        recording=windows.recordings[windows.recording[rows[0]]],
        start=float(times.min()),
        end=float(times.max()),
        columns=n_columns,
        score=_line(columns[classified], scores[classified], owners[classified], n_columns),
        raise_above=levels([alert.raise_above for alert in streams.alerts]),
        clear_below=levels([alert.clear_below for alert in streams.alerts]),
        labels={
            windows.labels[index]: _spans(shares(labels == index) >= 0.5)
            for index in np.unique(labels[labels >= 0])
        },
        alerts=_spans(shares(alerting) > 0),
        unclassified=_spans(shares(classified) < 0.5),
        share_in_alert=float(alerting.mean()),
        share_unclassified=1 - float(classified.sum()) / n_hops,
    )


def _line(columns: Indices, scores: Doubles, owners: Indices, n_columns: int) -> str:
    """Trace each column's highest score, with breaks at gaps and between folds."""
    peaks, owner = np.zeros(n_columns), np.full(n_columns, -1)
    np.maximum.at(peaks, columns, scores)
    owner[columns] = owners
    heights = _heights(peaks)
    return "".join(
        f"M{run.start} {heights[run.start]}l"
        + " ".join(f"1 {step}" for step in np.diff(heights[run], prepend=heights[run.start]))
        for index in np.unique(owners)
        for run in runs_of(owner == index)
    )


def _heights(scores: Doubles) -> Indices:
    heights: Indices = np.round(_HEIGHT * (1 - scores)).astype(np.intp)
    return heights


def _spans(flags: Flags) -> str:
    return "".join(f"M{run.start} 0H{run.stop}V1H{run.start}z" for run in runs_of(flags))
