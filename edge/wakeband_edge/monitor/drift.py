"""Follow the slow drift of a calm wearer's features."""

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift
from wakeband_edge.monitor.calibration import Rows

SAMPLE_EVERY = 5.0
"""Seconds between the windows that drift is learnt from."""
_TIME_CONSTANT = 300.0
_FIRST_TIME_CONSTANT = 120.0
"""A short calibration is noisy, so the average starts out quicker and slows as it gains data."""
_REFIT_TIME_CONSTANT = 30.0
"""An electrode that has had bad contact may sit differently, so its drift is learnt faster."""
_KEPT_BY_BAD_CONTACT = 0.3
_STATE_TIME_CONSTANT = 3600.0
_MOST_STATE_LEARNT = 0.3
"""The baseline absorbs at most this fraction of the distance between labels."""
_LEAST_SHARE_SEEN = 0.05
"""Values that carry less than this share of the weights say too little about the state."""


class Reference:
    """What is subtracted from a row: the calibrated means, plus the drift since then.

    Drift is the slow average of each value's departure from its mean, less the part that looks
    like a change between labels. So a drying electrode or a shifted band is followed within
    minutes, and a slow slide into the alert's state is not.
    """

    def __init__(self, layout: InputLayout, means: Rows, drift: Drift | None) -> None:
        self._layout, self.means, self._drift = layout, means.copy(), drift
        self.values = means.copy()
        self._departure = np.zeros(len(means))
        self._memory = np.full(len(means), _FIRST_TIME_CONSTANT)
        self._state_learnt = np.zeros(len(drift.directions) if drift else 0)

    def set_means(self, means: Rows) -> None:
        """Take the means of electrodes that were calibrated late, and forget those that are NaN."""
        changed = np.isnan(self.means) | np.isnan(means)
        self.means[changed] = self.values[changed] = means[changed]
        self._departure[changed] = 0

    def follow(self, row: Rows) -> None:
        """Learn from those of a window's values that some model may read."""
        layout, drift = self._layout, self._drift
        if drift is None:
            return
        relative = row - self.values
        valid = layout.usable(relative) @ layout.uses
        valid[layout.levels] = relative[layout.levels] <= layout.limits[0]
        memory = self._memory
        if complete := valid.all():
            np.minimum(memory + SAMPLE_EVERY, _TIME_CONSTANT, out=memory)
        else:
            gated = layout.reads @ np.isnan(row[layout.levels][: len(layout.electrodes)])
            memory[gated] *= _KEPT_BY_BAD_CONTACT
            np.clip(memory + SAMPLE_EVERY * valid, _REFIT_TIME_CONSTANT, _TIME_CONSTANT, out=memory)
        step = (row - self.means - self._departure) * SAMPLE_EVERY / memory
        self._departure += step if complete else _completed(step, valid, drift)
        state = drift.weights @ self._departure
        learnable = np.minimum(np.maximum(state, -_MOST_STATE_LEARNT), _MOST_STATE_LEARNT)
        self._state_learnt += (learnable - self._state_learnt) * SAMPLE_EVERY / _STATE_TIME_CONSTANT
        kept = (state - self._state_learnt) @ drift.directions
        self.values[:] = self.means + self._departure - kept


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
