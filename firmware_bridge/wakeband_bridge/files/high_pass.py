"""The high-pass that a recording has passed, as far as its header tells."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.headsets import GANGLION, HEADSETS, headset_with, vendors_coupling

_HIDES_CLOSURES = 0.5
"""Hertz. A filter from here up is usually a steep one, which leaves little of the eyelids' step."""
_FIRST_ORDER = " (order 1)"
_STATED = re.compile(
    r"\b(?:HPF?|high[ -]?pass|BP)\s*[:=]?\s*(?:(DC)|(\d{0,6}[.,]?\d{1,9})\s*(s(?:ec)?\b)?)"
    rf"(?:Hz({re.escape(_FIRST_ORDER)}))?",
    re.IGNORECASE,
)
_OPENBCI_RANGES = {(-187_500.0, 187_500.0): HEADSETS["cyton"], (-15_686.0, 15_686.0): GANGLION}
"""The physical ranges that OpenBCI's GUI gives its boards in a BDF file."""


class HighPass(NamedTuple):
    """A filter that a header names. 0 Hz is a DC amplifier."""

    hertz: float
    first_order: bool = False


def prefiltering(coupling: float | None) -> str:
    """Write a coupling as the "prefiltering" field of an EDF signal."""
    if coupling is None:
        return ""
    return f"HP:{coupling:g}Hz{_FIRST_ORDER}" if coupling else "HP:DC"


def stated_filters(field: str) -> list[HighPass]:
    """Read an EDF signal's "prefiltering". Programs write 0 Hz where they know of no filter."""
    filters = []
    for direct, number, seconds, first_order in _STATED.findall(field):
        if direct:
            filters.append(HighPass(0.0, True))
        elif value := float(number.replace(",", ".")):
            # A time constant describes a filter of the first order.
            hertz = float(f"{1 / (math.tau * value):.3g}") if seconds else value
            filters.append(HighPass(hertz, bool(seconds or first_order)))
    return filters


def edf_coupling(labels: Sequence[str], physical: tuple[float, float]) -> float | None:
    """Return the amplifier's coupling, if Emotiv's or OpenBCI's program wrote these signals."""
    if {"counter", "interpolated"} <= {label.lower() for label in labels}:
        return vendors_coupling("Emotiv", map(electrode_name, labels))
    board = _OPENBCI_RANGES.get(physical)
    return board.coupling if board else None


def coupling_after(
    filters: Sequence[HighPass], device: float | None, electrodes: Iterable[str]
) -> tuple[float | None, tuple[str, ...]]:
    """Return a recording's coupling, and a warning if one of its `filters` can hide closed eyes.

    `device` is the coupling of the amplifier, where the file's format tells it.
    """
    if steep := [hertz for hertz, first in filters if hertz >= _HIDES_CLOSURES and not first]:
        return None, (
            f"Its header names a high-pass filter at {max(steep):g} Hz, which can hide closing "
            "eyelids. To have them watched, export the recording without that filter.",
        )
    corners = [each.hertz for each in filters]
    if device is not None:
        corners.append(device)
    elif not any(each.first_order for each in filters):
        # The header may name only what a program added to a headset's own, higher filter.
        headset = headset_with(electrodes)
        if headset and headset.coupling > max(corners, default=0):
            return None, ()
    return max(corners, default=None), ()
