"""Find the samples that never arrived: from a counter, from timestamps, or from the rate."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.counters import CounterPattern
from wakeband_bridge.sources.device import Block
from wakeband_bridge.sources.source import SILENT_AFTER
from wakeband_bridge.stream import Samples

_LONGEST_LOSS = 2.0
"""Seconds. A longer loss shows as silence, so a larger step in a counter or a clock is no count."""


class CounterLosses:
    """Finds losses from the steps in a device's packet counter."""

    def __init__(self, counting: CounterPattern, rate: float) -> None:
        self.counting, self._rate = counting, rate
        self._last: float | None = None

    def split(self, samples: Samples, counters: NDArray[np.float64]) -> list[Block]:
        counting = self.counting
        # The usual case avoids NumPy, each of whose functions is slow after a sleep.
        if self._last is not None and (numbers := counters.tolist()):
            seen = {(new - old) % counting.modulus for old, new in pairwise([self._last, *numbers])}
            if seen <= {counting.step, 0 if counting.repeat > 1 else counting.step}:
                self._last = numbers[-1]
                return [Block(np.ascontiguousarray(samples))]
        readable = np.isfinite(counters)
        samples, counters = samples[:, readable], counters[readable]
        if not counters.size:
            return []
        last = counters[0] - counting.step if self._last is None else self._last
        counters = counting.mended(np.append(last, counters))[1:]
        self._last = float(counters[-1])
        steps = np.diff(counters % counting.modulus, prepend=last % counting.modulus)
        packets = np.ceil(steps % counting.modulus / counting.step)
        if counting.repeat == 1:
            # A repeated number is a duplicate, or on a Daisy half a sample left from the last.
            samples, packets = samples[:, packets > 0], packets[packets > 0]
        lost = np.maximum(packets - 1, 0) * counting.repeat
        return _blocks(samples, lost, self._rate, "the sample counter jumped")


class TimestampLosses:
    """Finds losses from the steps between timestamps, whose clock need not be ours.

    A loss moves all later samples further behind their schedule. Jitter does so only for a moment,
    and the size of its recoveries tells how large a step must be to mean anything.
    """

    _LEAST_SAMPLES = 2.5
    _JITTER_HALF_LIFE = 30.0
    _MEMORY_SECONDS = 2.0

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._last: float | None = None
        self._lags = np.zeros(1)
        """How far the latest samples lag behind their schedule, in sample periods."""
        self._jitter = 0.0

    def split(self, samples: Samples, seconds: NDArray[np.float64]) -> list[Block]:
        if not seconds.size:
            return []
        last = seconds[0] - 1 / self._rate if self._last is None else self._last
        self._last = seconds[-1]
        with np.errstate(invalid="ignore", over="ignore"):
            excess = np.diff(seconds, prepend=last) * self._rate - 1
        jumped = ~(np.abs(excess) < _LONGEST_LOSS * self._rate)
        lags = self._lags[-1] + np.cumsum(np.where(jumped, 0, excess))
        peaks = np.maximum.accumulate(np.append(self._lags.max(), lags))
        jitter = np.maximum.accumulate(np.maximum(peaks[1:] - lags, self._jitter))
        rises = lags - peaks[:-1]
        lost = np.where(rises > self._LEAST_SAMPLES + jitter, np.round(excess), 0)
        self._jitter = jitter[-1] * 0.5 ** (seconds.size / self._rate / self._JITTER_HALF_LIFE)
        self._lags = np.append(self._lags, lags)[-max(1, int(self._MEMORY_SECONDS * self._rate)) :]
        return _blocks(samples, np.where(jumped, np.inf, lost), self._rate, "the timestamps jumped")


class Shortfall:
    """Notices a stream that delivers well under its stated rate, which nothing in it may admit."""

    _MEMORY_SECONDS = 10.0
    _BURST_SECONDS = 0.75
    _TOLERANCE = 0.05

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._totals: deque[tuple[float, int]] = deque()

    def mark(self, blocks: list[Block], moment: float) -> list[Block]:
        """Mark the first of the blocks read at `moment` with a gap, if too few samples arrive."""
        totals = self._totals
        if not blocks:
            return blocks
        if not totals or moment - totals[-1][0] > SILENT_AFTER:
            self._totals = deque([(moment, 0)])
            return blocks
        total = totals[-1][1] + sum(block.samples.shape[1] + block.lost for block in blocks)
        totals.append((moment, total))
        while moment - totals[0][0] > self._MEMORY_SECONDS:
            totals.popleft()
        elapsed, count = moment - totals[0][0], total - totals[0][1]
        if count / self._rate >= (1 - self._TOLERANCE) * elapsed - self._BURST_SECONDS:
            return blocks
        gap = f"only {count / elapsed:.0f} of {self._rate:g} samples a second arrive"
        return [replace(blocks[0], gap=gap), *blocks[1:]]


def _blocks(samples: Samples, lost: NDArray[np.float64], rate: float, jump: str) -> list[Block]:
    """Cut before each sample that follows a loss."""
    if not lost.size:
        return []
    starts = [0, *(np.flatnonzero(lost[1:]) + 1).tolist()]
    blocks = []
    for start, end in zip(starts, [*starts[1:], lost.size], strict=True):
        part = np.ascontiguousarray(samples[:, start:end])
        counted = lost[start] <= _LONGEST_LOSS * rate
        blocks.append(Block(part, int(lost[start])) if counted else Block(part, gap=jump))
    return blocks


class EmotivLosses:
    """Finds losses by Emotiv's counter. A sample that its software filled in counts as lost."""

    def __init__(self, counter: int, interpolated: int, rate: float) -> None:
        self._counter, self._interpolated = counter, interpolated
        self._losses = CounterLosses(CounterPattern(modulus=round(rate)), rate)

    @classmethod
    def from_columns(cls, labels: Sequence[str], rate: float) -> "EmotivLosses | None":
        rows = {label.strip().lower().removesuffix("d"): row for row, label in enumerate(labels)}
        if "counter" in rows and "interpolate" in rows:
            return cls(rows["counter"], rows["interpolate"], rate)
        return None

    def split(self, table: Samples, eeg_rows: Sequence[int]) -> list[Block]:
        """Cut the samples into blocks at each loss. `table` has a row for each label."""
        measured = table[:, table[self._interpolated] == 0]
        return self._losses.split(measured[list(eeg_rows)], measured[self._counter])
