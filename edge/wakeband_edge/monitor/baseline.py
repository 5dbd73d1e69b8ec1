"""Learning what a wearer's features look like when calm, and keeping that current for a shift."""

import math

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift

Rows = NDArray[np.float32]

_ARTEFACT_MARGINS = np.array([[0.9], [0.5]])
"""How far the eye and muscle levels of clean EEG rise above their lower quartile, as logarithms."""
_SAMPLE_EVERY = 5.0
_TIME_CONSTANT = 300.0
_FIRST_TIME_CONSTANT = 120.0
"""A short calibration is noisy, so the average starts out quicker and slows as it gains data."""
_REFIT_TIME_CONSTANT = 30.0
"""An electrode that has had bad contact may sit differently, so its drift is learnt faster."""
_KEPT_BY_BAD_CONTACT = 0.3
_STATE_TIME_CONSTANT = 3600.0
_MOST_STATE_LEARNT = 0.3
"""Of the distance between two labels: all of a lasting change of state that is ever learnt away."""
_LEAST_SHARE_SEEN = 0.05
"""Values that carry less than this share of the weights say too little about the state."""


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

    An electrode that is bad meanwhile holds up only the values that come from it.
    """

    def __init__(self, layout: InputLayout, n_windows: int, *, robust: bool) -> None:
        self._layout, self._n_windows, self._robust = layout, n_windows, robust
        self._rows: list[Rows] = []
        self._left = np.full(len(layout.electrodes), n_windows)
        self.means = np.full(len(layout.names), np.nan, np.float32)

    @property
    def windows_left(self) -> int:
        """Until the first model can decide."""
        return int((self._layout.needs * self._left).max(axis=1).min())

    @property
    def complete(self) -> bool:
        return not self._left.any()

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


class Baseline:
    """What is subtracted from a row: the calibrated means, plus the drift since then.

    Drift is the slow average of each value's departure from its mean, less the part that looks
    like a change between labels. So a drying electrode or a shifted band is followed within
    minutes, and a slow slide into the alert's state is not.
    """

    def __init__(self, layout: InputLayout, means: Rows, drift: Drift | None) -> None:
        self._layout, self._means, self._drift = layout, means, drift
        self.reference = means.copy()
        self._departure = np.zeros(len(means))
        self._memory = np.full(len(means), _FIRST_TIME_CONSTANT)
        self._state_learnt = np.zeros(len(drift.directions) if drift else 0)
        self.due = -math.inf if drift else math.inf
        """The stream time from which `follow` wants another row."""

    def add_means(self, means: Rows) -> None:
        """Take the means of electrodes that were calibrated late."""
        late = np.isnan(self._means)
        self._means[late] = self.reference[late] = means[late]

    def follow(self, t: float, row: Rows) -> None:
        """Learn from those of a window's values that some model may read."""
        layout, drift = self._layout, self._drift
        assert drift is not None
        self.due = t + _SAMPLE_EVERY - 1e-6
        relative = row - self.reference
        valid = layout.usable(relative) @ layout.uses
        valid[layout.levels] = relative[layout.levels] <= layout.limits[0]
        memory = self._memory
        if complete := valid.all():
            np.minimum(memory + _SAMPLE_EVERY, _TIME_CONSTANT, out=memory)
        else:
            gated = layout.reads @ np.isnan(row[layout.levels][: len(layout.electrodes)])
            memory[gated] *= _KEPT_BY_BAD_CONTACT
            np.clip(
                memory + _SAMPLE_EVERY * valid, _REFIT_TIME_CONSTANT, _TIME_CONSTANT, out=memory
            )
        step = (row - self._means - self._departure) * _SAMPLE_EVERY / memory
        self._departure += step if complete else _completed(step, valid, drift)
        state = drift.weights @ self._departure
        learnable = np.minimum(np.maximum(state, -_MOST_STATE_LEARNT), _MOST_STATE_LEARNT)
        self._state_learnt += (
            (learnable - self._state_learnt) * _SAMPLE_EVERY / _STATE_TIME_CONSTANT
        )
        kept = (state - self._state_learnt) @ drift.directions
        self.reference[:] = self._means + self._departure - kept


def _completed(
    step: NDArray[np.float64], valid: NDArray[np.bool_], drift: Drift
) -> NDArray[np.float64]:
    """Move the values that could not be measured by the change of state that the others show.

    If they stood still, a change of state would look like drift for as long as a fallback is in
    use, and would be learnt away. The estimate is a ridge regression.
    """
    step = np.where(valid, step, 0)
    share = (drift.weights * valid) @ drift.directions.T
    ridge = _LEAST_SHARE_SEEN**2 * np.eye(len(share))
    state = np.linalg.solve(share.T @ share + ridge, share.T @ (drift.weights @ step))
    return np.where(valid, step, state @ drift.directions)
