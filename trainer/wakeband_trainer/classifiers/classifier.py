"""A fitted classifier: scaling, an optional projection, and a calibrated machine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.classifiers.machine import Machine
from wakeband_trainer.classifiers.sampling import balanced_weights

CLIP = 4.0
"""Standard deviations. Far outliers would otherwise all get one constant score from an RBF."""
_BATCH_ROWS = 512
"""Few enough for a kernel's values to stay in the processor's cache."""
_SLOPES = (0.1, 30.0)
_SHIFT_PRIOR = 2.0


@dataclass(frozen=True)
class Scaling:
    """Standardise and clip features, in float32 as on the edge, so that both round alike."""

    offsets: NDArray[np.float32]
    scales: NDArray[np.float32]

    @classmethod
    def fit(cls, values: NDArray[np.float32]) -> "Scaling":
        """Take the means and deviations of the finite values, with the outer 1% winsorised."""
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
    """A fitted model that turns a window's features into a probability for each label."""

    scaling: Scaling
    projection: Doubles | None
    """Shape (n_features, n_components)."""
    machine: Machine
    """Its scores are log probabilities, up to a constant."""
    held_out: "Mapping[int, Classifier]" = field(default_factory=dict)
    """For each inner fold, the classifier that was fitted without it, calibrated alike."""

    def predict_proba(self, values: ArrayLike) -> Doubles:
        """Return probabilities at equal priors, shape (n_windows, n_labels). NaN gives NaN."""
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

    def with_priors(self, priors: Doubles) -> "Classifier":
        """Return the classifier for windows in which the labels are this common."""
        machine = replace(self.machine, intercepts=self.machine.intercepts + np.log(priors))
        held_out = {fold: each.with_priors(priors) for fold, each in self.held_out.items()}
        return replace(self, machine=machine, held_out=held_out)


def fit_calibration(
    held_out: Doubles, labels: Indices, n_groups: int
) -> Callable[[Machine], Machine]:
    """Fit Platt's scaling, for any number of labels, to scores from held-out groups.

    The slope is positive, so a fold that happens to be wrong can flatten the model but never
    invert it. Shifts are held near zero unless many groups agree on them.
    """
    n_labels = held_out.shape[1]
    held_out = held_out - held_out.mean(axis=1, keepdims=True)
    spread = float(held_out.std()) or 1.0
    weights = balanced_weights(labels)[:, None]
    smoothing = 1 / (len(labels) / n_labels + 2)  # as Platt does, to keep the slope finite
    targets = np.eye(n_labels)[labels] * (1 - smoothing) + smoothing / n_labels
    prior = _SHIFT_PRIOR / n_groups

    def loss(parameters: Doubles) -> tuple[float, Doubles]:
        slope, shifts = parameters[0], parameters[1:]
        shifted = held_out / spread + shifts
        logs = log_softmax(slope * shifted, axis=1)
        errors = weights * (np.exp(logs) - targets)
        gradient = np.r_[(errors * shifted).sum(), slope * errors.sum(axis=0) + 2 * prior * shifts]
        return prior * shifts @ shifts - (weights * targets * logs).sum(), gradient

    start, bounds = np.r_[1, np.zeros(n_labels)], [_SLOPES] + [(None, None)] * n_labels
    slope, *shifts = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    return lambda machine: replace(
        machine,
        weights=slope / spread * machine.weights,
        intercepts=slope * (machine.intercepts / spread + shifts),
    )
