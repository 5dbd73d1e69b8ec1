"""Learn how a device's sample counter runs, and count the samples that it shows to be lost."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from wakeband_bridge.stream import Samples

_REGULAR_SHARE = 0.7
_LONGEST_JUMP = 2**31
_WORD_ENDS = (2**8 - 1, 2**16 - 1, 2**24 - 1, 2**32 - 1)
_USUAL_LOSS = 8
"""Counts. A longer jump that ends just at 0 is more likely a restart than a loss."""
_LONGEST_DAMAGE = 24
"""Samples in a row whose counts may be wrong."""


@dataclass(frozen=True)
class CounterPattern:
    """How a counter runs when nothing is lost."""

    modulus: float
    """The count at which it starts again; 0 if it was not seen to wrap."""
    step: float = 1
    repeat: int = 1
    """Samples that share one count."""

    @property
    def cycle(self) -> float:
        """The number of lost samples that would leave no trace; 0 if it was not seen to wrap."""
        return self.modulus / self.step * self.repeat

    def lost(self, counts: Samples) -> Samples:
        """Count the samples lost before each count but the first, or give NaN at a restart."""
        steps = np.diff(self.mended(counts))
        steps[~np.isfinite(steps)] = 0
        to_zero = (steps < 0) & (counts[1:] == 0)
        if self.modulus:
            steps[steps < 0] += self.modulus
        else:
            wrapped = (steps < 0) & (counts[1:] <= self.step) & np.isin(counts[:-1], _WORD_ENDS)
            steps[wrapped] = self.step
        lost = np.maximum(np.round(steps / self.step) - 1, 0)
        restarted = (steps < 0) | (lost > _LONGEST_JUMP) | (to_zero & (lost > _USUAL_LOSS))
        return np.where(restarted, np.nan, lost * self.repeat)

    def mended(self, counts: Samples) -> Samples:
        """Replace damaged counts: a few wrong ones, after which the counter is where it should be.

        Taken at their word, they would lose a whole cycle in two jumps.
        """
        counts, modulus = counts.copy(), self.modulus or np.inf
        with np.errstate(invalid="ignore"):
            for last in np.flatnonzero(np.diff(counts) % modulus > self.step).tolist():
                ahead = counts[last : last + _LONGEST_DAMAGE + 2]
                packets = (ahead - ahead[0]) % modulus / self.step
                lost = packets - np.arange(len(ahead)) // self.repeat
                # After a real loss, each later count is at least as far ahead.
                ends = np.flatnonzero((lost >= 0) & (lost <= _USUAL_LOSS) & (packets < packets[1]))
                if len(ends) > 1 and packets[1] > 1:
                    steps = np.minimum(np.arange(ends[1]) // self.repeat, packets[ends[1]])
                    ahead[: ends[1]] = (ahead[0] + steps * self.step) % modulus
        return counts


def counter_pattern(counts: Samples) -> CounterPattern | None:
    """Return the pattern of a recording's first counts; None if they do not count."""
    counts = counts[np.isfinite(counts)]
    steps = np.diff(counts)
    changes = np.flatnonzero(steps)
    if len(changes) < 2:
        return None
    ((step, regular),) = Counter(steps[changes].tolist()).most_common(1)
    ((repeat, _),) = Counter(np.diff(changes).tolist()).most_common(1)
    if step < 1 or regular < _REGULAR_SHARE * len(changes):
        return None
    steps = np.diff(CounterPattern(0, step, repeat).mended(counts))
    wraps = Counter((step - steps[steps < 0]).tolist())
    modulus = max(wraps, key=lambda size: (wraps[size], size), default=0)
    if wraps[modulus] == 1:  # samples may have been lost across it, or the stream restarted
        highest = counts.max()
        word = next((size for size in (128, 256, 65_536) if 0.9 * size <= highest < size), None)
        modulus = word or (modulus if modulus < 256 else 0)
    return CounterPattern(modulus, step, repeat)
