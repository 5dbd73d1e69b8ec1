"""Synthetic movements of the eyes and lids, in units of one blink.

A level has two rows. The first is vertical, and positive for closing lids and for a look up. The
second is horizontal, and positive for a look to the right.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_DEGREES_A_BLINK = 35.0  # of vertical gaze, for the same voltage at the forehead
_CLOSED_LEVEL = 1.5  # the eyes roll up behind closed lids, which adds half a blink
_LID_LAG = 0.35  # the share of a vertical glance that comes from the slower lids
_DECAYS_A_BLOCK = 20.0
# Degrees up, degrees aside and seconds, each as its least and its most.
GLANCES = {
    "side_mirror": ((-8, 0), (25, 45), (0.5, 1.5)),
    "rear_mirror": ((8, 18), (15, 30), (0.5, 2.5)),
    "instruments": ((-30, -12), (0, 25), (0.5, 3.0)),
}


class Move(NamedTuple):
    """A smooth step of the level."""

    start: float
    seconds: float
    vertical: float
    horizontal: float = 0.0


def level_of(moves: Iterable[Move], times: Vector) -> Vector:
    """Add up the moves at these rising times. The result has the shape (2, n_times)."""
    level = np.zeros((2, len(times)))
    for start, seconds, *size in moves:
        first, end = np.searchsorted(times, (start, start + seconds))
        step = np.array(size)[:, None]
        level[:, first:end] += step * np.sin(np.pi / 2 * (times[first:end] - start) / seconds) ** 2
        level[:, end:] += step
    return level


def blink(at: float, rng: np.random.Generator, held: float = 0.0) -> list[Move]:
    """The lids fall in a tenth of a second, stay for `held` seconds, and rise more slowly."""
    size, falling = rng.uniform(0.8, 1.2), rng.uniform(0.08, 0.12)
    rising = [Move(at + falling + held, times * falling, -size / 2) for times in (1.5, 3.5)]
    return [Move(at, falling, size), *rising]


def closing(at: float, seconds: float = 0.15) -> list[Move]:
    """The lids close in `seconds`. Sleepy ones take from half a second to several."""
    return [Move(at, seconds, 1), Move(at, seconds + 0.2, _CLOSED_LEVEL - 1)]


def opening(at: float) -> list[Move]:
    return [Move(at, 0.25, -_CLOSED_LEVEL)]


def glance(at: float, target: str, rng: np.random.Generator) -> list[Move]:
    """A look at one of GLANCES and back. The lids follow its vertical part."""
    up, aside, seconds = (rng.uniform(*limits) for limits in GLANCES[target])
    up, aside = up / _DEGREES_A_BLINK, rng.choice([-1, 1]) * aside / _DEGREES_A_BLINK
    saccade = 0.02 + 0.08 * math.hypot(up, aside)
    moves = []
    for start, sign in ((at, 1), (at + seconds, -1)):
        moves.append(Move(start, saccade, sign * up * (1 - _LID_LAG), sign * aside))
        moves.append(Move(start, saccade + 0.1, sign * up * _LID_LAG))
    return moves


def driving_glances(
    seconds: float, rng: np.random.Generator, targets: Iterable[str] = GLANCES
) -> list[Move]:
    """About ten glances a minute, all of which have returned after `seconds`."""
    names, moves = list(targets), []
    at = rng.uniform(0, 4)
    while (own := glance(at, names[rng.integers(len(names))], rng))[-1].start < seconds - 0.5:
        moves += own
        at = own[-1].start + 0.6 + rng.exponential(4)
    return moves


def low_passed(x: Vector, decay: float, before: float = 0.0) -> Vector:
    """Return y[n] = y[n - 1] + (1 - exp(-decay)) * (x[n] - y[n - 1]), from y[-1] = `before`.

    A level less this is what an amplifier with a first-order high-pass gives.
    """
    y = np.empty_like(x)
    length = max(int(_DECAYS_A_BLOCK / decay), 1) if decay else max(len(x), 1)
    for first in range(0, len(x), length):
        part = x[first : first + length]
        growth = np.exp(decay * np.arange(1, len(part) + 1))
        own = (before - math.expm1(-decay) * np.cumsum(part * growth)) / growth
        y[first : first + length], before = own, own[-1]
    return y
