"""A fitted classifier: scaling, an optional projection, and a calibrated machine."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax

from wakeband_trainer.classifiers.machine import Machine
from wakeband_trainer.classifiers.sampling import Matrix

CLIP = 4.0
"""Standard deviations. Far outliers would otherwise all get one constant score from an RBF."""
_BATCH_ROWS = 2048


@dataclass(frozen=True)
class Scaling:
    """In float32, step for step as on the edge, so that both round alike."""

    offsets: NDArray[np.float32]
    scales: NDArray[np.float32]

    @classmethod
    def fit(cls, values: NDArray[np.float32]) -> "Scaling":
        """Means and deviations of the finite values, with the outer 1% drawn in."""
        finite = np.isfinite(values)
        counts, columns = finite.sum(axis=0), np.arange(values.shape[1])
        ordered = np.sort(np.where(finite, values, np.inf), axis=0)
        low = ordered[counts // 200, columns]
        high = ordered[np.maximum(counts - 1 - counts // 200, 0), columns]
        rare = low == high  # drawing in would erase a feature that is almost always the same
        drawn = np.clip(values, np.where(rare, -np.inf, low), np.where(rare, np.inf, high))
        drawn = np.where(finite, drawn, 0).astype(np.float64)
        means = drawn.sum(axis=0) / np.maximum(counts, 1)
        deviations = np.sqrt((((drawn - means) * finite) ** 2).sum(axis=0) / np.maximum(counts, 1))
        varies = deviations > np.maximum(1e-9 * np.abs(means), 1e-30)
        scales = np.divide(1, deviations, out=np.zeros_like(means), where=varies)
        return cls(means.astype(np.float32), scales.astype(np.float32))

    def __call__(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(np.clip((values - self.offsets) * self.scales, -CLIP, CLIP))


@dataclass(frozen=True)
class Classifier:
    scaling: Scaling
    projection: Matrix | None
    """Shape (n_features, n_components)."""
    machine: Machine
    """Its scores are log probabilities, up to a constant."""
    settings: dict[str, float]
    """The hyperparameters that were given or tuned."""
    held_out: "Mapping[int, Classifier]" = field(default_factory=dict)
    """For each inner fold, the classifier that was fitted without it, calibrated alike."""

    def predict_proba(self, values: ArrayLike) -> Matrix:
        """Shape (n_windows, n_labels), under equal priors. NaN for a window that lacks a value."""
        table = np.asarray(values, dtype=np.float32)
        probabilities = np.full((len(table), len(self.machine.intercepts)), np.nan)
        complete = np.flatnonzero(np.isfinite(table).all(axis=1))
        for start in range(0, len(complete), _BATCH_ROWS):
            rows = complete[start : start + _BATCH_ROWS]
            scaled = self.scaling(table[rows]).astype(np.float64)
            if self.projection is not None:
                scaled = scaled @ self.projection
            probabilities[rows] = softmax(self.machine.scores(scaled), axis=1)
        return probabilities
