"""Compile features into the kernel program that computes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.features.measures import DB4_FILTERS, series_length
from wakeband_edge.features.recipe import OUTPUTS, Feature, Step, in_order
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter
from wakeband_kernels._core import PADDING, Kernel, Program, Recipes, Welch

_MOST_MEGABYTES = 256


@dataclass(frozen=True)
class Segments:
    """The Hann segments behind Welch's spectra, which last a second and overlap by half."""

    length: int
    count: int
    """The segments in a window. The last one ends where the window does."""
    n_bins: int
    spacing: int
    """Samples between the segments that are kept for later windows."""
    new: int
    """How many of a window's segments no earlier window had."""

    @classmethod
    def from_settings(cls, settings: SignalSettings) -> "Segments":
        length = settings.analysis_rate
        half = length // 2
        count = settings.window_samples // half - 1
        n_bins = math.ceil(settings.passband[1])
        hop = settings.hop * length
        if hop.is_integer() and (hop % half == 0 or half % hop == 0):
            return cls(
                length, count, n_bins, int(min(hop, half)), min(math.ceil(hop / half), count)
            )
        return cls(length, count, n_bins, half, count)

    @property
    def n_slots(self) -> int:
        return (self.count - 1) * (self.length // 2) // self.spacing + 1

    def welch(self) -> Welch:
        taper = np.hanning(self.length + 1)[:-1]
        taper *= math.sqrt(2 / (self.length * self.count * np.sum(taper**2)))
        basis = self._sinusoids(-(np.arange(self.length // 4) + 0.5))
        return Welch(taper.astype(np.float32), basis, self.count, self.n_slots, self.spacing)

    def synthesis(self) -> NDArray[np.float32]:
        """Return the inverse transform from bins to every second sample of a segment's middle."""
        return self._sinusoids(np.arange(self.length // 4, 3 * self.length // 4, 2) + 0.5)

    def _sinusoids(self, samples: NDArray[np.floating]) -> NDArray[np.float32]:
        angles = 2 * np.pi / self.length * np.outer(np.arange(self.n_bins), samples)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)


def compile_program(
    features: Sequence[Feature],
    electrodes: Sequence[str],
    settings: SignalSettings,
    out: NDArray[np.float32],
) -> Program:
    """Compile a program that reads the windows of `electrodes` and writes `features` to `out`."""
    segments = Segments.from_settings(settings)
    signal = settings.window, settings.hop, settings.passband, settings.spatial
    tables = _tabulate(tuple(features), tuple(electrodes), *signal)
    return Program(
        steps=tables.steps,
        bins=tables.bins,
        mixing=tables.mixing,
        wavelets=DB4_FILTERS,
        synthesis=segments.synthesis(),
        welch=segments.welch(),
        recipes=Recipes(*tables.recipes, out),
        length=settings.window_samples,
        n_series=tables.n_series,
        n_values=tables.n_values,
    )


_RecipeTables = tuple[NDArray[np.intc], NDArray[np.intc], NDArray[np.float64]]


class _Tables(NamedTuple):
    """The parts of a program that it only reads."""

    steps: NDArray[np.intc]
    bins: NDArray[np.intc]
    mixing: NDArray[np.float32]
    recipes: _RecipeTables
    n_series: int
    n_values: int


@lru_cache(maxsize=16)  # training compiles the same features for each recording and disturbance
def _tabulate(
    features: tuple[Feature, ...],
    electrodes: tuple[str, ...],
    window: float,
    hop: float,
    passband: tuple[float, float],
    spatial: SpatialFilter | None,
) -> _Tables:
    settings = SignalSettings(window=window, hop=hop, passband=passband, spatial=spatial)
    steps, segments = in_order(features), Segments.from_settings(settings)
    layout = _Layout(electrodes, settings, segments)
    masks = _bin_masks(steps)
    rows: list[tuple[int, ...]] = []
    bins: list[int] = []
    mixing: list[list[float]] = []
    for step in steps:
        target = layout.place(step)
        low, high = step.bins.start, step.bins.stop
        if step.kernel is Kernel.SIGNAL:
            if spatial is None:
                continue
            row = spatial.matrix[spatial.electrodes.index(step.electrode)]
            weights = dict(zip(spatial.electrodes, row, strict=True))
            mixing.append([weights.get(name, 0.0) for name in electrodes])
            rows.append((step.kernel, 0, 0, 0, len(mixing) - 1, 0, target))
            continue
        if step.kernel is Kernel.SPECTRUM:
            low, high = len(bins), len(bins) + len(masks[step])
            bins += sorted(masks[step])
        first, second = layout.starts[step.inputs[0]], layout.starts[step.inputs[-1]]
        length = series_length(step.inputs[0], settings)
        rows.append((step.kernel, first, second, length, low, high, target))
    megabytes = (4 * layout.n_series + 8 * layout.n_values) / 1e6
    if megabytes > _MOST_MEGABYTES:
        raise InputError(
            f"These features would need {megabytes:.0f} MB of buffers, and the limit is "
            f"{_MOST_MEGABYTES} MB. Choose fewer, a shorter window or a longer hop."
        )
    return _Tables(
        steps=np.array(rows, np.intc).reshape(-1, 7),
        bins=np.array(bins, np.intc),
        mixing=np.array(mixing, np.float32).reshape(-1, len(electrodes)),
        recipes=_recipes(features, layout.starts),
        n_series=layout.n_series,
        n_values=layout.n_values,
    )


class _Layout:
    """Assigns each step's outputs a place among the program's series or its values."""

    def __init__(
        self, electrodes: Sequence[str], settings: SignalSettings, segments: Segments
    ) -> None:
        stride = settings.window_samples + PADDING
        self._windows = {name: index * stride for index, name in enumerate(electrodes)}
        self._settings = settings
        self._segments = segments
        self.starts: dict[Step, int] = {}
        # Channels are filtered in pairs.
        self.n_series = (len(electrodes) + len(electrodes) % 2) * stride
        self.n_values = 0

    def place(self, step: Step) -> int:
        segments = self._segments
        if step.kernel is Kernel.SIGNAL and self._settings.spatial is None:
            start = self._windows[step.electrode]
        elif step.kernel in (Kernel.SPECTRUM, Kernel.RESIDUAL):
            start = self._reserve_values(segments.n_slots * 2 * segments.n_bins)
        elif step.kernel is Kernel.PHASORS:
            start = self._reserve_series(segments.n_slots * segments.length // 2)
        elif step.kernel in OUTPUTS:
            start = self._reserve_values(len(OUTPUTS[step.kernel]))
        else:
            start = self._reserve_series(series_length(step, self._settings) + PADDING)
        self.starts[step] = start
        return start

    def _reserve_series(self, size: int) -> int:
        self.n_series += size
        return self.n_series - size

    def _reserve_values(self, size: int) -> int:
        self.n_values += size
        return self.n_values - size


def _bin_masks(steps: Sequence[Step]) -> dict[Step, set[int]]:
    masks: dict[Step, set[int]] = {step: set() for step in steps if step.kernel is Kernel.SPECTRUM}
    for step in steps:
        for source in step.inputs:
            if source.kernel is Kernel.SPECTRUM:
                masks[source].update(step.bins)
    return masks


def _recipes(features: Sequence[Feature], starts: dict[Step, int]) -> _RecipeTables:
    recipes = [feature.recipe for feature in features]
    shapes = [(recipe.scale, len(recipe.above), len(recipe.below)) for recipe in recipes]
    terms = [term for recipe in recipes for term in (*recipe.above, *recipe.below)]
    places = [starts[term.step] + OUTPUTS[term.step.kernel].index(term.output) for term in terms]
    return (
        np.array(shapes, np.intc).reshape(-1, 3),
        np.array(places, np.intc),
        np.array([term.weight for term in terms], np.float64),
    )
