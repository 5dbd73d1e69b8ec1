"""Beam search over electrodes, and then greedy forward selection among their features."""

from dataclasses import dataclass

import numpy as np

from wakeband_trainer.searches.damped import SUBSET_PENALTY, DampedRidge
from wakeband_trainer.searches.fitness import Fitness, Record
from wakeband_trainer.searches.limits import NOTHING, Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample


@dataclass(frozen=True)
class Beam:
    """Add features greedily on the best set of electrodes of each size, and keep the best."""

    width: int = 6
    """How many sets of electrodes of each size are grown further."""
    size: int = 12
    """How many features to keep at most where there is no limit on them."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        limiter, sample = Limiter(problem, self.size), Sample(problem, rng)
        ridge = DampedRidge(problem, sample, limiter)
        fitness = Fitness(problem, sample, lambda each: ridge.squared_error(each, SUBSET_PENALTY))
        record = Record(fitness, 2 * limiter.max_features, progress)
        for offered, *_ in ridge.electrode_sets(self.width):
            subset, loss = NOTHING, np.inf
            while len(free := offered[limiter.addable(subset)[offered]]):
                grown = [np.sort(np.append(subset, feature)) for feature in free]
                losses = [fitness(each) + ridge.size_charge(each) for each in grown]
                if len(subset) and min(losses) >= loss:
                    break
                subset, loss = grown[int(np.argmin(losses))], min(losses)
                record.step(subset, loss)
        return record.selection()
