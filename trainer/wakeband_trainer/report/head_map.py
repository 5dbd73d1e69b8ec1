"""Lay out the chosen electrodes among those offered, on a head of radius 100."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import combinations

from wakeband_bridge.scalp import position

_HEAD = 100
_SMALLEST, _LEGIBLE, _LARGEST = 3.0, 6.5, 11.0
_MOST_ENLARGED = 12


@dataclass(frozen=True)
class Dot:
    name: str
    x: float
    y: float
    radius: float
    chosen: bool

    @property
    def font_size(self) -> float:
        """The size of the dot's name, or 0 if the dot is too small to hold it."""
        return self.radius * min(0.8, 2.5 / len(self.name)) if self.radius >= _LEGIBLE else 0


@dataclass(frozen=True)
class HeadMap:
    dots: list[Dot]
    """The chosen ones come last, so that they are drawn on top."""
    unplaced_chosen: list[str]
    unplaced_others: list[str]


def head_map(offered: Sequence[str], chosen: Collection[str]) -> HeadMap:
    places = {
        name: (_HEAD * place[0], -_HEAD * place[1]) for name in offered if (place := position(name))
    }
    closest = min((math.dist(*pair) for pair in combinations(places.values(), 2)), default=_HEAD)
    radius = min(max(0.47 * closest, _SMALLEST), _LARGEST)
    enlarged = max(radius, 0.8 * _LARGEST) if len(chosen) <= _MOST_ENLARGED else radius
    dots = [
        Dot(name, x, y, enlarged if name in chosen else radius, name in chosen)
        for name, (x, y) in places.items()
    ]
    unplaced = [name for name in offered if name not in places]
    return HeadMap(
        sorted(dots, key=lambda dot: dot.chosen),
        [name for name in unplaced if name in chosen],
        [name for name in unplaced if name not in chosen],
    )
