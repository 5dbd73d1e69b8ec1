"""What each headset measures: its electrodes and their places, reference, rate and bandwidth."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError


@dataclass(frozen=True)
class Headset:
    """The fixed facts of one model of headset."""

    name: str
    rate: float
    """The lowest rate at which the model streams."""
    electrodes: tuple[str, ...]
    """In input order. For OpenBCI boards this is the standard wiring."""
    reference: str | None = None
    """The site that the electrodes are measured against. None is an earlobe, as in most labs."""
    bandwidth: tuple[float, float] = (0.0, math.inf)
    """The hertz that its maker says it passes. Without a stated limit, only the rate sets one."""


MUSE_RAIL = 999.5
"""Microvolts either side of 0 at which a Muse clips, unless it is an Athena."""
ATHENA_RAIL = 724.8

_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")

HEADSETS = {
    headset.name: headset
    for headset in (
        Headset("muse", 256, ("TP9", "AF7", "AF8", "TP10"), "Fpz"),
        Headset("cyton", 250, _CYTON),
        Headset("daisy", 125, (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")),
        # From the specifications in Emotiv's manuals. The Insight's reference is the left mastoid.
        Headset("epoc", 128, _EPOC, "P3", (0.2, 45.0)),
        Headset("insight", 128, ("AF3", "T7", "Pz", "T8", "AF4"), "TP9", (0.5, 43.0)),
    )
}


def find_headset(name: str) -> Headset:
    try:
        return HEADSETS[name.strip().lower()]
    except KeyError:
        raise InputError(f"Unknown headset {name!r}. Choose from {', '.join(HEADSETS)}.") from None


def reference_of(electrodes: Iterable[str | None]) -> str | None:
    """The reference of the headset that has exactly these electrodes, if there is one."""
    names = set(electrodes)
    return next((each.reference for each in HEADSETS.values() if names == {*each.electrodes}), None)


# Rows of the 10-5 system, in steps of 10% of the way from the nasion to the inion, from Cz.
_ROWS = {
    "Fp": 4, "AFp": 3.5, "AF": 3, "AFF": 2.5, "F": 2, "FFC": 1.5, "FFT": 1.5, "FC": 1, "FT": 1,
    "FCC": 0.5, "FTT": 0.5, "C": 0, "T": 0, "CCP": -0.5, "TTP": -0.5, "CP": -1, "TP": -1,
    "CPP": -1.5, "TPP": -1.5, "P": -2, "PPO": -2.5, "PO": -3, "POO": -3.5, "O": -4,
}  # fmt: skip
_SITE = re.compile(r"([A-Za-z]+?)(?:z|(\d+)(h?))")
_STEP = math.pi / 8


def site_position(site: str) -> NDArray[np.float64] | None:
    """A site's direction from the centre of a spherical head: right, front, up."""
    match = _SITE.fullmatch(site)
    if not match or match[1] not in _ROWS or site in ("T1", "T2"):
        return None
    row, number = _ROWS[match[1]], int(match[2] or 0)
    midline = np.array([0.0, math.sin(row * _STEP), math.cos(row * _STEP)])
    # Each row runs from the midline to column 4 (T7, F7, Fp1) on the equator, and on below it.
    column: float = 4 if abs(row) == 4 and number in (1, 2) else math.ceil(number / 2)
    if match[3]:
        column -= 2 if abs(row) == 4 else 0.5
    azimuth = row * math.pi / 10
    equator = np.array([math.cos(azimuth) * (-1 if number % 2 else 1), math.sin(azimuth), 0.0])
    if column >= 4:
        below = (column - 4) * _STEP
        return np.array([*equator[:2] * math.cos(below), -math.sin(below)])
    arc, share = math.acos(midline @ equator), column / 4
    between = midline * math.sin((1 - share) * arc) + equator * math.sin(share * arc)
    return np.asarray(between / math.sin(arc))
