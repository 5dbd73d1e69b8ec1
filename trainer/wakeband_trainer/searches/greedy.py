"""The searches that add one feature at a time (beam, mRMR, mutual information), and `none`."""

from collections.abc import Callable

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.searches.damped import DampedRidge
from wakeband_trainer.searches.fitness import Fitness, SearchLog
from wakeband_trainer.searches.limits import NOTHING, Limiter
from wakeband_trainer.searches.problem import Problem, Progress, Selection
from wakeband_trainer.searches.sample import Sample

Addable = Callable[[Indices], Flags]
_SIZE = 12
"""The most features to keep where there is no limit on them."""
_TRIED = 8
"""How many of the most useful features `beam` scores in full, for their gaps and electrodes."""
_LEAST_REDUNDANCY = 0.2
"""Without a floor, noise wins the quotient by being correlated with nothing."""


def beam(problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
    """Add features greedily on the best set of electrodes of each size, and keep the best."""
    limiter, sample = Limiter(problem, _SIZE), Sample(problem, rng)
    ridge = DampedRidge(problem, sample, limiter)
    fitness = Fitness(problem, sample, ridge.subset_loss)
    log = SearchLog(fitness, 2 * limiter.max_features, progress)
    for offered, *_ in ridge.electrode_sets():
        subset, loss = NOTHING, np.inf
        while len(free := offered[limiter.addable(subset)[offered]]):
            if not problem.cost_weight:
                free = ridge.most_useful(subset, free)[:_TRIED]
            grown = [np.sort(np.append(subset, feature)) for feature in free]
            losses = [fitness(each) for each in grown]
            if len(subset) and min(losses) >= loss:
                break
            subset, loss = grown[int(np.argmin(losses))], min(losses)
            log.step(subset, loss)
    return log.selection()


def rank_by_mrmr(problem: Problem, sample: Sample, addable: Addable, size: int) -> Indices:
    """Rank features greedily by their F statistic over their mean absolute correlation."""
    lengths = np.maximum(np.sqrt(np.einsum("ij,ij->i", sample.values, sample.values)), 1e-9)
    redundancy = np.zeros(len(lengths))
    chosen = NOTHING
    while len(chosen) < size and (free := addable(chosen)).any():
        merit = sample.relevance / np.maximum(redundancy / max(len(chosen), 1), _LEAST_REDUNDANCY)
        best = net_merit(problem, merit, free, chosen).argmax()
        chosen = np.append(chosen, best)
        redundancy += np.abs(sample.values @ sample.values[best]) / (lengths * lengths[best])
    return chosen


def net_merit(problem: Problem, merit: Doubles, free: Flags, chosen: Indices) -> Doubles:
    """Return each free feature's merit as a share of the best, less its weighted extra cost."""
    merit = merit / (merit[free].max() or 1)
    if problem.costs and problem.cost_weight:
        unpaid = problem.costs.prices * ~problem.costs.needs[chosen].any(axis=0)
        merit = merit - problem.cost_weight * np.einsum("ij,j->i", problem.costs.needs, unpaid)
    return np.where(free, merit, -np.inf)


def _useful(limiter: Limiter, sample: Sample) -> Addable:
    """Keep a filter from filling its quota with the features of a dead electrode."""
    useful = np.isin(np.arange(len(sample.values)), sample.pool(limiter.allowed))
    return lambda chosen: limiter.addable(chosen) & useful


def _selection(chosen: Indices, merit: Doubles) -> Selection:
    """Make a filter's result, whose history is the share of all merit still left out."""
    left = 1 - np.cumsum(merit[chosen]) / (merit.sum() or 1)
    return Selection(np.sort(chosen), tuple(left.tolist()), evaluations=len(merit))


def mrmr(problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
    """Choose by minimum redundancy and maximum relevance."""
    limiter, sample = Limiter(problem, _SIZE), Sample(problem, rng)
    chosen = rank_by_mrmr(problem, sample, _useful(limiter, sample), limiter.max_features)
    progress(1.0)
    return _selection(chosen, sample.relevance)


def mutual_information(problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
    """Choose the features that each say most about the label."""
    limiter, sample = Limiter(problem, _SIZE), Sample(problem, rng)
    merit = sample.mutual_information(np.arange(len(sample.values))) * sample.coverages
    chosen, addable = NOTHING, _useful(limiter, sample)
    while (free := addable(chosen)).any():
        chosen = np.append(chosen, net_merit(problem, merit, free, chosen).argmax())
    progress(1.0)
    return _selection(chosen, merit)


def keep_all(problem: Problem, rng: np.random.Generator, progress: Progress) -> Selection:
    """Keep every feature, and refuse limits that they would break together."""
    everything = np.arange(problem.values.shape[1])
    if len(Limiter(problem).take(everything)) < len(everything):
        raise InputError(
            f"The search 'none' keeps all {len(everything)} features, which is over the limit "
            "on channels, features or cost. Drop the limit, or choose another search."
        )
    progress(1.0)
    return Selection(everything)
