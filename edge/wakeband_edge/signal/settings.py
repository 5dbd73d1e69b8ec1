"""The settings of the signal path, which a bundle fixes."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from wakeband_bridge.errors import InputError, check_range
from wakeband_edge.validation import checked, keys_of

Bands = Mapping[str, tuple[float, float]]

STANDARD_BANDS: Bands = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}

MOST_ELECTRODES = 256
_MOST_BANDS = 32
_MOST_NOTCHES = 8
_HIGHEST_FREQUENCY = 200.0
_BAND_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,31}")
_WAVELET_LEVEL = re.compile(r"[ad]\d+(_|$)")


@dataclass(frozen=True)
class SpatialFilter:
    """A fixed linear map across electrodes, such as a common average or the removal of blinks."""

    electrodes: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]
    """Square. Row i weighs all electrodes to give the cleaned signal of electrode i."""

    def __post_init__(self) -> None:
        names = checked(self.electrodes, tuple[str, ...], "The spatial filter's electrodes")
        matrix = checked(self.matrix, tuple[tuple[float, ...], ...], "The spatial filter's matrix")
        check_range("The spatial filter's number of electrodes", len(names), 1, MOST_ELECTRODES)
        if len(set(names)) < len(names):
            raise InputError("The spatial filter's electrodes must each be given once.")
        if {len(matrix), *map(len, matrix)} != {len(names)}:
            raise InputError(
                "The spatial filter's matrix needs a row and a column for each electrode."
            )
        for weight in itertools.chain(*matrix):
            check_range("A weight of the spatial filter", weight, -1000, 1000)
        object.__setattr__(self, "electrodes", names)
        object.__setattr__(self, "matrix", matrix)


@dataclass(frozen=True)
class SignalSettings:
    """The windows, filters and bands from which features are computed."""

    window: float = 2.0
    """Seconds of signal behind each decision."""
    hop: float = 0.5
    """Seconds between decisions."""
    passband: tuple[float, float] = (1.0, 45.0)
    mains: tuple[float, ...] = (50.0, 60.0)
    """Notched frequencies. Both by default, since a bundle may travel."""
    bands: Bands = field(default_factory=lambda: dict(STANDARD_BANDS))
    """Hertz by name, from the lower edge up to but without the upper."""
    spatial: SpatialFilter | None = None

    def __post_init__(self) -> None:
        for name, kind in _KINDS.items():
            object.__setattr__(self, name, checked(getattr(self, name), kind, f"The {name}"))
        check_range("The window, in seconds,", self.window, 1, 60)
        check_range("The hop, in seconds,", self.hop, 0.05, self.window)
        _check_edges("The passband", self.passband, 0.1, _HIGHEST_FREQUENCY)
        check_range("The number of mains frequencies", len(self.mains), 0, _MOST_NOTCHES)
        for hertz in self.mains:
            check_range("A mains frequency", hertz, 10, 1000)
        _check_bands(self.bands)
        if not isinstance(self.spatial, SpatialFilter | None):
            raise InputError("The spatial filter must have electrodes and a matrix.")

    @property
    def analysis_rate(self) -> int:
        """The rate that every source is resampled to: the lowest that holds the passband."""
        return next(rate for rate in (128, 256, 512) if self.passband[1] <= 0.4 * rate)

    @property
    def window_samples(self) -> int:
        """The window's length at the analysis rate."""
        return math.floor(self.window * self.analysis_rate + 0.5)


_KINDS = {name: kind for name, kind in keys_of(SignalSettings).items() if name != "spatial"}


def _check_edges(what: str, edges: tuple[float, float], lowest: float, highest: float) -> None:
    for edge in edges:
        check_range(f"{what}'s edge, in hertz,", edge, lowest, highest)
    low, high = edges
    if max(math.ceil(low), 1) >= high:
        raise InputError(
            f"{what} from {low:g} to {high:g} Hz holds no whole frequency, and spectra have a "
            "bin every 1 Hz. Give the lower edge first, and widen it."
        )


def _check_bands(bands: Bands) -> None:
    check_range("The number of bands", len(bands), 0, _MOST_BANDS)
    for name, edges in bands.items():
        if not _BAND_NAME.fullmatch(name):
            raise InputError(
                f"{name!r:.40} cannot name a band. Use up to 32 letters, digits and underscores, "
                "starting with a letter."
            )
        if _WAVELET_LEVEL.match(name):
            raise InputError(f"{name!r} names a wavelet level. Give the band another name.")
        _check_edges(f"The band {name}", edges, 0, 1000)
