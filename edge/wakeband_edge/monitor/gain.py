"""Tell a change of gain, as when the headset shifts on the head, from a change of state.

A change of gain moves an electrode's slow and fast activity alike. A blink moves only the first,
and tension only the second.
"""

import math

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.selftest import features_of
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.signal.settings import SignalSettings

_TIME_CONSTANT = 1.0
_EYE_STEP, _MUSCLE_STEP = 0.3, 0.4
"""The least change of each level that counts. Twice the gain adds 0.69 to both."""
_AGREEMENT = 0.3
"""How far apart the electrodes' muscle levels may move if their gain changes together."""


class GainWatch:
    """Looks for one electrode whose levels part from those of all the others."""

    def __init__(self, bundle: Bundle) -> None:
        needs = bundle.layout.needs[[each.can_alert for each in bundle.models]]
        self._count = count = needs.shape[1]
        # Of two electrodes, either could be the one that changed.
        self._dispensable = [count > 2 and not needs[:, index].all() for index in range(count)]
        self._weight = -math.expm1(-bundle.signal.hop / _TIME_CONSTANT)
        self.reset()

    def reset(self) -> None:
        self._averages = [0.0] * 2 * self._count

    def update(self, levels: Rows) -> int | None:
        """Take levels relative to the baseline. Return the electrode that changed, if one did."""
        values, weight = levels.tolist(), self._weight
        if math.isnan(sum(values)) or True not in self._dispensable:
            return None
        pairs = zip(self._averages, values)  # noqa: B905 (a keyword would triple its cost)
        self._averages = averages = [old + weight * (new - old) for old, new in pairs]
        eye, muscle = averages[: self._count], averages[self._count :]
        ranked = sorted(muscle)
        if -_MUSCLE_STEP <= ranked[0] <= ranked[-1] <= _MUSCLE_STEP:
            return None
        for sign, extreme, nearest in ((1, ranked[-1], ranked[-2]), (-1, ranked[0], ranked[1])):
            if sign * (extreme - nearest) > _MUSCLE_STEP and sign * extreme > _MUSCLE_STEP:
                index = muscle.index(extreme)
                others = eye[:index] + eye[index + 1 :]
                apart = min(sign * (eye[index] - other) for other in others)
                if apart > _EYE_STEP and self._dispensable[index]:
                    self.reset()
                    return index
        return None


def common_gain(levels: Rows) -> float:
    """Return the logarithm of the gain that these changes of level show on all electrodes, or 0."""
    values, half = levels.tolist(), len(levels) // 2
    muscle = [each for each in values[half:] if not math.isnan(each)]
    if not muscle or max(muscle) - min(muscle) > _AGREEMENT:
        return 0.0
    gain = sum(muscle) / len(muscle)
    eye = [each * math.copysign(1, gain) for each in values[:half] if not math.isnan(each)]
    return gain if abs(gain) > _MUSCLE_STEP and min(eye) > _EYE_STEP else 0.0


def effects_of_gain(layout: InputLayout, signal: SignalSettings) -> NDArray[np.float64]:
    """Return how a row changes for each unit of log amplitude, shape (n_electrodes + 1, n_names).

    Each electrode has a row, and the last one is for all of them together.
    """
    count, rate = len(layout.electrodes), signal.analysis_rate
    # A sweep has some power in every band. NumPy's random numbers would add 6 MB to the monitor.
    times = np.arange(signal.window_samples + 1)
    sweeps = 4 * np.sin(np.outer(1 + 0.31 * np.arange(count), times**2 / 7))
    gains = np.exp(np.vstack([np.zeros(count), np.eye(count), np.ones(count)]))
    rows = np.array(
        [features_of(gain[:, None] * sweeps, rate, layout.features, signal)[0] for gain in gains]
    )
    effects = np.zeros((count + 1, len(layout.names)))
    effects[:, [layout.names.index(name) for name in layout.features]] = rows[1:] - rows[0]
    effects[:, layout.levels] = np.tile(np.log(gains[1:]), 2)
    return np.nan_to_num(effects)
