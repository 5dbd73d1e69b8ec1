"""Niu et al.: one wavelet level for each channel, scored by a probabilistic neural network."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from wakeband_edge.features.measures import PAIR_RECIPES
from wakeband_trainer.arrays import Indices
from wakeband_trainer.searches import genetic
from wakeband_trainer.searches.fitness import Fitness, SearchLog
from wakeband_trainer.searches.greedy import net_merit
from wakeband_trainer.searches.limits import NOTHING, Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import parzen_error

_WAVELET = re.compile(r"([ad]\d+)_(.+)")
_BAND = re.compile(rf"(.+)_({'|'.join(['rel', *PAIR_RECIPES])})")
_SIZE = 64
"""The most features to keep where there is no limit on them."""
_ELIMINATION_INTERVAL = 4
"""The statistic that is doing worst drops out once in this many generations."""


class Place(NamedTuple):
    site: str
    level: str
    statistic: str


def places(problem: Problem) -> list[Place]:
    """Split each name into site, level and statistic: `F3.d4_sd` gives F3, d4 and sd.

    Without wavelets, a band or else the kind of feature serves as the level.
    Where a name has no site, a column's level is its position among those of its channel.
    """
    found, seen = [], Counter[str]()
    for column, (name, reads) in enumerate(zip(problem.names, problem.channels, strict=True)):
        site, _, measure = name.rpartition(".")
        if not site:
            site = str(np.flatnonzero(reads)) if reads.any() else str(column)
            found.append(Place(site, str(seen[site]), ""))
            seen[site] += 1
        elif parts := _WAVELET.fullmatch(measure) or _BAND.fullmatch(measure):
            found.append(Place(site, parts[1], parts[2]))
        else:
            found.append(Place(site, measure, ""))
    return found


class _Levels:
    """The fitness, and the features grouped by statistic and level."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.limiter, sample = Limiter(problem, _SIZE), Sample(problem, rng, most=1200)
        self.fitness = Fitness(problem, sample, partial(parzen_error, sample))
        self.places = places(problem)
        pool = sample.pool(self.limiter.allowed)
        merit = net_merit(problem, sample.relevance, self.limiter.allowed, NOTHING)
        self.statistics: dict[str, dict[str, list[int]]] = {}
        """The columns of each level of each statistic, the most relevant first."""
        for column in pool[np.argsort(-merit[pool], kind="stable")].tolist():
            _, level, statistic = self.places[column]
            self.statistics.setdefault(statistic, {}).setdefault(level, []).append(column)

    def single_levels(self, statistic: str) -> list[Indices]:
        """Return each level on its best 1, 2, 4... sites, up to all that fit."""
        return [
            self.limiter.take(columns, 2**power)
            for columns in self.statistics[statistic].values()
            for power in range(min(len(columns), self.limiter.max_features).bit_length() + 1)
        ]

    def one_a_site(self, preferred: Indices) -> Indices:
        chosen: dict[str, int] = {}
        for column in preferred.tolist():
            chosen.setdefault(self.places[column].site, column)
        return self.limiter.take(chosen.values())


def mono_level(problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
    """Try each level of each statistic, the same on all channels."""
    levels = _Levels(problem, rng)
    log = SearchLog(levels.fitness, len(levels.statistics), progress)
    for statistic in levels.statistics:
        (best,) = genetic.survivors(levels.single_levels(statistic), levels.fitness, 1)
        log.step(best, levels.fitness(best))
    return log.selection()


@dataclass(frozen=True)
class CrossLevel:
    """Evolves a level for each channel, in one population for each statistic."""

    population: int = 30
    generations: int = 40
    tournament: int = 2
    flips: float = 2.0
    """The mean number of channels that mutation changes in a child."""

    def __call__(self, problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
        levels = _Levels(problem, rng)
        fitness = levels.fitness
        populations = {
            statistic: levels.single_levels(statistic) for statistic in levels.statistics
        }
        log = SearchLog(fitness, self.generations, progress)
        for generation in range(1, self.generations + 1):
            for statistic, parents in populations.items():
                populations[statistic] = self._evolve(levels, statistic, parents, rng)
            standings = sorted(populations, key=lambda each: fitness(populations[each][0]))
            best = populations[standings[0]][0]
            log.step(best, fitness(best))
            if generation % _ELIMINATION_INTERVAL == 0 and len(standings) > 1:
                del populations[standings[-1]]
        return log.selection()

    def _evolve(
        self, levels: _Levels, statistic: str, parents: list[Indices], rng: np.random.Generator
    ) -> list[Indices]:
        pool = np.concatenate(list(levels.statistics[statistic].values()))
        ranked = genetic.survivors(parents, levels.fitness, self.population)
        children = []
        for _ in range(self.population):
            first, second = (genetic.tournament(ranked, self.tournament, rng) for _ in range(2))
            genes = genetic.uniform_crossover(first, second, rng)
            flips = int(rng.poisson(self.flips))
            genes = genetic.mutate(genes, lambda: int(rng.choice(pool)), flips, rng)
            children.append(levels.one_a_site(genes))
        return genetic.survivors(ranked + children, levels.fitness, self.population)
