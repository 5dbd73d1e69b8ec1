"""The settings of the signal path, which a bundle fixes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from wakeband_bridge.errors import InputError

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
        names = _sequence("The spatial filter's electrodes", self.electrodes, 1, MOST_ELECTRODES)
        size = len(names)
        if not all(isinstance(name, str) for name in names) or len(set(names)) < size:
            raise InputError("The spatial filter's electrodes must be names, each given once.")
        matrix = tuple(
            tuple(
                _number("A weight of the spatial filter", weight, -1000, 1000)
                for weight in _sequence("A row of the spatial filter", row, size, size)
            )
            for row in _sequence("The spatial filter's matrix", self.matrix, size, size)
        )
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
        window = _number("The window, in seconds,", self.window, 1, 60)
        notches = _sequence("The mains frequencies", self.mains, 0, _MOST_NOTCHES)
        checked = {
            "window": window,
            "hop": _number("The hop, in seconds,", self.hop, 0.05, window),
            "passband": _edges("The passband", self.passband, 0.1, _HIGHEST_FREQUENCY),
            "mains": tuple(_number("A mains frequency", hertz, 10, 1000) for hertz in notches),
            "bands": _bands(self.bands),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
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


def _number(what: str, value: object, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or value < low or not value <= high:
        raise InputError(f"{what} must be a number from {low:g} to {high:g}, not {value!r:.40}.")
    return float(value)


def _sequence(what: str, value: object, least: int, most: int) -> tuple[object, ...]:
    if isinstance(value, str) or not isinstance(value, Sequence) or not least <= len(value) <= most:
        count = str(most) if least == most else f"{least} to {most}"
        raise InputError(f"{what} must be a list of {count} items, not {value!r:.40}.")
    return tuple(value)


def _edges(what: str, value: object, lowest: float, highest: float) -> tuple[float, float]:
    low, high = (
        _number(f"{what}'s edge, in hertz,", edge, lowest, highest)
        for edge in _sequence(what, value, 2, 2)
    )
    if max(math.ceil(low), 1) >= high:
        raise InputError(
            f"{what} from {low:g} to {high:g} Hz holds no whole frequency, and spectra have a "
            "bin every 1 Hz. Give the lower edge first, and widen it."
        )
    return low, high


def _bands(bands: object) -> Bands:
    if not isinstance(bands, Mapping) or len(bands) > _MOST_BANDS:
        raise InputError(f"The bands must be at most {_MOST_BANDS} names, each with two edges.")
    for name in bands:
        if not isinstance(name, str) or not _BAND_NAME.fullmatch(name):
            raise InputError(
                f"{name!r:.40} cannot name a band. Use up to 32 letters, digits and underscores, "
                "starting with a letter."
            )
        if _WAVELET_LEVEL.match(name):
            raise InputError(f"{name!r} names a wavelet level. Give the band another name.")
    return {name: _edges(f"The band {name}", edges, 0, 1000) for name, edges in bands.items()}
