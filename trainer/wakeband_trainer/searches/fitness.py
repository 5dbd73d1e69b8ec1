"""Losses, their cache, and the log of a search."""

from collections.abc import Callable, Mapping

import numpy as np

from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample

Loss = Callable[[Indices], float]
"""Scores a subset on the windows that it can classify. Guessing scores `Sample.chance`."""


def confusion(sample: Sample, subset: Indices, predicted: Indices) -> Doubles:
    """Return confusion rates, a row for each true label, on the complete windows."""
    size = sample.n_labels
    counts = np.bincount(sample.labels * size + predicted, sample.complete(subset), size * size)
    counts = counts.reshape(size, size)
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def balanced_error(rates: Doubles) -> float:
    return float(1 - np.trace(rates) / len(rates))


def f_measure_loss(rates: Doubles) -> float:
    """Return one minus the mean F-measure of the labels, under equal priors."""
    return float(1 - np.mean(2 * np.diag(rates) / (1 + rates.sum(axis=0))))


class Fitness:
    """A loss, with charges for missing windows and for cost. Scores each subset once."""

    def __init__(self, problem: Problem, sample: Sample, loss: Loss) -> None:
        self._problem, self._sample, self._loss = problem, sample, loss
        self._scores: dict[bytes, float] = {}

    def __call__(self, subset: Indices) -> float:
        key = subset.tobytes()
        if key not in self._scores:
            self._scores[key] = self.charge(subset, self._loss)
        return self._scores[key]

    def charge(self, subset: Indices, loss: Loss) -> float:
        """Return the loss, raised for windows that the subset cannot classify and for its cost.

        The gain over guessing is scaled by the worst label's coverage, so gaps that give a label
        away never help.
        """
        problem, chance = self._problem, self._sample.chance
        coverage = self._sample.coverage(subset)
        if not coverage:
            return np.inf
        score = loss(subset)
        score += (1 - coverage) * max(chance - score, 0)
        if problem.costs and problem.cost_weight:
            score += chance * problem.cost_weight * problem.costs.of(subset)
        return score

    @property
    def evaluations(self) -> int:
        return len(self._scores)


class SearchLog:
    """Keep the best subset so far and the history of its loss, and report progress."""

    def __init__(self, fitness: Fitness, steps: int, progress: Progress) -> None:
        self._fitness, self._steps, self._progress = fitness, steps, progress
        self._history: list[float] = []
        self.best: Indices | None = None
        self.loss = np.inf

    def step(self, subset: Indices, loss: float) -> None:
        if self.best is None or loss < self.loss:
            self.best, self.loss = subset, loss
        self._history.append(float(self.loss))
        self._progress(min(len(self._history) / self._steps, 1.0))

    def stalled(self, steps: int) -> bool:
        """Return whether the last `steps` steps found nothing better."""
        return len(self._history) > steps and self._history[-1 - steps] <= self.loss < np.inf

    def selection(self, settings: Mapping[str, float] | None = None) -> Selection:
        assert self.best is not None, "a search takes at least one step"
        self._progress(1.0)
        history = tuple(loss for loss in self._history if loss < np.inf)
        return Selection(self.best, history, settings or {}, self._fitness.evaluations)
