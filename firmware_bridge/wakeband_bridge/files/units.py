"""Units of voltage: their spellings, and the factor that makes a recording microvolts."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.stream import Samples

_PREFIXES = {
    1e-3: "n|nano",
    1.0: "u|µ|μ|âµ|î¼|\x83ê|\ufffd|micro|mc|mu",  # also the micro sign in the wrong code page
    1e3: "m|milli",
    1e6: "",
}
_IN_LABEL = re.compile(r"[(\[]([^()\[\]]*)[)\]]$|[\s_/]([^\s_/]*)$")
# Standard deviations within a second, in microvolts. A scalp gives 5 to 50; mains adds up to 500.
_PLAUSIBLE = (0.5, 2000.0)
_RAILED_SHARE = 0.1


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one of this unit; None if it is not a unit of voltage."""
    text = unit.strip(" ()[]").lower()
    for factor, prefixes in _PREFIXES.items():
        if re.fullmatch(f"(?:{prefixes})[ -]?v(?:olts?)?", text):
            return factor
    return None


def unit_in_label(label: str) -> str:
    """Return the unit that a column's name ends with, as in "Fp1 (mV)"; otherwise ""."""
    found = _IN_LABEL.search(label.strip())
    unit = (found[1] or found[2] or "") if found else ""
    return unit if microvolts_per(unit) else ""


def choose_scale(
    probe: Samples, rate: float, units: Sequence[str], options: ReadOptions
) -> tuple[Samples, list[str]]:
    """Choose each channel's factor to microvolts from its first samples, with any warnings."""
    stated = [microvolts_per(unit) for unit in units]
    given = microvolts_per(options.unit) if options.unit else None
    known = set(filter(None, stated))
    shared = next(iter(known)) if len(known) == 1 else 1.0
    factors = np.array([given or factor or shared for factor in stated])
    warnings = []
    if given and known - {given}:
        unit = next(
            u for u, factor in zip(units, stated, strict=True) if factor not in (None, given)
        )
        warnings.append(f"It states its unit as {unit}, but is read as {options.unit}, as given.")
    elif not given and not known and any(units):
        warnings.append(
            f"Its unit, {max(units)!r}, is not one of voltage. Its values are taken as microvolts; "
            f"to change that, use {setting('unit')}."
        )
    low, high = _PLAUSIBLE
    amplitude = _typical_amplitude(probe, factors, rate)
    if amplitude is None or low <= amplitude <= high:
        return factors, warnings
    if not given and not known and amplitude * 1e3 < low <= amplitude * 1e6:
        return factors * 1e6, [
            f"It states no unit, and its values (about {amplitude:.2g}) are EEG only as volts, so "
            f"they are read as volts. To say otherwise, use {setting('unit')}."
        ]
    likely = "millivolts or volts" if amplitude < low else "nanovolts or the converter's counts"
    warnings.append(
        f"Implausible scale: its typical amplitude is {amplitude:.2g} uV, where EEG has 5 to 100. "
        f"The values may be {likely}; give the unit with {setting('unit')}."
    )
    return factors, warnings


def railed_warnings(railed: NDArray[np.bool_], names: Sequence[str], rate: float) -> list[str]:
    shares = zip(names, railed.mean(axis=1).tolist(), strict=True)
    found = [f"{name} ({share:.0%})" for name, share in shares if share >= _RAILED_SHARE]
    if not found:
        return []
    return [
        f"Channels are railed in its first {railed.shape[1] / rate:.0f} s: {', '.join(found)}. "
        "Those electrodes had no contact, or were not connected."
    ]


def _typical_amplitude(probe: Samples, factors: Samples, rate: float) -> float | None:
    """Return the median standard deviation of a second, leaving out flat or missing ones."""
    length = min(round(rate), probe.shape[1])
    seconds = probe[:, : probe.shape[1] // length * length].reshape(len(probe), -1, length)
    with np.errstate(all="ignore"):
        deviations = (seconds - seconds[..., :1]).std(axis=2) * factors[:, np.newaxis]
    live = deviations[np.isfinite(deviations) & (deviations > 0)]
    return float(np.median(live)) if live.size else None
