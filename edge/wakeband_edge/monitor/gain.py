"""Notice that one electrode's gain has changed, as when the headset shifts on the head."""

import math

from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.calibration import Rows

_TIME_CONSTANT = 1.0
_EYE_STEP, _MUSCLE_STEP = 0.3, 0.4
"""How far both levels must part from those of every other electrode. Twice the gain gives 0.69."""


class GainWatch:
    """A change of gain moves an electrode's slow and fast activity alike, and no other's.

    A blink moves only the first, tension only the second, and a change of state several electrodes.
    """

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
        for sign, extreme, nearest in ((1, ranked[-1], ranked[-2]), (-1, ranked[0], ranked[1])):
            if sign * (extreme - nearest) > _MUSCLE_STEP and sign * extreme > _MUSCLE_STEP:
                index = muscle.index(extreme)
                others = eye[:index] + eye[index + 1 :]
                apart = min(sign * (eye[index] - other) for other in others)
                if apart > _EYE_STEP and self._dispensable[index]:
                    self.reset()
                    return index
        return None
