"""Score single windows. A figure that cannot be computed is NaN."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.signal.quality import Fault
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.intervals import jackknife_interval
from wakeband_trainer.evaluation.schema import Bounds, HeadlineScores, LabelScores, WindowScores
from wakeband_trainer.evaluation.streams import Streams


def confusion_matrix(labels: Indices, probabilities: Doubles) -> Doubles:
    """Count the windows that are labelled and classified, by true and predicted label."""
    counts = np.zeros((probabilities.shape[1],) * 2)
    scored = (labels >= 0) & np.isfinite(probabilities[:, 0])
    np.add.at(counts, (labels[scored], probabilities[scored].argmax(axis=1)), 1)
    return counts


def confusion_by(
    windows: Windows, streams: Streams, groups: Indices, *, smoothed: bool = False
) -> Doubles:
    """Counts of classified windows, shape (n_groups, true label, predicted label)."""
    n_labels = len(windows.labels)
    counts = np.zeros((groups.max() + 1, n_labels, n_labels))
    answers = streams.smoothed if smoothed else streams.probabilities
    scored = streams.scored & (windows.label[streams.rows] >= 0) & np.isfinite(answers[:, 0])
    rows = streams.rows[scored]
    np.add.at(counts, (groups[rows], windows.label[rows], answers[scored].argmax(axis=1)), 1)
    return counts


def balanced_accuracy(confusion: Doubles) -> float:
    """Average the share of each label's windows that were right, over the labels that occur."""
    totals = confusion.sum(axis=1)
    present = totals > 0
    return ratio((confusion.diagonal()[present] / totals[present]).sum(), present.sum())


def headline_scores(windows: Windows, streams: Streams, units: Indices) -> HeadlineScores:
    """Return the balanced accuracy per window and smoothed, with intervals over `units`."""
    raw, smoothed = (confusion_by(windows, streams, units, smoothed=each) for each in (False, True))

    def interval(counts: Doubles) -> Bounds:
        return jackknife_interval(counts[counts.any(axis=(1, 2))], balanced_accuracy)

    return {
        "balanced_accuracy": balanced_accuracy(raw.sum(axis=0)),
        "balanced_accuracy_interval": interval(raw),
        "smoothed_balanced_accuracy": balanced_accuracy(smoothed.sum(axis=0)),
        "smoothed_balanced_accuracy_interval": interval(smoothed),
        "coverage": smoothed.sum() / len(windows.labelled),
    }


def window_scores(windows: Windows, streams: Streams, units: Indices) -> WindowScores:
    """Return the headline scores, those of each label and person, and the confusion matrix."""
    by_person = confusion_by(windows, streams, windows.person)
    smoothed = confusion_by(windows, streams, windows.person, smoothed=True)
    offered = windows.counts()
    confusion = by_person.sum(axis=0)
    labels = np.where(streams.scored & streams.in_fallback, windows.label[streams.rows], -1)
    in_fallback = confusion_matrix(labels, streams.probabilities)
    by_label = {
        name: _label_scores(confusion, in_fallback[index], index, offered[:, index].sum())
        for index, name in enumerate(windows.labels)
    }
    target = by_label[streams.alerts[0].label]
    return {
        **headline_scores(windows, streams, units),
        "chance": ratio(1, int(np.count_nonzero(confusion.sum(axis=1)))),
        "sensitivity": target["sensitivity"],
        "specificity": target["specificity"],
        "f1": target["f1"],
        "windows": len(windows.labelled),
        "confusion_matrix": confusion.astype(int).tolist(),
        "labels": by_label,
        "people": {
            name: {
                "balanced_accuracy": balanced_accuracy(by_person[index]),
                "smoothed_balanced_accuracy": balanced_accuracy(smoothed[index]),
                "coverage": by_person[index].sum() / offered[index].sum(),
                "dropped": _dropped(windows, offered[index] - by_person[index].sum(axis=1)),
            }
            for index, name in enumerate(windows.people)
            if offered[index].any()
        },
    }


def gate_reasons(faults: NDArray[np.uint8], electrodes: Sequence[str]) -> dict[str, dict[str, int]]:
    """Count the windows that each electrode failed, by reason."""
    reasons = {}
    for name, column in zip(electrodes, faults.T, strict=True):
        codes, counts = np.unique(column[column > 0], return_counts=True)
        if len(codes):
            found = zip(codes.tolist(), counts.tolist(), strict=True)
            reasons[name] = {Fault(code).reason: count for code, count in found}
    return reasons


def _dropped(windows: Windows, counts: Doubles) -> dict[str, int]:
    return {label: int(count) for label, count in zip(windows.labels, counts, strict=True) if count}


def _label_scores(
    confusion: Doubles, in_fallback: Doubles, index: int, offered: float
) -> LabelScores:
    hits = confusion[index, index]
    actual, called = confusion[index].sum(), confusion[:, index].sum()
    others = confusion.sum() - actual
    return {
        "sensitivity": ratio(hits, actual),
        "specificity": ratio(others - (called - hits), others),
        "f1": ratio(2 * hits, actual + called),
        "windows": int(offered),
        "dropped": int(offered - actual),
        "share_in_fallback": ratio(in_fallback.sum(), actual),
        "sensitivity_in_fallback": ratio(in_fallback[index], in_fallback.sum()),
    }


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan
