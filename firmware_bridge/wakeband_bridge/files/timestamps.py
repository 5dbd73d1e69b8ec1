"""Find a recording's rate and gaps from its timestamps and its sample counter.

Timestamps may be rounded, repeated or stamped in bursts. A sample may be stamped late, but the ones
after it catch up. Only after a gap do all later samples stay late, so gaps are steps in the least
lateness of the coming seconds. A step that a device's counter does not share is the computer's
clock being set, and no gap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.counters import CounterPattern, counter_pattern
from wakeband_bridge.files.options import MAX_GAP_SECONDS, ReadOptions
from wakeband_bridge.files.sample_times import (
    ExpectedRate,
    MeasuredRate,
    SampleTimes,
    build_timeline,
    check_gap_count,
    choose_rate,
    no_samples,
)
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import listed

Flags = NDArray[np.bool_]

_STALL = 0.25
"""Seconds of lateness beyond which a timestamp says nothing about the rate."""
_DRIFT = 0.02
"""The share of a stall that may seem not to be made up, as the period is not exact."""
_BURST = 128
"""Samples by which a burst may part a loss from the timestamp that shows it."""
_BATCH = 2**15
_LOOKAHEAD = 2**13
_JUMP = 1.5
"""Seconds beyond which a step is not a burst or rounding."""
_CATCH_UP = 10.0
"""Seconds of samples within which a stalled link delivers its backlog."""

_SET_BACK = 0.1
"""Seconds by which a clock must run back to have been set."""

_COARSEST = 2.0
_STRETCH = 300
_EPOCHS = {1.0: 1e9, 1e-3: 1e12, 1e-6: 1e15, 1e-9: 1e18}
_STEPS = {
    86_400.0: (1e-10, 1e-6),
    1.0: (1e-5, 0.2),
    1e-3: (1.01, 200),
    1e-6: (200, 2e5),
    1e-9: (2e5, 2e8),
}


class ClockFaults(NamedTuple):
    """What the timestamps show, for each step from one sample to the next."""

    missing: Samples
    """Seconds of a gap, beyond those that the counter shows."""
    breaks: Flags
    set_by: Samples
    """Seconds by which the clock was set forward."""
    steps: Samples
    """The steps without their stalls."""


class TimingScan:
    """Finds the rate and the gaps. The first batch shows how the clock and the counter run.

    `tick` is the timestamps' unit in seconds, where it is known. `wrap` is the number of seconds
    after which they start again, as times of day do.
    """

    def __init__(
        self,
        options: ReadOptions,
        rates: ExpectedRate,
        *,
        tick: float | None = None,
        wrap: float | None = None,
    ) -> None:
        self._options, self._rates, self._tick, self._wrap = options, rates, tick, wrap
        self._pending: list[Samples] = []
        self.n_samples = self._n_settled = 0
        self._has_times = False
        self._counting: CounterPattern | None = None
        self._period: float | None = None
        self._jitter = 0.0
        self._breaks: list[tuple[int, float, float]] = []
        """The sample after each gap, samples lost by the counter, and seconds more by the clock."""
        self._clock_steps: list[tuple[int, float]] = []
        """The sample before which the clock was set, and by how many seconds."""
        self._expected = options.rate or rates.stated or rates.usual
        self._fit = np.zeros(3)
        """Sums for the slope of time on samples, between gaps: count, variance, covariance."""

    def add(self, count: int, times: Samples | None = None, counts: Samples | None = None) -> None:
        self._has_times |= times is not None
        block = np.full((2, count), np.nan)
        for row, values in zip(block, (times, counts), strict=True):
            if values is not None:
                row[:] = np.where(np.abs(values) < 1e20, values, np.nan)
        self._pending.append(block)
        self.n_samples += count
        while self.n_samples - self._n_settled > _BATCH + _LOOKAHEAD:
            self._settle(_BATCH)

    def finish(self) -> SampleTimes:
        if not self.n_samples:
            raise no_samples(self._options)
        if (remaining := self.n_samples - self._n_settled - 1) > 0:
            self._settle(remaining)
        rate, warnings = choose_rate(
            self._rates, self._measurement(), self._has_times, self._options
        )
        breaks = [(index, max(lost / rate + more, 0.0)) for index, lost, more in self._breaks]
        if steps := [(i, seconds) for i, seconds in self._clock_steps if abs(seconds) > _JUMP / 2]:
            named = listed((f"{seconds:+.1f} s at sample {i:,}" for i, seconds in steps), 3)
            warnings.append(
                f"Its timestamps jump while its counter runs on ({named}). That is taken for a "
                "change of the computer's clock."
            )
        return build_timeline(rate, self.n_samples, breaks, self._options, warnings)

    def _settle(self, n_steps: int) -> None:
        """Judge the next steps between samples, looking ahead at those that follow."""
        pending = np.hstack(self._pending) if self._pending[1:] else self._pending[0]
        self._pending = [pending[:, n_steps:]]
        times, counts = pending[:, : _BATCH + _LOOKAHEAD + 1]
        first = not self._n_settled
        if first:
            self._counting = counter_pattern(counts)
            if self._tick is None and (known := times[np.isfinite(times)]).size > 1:
                self._tick = _seconds_per_tick(known, self._expected)
        lost = self._counting.lost(counts) if self._counting else np.zeros(len(counts) - 1)
        broken = lost != 0
        lost = np.nan_to_num(lost)
        more = np.zeros_like(lost)
        if self._tick is not None:
            steps = self._steps(times, self._tick)
            if first:
                self._refuse_if_unordered(steps)
            was_set = ((steps < -_SET_BACK) | (steps > MAX_GAP_SECONDS)) & self._runs_on(broken)
            set_by, steps = np.where(was_set, steps, 0), np.where(was_set, 0, steps)
            if first:
                self._period = self._first_period(steps, lost, broken, was_set)
            if self._period is not None:
                found = self._clock_gaps(steps, lost, broken, self._period)
                more, broken, set_by = found.missing, broken | found.breaks, set_by + found.set_by
                cuts = broken | (set_by != 0)
                self._fit += _fit_sums(found.steps[:n_steps], cuts[:n_steps], lost[:n_steps])
            for step in np.flatnonzero(set_by[:n_steps]).tolist() if self._cycle else ():
                self._clock_steps.append((self._n_settled + step + 1, float(set_by[step])))
        for step in np.flatnonzero(broken[:n_steps]).tolist():
            self._breaks.append((self._n_settled + step + 1, float(lost[step]), float(more[step])))
        check_gap_count(len(self._breaks), self._options)
        self._n_settled += n_steps

    @property
    def _cycle(self) -> float:
        """The seconds after which a device's counter starts again; 0 if that is not known."""
        return self._counting.cycle / self._expected if self._counting and self._expected else 0

    def _runs_on(self, broken: Flags) -> Flags:
        """Mark the steps around which a device's counter is unbroken."""
        if not self._cycle:
            return np.zeros_like(broken)
        breaks = np.cumsum(np.pad(broken, (_BURST + 1, _BURST)))
        return np.asarray(breaks[2 * _BURST + 1 :] == breaks[: len(broken)])

    def _steps(self, times: Samples, tick: float) -> Samples:
        known = times[np.isfinite(times)]
        steps = np.diff(repaired((times - known[:1].sum()) * tick))
        if self._wrap:
            steps[steps < -self._wrap / 2] += self._wrap
        return steps

    def _refuse_if_unordered(self, steps: Samples) -> None:
        if len(steps) > 20 and ((steps < 0).mean() > 0.9 or (steps < -_JUMP).mean() > 0.1):
            raise self._options.refuse(
                "its timestamps are not in order. Sort its rows by time, earliest first."
            )

    def _first_period(
        self, steps: Samples, lost: Samples, broken: Flags, was_set: Flags
    ) -> float | None:
        """Estimate the sample period roughly, then again between the gaps that this shows."""
        rough = _rough_period(steps, lost + 1, self._expected)
        if rough is None:
            return None
        found = self._clock_gaps(steps, lost, broken, rough)
        cuts = broken | was_set | found.breaks | (found.set_by != 0)
        _, variance, covariance = _fit_sums(found.steps, cuts, lost)
        return covariance / variance if covariance > rough * variance / 2 > 0 else rough

    def _clock_gaps(
        self, steps: Samples, lost: Samples, broken: Flags, period: float
    ) -> ClockFaults:
        delays = steps - (lost + 1) * period
        reset = (steps < -_JUMP) | (steps > MAX_GAP_SECONDS)
        if self._counting and self._counting.repeat > 2:
            # These packets are stamped across the time since the last one, which hides gaps.
            set_by = np.where((steps > _JUMP) & (lost == 0), steps, 0)
            return ClockFaults(np.zeros_like(steps), reset, set_by, steps)
        overcounted = ~reset & (delays < -_JUMP) & (lost > 0)
        lateness = np.concatenate(([0], np.cumsum(np.where(reset | overcounted, 0, delays))))
        jitter = _jitter(lateness, period)
        if not self._n_settled:
            self._jitter = jitter
        least = _least_lateness(lateness, period)
        rises = np.diff(least)
        cycle = self._counting.cycle * period if self._counting else 0
        least_gap = max(1.5 * period, min(cycle / 2, _JUMP))
        tolerance = np.full_like(steps, max(least_gap, 1.5 * period + 2 * jitter))
        # Long bursts end more evenly than they last, but the final one may not have ended.
        whole_bursts = tolerance[: -math.ceil(2 * jitter / period) - 1]
        np.minimum(whole_bursts, max(least_gap, _STALL + jitter / 2), out=whole_bursts)
        tolerance[broken & (lost == 0)] = 1.5 * period + 2 * jitter  # the counter restarted
        gaps = (rises > np.maximum(tolerance, _DRIFT * delays)) & (delays > tolerance / 2)
        # An even clock gives a gap's length exactly; bursts blur the step itself.
        lengths = np.where((jitter < period) & (delays - rises < _STALL), delays, rises)
        stalled = np.maximum(lateness - least - max(2 * jitter, _STALL), 0)
        was_set = np.zeros_like(gaps)
        if cycle:
            was_set = ~broken & ~gaps & (rises > _SET_BACK + jitter) & (delays > _SET_BACK)
        if whole := self._cycle:  # only a loss of whole cycles leaves the counter unbroken
            misfit = np.abs((lengths + whole / 2) % whole - whole / 2) > 2.5 * period
            was_set |= gaps & misfit & self._runs_on(broken)
            gaps &= ~was_set
        missing = np.select([gaps, overcounted], [lengths, delays], 0.0)
        set_by = np.where(was_set, lengths, 0)
        return ClockFaults(missing, gaps | reset, set_by, steps - np.diff(stalled))

    def _measurement(self) -> MeasuredRate | None:
        count, variance, covariance = self._fit.tolist()
        if self._period is None:
            return None
        if not covariance > 0:
            return MeasuredRate(1 / self._period, 1.0)
        period = covariance / variance
        stretch_seconds = math.sqrt(12 * variance / count) * period
        n_uneven = self.n_samples if self._jitter > period else 0
        # Row numbers vouch only for a rate that the file states; a count in tens, for none.
        counting = self._counting
        counted = bool(counting and counting.step <= 2 and (self._rates.stated or counting.cycle))
        return MeasuredRate(1 / period, self._jitter / 2 / stretch_seconds, n_uneven, counted)


def _seconds_per_tick(times: Samples, expected_rate: float | None) -> float | None:
    """Return the unit of numeric timestamps; None where they could as well be a count."""
    step = _typical_step(times)
    for unit in _STEPS:
        if expected_rate and 0.8 < step * unit * expected_rate < 1.25:
            return unit
    level = float(np.median(times))
    for unit, epoch in _EPOCHS.items():
        # A long uptime in small units resembles a date, but for its steps.
        if 0.6 * epoch < level < 4 * epoch and step * unit < 100:
            return unit
    if expected_rate and 0.2 <= step < 0.99:
        return 1.0  # no unit fits that rate
    return next((unit for unit, (low, high) in _STEPS.items() if low <= step < high), None)


def repaired(times: Samples) -> Samples:
    """Replace missing timestamps and lone outliers by their neighbours' values."""
    valid = np.isfinite(times)
    if not valid.any():
        return np.zeros_like(times)
    if not valid.all():
        times = np.interp(np.arange(len(times)), np.flatnonzero(valid), times[valid])
    before, own, after = times[:-2], times[1:-1], times[2:]
    wild = np.flatnonzero((np.abs(own - before) > _JUMP) & (np.abs(after - before) < _JUMP / 2))
    times = times.copy()
    times[wild + 1] = before[wild]
    return times


def _rough_period(steps: Samples, advances: Samples, expected_rate: float | None) -> float | None:
    """Estimate the sample period from the clock's steps. Return None if the clock is of no use."""
    forward = steps[steps > 0]
    if not forward.size:
        return None
    if forward.min() > _COARSEST and 2 * forward.size < steps.size:
        return None
    usual = float(np.median(forward))
    unbroken = (steps > -_JUMP) & (steps < max(_JUMP, 3 * usual))
    unbroken &= ~_beyond_bursts(np.where(unbroken & (advances == 1), steps, 0))
    period = float(steps[unbroken].sum() / advances[unbroken].sum())
    if period > 0:
        unbroken |= _caught_up(steps, period)
        period = float(steps[unbroken].sum() / advances[unbroken].sum())
    # Where the clock ticks evenly, even short gaps stand out and can be left out of the mean.
    even = (steps > 0.3 * usual) & (steps < 2.5 * usual) & (advances == 1)
    if even.mean() > 0.9 and steps[even].mean() > period / 2:
        period = float(steps[even].mean())
    # Gaps that were missed can only have lengthened it.
    if expected_rate and 1 < period * expected_rate < 1.6:
        return 1 / expected_rate
    return period if 1e-7 < period < math.inf else None


def _jitter(lateness: Samples, period: float) -> float:
    """Estimate the jitter: how much timestamps typically catch up within two seconds."""
    length = min(max(round(2 / period), 2), len(lateness))
    spans = lateness[: len(lateness) // length * length].reshape(-1, length)
    return float(np.median((np.maximum.accumulate(spans, axis=1) - spans).max(axis=1)))


def _least_lateness(lateness: Samples, period: float) -> Samples:
    """Return, for each sample, the least lateness among it and those of the next seconds."""
    width = min(max(round(_CATCH_UP / period), 2), len(lateness))
    padded = np.full((len(lateness) // width + 2) * width, np.inf)
    padded[: len(lateness)] = lateness
    spans = padded.reshape(-1, width)
    to_end = np.minimum.accumulate(spans[:, ::-1], axis=1)[:, ::-1].ravel()
    from_start = np.minimum.accumulate(spans, axis=1).ravel()
    return np.minimum(to_end[: len(lateness)], from_start[width - 1 :][: len(lateness)])


def _fit_sums(steps: Samples, broken: Flags, lost: Samples) -> tuple[int, float, float]:
    """Sum the count, variance and covariance for the slope of time on samples, between gaps."""
    # Short losses that a counter measured need not end a stretch.
    cuts = broken & ((lost == 0) | (np.abs(steps) > 0.5))
    stretch = np.cumsum(cuts)
    sizes = np.maximum(np.bincount(stretch), 1)
    positions, times = (np.cumsum(np.where(cuts, 0, values)) for values in (lost + 1, steps))
    positions -= (np.bincount(stretch, positions) / sizes)[stretch]
    times -= (np.bincount(stretch, times) / sizes)[stretch]
    return len(steps), float((positions * positions).sum()), float((positions * times).sum())


def _beyond_bursts(steps: Samples) -> Flags:
    """Mark the few steps that are far longer than the longest of an ordinary stretch."""
    stretches = np.array_split(steps, max(len(steps) // _STRETCH, 1))
    long = steps > 2 * float(np.median([stretch.max() for stretch in stretches]))
    return long if steps[long].sum() < steps.sum() / 2 else np.zeros(len(steps), np.bool_)


def _caught_up(steps: Samples, period: float) -> Flags:
    """Mark the stalls, which are long steps whose samples all arrive soon afterwards."""
    backlog = np.clip(steps / period, 0, len(steps)).astype(np.intp)
    ends = np.arange(len(steps)) + backlog
    times = np.cumsum(steps)
    taken = times[np.minimum(ends, len(steps) - 1)] - times
    soon: Flags = (ends < len(steps)) & (taken >= 0) & (taken < steps / 2)
    return soon & (steps < _CATCH_UP)


def _typical_step(times: Samples) -> float:
    lag = min(256, max(len(times) // 4, 1))
    step = np.median(times[lag:] - times[:-lag]) / lag
    return float(step or (times[-1] - times[0]) / (len(times) - 1))
