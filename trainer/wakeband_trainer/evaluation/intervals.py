"""95% intervals, without SciPy so that a bundle can be scored on the base install."""

import math
from collections.abc import Callable

import numpy as np

from wakeband_trainer.arrays import Doubles

Interval = tuple[float, float]

_Z = 1.959964
_TAIL = 0.025
_STUDENT = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776}


def jackknife_interval(counts: Doubles, share: Callable[[Doubles], float]) -> Interval | None:
    """For a share computed from counts summed over units, which lie along the first axis.

    Student's t keeps it honest with a handful of people, where a bootstrap is far too narrow.
    """
    n_units, total = len(counts), counts.sum(axis=0)
    if n_units < 2:
        return None
    left_out = np.array([share(total - own) for own in counts])
    if not np.isfinite(left_out).all():
        return None
    margin = _student_quantile(n_units - 1) * math.sqrt((n_units - 1) * left_out.var())
    return max(0.0, share(total) - margin), min(1.0, share(total) + margin)


def wilson_interval(successes: int, trials: int) -> Interval:
    centre = (successes + _Z**2 / 2) / (trials + _Z**2)
    margin = (
        _Z * math.sqrt(successes * (trials - successes) / trials + _Z**2 / 4) / (trials + _Z**2)
    )
    return max(0.0, centre - margin), min(1.0, centre + margin)


def poisson_interval(count: int) -> Interval:
    """The exact interval for the mean behind a count."""
    lower = _poisson_mean(count - 1, 1 - _TAIL) if count else 0.0
    return lower, _poisson_mean(count, _TAIL)


def median_interval(values: list[float]) -> Interval | None:
    """Between order statistics, which assumes no distribution. It takes six values or more."""
    ordered, n_values = sorted(values), len(values)
    tail, rank = 0.0, 0
    while (tail := tail + math.comb(n_values, rank) / 2**n_values) <= _TAIL:
        rank += 1
    return (ordered[rank - 1], ordered[-rank]) if rank else None


def _student_quantile(freedom: int) -> float:
    series = _Z + 2.3723 / freedom + 2.8225 / freedom**2 + 2.5558 / freedom**3
    return _STUDENT.get(freedom, series + 1.5895 / freedom**4)


def _poisson_mean(count: int, chance: float) -> float:
    """The mean at which `count` or fewer events have the given chance."""
    events = np.arange(count + 1)
    log_factorials = np.cumsum(np.log(np.maximum(events, 1)))
    low, high = 0.0, 2.0 * count + 20
    for _ in range(60):
        mean = (low + high) / 2
        if np.exp(events * math.log(mean) - mean - log_factorials).sum() > chance:
            low = mean
        else:
            high = mean
    return high
