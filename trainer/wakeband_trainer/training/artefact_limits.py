"""Set how much eye and muscle activity each model may be given."""

import math
from collections.abc import Sequence

import numpy as np

from wakeband_edge.features import parse_feature
from wakeband_edge.monitor.calibration import Rows
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.table import FeatureTable

EXTRA_HEADROOM = 0.6
"""Where no fallback could take over, a model's limits are raised by this much."""
_EYES_BELOW, _MUSCLE_ABOVE = 8.0, 13.0
"""Hertz. Blinks and glances have little power above the first, and muscle below the second."""
_CLEAN_QUANTILE = 0.98
_LEAST_HEADROOM = np.array([[0.7], [0.3]])
"""How far a limit lies over a label's median level of eye and of muscle activity, as logarithms."""
_EYE_HEADROOM_WITHOUT_BASELINE = 0.3
"""A new wearer's slow activity may exceed the training wearers' with no eye movement at all."""
_TENSION_QUANTILE, _TENSION_HEADROOM = 0.9, 0.2


class LimitRule:
    """Derives a model's limits from the levels of the training windows.

    Parameters
    ----------
    recorded, mixed
        Shape (n_windows, 2, n_electrodes): levels as recorded, and with disturbances mixed in.
    relative
        Whether the levels are relative to each wearer's baseline.
    """

    def __init__(self, recorded: Rows, mixed: Rows, labels: Indices, *, relative: bool) -> None:
        by_label = [recorded[labels == label] for label in np.unique(labels)]

        def highest(share: float) -> Doubles:
            """Return the largest quantile of any label, so that no label is taken for artefact."""
            return np.asarray(np.max([_quantile(own, share) for own in by_label], axis=0))

        self._tight = np.maximum(highest(_CLEAN_QUANTILE), highest(0.5) + _LEAST_HEADROOM)
        self._wide = np.maximum(_quantile(mixed, 0.999), self._tight + 2 * EXTRA_HEADROOM)
        self._steady_tension = self._tight[1]
        if relative:
            lower = np.maximum(highest(_TENSION_QUANTILE), highest(0.5) + _TENSION_HEADROOM)
            self._steady_tension = lower[1]
        else:
            self._tight[0] += _EYE_HEADROOM_WITHOUT_BASELINE

    def limits(self, read: Flags, moved: Sequence[bool]) -> Doubles:
        """Return shape (2, n_electrodes): tight for the artefacts that move a model, else wide.

        Faint, steady tension moves a model as much as a change of state does. It reaches all
        electrodes, so with a baseline the one with the steadiest muscle level gets a lower limit.
        """
        limits: Doubles = np.where(np.array(moved)[:, None], self._tight, self._wide)
        if moved[1]:
            steadiest = np.flatnonzero(read)[self._steady_tension[read].argmin()]
            limits[1, steadiest] = self._steady_tension[steadiest]
        return limits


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
