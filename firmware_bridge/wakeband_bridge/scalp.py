"""Where the electrodes of the 10-20, 10-10 and 10-5 systems lie on the head."""

import math
import re

import numpy as np
from numpy.typing import NDArray

Position = tuple[float, float]
"""To the right of Cz and in front of it. The nasion, ears and inion lie on the unit circle."""

_SITE = re.compile(r"([A-Za-z]+?)(?:z|([1-9]|10)(h?))")
_STEP = 0.2
"""A tenth of the way from nasion to inion, which is the systems' unit."""
_STEP_ANGLE = math.radians(18)
_RING = 4
"""The steps from Cz to the ring through Fpz, T7 and Oz."""
# Each row's steps in front of Cz.
_CROSSING_ROWS = {
    "AFp": 3.5, "AF": 3, "AFF": 2.5, "F": 2, "FFC": 1.5, "FFT": 1.5, "FC": 1, "FT": 1,
    "FCC": 0.5, "FTT": 0.5, "C": 0, "T": 0, "CCP": -0.5, "TTP": -0.5, "CP": -1, "TP": -1,
    "CPP": -1.5, "TPP": -1.5, "P": -2, "PPO": -2.5, "PO": -3, "POO": -3.5,
}  # fmt: skip
_CIRCLING_ROWS = {"N": 5, "Fp": 4, "O": -4, "OI": -4.5, "I": -5}
# Names outside the grid, by row and column: their steps from Cz, and forward from the ear.
_IRREGULAR: dict[tuple[str, float], tuple[float, float]] = {
    ("T", 1): (5, 1.5), ("CB", 1): (5, -3.5), ("O", 5): (5, -4), ("Fp", 5): (5, 4)
}  # fmt: skip


def position(electrode: str) -> Position | None:
    """Locate a site as seen from above. Return None for a name such as Ch3 or Fpz_Cz."""
    site = _SITE.fullmatch(electrode)
    if site is None:
        return None
    digit = int(site[2] or 0)
    place = _on_the_right(site[1], math.ceil(digit / 2) - (0.5 if site[3] else 0))
    return place and (-place[0] if digit % 2 else place[0], place[1])


def direction(electrode: str) -> NDArray[np.float64] | None:
    """Locate a site on a spherical head, as a unit vector with the axes right, front and up."""
    if (place := position(electrode)) is None:
        return None
    polar = math.hypot(*place) / (_STEP * _RING) * math.pi / 2
    azimuth, across = math.atan2(place[1], place[0]), math.sin(polar)
    return np.array([across * math.cos(azimuth), across * math.sin(azimuth), math.cos(polar)])


def _on_the_right(row: str, column: float) -> Position | None:
    if irregular := _IRREGULAR.get((row, column)):
        return _polar(*irregular)
    if row in _CIRCLING_ROWS and column <= 1:
        steps = _CIRCLING_ROWS[row]
        return _polar(abs(steps), math.copysign(5 - column, steps))
    if row not in _CROSSING_ROWS:
        return None
    steps = _CROSSING_ROWS[row]
    if column >= _RING:
        return _polar(column, steps)
    (x, y), midline, along = _polar(_RING, steps), _STEP * steps, column / _RING
    return x * along, midline + (y - midline) * along**2


def _polar(outward: float, forward: float) -> Position:
    radius, angle = _STEP * outward, _STEP_ANGLE * forward
    return radius * math.cos(angle), radius * math.sin(angle)
