"""Every measure of a window, such as band power or coherence, as a recipe of kernel steps.

To add a feature, yield a `Measure` from one of the `FAMILIES`, and name it in a set in `sets.py`.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np

from wakeband_edge.features.recipe import (
    OUTPUTS,
    FeatureRecipe,
    Measure,
    Step,
    Term,
    signal,
    spectrum,
)
from wakeband_edge.signal.settings import SignalSettings
from wakeband_kernels._core import Kernel, Scale

SPECTRAL_SHAPES = {
    "spectral_entropy": (Kernel.SPECTRAL_ENTROPY, Scale.LOGIT),
    "peak_frequency": (Kernel.SPECTRAL_CENTRE, Scale.LOG),
    "mean_frequency": (Kernel.SPECTRAL_CENTRE, Scale.LOG),
}

_SCALES = {
    "mean": Scale.LINEAR,
    "activity": Scale.LOG,
    "sd": Scale.LOG,
    "energy": Scale.LOG,
    "skewness": Scale.LINEAR,
    "kurtosis": Scale.LOG,
    "mobility": Scale.LOG,
    "complexity": Scale.LOG,
    "peak_to_peak": Scale.LOG,
    "line_length": Scale.LOG,
    "katz": Scale.LOG,
    "teager": Scale.LOG,
    "shannon_entropy": Scale.LINEAR,
    "renyi_entropy": Scale.LINEAR,
    "period": Scale.LOG,
    "lyapunov": Scale.LINEAR,
}
MOST_IN_RESIDUAL = 4
"""Electrodes. A 2 s window of the delta band has too few degrees of freedom to fit more."""
_LEAST_RESIDUAL = 1e-3
"""The share of its own power that an electrode keeps, so that a bridged one stays steady."""

_KERNELS = {output: kernel for kernel, outputs in OUTPUTS.items() for output in outputs}

_DB4 = np.array(
    [
        0.2303778133088965,
        0.7148465705529157,
        0.6308807679298589,
        -0.027983769416859854,
        -0.18703481171909309,
        0.030841381835560764,
        0.0328830116668852,
        -0.010597401785069032,
    ]
)
DB4_FILTERS = np.array([_DB4, _DB4[::-1] * (-1) ** np.arange(8)], np.float32)
"""Daubechies' scaling filter with four vanishing moments, and its quadrature mirror."""


class Band(NamedTuple):
    """A frequency band as the bins of a spectrum, clipped to the passband."""

    name: str
    bins: range
    top: float
    """The band's upper edge in hertz, within the passband."""

    def power(self, electrode: str, weight: float = 1.0) -> Term:
        return Term(Step(Kernel.BAND_POWER, (spectrum(electrode),), self.bins), "power", weight)


def passband(settings: SignalSettings) -> Band:
    return _clip("", settings.passband, settings)


def passed_bands(settings: SignalSettings) -> dict[str, Band]:
    """Return the bands clipped to the passband, without those that lie outside it."""
    clipped = (_clip(name, edges, settings) for name, edges in settings.bands.items())
    return {band.name: band for band in clipped if band.bins}


def _clip(name: str, edges: tuple[float, float], settings: SignalSettings) -> Band:
    low, high = max(edges[0], settings.passband[0]), min(edges[1], settings.passband[1])
    return Band(name, range(math.ceil(low), math.ceil(high)), high)


def spectral_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield the measures of one electrode's power spectrum."""
    bands, whole = passed_bands(settings).values(), passband(settings)
    for band in bands:
        yield ratio(band.name, [band], [])
        yield ratio(f"{band.name}_rel", [band], [whole])
    for above, below in permutations(bands, 2):
        yield ratio(f"{above.name}/{below.name}", [above], [below])
    for name in SPECTRAL_SHAPES:
        yield Measure(name, partial(_shape, name, whole), whole.top)


def ratio(name: str, above: list[Band], below: list[Band], joiner: str = "") -> Measure:
    """Define the log ratio of the power in two lists of bands, summed over the electrodes."""

    def recipe(*electrodes: str) -> FeatureRecipe:
        return FeatureRecipe(
            Scale.LOG,
            tuple(band.power(electrode) for band in above for electrode in electrodes),
            tuple(band.power(electrode) for band in below for electrode in electrodes),
        )

    read = above + below
    names = tuple(band.name for band in read if band.name)
    return Measure(name, recipe, max(band.top for band in read), names, joiner)


def _shape(name: str, whole: Band, electrode: str) -> FeatureRecipe:
    kernel, scale = SPECTRAL_SHAPES[name]
    return FeatureRecipe(scale, (Term(Step(kernel, (spectrum(electrode),), whole.bins), name),))


def temporal_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield the measures of one electrode's filtered window."""
    top = settings.passband[1]
    for name in _SCALES:
        yield Measure(name, partial(_of_window, name, 1), top)
    yield Measure("sum", partial(_of_window, "mean", settings.window_samples), top)


def statistic(name: str, series: Step, weight: float = 1.0) -> FeatureRecipe:
    return FeatureRecipe(_SCALES[name], (Term(Step(_KERNELS[name], (series,)), name, weight),))


def _of_window(name: str, weight: float, electrode: str) -> FeatureRecipe:
    return statistic(name, signal(electrode), weight)


def wavelet_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield statistics of each level of a db4 wavelet transform, down to that of 0 to 4 Hz."""
    rate = settings.analysis_rate
    depth = (rate // 8).bit_length() - 1
    levels = [
        (f"d{level}", Kernel.DETAIL, level, rate / 2 ** (level + 1), rate / 2**level)
        for level in range(1, depth + 1)
    ]
    levels.append((f"a{depth}", Kernel.APPROXIMATION, depth, 0, 4))
    low, high = settings.passband
    for prefix, kernel, level, bottom, top in levels:
        if bottom < high and top > low:
            for name in ("sd", "mean", "skewness", "kurtosis"):
                recipe = partial(_of_level, name, kernel, level)
                yield Measure(f"{prefix}_{name}", recipe, min(top, high))


def series_length(step: Step, settings: SignalSettings) -> int:
    """Count the samples or wavelet coefficients in a step's output."""
    if step.kernel in (Kernel.APPROXIMATION, Kernel.DETAIL):
        return (series_length(step.inputs[0], settings) + len(_DB4) - 1) // 2
    return settings.window_samples


def _of_level(name: str, kernel: Kernel, level: int, electrode: str) -> FeatureRecipe:
    series = signal(electrode)
    for _ in range(level - 1):
        series = Step(Kernel.APPROXIMATION, (series,))
    return statistic(name, Step(kernel, (series,)))


def pair_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield the measures of two electrodes, in each band."""
    for band in passed_bands(settings).values():
        for name, recipe in PAIR_RECIPES.items():
            yield Measure(f"{band.name}_{name}", partial(recipe, band), band.top, (band.name,), "-")
    whole = passband(settings)
    yield Measure("plv", partial(_phase_locking, whole), whole.top, joiner="-")


def _asymmetry(band: Band, first: str, second: str) -> FeatureRecipe:
    return FeatureRecipe(Scale.LOG, (band.power(first),), (band.power(second),))


def _crossed(output: str, scale: Scale, band: Band, *pair: str) -> FeatureRecipe:
    step = Step(Kernel.CROSS_SPECTRUM, tuple(map(spectrum, sorted(pair))), band.bins)
    return FeatureRecipe(scale, (Term(step, output),))


def _phase_locking(band: Band, *pair: str) -> FeatureRecipe:
    phasors = tuple(Step(Kernel.PHASORS, (spectrum(name),), band.bins) for name in sorted(pair))
    return FeatureRecipe(Scale.FISHER, (Term(Step(Kernel.PHASE_LOCKING, phasors), "plv"),))


PAIR_RECIPES: dict[str, Callable[[Band, str, str], FeatureRecipe]] = {
    "asymmetry": _asymmetry,
    "correlation": partial(_crossed, "correlation", Scale.FISHER),
    "coherence": partial(_crossed, "coherence", Scale.FISHER),
    "bipolar": partial(_crossed, "bipolar", Scale.LOG),
    "plv": _phase_locking,
}


def residual_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield, for each band, the power of one electrode that the others cannot predict.

    That is its conditional variance: one over its entry in the band's inverse covariance matrix.
    """
    for band in passed_bands(settings).values():
        # A user's band may have had this name before the measure did.
        if (name := f"{band.name}_residual") not in settings.bands:
            recipe = partial(_residual, band)
            yield Measure(name, recipe, band.top, (band.name,), "-", MOST_IN_RESIDUAL)


def _residual(band: Band, first: str, *others: str) -> FeatureRecipe:
    # Gram-Schmidt. In sorted order, features of the same electrodes share the most steps.
    spectra = [spectrum(name) for name in (*sorted(others), first)]
    while len(spectra) > 1:
        spectra = [Step(Kernel.RESIDUAL, (each, spectra[0]), band.bins) for each in spectra[1:]]
    left = Term(Step(Kernel.BAND_POWER, (spectra[0],), band.bins), "power")
    return FeatureRecipe(Scale.LOG, (left, band.power(first, _LEAST_RESIDUAL)))


def index_measures(settings: SignalSettings) -> Iterator[Measure]:
    """Yield the indices of mental state in Table 1 of GALoRIS (Sensors 2020, 20, 5881).

    Those that are plain ratios or asymmetries have their names already: theta/alpha (load),
    beta/theta (neuronal activity) and alpha_asymmetry. Each needs bands with the standard names.
    """
    whole = passband(settings)
    yield Measure("lateral_index", partial(_lateral_index, whole), whole.top, joiner="-")
    theta, alpha, beta = map(passed_bands(settings).get, ("theta", "alpha", "beta"))
    if alpha and beta:
        yield ratio("arousal", [beta], [alpha], joiner="+")
        top = max(alpha.top, beta.top)
        yield Measure("valence", partial(_valence, alpha, beta), top, ("alpha", "beta"), "-")
        if theta:
            yield ratio("engagement", [beta], [alpha, theta])
            yield ratio("alert_stress", [theta, alpha], [beta])


def _lateral_index(whole: Band, first: str, second: str) -> FeatureRecipe:
    difference = (whole.power(first), whole.power(second, -1))
    return FeatureRecipe(Scale.LINEAR, difference, (whole.power(first), whole.power(second)))


def _valence(alpha: Band, beta: Band, first: str, second: str) -> FeatureRecipe:
    return FeatureRecipe(Scale.LOG, (alpha.power(first),), (beta.power(second),))


FAMILIES = (
    spectral_measures,
    temporal_measures,
    wavelet_measures,
    pair_measures,
    residual_measures,
    index_measures,
)
