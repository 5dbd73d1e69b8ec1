"""One pass over a recording's timestamps and counter, in constant memory."""

import math

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.files.limits import MAX_GAP_SECONDS
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.timing import clock
from wakeband_bridge.files.timing.counter import Counting, learn_counting
from wakeband_bridge.files.timing.rate import Measurement, Rates, choose_rate
from wakeband_bridge.files.timing.timeline import (
    Timeline,
    build_timeline,
    check_gap_count,
    no_samples,
)
from wakeband_bridge.stream import Samples

Flags = NDArray[np.bool_]

_STALL = 0.25
"""Seconds of lateness beyond which a timestamp says nothing about the rate."""
_DRIFT = 0.02
"""The share of a stall that may seem not to be made up, as the period is not exact."""
_BATCH = 2**15
_LOOKAHEAD = 2**13


class Survey:
    """Finds the rate and the gaps. The first batch shows how the clock and the counter run.

    `tick` is the timestamps' unit in seconds, where it is known. `wrap` is the number of seconds
    after which they start again, as times of day do.
    """

    def __init__(
        self,
        options: ReadOptions,
        rates: Rates,
        *,
        tick: float | None = None,
        wrap: float | None = None,
    ) -> None:
        self._options, self._rates, self._tick, self._wrap = options, rates, tick, wrap
        self._pending: list[Samples] = []
        self._n_samples = self._n_settled = 0
        self._has_times = False
        self._counting: Counting | None = None
        self._period: float | None = None
        self._jitter = 0.0
        self._breaks: list[tuple[int, float, float]] = []
        """The sample after each gap, samples lost by the counter, and seconds more by the clock."""
        self._fit = np.zeros(3)
        """Sums for the slope of time on samples, between gaps: count, variance, covariance."""

    def add(self, count: int, times: Samples | None = None, counts: Samples | None = None) -> None:
        self._has_times |= times is not None
        block = np.full((2, count), np.nan)
        for row, values in zip(block, (times, counts), strict=True):
            if values is not None:
                row[:] = np.where(np.abs(values) < 1e20, values, np.nan)
        self._pending.append(block)
        self._n_samples += count
        while self._n_samples - self._n_settled > _BATCH + _LOOKAHEAD:
            self._settle(_BATCH)

    def finish(self) -> Timeline:
        if not self._n_samples:
            raise no_samples(self._options)
        if (remaining := self._n_samples - self._n_settled - 1) > 0:
            self._settle(remaining)
        rate, warnings = choose_rate(
            self._rates, self._measurement(), self._has_times, self._options
        )
        breaks = [(index, max(lost / rate + more, 0.0)) for index, lost, more in self._breaks]
        return build_timeline(rate, self._n_samples, breaks, self._options, warnings)

    def _settle(self, n_steps: int) -> None:
        """Judge the next steps between samples, looking ahead at those that follow."""
        pending = np.concatenate(self._pending, axis=1)
        self._pending = [pending[:, n_steps:]]
        times, counts = pending[:, : _BATCH + _LOOKAHEAD + 1]
        first = not self._n_settled
        expected = self._options.rate or self._rates.stated or self._rates.usual
        if first:
            self._counting = learn_counting(counts)
            if self._tick is None and (known := times[np.isfinite(times)]).size > 1:
                self._tick = clock.seconds_per_tick(known, expected)
        lost = self._counting.lost(counts) if self._counting else np.zeros(len(counts) - 1)
        broken = lost != 0
        lost = np.nan_to_num(lost)
        more = np.zeros_like(lost)
        if self._tick is not None:
            steps = self._steps(times, self._tick)
            if first:
                self._refuse_if_unordered(steps)
                self._period = self._first_period(steps, lost, broken, expected)
            if self._period is not None:
                more, jumped, steps = self._clock_gaps(steps, lost, broken, self._period)
                broken |= jumped
                self._fit += clock.fit_sums(steps[:n_steps], broken[:n_steps], lost[:n_steps])
        for step in np.flatnonzero(broken[:n_steps]).tolist():
            self._breaks.append((self._n_settled + step + 1, float(lost[step]), float(more[step])))
        check_gap_count(len(self._breaks), self._options)
        self._n_settled += n_steps

    def _steps(self, times: Samples, tick: float) -> Samples:
        known = times[np.isfinite(times)]
        steps = np.diff(clock.repaired((times - known[:1].sum()) * tick))
        if self._wrap:
            steps[steps < -self._wrap / 2] += self._wrap
        return steps

    def _refuse_if_unordered(self, steps: Samples) -> None:
        if len(steps) > 20 and ((steps < 0).mean() > 0.9 or (steps < -clock.JUMP).mean() > 0.1):
            raise self._options.refuse(
                "its timestamps are not in order. Sort its rows by time, earliest first."
            )

    def _first_period(
        self, steps: Samples, lost: Samples, broken: Flags, expected: float | None
    ) -> float | None:
        """Gaps are found by the period and the period between gaps, so each is done twice."""
        rough = clock.rough_period(steps, lost + 1, expected)
        if rough is None:
            return None
        _, jumped, steps = self._clock_gaps(steps, lost, broken, rough)
        _, variance, covariance = clock.fit_sums(steps, broken | jumped, lost)
        return covariance / variance if covariance > rough * variance / 2 > 0 else rough

    def _clock_gaps(
        self, steps: Samples, lost: Samples, broken: Flags, period: float
    ) -> tuple[Samples, Flags, Samples]:
        """Seconds missing beyond the counter's, where the clock broke, and steps without stalls."""
        delays = steps - (lost + 1) * period
        reset = (steps < -clock.JUMP) | (steps > MAX_GAP_SECONDS)
        if self._counting and self._counting.repeat > 2:
            # These packets are stamped across the time since the last one, which hides gaps.
            return np.zeros_like(steps), reset, steps
        overcounted = ~reset & (delays < -clock.JUMP) & (lost > 0)
        lateness = np.concatenate(([0], np.cumsum(np.where(reset | overcounted, 0, delays))))
        jitter = clock.jitter(lateness, period)
        if not self._n_settled:
            self._jitter = jitter
        least = clock.least_lateness(lateness, period)
        rises = np.diff(least)
        cycle = self._counting.cycle * period if self._counting else 0
        least_gap = max(1.5 * period, min(cycle / 2, clock.JUMP))
        tolerance = np.full_like(steps, max(least_gap, 1.5 * period + 2 * jitter))
        # Long bursts end more evenly than they last, but the final one may not have ended.
        whole_bursts = tolerance[: -math.ceil(2 * jitter / period) - 1]
        np.minimum(whole_bursts, max(least_gap, _STALL + jitter / 2), out=whole_bursts)
        tolerance[broken & (lost == 0)] = 1.5 * period + 2 * jitter  # the counter restarted
        gaps = (rises > np.maximum(tolerance, _DRIFT * delays)) & (delays > tolerance / 2)
        # An even clock gives a gap's length exactly; bursts blur the step itself.
        lengths = np.where((jitter < period) & (delays - rises < _STALL), delays, rises)
        stalled = np.maximum(lateness - least - max(2 * jitter, _STALL), 0)
        missing = np.select([gaps, overcounted], [lengths, delays], 0.0)
        return missing, gaps | reset, steps - np.diff(stalled)

    def _measurement(self) -> Measurement | None:
        count, variance, covariance = self._fit.tolist()
        if self._period is None:
            return None
        if not covariance > 0:
            return Measurement(1 / self._period, 1.0)
        period = covariance / variance
        stretch_seconds = math.sqrt(12 * variance / count) * period
        n_uneven = self._n_samples if self._jitter > period else 0
        return Measurement(1 / period, self._jitter / 2 / stretch_seconds, n_uneven)
