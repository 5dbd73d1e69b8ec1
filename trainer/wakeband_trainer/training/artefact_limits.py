"""Set how much eye and muscle activity each model may be given."""

import math

import numpy as np

from wakeband_edge.features import parse_feature
from wakeband_edge.monitor.calibration import Rows
from wakeband_trainer.arrays import Doubles, Flags
from wakeband_trainer.data.table import FeatureTable

_EYES_BELOW, _MUSCLE_ABOVE = 8.0, 13.0
"""Hertz. Blinks and glances have little power above the first, and muscle below the second."""
_CLEAN_QUANTILE = 0.98
_LEAST_HEADROOM = np.array([[0.7], [0.3]])
"""How far a limit lies over the median calm level of eye and of muscle activity, as logarithms."""
_EYE_HEADROOM_WITHOUT_BASELINE = 0.3
"""A new wearer's slow activity may exceed the training wearers' with no eye movement at all."""
_WIDE_HEADROOM = 1.2
_LEAST_SAVING = 0.0005
"""Of the Brier score. New wearers exceed a limit far more often than those it was taken from."""


def tight_and_wide_limits(calm: Rows, mixed: Rows, *, relative: bool) -> Doubles:
    """Return the limits for an artefact that moves a model, and for one that does not.

    The tight ones come from calm windows alone. A limit that made room for the artefacts of the
    alert's state would pass a calm wearer's too, and only a high threshold could offset those.

    Parameters
    ----------
    calm, mixed
        Shape (n_windows, 2, n_electrodes): the recorded levels without the alert's label, and
        those of all windows with disturbances mixed in.
    relative
        Whether the levels are relative to each wearer's baseline.
    """
    tight = np.maximum(_quantile(calm, _CLEAN_QUANTILE), _quantile(calm, 0.5) + _LEAST_HEADROOM)
    wide = np.maximum(_quantile(mixed, 0.999), tight + _WIDE_HEADROOM)
    tight[0] += 0 if relative else _EYE_HEADROOM_WITHOUT_BASELINE
    return np.array([tight, wide])


def needed_limits(exceeded: Flags, savings: Doubles) -> Flags:
    """Choose the tight limits that are worth keeping, the most useful first.

    Parameters
    ----------
    exceeded
        Shape (n_windows, n_limits).
    savings
        By how much the loss falls if each window goes to a later model.
    """
    needed = np.zeros(exceeded.shape[1], np.bool_)
    while (gains := (savings * ~(exceeded @ needed)) @ exceeded).max(initial=0) > _LEAST_SAVING:
        needed[gains.argmax()] = True
    return needed


def moved_by_artefacts(table: FeatureTable) -> Flags:
    """Mark the features whose frequencies eye and muscle activity reach, shape (n_features, 2)."""
    examples = {name.rpartition(".")[2]: name for name in table.names}
    features = {measure: parse_feature(name, table.signal) for measure, name in examples.items()}
    moved = {
        measure: (feature.min_frequency < _EYES_BELOW, feature.max_frequency > _MUSCLE_ABOVE)
        for measure, feature in features.items()
    }
    return np.array([moved[name.rpartition(".")[2]] for name in table.names])


def _quantile(levels: Rows, share: float) -> Doubles:
    """Take a quantile of the finite values along the first axis, or minus infinity if none is."""
    counts = np.isfinite(levels).sum(axis=0, keepdims=True)
    ranks = np.maximum(np.ceil(share * counts).astype(np.intp) - 1, 0)
    found = np.take_along_axis(np.sort(levels, axis=0), ranks, axis=0)[0]
    return np.asarray(np.nan_to_num(found, nan=-math.inf), np.float64)
