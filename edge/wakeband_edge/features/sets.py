"""Named sets of features, and the bands of the papers that some are named after."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, permutations

from wakeband_bridge.errors import InputError
from wakeband_edge.features.catalogue import measures
from wakeband_edge.features.measures import (
    MOST_IN_RESIDUAL,
    PAIR_RECIPES,
    SPECTRAL_SHAPES,
    wavelet_measures,
)
from wakeband_edge.signal.settings import Bands, SignalSettings

PAPER_BANDS: Mapping[str, Bands] = {
    "sheikhian": {
        "delta": (0.5, 3.0),
        "theta": (4.0, 7.0),
        "alpha": (8.0, 12.0),
        "beta": (15.0, 30.0),
        "beta1": (7.5, 12.0),
        "beta2": (12.5, 15.5),
        "beta3": (16.0, 31.0),
        "high_beta": (32.0, 100.0),
    },
    "hag": {
        "theta": (4.0, 8.0),
        "alpha": (8.0, 12.0),
        "sigma": (12.0, 15.0),
        "low_beta": (15.0, 20.0),
        "high_beta": (20.0, 30.0),
    },
    "galoris": {
        "delta": (0.5, 4.0),
        "theta": (4.0, 8.0),
        "alpha": (8.0, 12.0),
        "beta": (12.0, 30.0),
        "gamma": (30.0, 100.0),
    },
}
"""For the SignalSettings that go with the set of the same name. The other papers use no bands."""

_TIME = "activity mobility complexity peak_to_peak line_length skewness kurtosis"
_NONLINEAR = "teager katz shannon_entropy renyi_entropy lyapunov period"

# Measures, with {band}, {ratio} and {wavelet} standing for each that the settings allow.
_SETS = {
    "bands": "{band}",
    "relative": "{band}_rel",
    "ratios": "{ratio}",
    "indices": "engagement alert_stress theta/alpha beta/theta beta/alpha",
    "time": _TIME,
    "spectral": " ".join(SPECTRAL_SHAPES),
    "nonlinear": _NONLINEAR,
    **{name: f"{{band}}_{name}" for name in PAIR_RECIPES},
    "residual": "{band}_residual",
    "wavelet": "{wavelet}",
    "sheikhian": "{band} theta/alpha theta/beta",
    "hag": f"{_TIME} {{band}}_rel spectral_entropy katz plv",
    "firpi": f"energy line_length mean sd skewness kurtosis sum {_NONLINEAR} "
    "peak_frequency mean_frequency",
    "galoris": "{band}",
    "niu": "{wavelet}",
}
FEATURE_SETS = tuple(_SETS)

_SITE = re.compile(r"([A-Za-z]+)(\d{1,2})")


def feature_names(
    sets: Sequence[str], channels: Sequence[str], settings: SignalSettings
) -> list[str]:
    """List the features of these sets on these electrodes, each once, set by set.

    The set `residual` is empty for more than MOST_IN_RESIDUAL electrodes.
    """
    known = measures(settings)
    # A name with a hyphen is a derivation already, and would make a pair's name ambiguous.
    plain = [name for name in channels if "-" not in name]
    couples = list(combinations(plain, 2))
    names: list[str] = []
    for name in sets:
        if name not in _SETS:
            raise InputError(
                f"Unknown feature set {name!r}. Choose from {', '.join(FEATURE_SETS)}."
            )
        chosen = [known[suffix] for suffix in _expand(_SETS[name], settings) if suffix in known]
        groups = _residual_groups(plain) if name == "residual" else couples
        for joiner, places in (("", channels), ("-", ["-".join(group) for group in groups])):
            suffixes = [measure.name for measure in chosen if measure.joiner == joiner]
            names += [f"{place}.{suffix}" for place in places for suffix in suffixes]
        if name == "indices":
            placed = _placed_indices(channels, couples)
            names += [f"{place}.{suffix}" for place, suffix in placed if suffix in known]
    return list(dict.fromkeys(names))


def _expand(patterns: str, settings: SignalSettings) -> Iterator[str]:
    choices = {
        "{band}": list(settings.bands),
        "{ratio}": ["/".join(pair) for pair in combinations(settings.bands, 2)],
        "{wavelet}": [measure.name for measure in wavelet_measures(settings)],
    }
    for pattern in patterns.split():
        field = next((field for field in choices if field in pattern), None)
        yield from [pattern.replace(field, each) for each in choices[field]] if field else [pattern]


def _residual_groups(channels: Sequence[str]) -> Sequence[tuple[str, ...]]:
    """Put each electrode before each other one, and before all the others."""
    if not 2 <= len(channels) <= MOST_IN_RESIDUAL:
        return []
    whole = [(first, *(name for name in channels if name != first)) for first in channels]
    return [*permutations(channels, 2), *whole]


def _placed_indices(
    channels: Sequence[str], couples: Sequence[tuple[str, str]]
) -> Iterator[tuple[str, str]]:
    """Yield the indices that belong to particular electrodes."""
    for first, second in couples:
        if _mirror(first) == second:
            yield f"{first}-{second}", "alpha_asymmetry"
            yield f"{first}-{second}", "lateral_index"
    for sites, joiner, suffix in (
        (("AF4", "F3"), "-", "alpha_asymmetry"),
        (("AF3", "F3"), "-", "valence"),
        (("AF3", "AF4", "F3", "F4"), "+", "arousal"),
    ):
        if set(sites) <= set(channels):
            yield joiner.join(sites), suffix


def _mirror(electrode: str) -> str | None:
    """Return the same site on the other side of the head, where odd numbers are on the left."""
    site = _SITE.fullmatch(electrode)
    if site is None:
        return None
    number = int(site[2])
    return f"{site[1]}{number + 1 if number % 2 else number - 1}"
