"""GALoRIS (Sensors 2020, 20, 5881): a genetic algorithm steered by logistic regression."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from wakeband_trainer.arrays import Indices
from wakeband_trainer.searches import genetic
from wakeband_trainer.searches.fitness import Fitness, SearchLog
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import Logistic

_TIE_BREAK = 1e-6
_DONORS = 5


@dataclass(frozen=True)
class Galoris:
    """Evolve subsets of the significant features, and pool the best ones' significant genes."""

    population: int = 100
    generations: int = 30
    tournament: int = 5
    crossover: float = 0.8
    mutation: float = 0.1
    """The chance of a flip, for each feature that a child holds."""
    significance: float = 0.05
    size: int = 24
    """The most features to keep where there is no limit on them."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        limiter, sample = Limiter(problem, self.size), Sample(problem, rng, most=2400, folds=3)
        pool = self.search_space(sample, sample.pool(limiter.allowed))
        logistic = Logistic(sample)

        def loss(subset: Indices) -> float:
            error, residual = logistic.validate(subset)
            return error + _TIE_BREAK * residual

        def child(ranked: list[Indices]) -> Indices:
            genes, other = (genetic.tournament(ranked, self.tournament, rng) for _ in range(2))
            if rng.random() < self.crossover:
                genes = genetic.cut_crossover(genes, other, 2, rng)
            flips = int(rng.binomial(len(genes), self.mutation))
            return limiter.take(genetic.mutate(genes, lambda: int(rng.choice(pool)), flips, rng))

        def pooled(donors: list[Indices]) -> Indices:
            genes = np.concatenate(donors)
            p_values = np.concatenate([logistic.p_values(donor) for donor in donors])
            order = np.argsort(p_values, kind="stable")
            return limiter.take(genes[order][p_values[order] <= self.significance])

        fitness = Fitness(problem, sample, loss)
        sizes = rng.integers(limiter.max_features, size=self.population) + 1
        founders = [limiter.take(rng.permutation(pool), size) for size in sizes]
        ranked = genetic.survivors(founders, fitness, self.population)
        log = SearchLog(fitness, self.generations, progress)
        for _ in range(self.generations):
            children = [child(ranked) for _ in range(self.population - 2)]
            children += [ranked[0], pooled(ranked[:_DONORS])]
            ranked = genetic.survivors(children, fitness, self.population)
            log.step(ranked[0], fitness(ranked[0]))
            if log.loss <= _TIE_BREAK:
                break
        return log.selection()

    def search_space(self, sample: Sample, pool: Indices) -> Indices:
        """List the features whose means differ, or failing any, the one that comes closest.

        For two labels the F test is the paper's t-test.
        """
        freedom = np.maximum(sample.counts[pool].sum(axis=1) - sample.n_labels, 1)
        p_values = stats.f.sf(sample.f_statistics[pool], sample.n_labels - 1, freedom)
        return np.asarray(pool[p_values <= max(self.significance, p_values.min())])
