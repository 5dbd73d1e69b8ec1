"""The standardised windows on which a search works, and statistics of single features."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.classifiers.classifier import Scaling
from wakeband_trainer.classifiers.sampling import balanced_rows, grouped_folds
from wakeband_trainer.searches.limits import bits
from wakeband_trainer.searches.problem import Problem

_BLOCK = 256


class Sample:
    """At most `most` windows, as balanced as the labels allow, ordered by fold and then label."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, *, most: int = 6000, folds: int = 5
    ) -> None:
        rows = balanced_rows(problem.labels, most, rng)
        present, labels = np.unique(problem.labels[rows], return_inverse=True)
        if len(present) < 2:
            raise InputError("A search needs windows of two or more labels, but has one class.")
        fold_of = grouped_folds(labels, problem.groups[rows], folds, rng)
        order = np.lexsort((labels, fold_of))
        rows = rows[order]
        self.labels: Indices = labels[order]
        self.folds: Indices = fold_of[order]
        self.n_labels, self.n_folds = len(present), int(fold_of.max()) + 1
        edges = np.searchsorted(self.folds, np.arange(self.n_folds + 1)).tolist()
        self.fold_rows = [slice(*ends) for ends in pairwise(edges)]
        self.chance = 1 - 1 / self.n_labels
        """The balanced error of guessing."""

        shape = (problem.values.shape[1], len(rows))
        self.values = np.empty(shape, dtype=np.float32)
        """Shape (n_features, n_windows). Zero where a value is missing."""
        self.known = np.empty(shape, dtype=bool)
        moments = np.empty((3, shape[0], self.n_labels))
        members = np.eye(self.n_labels)[self.labels]
        for start in range(0, shape[0], _BLOCK):
            block = slice(start, start + _BLOCK)
            raw = problem.values[rows, block]
            known = self.known[block] = np.isfinite(raw).T
            scaled = self.values[block] = np.where(known, Scaling.fit(raw)(raw).T, 0)
            moments[:, block] = known @ members, scaled @ members, scaled**2 @ members
        self.counts: Doubles = moments[0]
        """Shape (n_features, n_labels), as are the means and variances."""
        self.means: Doubles = moments[1] / np.maximum(self.counts, 1)
        self.variances: Doubles = np.maximum(
            moments[2] / np.maximum(self.counts, 1) - self.means**2, 0
        )
        self._sizes = np.bincount(self.labels).tolist()
        self._label_bits = [bits(self.labels == label) for label in range(self.n_labels)]
        self._gap_bits = [bits(~row) for row in self.known]

    def complete(self, subset: Indices) -> Flags:
        """Mark the windows that the edge would classify with this subset."""
        return np.asarray(self.known[subset].all(axis=0))

    def design(self, subset: Indices) -> NDArray[np.float32]:
        """Return the subset's values and a row of ones, with zeros for incomplete windows."""
        design = np.empty((len(subset) + 1, len(self.labels)), dtype=np.float32)
        design[-1] = self.complete(subset)
        np.multiply(self.values[subset], design[-1], out=design[:-1])
        return design

    def weights(self, subset: Indices) -> Doubles:
        """Weight the complete windows to a sum of one, with the same share for each label."""
        complete = self.complete(subset)
        counts = np.maximum(np.bincount(self.labels, complete), 1)
        return np.asarray(complete * (1 / (counts * self.n_labels))[self.labels])

    def pool(self, allowed: Flags) -> Indices:
        """List the allowed features that vary and occur under every label, or else all allowed."""
        useful = allowed & (self.coverages > 0) & self.values.any(axis=1)
        return np.flatnonzero(useful if useful.any() else allowed)

    def coverage(self, subset: Indices) -> float:
        """Return the share of complete windows, in the label where it is lowest."""
        gaps = 0
        for feature in subset.tolist():
            gaps |= self._gap_bits[feature]
        pairs = zip(self._label_bits, self._sizes, strict=True)
        return float(1 - max((gaps & members).bit_count() / size for members, size in pairs))

    @cached_property
    def coverages(self) -> Doubles:
        """The coverage of each feature alone."""
        return np.asarray((self.counts / self._sizes).min(axis=1))

    @cached_property
    def f_statistics(self) -> Doubles:
        """One-way ANOVA of each feature's known values."""
        total = self.counts.sum(axis=1)
        grand = (self.counts * self.means).sum(axis=1) / np.maximum(total, 1)
        between = (self.counts * (self.means - grand[:, None]) ** 2).sum(axis=1)
        within = (self.counts * self.variances).sum(axis=1) / np.maximum(total - self.n_labels, 1)
        return np.asarray(between / (self.n_labels - 1) / np.maximum(within, 1e-9))

    @cached_property
    def relevance(self) -> Doubles:
        """The F statistic, discounted for windows that the feature would leave unclassified."""
        return self.f_statistics * self.coverages

    def mutual_information(self, features: Indices) -> Doubles:
        """Estimate each feature's information on the label, as a share of the label's entropy."""
        n_bins = int(np.clip(np.sqrt(len(self.labels) / 5), 2, 16))
        shares = np.zeros(len(features))
        for index, feature in enumerate(features):
            if not self.coverages[feature]:
                continue
            known = self.known[feature]
            values = self.values[feature, known]
            edges = np.sort(values)[np.arange(1, n_bins) * len(values) // n_bins]
            # Counting edges from both sides gives a value that many windows share its own bin.
            bins = np.searchsorted(edges, values) + np.searchsorted(edges, values, side="right")
            cells = bins * self.n_labels + self.labels[known]
            counts = np.bincount(cells, minlength=2 * n_bins * self.n_labels)
            joint = counts.reshape(-1, self.n_labels) / self.counts[feature] / self.n_labels
            apart = np.broadcast_to(joint.sum(axis=1, keepdims=True) / self.n_labels, joint.shape)
            seen = joint > 0
            shares[index] = joint[seen] @ np.log(joint[seen] / apart[seen])
        return np.asarray(shares / np.log(self.n_labels))
