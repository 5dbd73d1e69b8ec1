"""What each headset measures: its electrodes, reference, rate, bandwidth and coupling."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from wakeband_bridge.electrodes import numbered_names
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
    """The hertz that it passes. Without a known upper limit, only the rate sets one."""
    coupling: float = 0.0
    """The corner in hertz of its first-order high-pass, or 0 for a DC amplifier."""


MUSE_RAIL = 999.5
"""Microvolts either side of 0 at which a Muse clips, unless it is an Athena."""
ATHENA_RAIL = 724.8
GANGLION_FULL_SCALE = 1.2e6 / (1.5 * 51)
"""Microvolts: the reference voltage over the converter's and the amplifier's gains."""
GANGLION_RAIL = 0.9 * GANGLION_FULL_SCALE

_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
_EPOC = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")

HEADSETS = {
    headset.name: headset
    for headset in (
        # The 2014 Muse has a high-pass near 1 Hz. No figure is published for later ones, but in
        # their recordings a step of the eyelids dies away as if it were at 1.4 to 1.9 Hz.
        Headset("muse", 256, ("TP9", "AF7", "AF8", "TP10"), "Fpz", (1.0, math.inf), 1.5),
        Headset("cyton", 250, _CYTON),
        Headset("daisy", 125, (*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4")),
        # From the specifications in Emotiv's manuals. The Insight's reference is the left mastoid.
        Headset("epoc", 128, _EPOC, "P3", (0.2, 45.0), 0.16),
        # An EPOC's reference pads can be moved to the mastoids, and no stream says where they are.
        Headset("epoc-mastoid", 128, _EPOC, "TP9", (0.2, 45.0), 0.16),
        Headset("insight", 128, ("AF3", "T7", "Pz", "T8", "AF4"), "TP9", (0.5, 43.0), 0.5),
    )
}
# It has no standard wiring. By its schematic, 1 megohm and 22 microfarads around a gain of 51.
GANGLION = Headset("ganglion", 200.0, numbered_names(4), coupling=0.38)


def find_headset(name: str) -> Headset:
    try:
        return HEADSETS[name.strip().lower()]
    except KeyError:
        raise InputError(f"Unknown headset {name!r}. Choose from {', '.join(HEADSETS)}.") from None


def headset_with(electrodes: Iterable[str | None]) -> Headset | None:
    """Return the first headset that has exactly these electrodes, if there is one."""
    names = set(electrodes) - {None}
    return next((each for each in HEADSETS.values() if names == {*each.electrodes}), None)


def vendors_coupling(name: str, electrodes: Iterable[str | None]) -> float | None:
    """Return the coupling of an unfiltered stream or file, if `name` says Muse or Emotiv.

    The electrodes tell the model. They alone prove nothing, as any amplifier can be wired so.
    """
    headset = headset_with(electrodes)
    if headset is None or not headset.coupling:
        return None
    vendor = "muse" if headset.name == "muse" else "emotiv"
    return headset.coupling if vendor in name.lower() else None
