"""The hybrid genetic algorithm of Sheikhian et al. 2024, with our loss or with the paper's."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wakeband_trainer.arrays import Indices
from wakeband_trainer.searches import genetic
from wakeband_trainer.searches.damped import DampedRidge
from wakeband_trainer.searches.fitness import Fitness, SearchLog, balanced_error
from wakeband_trainer.searches.limits import NOTHING, Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import HeldOutRidge

_FEATURES_PER_CHROMOSOME = 2
_MIN_POPULATION = 20


@dataclass(frozen=True)
class HybridGa:
    """Evolve subsets by crossover and mutation, and refine some children by local search."""

    population: int = 50
    """A table of few features gets a smaller one."""
    generations: int = 40
    patience: int = 8
    """The search ends after this many generations without a better subset."""
    tournament: int = 2
    flips: float = 2.0
    """The mean number of bits that mutation flips in a child."""
    local_search: float = 0.3
    """The share of children that the hybrid operator refines."""
    size: int = 100
    """The most features to keep where there is no limit on them."""
    paper_loss: bool = False
    """Whether to minimise `paper_loss` from a first generation on any electrodes."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        limiter, sample = Limiter(problem, self.size), Sample(problem, rng)
        ridge = DampedRidge(problem, sample, limiter)
        if self.paper_loss:
            fitness = Fitness(problem, sample, partial(paper_loss, sample, HeldOutRidge(sample)))
            pools = [ridge.pool]
        else:
            fitness = Fitness(problem, sample, ridge.loss)
            pools = ridge.short_list()
        refine = _LocalSearch(fitness, ridge, limiter)
        enough = max(_MIN_POPULATION, len(ridge.pool) // _FEATURES_PER_CHROMOSOME)
        population = min(self.population, enough)

        def new_gene() -> int:
            return int(ridge.pool[rng.integers(len(ridge.pool))])

        def child(ranked: list[Indices]) -> Indices:
            first, second = (genetic.tournament(ranked, self.tournament, rng) for _ in range(2))
            if rng.random() < 0.5:
                genes = genetic.uniform_crossover(first, second, rng)
            else:
                genes = genetic.cut_crossover(first, second, 1, rng)
            genes = limiter.take(genetic.mutate(genes, new_gene, int(rng.poisson(self.flips)), rng))
            return refine(genes) if len(genes) and rng.random() < self.local_search else genes

        founders = [
            limiter.take(rng.permutation(pools[index % len(pools)])) for index in range(population)
        ]
        if self.local_search and not self.paper_loss:
            founders[0] = refine.greedy(pools[0])
        ranked = genetic.survivors([refine(each) for each in founders], fitness, population)
        log = SearchLog(fitness, self.generations, progress)
        for _ in range(self.generations):
            children = [child(ranked) for _ in range(population)]
            ranked = genetic.survivors(ranked + children, fitness, population)
            log.step(ranked[0], fitness(ranked[0]))
            if log.stalled(self.patience):
                break
        return log.selection()


def paper_loss(sample: Sample, ridge: HeldOutRidge, subset: Indices) -> float:
    """Sum the held-out error, the class distance and the share of features kept."""
    distance = class_distance(sample, subset) - 1  # so that guessing scores `Sample.chance`
    return balanced_error(ridge.validate(subset)[0]) + distance + len(subset) / len(sample.values)


def class_distance(sample: Sample, subset: Indices) -> float:
    """Divide the mean squared distance within labels by that between them. Lower is better."""
    within = 2 * sample.variances[subset].mean(axis=1).sum()
    between = within + 2 * sample.means[subset].var(axis=1, ddof=1).sum()
    return float(within / between) if between else 1.0


@dataclass(frozen=True)
class _LocalSearch:
    """The hybrid operator: drop the least useful feature, add the most useful, keep the best."""

    fitness: Fitness
    ridge: DampedRidge
    limiter: Limiter

    def __call__(self, genes: Indices) -> Indices:
        fewer = genes[np.arange(len(genes)) != self.ridge.least_useful(genes)]
        swapped = self._grown(fewer, self.ridge.pool)
        more = self._grown(swapped, self.ridge.pool)
        return genetic.survivors([genes, fewer, swapped, more], self.fitness, 1)[0]

    def greedy(self, pool: Indices) -> Indices:
        """Add the most useful feature while that helps. Starting here saves many generations."""
        genes = self._grown(NOTHING, pool)
        while self.fitness(more := self._grown(genes, pool)) < self.fitness(genes):
            genes = more
        return genes

    def _grown(self, genes: Indices, pool: Indices) -> Indices:
        free = pool[self.limiter.addable(genes)[pool]]
        if not len(free):
            return genes
        return self.limiter.take([*genes.tolist(), int(self.ridge.most_useful(genes, free)[0])])
