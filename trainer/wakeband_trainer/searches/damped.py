"""The loss that `ga`, `mrmr-pso` and `beam` minimise: damped ridge fits from one Gram matrix.

With few people, the best single features are mostly luck, and a search that follows them ends on
the wrong electrodes. A heavily damped fit to all the features of a set of electrodes is far
steadier, so it short-lists the electrodes and is part of each subset's loss.
"""

from collections import defaultdict

import numpy as np
from scipy.linalg.lapack import dposv

from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.classifiers.sampling import balanced_weights
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.problem import Problem
from wakeband_trainer.searches.sample import Sample

Electrodes = tuple[int, ...]

_BEAM_WIDTH = 6
"""How many sets of electrodes of each size are grown further."""
_SUBSET_PENALTY = 0.3
_ELECTRODES_PENALTY = 1.0
_FEATURE_CHARGE, _ELECTRODE_CHARGE = 0.001, 0.005
"""The share of chance-level loss that one more of each must save."""
_NOISE_CHARGE = 6.0
"""Among n windows a useless feature saves about 1/n of the error, so each must save this over n."""
_MAX_POOL = 3000
_WIDE_BEAM_UP_TO = 8


class DampedRidge:
    """Fit ridge regression on the labels to any subset of `pool`, without reading the windows."""

    def __init__(self, problem: Problem, sample: Sample, limiter: Limiter) -> None:
        pool = sample.pool(limiter.allowed)
        self.pool = np.sort(pool[np.argsort(-sample.relevance[pool], kind="stable")[:_MAX_POOL]])
        """The features to choose from. The F statistic screens a very large table."""
        self._problem, self._sample, self._max_features = problem, sample, limiter.max_features
        self._position = np.zeros(len(sample.values), dtype=np.intp)
        self._position[self.pool] = np.arange(len(self.pool))

        weights = balanced_weights(sample.labels).astype(np.float32)
        values, known = sample.values[self.pool], sample.known[self.pool]
        means = values @ weights / np.maximum(known @ weights, 1e-9)
        scaled = (values - means[:, None]) * known * np.sqrt(weights)
        targets = (np.eye(sample.n_labels) - 1 / sample.n_labels)[sample.labels]
        self._gram: Doubles = (scaled @ scaled.T).astype(np.float64)
        self._moments: Doubles = scaled @ (targets * np.sqrt(weights)[:, None])

        self._readers = np.ascontiguousarray(problem.channels[self.pool].T)
        self._widths = self._readers.sum(axis=0)
        self._electrode_losses: dict[Electrodes, float] = {}
        self._best_of_size: dict[int, float] = {}

    def loss(self, subset: Indices) -> float:
        """Sum the subset's own loss and how far its electrodes trail the best set.

        The best set is the one of the same size that `short_list` found, if it was called.
        """
        loss = self.subset_loss(subset)
        electrodes = tuple(np.flatnonzero(self._problem.channels[subset].any(axis=0)).tolist())
        if len(electrodes) in self._best_of_size:
            loss += self._electrode_loss(electrodes) - self._best_of_size[len(electrodes)]
        return loss

    def subset_loss(self, subset: Indices) -> float:
        """Return the squared error, with a charge for each feature and each electrode."""
        chance, error = self._sample.chance, self.squared_error(subset, _SUBSET_PENALTY)
        feature = max(_FEATURE_CHARGE * chance, _NOISE_CHARGE * error / len(self._sample.labels))
        electrodes = int(np.count_nonzero(self._problem.channels[subset].any(axis=0)))
        return error + feature * len(subset) + _ELECTRODE_CHARGE * chance * electrodes

    def squared_error(self, subset: Indices, penalty: float) -> float:
        """Return the training error with the penalty term. Guessing scores `Sample.chance`."""
        if not len(subset):
            return self._sample.chance
        normal, moments = self._normal_equations(subset, penalty)
        return self._sample.chance - float(np.vdot(moments, dposv(normal, moments)[1]))

    def least_useful(self, subset: Indices) -> int:
        """Return the position of the feature whose removal would raise the squared error least."""
        normal, moments = self._normal_equations(subset, _SUBSET_PENALTY)
        inverse = np.linalg.inv(normal)
        return int((((inverse @ moments) ** 2).sum(axis=1) / inverse.diagonal()).argmin())

    def most_useful(self, subset: Indices, candidates: Indices) -> Indices:
        """Order the candidates by how much their addition would lower the squared error."""
        normal, moments = self._normal_equations(subset, _SUBSET_PENALTY)
        rows = self._position[candidates]
        cross = self._gram[rows[:, None], self._position[subset]]
        explained = cross @ np.linalg.inv(normal)
        gain = ((self._moments[rows] - explained @ moments) ** 2).sum(axis=1)
        novelty = self._gram[rows, rows] + _SUBSET_PENALTY - (explained * cross).sum(axis=1)
        merit = gain / novelty * self._sample.coverages[candidates]
        return candidates[np.argsort(-merit, kind="stable")]

    def short_list(self) -> list[Indices]:
        """Return the features of the best sets of electrodes, from the largest and best set down.

        These are the whole beam at the limit, and the best of each smaller size. Where the limit
        leaves no choice, the list holds only the whole pool.
        """
        n_electrodes = np.count_nonzero(self._readers.any(axis=1))
        if n_electrodes <= (self._problem.limits.max_channels or np.inf):
            return [self.pool]
        *smaller, largest = self.electrode_sets()
        return largest + [sets[0] for sets in reversed(smaller)]

    def electrode_sets(self) -> list[list[Indices]]:
        """Grow sets of electrodes by beam search. Return each size's best, as their features."""
        limit, reads = self._problem.limits.max_channels, self._readers.T
        if limit is None or not self._widths.any():
            return [[self.pool]]
        limit = min(limit, self._max_features * int(self._widths.max()))
        additions, costs = _smallest_additions(reads), _cheapest_costs(self._problem, self.pool)
        chance = self._sample.chance

        def loss(electrodes: Electrodes) -> float:
            coverage = self._sample.coverage(self._features_of(electrodes))
            gain = (chance - self._electrode_loss(electrodes)) * coverage
            return float(chance * costs[list(electrodes)].sum() - gain)

        waiting: defaultdict[int, set[Electrodes]] = defaultdict(set)
        kept: list[Electrodes] = [()]
        found = []
        for size in range(1, limit + 1):
            for wider in (tuple(sorted({*each, *more})) for each in kept for more in additions):
                waiting[len(wider)].add(wider)
            count = _BEAM_WIDTH if size < _WIDE_BEAM_UP_TO else 1
            kept = sorted(sorted(waiting.pop(size, ())), key=loss)[:count]
            if kept:
                self._best_of_size[size] = self._electrode_loss(kept[0])
            if kept and (size <= _WIDE_BEAM_UP_TO or size in (limit, reads.any(axis=0).sum())):
                found.append([self._features_of(each) for each in kept])
        return found

    def _features_of(self, electrodes: Electrodes) -> Indices:
        return np.asarray(self.pool[self._readers[list(electrodes)].sum(axis=0) == self._widths])

    def _electrode_loss(self, electrodes: Electrodes) -> float:
        if electrodes not in self._electrode_losses:
            features = self._features_of(electrodes)
            self._electrode_losses[electrodes] = self.squared_error(features, _ELECTRODES_PENALTY)
        return self._electrode_losses[electrodes]

    def _normal_equations(self, subset: Indices, penalty: float) -> tuple[Doubles, Doubles]:
        rows = self._position[subset]
        normal = self._gram[rows[:, None], rows]
        normal.flat[:: len(rows) + 1] += penalty
        return normal, self._moments[rows]


def best_electrodes(problem: Problem, rng: np.random.Generator) -> Indices:
    """Return the first set of electrodes on the short list."""
    ridge = DampedRidge(problem, Sample(problem, rng, most=3000), Limiter(problem))
    return np.flatnonzero(problem.channels[ridge.short_list()[0]].any(axis=0))


def _smallest_additions(reads: Flags) -> list[Electrodes]:
    """List what a set can grow by: one electrode, or several that only have features together."""
    widths = reads.sum(axis=1)
    narrowest = np.where(reads, widths[:, None], np.inf).min(axis=0)
    useful = (reads & (widths[:, None] == narrowest)).any(axis=1)
    return [tuple(np.flatnonzero(row).tolist()) for row in np.unique(reads[useful], axis=0)]


def _cheapest_costs(problem: Problem, pool: Indices) -> Doubles:
    """Return the weighted cost of each electrode's cheapest feature."""
    costs = np.zeros(problem.channels.shape[1])
    if problem.costs and problem.cost_weight:
        reads = problem.channels[pool]
        alone = problem.costs.needs[pool] @ problem.costs.prices / np.maximum(reads.sum(axis=1), 1)
        costs = problem.cost_weight * np.where(reads, alone[:, None], np.inf).min(axis=0)
    return costs
