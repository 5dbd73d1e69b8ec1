"""Tables of windows replayed through the edge's baseline, choice of model, smoothing and alerts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift
from wakeband_edge.monitor.baseline import Baseline, Rows, baseline_means
from wakeband_kernels._core import Smoother
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import BASELINE, Indices, Windows

Doubles = NDArray[np.float64]
Flags = NDArray[np.bool_]
Predictor = Callable[[Rows], Doubles]


class Answers(NamedTuple):
    """What the models made of some windows, before any smoothing."""

    probabilities: Doubles
    """Shape (n_windows, n_labels). NaN where no window was classified."""
    shifts: Doubles
    """How far the model that gave each answer moves the thresholds."""


@dataclass(frozen=True)
class Streams:
    """What a monitor makes of windows, with each person's recordings joined into one stream."""

    rows: Indices
    times: Doubles
    """Within the person's stream, so they fall back to 0 where the next one begins."""
    probabilities: Doubles
    smoothed: Doubles
    alerting: Flags
    alerts: tuple[AlertSettings, ...]
    """The settings of each fold."""
    fold: Indices
    """For each window, the fold that answered it."""


def relative_rows(
    table: FeatureTable,
    rows: Indices,
    layout: InputLayout,
    drift: Drift | None,
    target: int,
    *,
    robust: bool = True,
    alone: bool = False,
) -> Rows:
    """`rows` as the monitor gives them to its models: less the baseline as it stood just then.

    The baseline follows the drift of each whole session, or with `alone` only that of `rows`.
    """
    windows = table.windows
    if not table.baseline_seconds:
        return table.in_layout(rows, layout)
    relative = np.empty((len(windows), len(layout.names)), np.float32)
    followed = np.unique(rows) if alone else np.flatnonzero(windows.label != BASELINE)
    for session in np.unique(windows.session[rows]):
        calm = table.in_layout(windows.baseline_of(session), layout)
        means = baseline_means(calm, calm[:, layout.levels], layout.reads, robust=robust)
        baseline = Baseline(layout, means, drift)
        own, times = windows.joined(followed[windows.session[followed] == session], target)
        values, start = table.in_layout(own, layout), 0
        while start < len(own):
            if drift:
                baseline.follow(times[start], values[start])
            end = int(np.searchsorted(times, baseline.due))
            relative[own[start:end]] = values[start:end] - baseline.reference
            start = end
    return relative[rows]


def classify(
    relative: Rows,
    layout: InputLayout,
    predictors: Sequence[Predictor],
    shifts: Doubles,
    n_labels: int,
) -> Answers:
    """Give each row to the first model that can use it."""
    usable = layout.usable(relative)
    chosen = np.where(usable.any(axis=1), usable.argmax(axis=1), -1)
    probabilities = np.full((len(relative), n_labels), np.nan)
    for index, (predict, columns) in enumerate(zip(predictors, layout.columns, strict=True)):
        if len(own := np.flatnonzero(chosen == index)):
            probabilities[own] = predict(relative[np.ix_(own, columns)])
    return Answers(probabilities, shifts[chosen])


def replay(
    windows: Windows,
    rows: Sequence[Indices],
    answers: Sequence[Answers | Doubles],
    alerts: Sequence[AlertSettings],
) -> Streams:
    """Smooth and alert on the rows that each fold held out, under that fold's settings.

    A person whom several folds share is put together again, so that episodes stay whole. Plain
    probabilities serve as the answers of a model without fallbacks.
    """
    target = windows.labels.index(alerts[0].label)
    probabilities = np.empty((len(windows), len(windows.labels)))
    shifts, fold = np.zeros(len(windows)), np.empty(len(windows), np.intp)
    for index, (own, given) in enumerate(zip(rows, answers, strict=True)):
        probabilities[own], shifts[own] = given if isinstance(given, Answers) else (given, 0.0)
        fold[own] = index
    joined, times = windows.joined(np.unique(np.concatenate(rows)), target)
    ordered, fold = Answers(probabilities[joined], shifts[joined]), fold[joined]
    smoothed, alerting = np.empty_like(ordered.probabilities), np.empty(len(joined), np.bool_)
    for alert in set(alerts):
        mine = np.isin(fold, [index for index, each in enumerate(alerts) if each == alert])
        averages = smooth(times, ordered, alert.smoothing, windows.hop)
        smoothed[mine] = averages.probabilities[mine]
        alerting[mine] = alert_flags(times, averages, target, alert)[mine]
    return Streams(joined, times, ordered.probabilities, smoothed, alerting, tuple(alerts), fold)


def smooth(times: Doubles, answers: Answers, time_constant: float, hop: float) -> Answers:
    smoother = Smoother(answers.probabilities.shape[1], time_constant, hop)
    return Answers(*smoother.replay(times, *answers))


def alert_flags(times: Doubles, smoothed: Answers, target: int, alert: AlertSettings) -> Flags:
    scores = np.ascontiguousarray(smoothed.probabilities[:, target])
    return alert.trigger().replay(times, scores, smoothed.shifts)


def runs_of(flags: Flags) -> list[slice]:
    """Each unbroken stretch that is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
