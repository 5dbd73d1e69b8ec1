"""Measure a baseline: the mean of each value over some windows of a calm wearer."""

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.bundle.inputs import InputLayout

Rows = NDArray[np.float32]

_ARTEFACT_MARGINS = np.array([[0.9], [0.5]])
"""How far the eye and muscle levels of clean EEG rise above their lower quartile, as logarithms."""


def baseline_means(rows: Rows, levels: Rows, reads: NDArray[np.bool_], *, robust: bool) -> Rows:
    """The mean of each column over the calm windows in which its electrodes were good, or NaN.

    Parameters
    ----------
    rows
        Shape (n_windows, n_columns).
    levels
        Shape (n_windows, 2 * n_electrodes): artefact levels, NaN for a gated electrode.
    reads
        Shape (n_columns, n_electrodes).
    robust
        Whether to leave out an electrode's blinks and clenches too. Without it, as in bundles of
        format 1, a window counts only if all electrodes are good.
    """
    levels = levels.reshape(len(rows), len(_ARTEFACT_MARGINS), reads.shape[1])
    good = np.isfinite(levels[:, 0])
    if robust and len(rows):
        rank = np.broadcast_to(good.sum(axis=0) // 4, (1, *levels.shape[1:]))
        quartiles = np.take_along_axis(np.sort(levels, axis=0), rank, axis=0)
        calm = (levels <= quartiles + _ARTEFACT_MARGINS).all(axis=1)
        good = np.where(calm.any(axis=0), calm, good)
    else:
        good &= good.all(axis=1, keepdims=True)
    counted = ~(~good @ reads.T)
    with np.errstate(invalid="ignore"):
        means = np.where(counted, rows, 0).sum(axis=0, dtype=np.float64) / counted.sum(axis=0)
    return np.asarray(means, np.float32)


class Calibration:
    """Collects a baseline's worth of good windows from each electrode.

    An electrode that is bad meanwhile holds up only the values that come from it. The values that
    are not NaN in `known` are not measured again.
    """

    def __init__(
        self, layout: InputLayout, n_windows: int, *, robust: bool, known: Rows | None = None
    ) -> None:
        self._layout, self._n_windows, self._robust = layout, n_windows, robust
        self._rows: list[Rows] = []
        self.means = (
            np.full(len(layout.names), np.nan, np.float32) if known is None else known.copy()
        )
        self._left = n_windows * np.isnan(self.means[layout.levels][: len(layout.electrodes)])

    @property
    def windows_left(self) -> int:
        """Until the first model can decide."""
        return int((self._layout.needs * self._left).max(axis=1).min())

    def waits_for(self, good: NDArray[np.bool_]) -> bool:
        """Whether any of these electrodes still lacks windows."""
        return bool(self._left[good].any())

    def add(self, row: Rows) -> bool:
        """Take a window's values. Returns whether that completed some of `means`."""
        layout = self._layout
        good = np.isfinite(row[layout.levels][: len(self._left)])
        counts = (self._left > 0) & (good if self._robust else good.all())
        if not counts.any():
            return False
        self._rows.append(row)
        self._left -= counts
        if self._left[counts].all():
            return False
        rows = np.array(self._rows)
        means = baseline_means(rows, rows[:, layout.levels], layout.reads, robust=self._robust)
        # A feature of two electrodes has no mean until both have been good at the same time.
        self._left[layout.reads[self._ready() & np.isnan(means)].any(axis=0)] = self._n_windows
        ready = self._ready()
        self.means[ready] = means[ready]
        return True

    def _ready(self) -> NDArray[np.bool_]:
        """The values that still lack a mean, though all their electrodes have enough windows."""
        waiting = self._layout.reads[:, self._left > 0].any(axis=1)
        return np.asarray(np.isnan(self.means) & ~waiting)
