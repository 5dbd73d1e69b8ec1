"""Fixed maps across electrodes: the average reference, and blink removal by ICA."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.stats import kurtosis
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from wakeband_edge.signal.settings import SpatialFilter
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.data.manifest import Entry, Manifest
from wakeband_trainer.data.table import FeatureTable, read_electrodes

_FRONT_TO_BACK = ("Fp", "AF", "F")
_SECONDS_FITTED = 600.0
_BAND = (1.0, 30.0)
_FITTING_RATE = 100
_MOST_COMPONENTS = 20
_MOST_REMOVED = 2
_BLINK_KURTOSIS = 2.0
"""Excess kurtosis. Rare, large deflections exceed it; ongoing EEG stays near 0."""
_BLINK_SMOOTHNESS = 0.9
"""Correlation between samples 10 ms apart, which a signal mostly below 7 Hz exceeds."""


def rereference(electrodes: tuple[str, ...], reference: str) -> SpatialFilter:
    size = len(electrodes)
    return _filter(electrodes, np.eye(size) - (1 / size if reference == "average" else 0))


def remove_blinks(
    manifest: Manifest, table: FeatureTable, rows: Indices, seed: int
) -> SpatialFilter:
    """Add to the table's spatial filter a projection that drops the blinks found in `rows`."""
    spatial, windows = table.signal.spatial, table.windows
    assert spatial is not None
    good = windows.thinned(rows[~table.faults[rows].any(axis=1)], windows.length)
    good = good[:: 1 + int(len(good) * windows.length / _SECONDS_FITTED)]
    pieces = [
        piece
        for index in np.unique(windows.recording[good])
        for piece in _windows_of(
            manifest.entries[index],
            spatial.electrodes,
            windows.time[good[windows.recording[good] == index]],
            windows.length,
        )
    ]
    if not pieces:
        return spatial
    projection = blink_projection(np.hstack(pieces), spatial.electrodes, seed)
    return _filter(spatial.electrodes, np.array(spatial.matrix) @ projection)


def blink_projection(samples: Doubles, electrodes: tuple[str, ...], seed: int) -> Doubles:
    """Return a map that removes any components that are slow, spiky and strongest at the front."""
    size = len(electrodes)
    variances = np.linalg.eigvalsh(np.cov(samples))
    rank = int(np.count_nonzero(variances > 1e-6 * variances[-1]))
    ica = FastICA(min(rank, _MOST_COMPONENTS), max_iter=100, tol=1e-3, random_state=seed % 2**32)
    with warnings.catch_warnings():
        # Gaussian components never settle. Blinks, far from Gaussian, do so in the first steps.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = ica.fit_transform(samples.T)
    peakedness = kurtosis(sources)
    smoothness = (sources[1:] * sources[:-1]).mean(axis=0) / sources.var(axis=0)
    strongest = np.abs(ica.mixing_).argmax(axis=0)
    frontal = np.isin(strongest, _frontmost(electrodes))
    found = np.flatnonzero(
        frontal & (peakedness > _BLINK_KURTOSIS) & (smoothness > _BLINK_SMOOTHNESS)
    )
    power = (ica.mixing_[:, found] ** 2).sum(axis=0)
    blinks = found[np.argsort(-power)][: min(_MOST_REMOVED, size // 3)]
    return np.asarray(np.eye(size) - ica.mixing_[:, blinks] @ ica.components_[blinks])


def _frontmost(electrodes: tuple[str, ...]) -> list[int]:
    for prefix in _FRONT_TO_BACK:
        if found := [index for index, name in enumerate(electrodes) if name.startswith(prefix)]:
            return found
    return []


def _windows_of(
    entry: Entry, electrodes: tuple[str, ...], ends: Doubles, length: float
) -> Iterator[Doubles]:
    """Yield the band-passed windows that end at `ends`, at about the fitting rate."""
    rate = entry.rate
    parts: list[list[Doubles]] = [[] for _ in ends]
    for chunk in read_electrodes(entry, electrodes)[1]:
        times = chunk.time + np.arange(chunk.samples.shape[1]) / rate
        if chunk.time > ends[-1]:
            break
        for index in np.flatnonzero((ends > times[0]) & (ends - length <= times[-1])):
            first, last = np.searchsorted(times, [ends[index] - length, ends[index]])
            parts[index].append(chunk.samples[:, first:last])
    band = butter(2, (_BAND[0], min(_BAND[1], 0.4 * rate)), "bandpass", fs=rate, output="sos")
    for samples in (np.hstack(part) for part in parts if part):
        if np.isfinite(samples).all():
            yield sosfiltfilt(band, samples)[:, :: max(1, round(rate / _FITTING_RATE))]


def _filter(electrodes: tuple[str, ...], matrix: Doubles) -> SpatialFilter:
    return SpatialFilter(electrodes, tuple(map(tuple, matrix.tolist())))
