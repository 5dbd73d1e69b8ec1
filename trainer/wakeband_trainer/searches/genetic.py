"""Genetic operators on chromosomes that are stored as the indices of their set bits."""

from collections.abc import Callable, Sequence

import numpy as np

from wakeband_trainer.arrays import Flags, Indices
from wakeband_trainer.searches.fitness import Fitness


def survivors(candidates: Sequence[Indices], fitness: Fitness, count: int) -> list[Indices]:
    """Return the best distinct chromosomes, best first. The shorter wins a tie."""
    distinct = {each.tobytes(): each for each in candidates if len(each)}
    return sorted(distinct.values(), key=lambda each: (fitness(each), len(each)))[:count]


def tournament(ranked: Sequence[Indices], size: int, rng: np.random.Generator) -> Indices:
    return ranked[int(rng.integers(len(ranked), size=size).min())]


def cut_crossover(first: Indices, second: Indices, cuts: int, rng: np.random.Generator) -> Indices:
    """Make one child, which changes parent at each cut. Cuts fall between the parents' genes."""
    genes = np.union1d(first, second)
    points = np.sort(rng.integers(len(genes) + 1, size=cuts))
    from_first = np.searchsorted(points, np.arange(len(genes)), side="right") % 2 == 0
    return _inherit(genes, from_first, first, second)


def uniform_crossover(first: Indices, second: Indices, rng: np.random.Generator) -> Indices:
    """Make one child, which takes each bit from either parent."""
    genes = np.union1d(first, second)
    return _inherit(genes, rng.random(len(genes)) < 0.5, first, second)


def mutate(
    genes: Indices, draw: Callable[[], int], flips: int, rng: np.random.Generator
) -> Indices:
    """Fast bit mutation: each flip is as likely to clear a bit as to set one.

    The result is in order of preference for `Limiter.take`: new genes, then the rest at random.
    """
    order: list[int] = rng.permutation(genes).tolist()
    for _ in range(flips):
        if rng.random() < 0.5:
            order.insert(0, draw())
        elif len(order) > 1:
            order.pop()
    return np.array(order, dtype=np.intp)


def _inherit(genes: Indices, from_first: Flags, first: Indices, second: Indices) -> Indices:
    kept = np.zeros(len(genes), dtype=bool)
    for parent, gives in ((first, from_first), (second, ~from_first)):
        places = np.searchsorted(genes, parent)
        kept[places] |= gives[places]
    return genes[kept]
