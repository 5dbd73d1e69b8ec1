"""Quick classifiers that score a subset of features on held-out folds."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from scipy.stats import norm

from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.classifiers.machine import MAX_ROWS, Examples
from wakeband_trainer.classifiers.neighbours import DEFAULT_WIDTH
from wakeband_trainer.classifiers.sampling import balanced_rows
from wakeband_trainer.classifiers.svm import rbf_svm
from wakeband_trainer.searches.fitness import balanced_error, confusion
from wakeband_trainer.searches.sample import Sample

_RIDGE_PENALTY = 0.05
_FAR = -1e9
_NEWTON_STEPS = 4


class HeldOutRidge:
    """Ridge regression on the labels. Each fold's fit comes from sums of products."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        cells = sample.folds * sample.n_labels + sample.labels
        edges = np.searchsorted(cells, np.arange(sample.n_folds * sample.n_labels + 1)).tolist()
        self._cells = [slice(*ends) for ends in pairwise(edges)]
        self._targets = np.eye(sample.n_labels, dtype=np.float32)[:, sample.labels]

    def validate(self, subset: Indices) -> tuple[Doubles, float]:
        """Return confusion rates on held-out folds, and the squared error, which is smoother.

        Guessing gives a squared error of `Sample.chance`, as it does a balanced error.
        """
        sample = self._sample
        design = sample.design(subset)
        sums = self._sums(design)
        weights = np.linalg.solve(*_normal_equations(sums.sum(axis=0) - sums)).astype(np.float32)
        scores = np.concatenate(
            [weights[fold].T @ design[:, rows] for fold, rows in enumerate(sample.fold_rows)],
            axis=1,
        )
        errors = ((scores - self._targets) ** 2).sum(axis=0)
        squared = float(errors @ sample.weights(subset))
        return confusion(sample, subset, scores.argmax(axis=0)), squared

    def _sums(self, design: NDArray[np.float32]) -> Doubles:
        """Shape (n_folds, n_labels, n_terms, n_terms). The last term counts the windows."""
        sums = np.array([design[:, rows] @ design[:, rows].T for rows in self._cells], np.float64)
        return sums.reshape(self._sample.n_folds, self._sample.n_labels, len(design), len(design))


def _normal_equations(sums: Doubles) -> tuple[Doubles, Doubles]:
    """Build the normal equations from sums for each label, weighting every label alike."""
    means = sums / (np.maximum(sums[..., -1:, -1:], 1) * sums.shape[-3])
    penalty = np.diag(np.r_[np.full(sums.shape[-1] - 1, _RIDGE_PENALTY), 1e-9])
    return means.sum(axis=-3) + penalty, np.swapaxes(means[..., -1], -1, -2)


def neighbours_error(sample: Sample, count: int, subset: Indices) -> float:
    similarity, weighted = _similarities(sample, subset), _weighted_votes(sample, subset)
    rows, votes = np.arange(len(similarity)), np.zeros(weighted.shape[1:])
    for _ in range(count):  # for so few neighbours, quicker than partitioning
        nearest = similarity.argmax(axis=1)
        votes += weighted[sample.folds, nearest] * (similarity[rows, nearest] > _FAR / 2)[:, None]
        similarity[rows, nearest] = _FAR
    return balanced_error(confusion(sample, subset, votes.argmax(axis=1)))


def parzen_error(sample: Sample, subset: Indices) -> float:
    """Return the balanced error of a probabilistic neural network."""
    kernel, weighted = _similarities(sample, subset), _weighted_votes(sample, subset)
    kernel -= kernel.max(axis=1, keepdims=True)
    kernel *= 1 / (2 * DEFAULT_WIDTH**2 * len(subset))
    np.exp(np.maximum(kernel, -60, out=kernel), out=kernel)  # subnormal numbers are slow
    votes = [kernel[rows] @ weighted[fold] for fold, rows in enumerate(sample.fold_rows)]
    return balanced_error(confusion(sample, subset, np.concatenate(votes).argmax(axis=1)))


def _similarities(sample: Sample, subset: Indices) -> NDArray[np.float32]:
    """Return minus the squared distances, up to a constant a row, with own folds and gaps far."""
    points = sample.design(subset)
    others = 2 * points
    others[-1] = np.where(points[-1], -(points[:-1] ** 2).sum(axis=0), _FAR)
    similarity = points.T @ others
    for rows in sample.fold_rows:
        similarity[rows, rows] = _FAR
    return similarity


def _weighted_votes(sample: Sample, subset: Indices) -> NDArray[np.float32]:
    """Shape (n_folds, n_windows, n_labels): each window's vote on each fold."""
    members = np.eye(sample.n_labels)[sample.labels]
    return (_training_weights(sample, subset)[..., None] * members).astype(np.float32)


def _training_weights(sample: Sample, subset: Indices) -> Doubles:
    """Shape (n_folds, n_windows). Outside each fold, every label's weights sum to one."""
    used = sample.complete(subset) & (sample.folds != np.arange(sample.n_folds)[:, None])
    counts = used @ np.eye(sample.n_labels)[sample.labels]
    return np.asarray(used / np.maximum(counts, 1)[:, sample.labels])


class Logistic:
    """Logistic regression of each label against the rest, by Newton's method."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        members = np.eye(sample.n_labels, dtype=np.float32)[:, sample.labels]
        self._targets = members[1:] if sample.n_labels == 2 else members

    def validate(self, subset: Indices) -> tuple[float, float]:
        """Return the balanced error and the mean absolute residual, on held-out folds."""
        sample = self._sample
        design = sample.design(subset)
        coefficients, _ = self._fit(design, _training_weights(sample, subset) / sample.n_labels)
        logits = np.concatenate(
            [coefficients[fold] @ design[:, rows] for fold, rows in enumerate(sample.fold_rows)], 1
        )
        predicted = (logits[0] > 0).astype(np.intp) if len(logits) == 1 else logits.argmax(axis=0)
        residual = np.abs(self._targets - expit(logits)).mean(axis=0) @ sample.weights(subset)
        return balanced_error(confusion(sample, subset, predicted)), float(residual)

    def p_values(self, subset: Indices) -> Doubles:
        """Return each coefficient's p-value by Wald's test, the smallest over the labels."""
        sample = self._sample
        coefficients, curvature = self._fit(sample.design(subset), sample.weights(subset)[None])
        errors = np.sqrt(np.diagonal(np.linalg.inv(curvature[0]), axis1=1, axis2=2))
        return np.asarray(2 * norm.sf(np.abs(coefficients[0] / errors).max(axis=0)[:-1]))

    def _fit(self, design: NDArray[np.float32], shares: Doubles) -> tuple[Doubles, Doubles]:
        weights = (shares * design[-1].sum()).astype(np.float32)[:, None]
        coefficients = np.zeros((len(shares), len(self._targets), len(design)))
        for _ in range(_NEWTON_STEPS):
            chances = expit(coefficients.astype(np.float32) @ design)
            # A unit penalty keeps coefficients finite where the labels separate.
            slope = (weights * (self._targets - chances)) @ design.T - coefficients
            spread = (weights * chances * (1 - chances))[..., None, :]
            curvature = (design * spread) @ design.T + np.eye(len(design))
            coefficients += np.linalg.solve(curvature, slope[..., None])[..., 0]
        return coefficients, curvature


class RadialSvm:
    """An RBF SVM on a few windows outside each fold, weighted so that C suits the final fit."""

    def __init__(self, sample: Sample, most: int, rng: np.random.Generator) -> None:
        self._sample, self._rng = sample, rng
        outside = [np.flatnonzero(sample.folds != fold) for fold in range(sample.n_folds)]
        self._training = [
            rows[balanced_rows(sample.labels[rows], most, rng)] if len(rows) else rows
            for rows in outside
        ]

    def validate(self, subset: Indices, settings: Mapping[str, float]) -> Doubles:
        """Return confusion rates on held-out folds."""
        sample = self._sample
        points, complete = sample.values[subset].T.astype(np.float64), sample.complete(subset)
        predicted = np.zeros(len(points), dtype=np.intp)
        strength = min(complete.sum(), MAX_ROWS)
        for held, drawn in zip(sample.fold_rows, self._training, strict=True):
            rows = drawn[complete[drawn]]
            present, labels = np.unique(sample.labels[rows], return_inverse=True)
            if len(present) > 1:
                examples = Examples(points[rows], labels, strength, for_export=False)
                scores = rbf_svm(examples, settings, self._rng).scores(points[held])
                predicted[held] = present[scores.argmax(axis=1)]
        return confusion(sample, subset, predicted)
