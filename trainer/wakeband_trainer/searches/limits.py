"""Keep every candidate subset within the limits on channels, features and cost."""

from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Flags, Indices
from wakeband_trainer.searches.problem import Problem

NOTHING: Indices = np.empty(0, dtype=np.intp)
_ROUNDING = 1e-9


def bits(flags: Flags) -> int:
    """Pack flags into one integer, whose unions and counts are far quicker than an array's."""
    return int.from_bytes(np.packbits(flags).tobytes())


class Limiter:
    """Builds subsets that meet a problem's limits. Refuses limits that no feature meets.

    `size` bounds a subset where the user set no limit on features.
    """

    def __init__(self, problem: Problem, size: int | None = None) -> None:
        limits, (n_features, n_channels) = problem.limits, problem.channels.shape
        for name, limit in (("channels", limits.max_channels), ("features", limits.max_features)):
            if limit is not None and not (isinstance(limit, int | np.integer) and limit >= 1):
                raise InputError(
                    f"The limit on {name} is {limit}, but must be a whole number, at least 1."
                )
        self.max_features = min(limits.max_features or size or n_features, n_features)
        self._max_channels = limits.max_channels or n_channels
        self._reads = problem.channels
        self._channels = csr_array(problem.channels, dtype=np.float64)
        self._channel_bits = [bits(row) for row in problem.channels]
        self._costs = None if limits.max_cost is None else problem.costs
        self._max_cost = limits.max_cost or 0.0
        self._needs = csr_array(self._costs.needs if self._costs else (n_features, 1))

        widths = problem.channels.sum(axis=1)
        self.allowed: Flags = widths <= self._max_channels
        """The features that meet the limits on their own."""
        if not self.allowed.any():
            raise InputError(
                f"Every feature reads at least {widths.min()} electrodes, but the limit on "
                f"channels is {self._max_channels}. Raise it, or use other features."
            )
        if self._costs:
            alone = np.array([self._costs.prices[needs].sum() for needs in self._costs.needs])
            cheapest = alone[self.allowed].min()
            self.allowed &= alone <= self._max_cost
            if not self.allowed.any():
                raise InputError(
                    f"The cheapest feature costs {cheapest:.3g} microseconds a hop, but the limit "
                    f"on cost is {self._max_cost:g}. Raise it."
                )

    def take(self, preferred: Iterable[int] | Indices, size: int | None = None) -> Indices:
        """Keep each feature, in order of preference, that still fits. The result is ascending."""
        size = min(size or self.max_features, self.max_features)
        kept: set[int] = set()
        channels, costs = 0, self._costs
        work = np.zeros(len(costs.prices) if costs else 0, dtype=bool)
        for feature in preferred.tolist() if isinstance(preferred, np.ndarray) else preferred:
            wider = channels | self._channel_bits[feature]
            if wider.bit_count() > self._max_channels:
                continue
            if costs:
                more = work | costs.needs[feature]
                if costs.prices[more].sum() > self._max_cost:
                    continue
                work = more
            channels = wider
            kept.add(feature)
            if len(kept) == size:
                break
        return np.array(sorted(kept), dtype=np.intp)

    def addable(self, subset: Indices) -> Flags:
        """Mark each feature that could join the subset without breaking a limit."""
        if len(subset) >= self.max_features:
            return np.zeros_like(self.allowed)
        unused = ~self._reads[subset].any(axis=0)
        room = self._max_channels - np.count_nonzero(~unused)
        fits: Flags = self.allowed & (self._channels @ unused <= room)
        fits[subset] = False
        if self._costs and len(subset):
            unpaid = self._costs.prices * ~self._costs.needs[subset].any(axis=0)
            extra = self._needs @ unpaid
            spare = self._max_cost - self._costs.of(subset)
            fits &= (extra == 0) | (extra <= spare - _ROUNDING)
        return fits
