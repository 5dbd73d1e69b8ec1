"""Ridge regression on the labels: a stand-in for an SVM that costs a few small matrix products."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wakeband_trainer.classifiers.sampling import Matrix
from wakeband_trainer.searches.fitness import confusion
from wakeband_trainer.searches.problem import Indices
from wakeband_trainer.searches.sample import Sample

_PENALTY = 0.05


class Ridge:
    """Sums of products for each fold and label give every fold's balanced fit by subtraction."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        cells = sample.folds * sample.n_labels + sample.labels
        edges = np.searchsorted(cells, np.arange(sample.n_folds * sample.n_labels + 1)).tolist()
        self._cells = [slice(*ends) for ends in pairwise(edges)]
        self._targets = np.eye(sample.n_labels, dtype=np.float32)[:, sample.labels]

    def validate(self, subset: Indices) -> tuple[Matrix, float]:
        """Confusion rates on held-out folds, and the squared error, which is smoother.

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

    def _sums(self, design: NDArray[np.float32]) -> Matrix:
        """Shape (n_folds, n_labels, n_terms, n_terms). The last term counts the windows."""
        sums = np.array([design[:, rows] @ design[:, rows].T for rows in self._cells], np.float64)
        return sums.reshape(self._sample.n_folds, self._sample.n_labels, len(design), len(design))


def _normal_equations(sums: Matrix) -> tuple[Matrix, Matrix]:
    """From sums for each label, with every label weighted alike."""
    means = sums / (np.maximum(sums[..., -1:, -1:], 1) * sums.shape[-3])
    penalty = np.diag(np.r_[np.full(sums.shape[-1] - 1, _PENALTY), 1e-9])
    return means.sum(axis=-3) + penalty, np.swapaxes(means[..., -1], -1, -2)
