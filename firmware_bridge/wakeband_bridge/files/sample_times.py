"""The stream time of every sample: a recording's rate, and its gaps."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_bridge.files.options import MAX_GAPS, MAX_RATE, MIN_RATE, ReadOptions, setting
from wakeband_bridge.stream import samples_lost

_COMMON = (100, 125, 160, 200, 220, 240, 250, 300, 400, 500, 600, 1000, 1200, 2000, 4000, 5000)
_STANDARD = sorted((*_COMMON, *(2**power for power in range(6, 15))))
_CLOCK_ERROR = 0.015
"""The share by which a device's clock and a computer's may differ unremarked."""
_BACKLOG = 0.6
"""Seconds of old samples that a dongle may deliver at once when a recording starts."""
_SAME = 1e-3
_OVERRULED_WITHIN = 0.2


@dataclass(frozen=True, slots=True)
class Gap:
    index: int
    """The first sample after it."""
    time: float
    """That sample's stream time."""
    seconds: float
    reason: str


@dataclass(frozen=True)
class SampleTimes:
    """Converts between a sample's index and its stream time."""

    rate: float
    n_samples: int
    gaps: tuple[Gap, ...]
    rate_warnings: tuple[str, ...]

    @property
    def duration(self) -> float:
        return self.time_of(self.n_samples)

    def time_of(self, index: int) -> float:
        passed = bisect_right(self.gaps, index, key=lambda gap: gap.index)
        if not passed:
            return index / self.rate
        gap = self.gaps[passed - 1]
        return gap.time + (index - gap.index) / self.rate

    def index_at(self, time: float) -> int:
        """Return the sample nearest to a time, or the first after it where it falls in a gap."""
        passed = bisect_right(self.gaps, time, key=lambda gap: gap.time)
        gap = self.gaps[passed - 1] if passed else None
        first, start = (gap.index, gap.time) if gap else (0, 0.0)
        stop = self.gaps[passed].index if passed < len(self.gaps) else self.n_samples
        return max(min(first + round((time - start) * self.rate), stop), 0)

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.gaps:
            return self.rate_warnings
        longest = max(self.gaps, key=lambda gap: gap.seconds)
        summary = (
            f"It has {len(self.gaps)} gaps; the longest is" if self.gaps[1:] else "It has a gap"
        )
        at = longest.time - longest.seconds
        return (*self.rate_warnings, f"{summary} at {at:.1f} s: {longest.reason}.")


def build_timeline(
    rate: float,
    n_samples: int,
    breaks: Sequence[tuple[int, float]],
    options: ReadOptions,
    warnings: Sequence[str] = (),
) -> SampleTimes:
    """Check a rate, and place the gaps.

    `breaks` pairs the sample after each gap, in order, with the seconds lost; 0 if unknown.
    """
    if not n_samples:
        raise no_samples(options)
    check_rate(rate, options)
    check_gap_count(len(breaks), options)
    gaps, missing = [], 0.0
    for index, seconds in breaks:
        missing += seconds
        gaps.append(Gap(index, index / rate + missing, seconds, _reason(seconds, rate)))
    return SampleTimes(float(rate), n_samples, tuple(gaps), tuple(warnings))


def no_samples(options: ReadOptions) -> Exception:
    return options.refuse("it holds no samples. Record or export it again.")


def check_rate(rate: float, options: ReadOptions) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise options.refuse(
            f"its rate is {rate:.6g} Hz, and EEG is read at {MIN_RATE} to {MAX_RATE:,} Hz. "
            f"Export the raw signal within those limits, and check any {setting('rate')}."
        )


def check_gap_count(count: int, options: ReadOptions) -> None:
    if count > MAX_GAPS:
        raise options.refuse(
            f"it has more than {MAX_GAPS:,} gaps, the limit. Check that its rows are in order."
        )


def _reason(seconds: float, rate: float) -> str:
    if seconds >= 1:
        return f"{seconds:.{0 if seconds >= 100 else 1}f} s missing"
    if count := round(seconds * rate):
        return samples_lost(count)
    return "a break of unknown length"


@dataclass(frozen=True)
class ExpectedRate:
    """The rate that a file or its kind leads one to expect."""

    stated: float | None = None
    """Written in the file."""
    usual: float | None = None
    """What the device that writes such files runs at."""
    cure: str = "Record it again at the headset's full rate."
    """The advice for a file whose rate is too low."""


@dataclass(frozen=True)
class MeasuredRate:
    """The rate that timestamps show."""

    rate: float
    error: float
    """The share by which the timestamps' jitter leaves the rate uncertain."""
    n_uneven: int = 0
    """The number of samples, if they were stamped in bursts."""
    is_counted: bool = False
    """Whether a counter shows that the file has each sample that was not lost."""

    def allows(self, rate: float) -> bool:
        explained = 0 < self.n_uneven * abs(1 / self.rate - 1 / rate) <= _BACKLOG
        return explained or abs(math.log(self.rate / rate)) <= _CLOCK_ERROR + self.error

    def __str__(self) -> str:
        return f"about {self.rate:.0f} Hz" if self.rate >= 10 else f"about {self.rate:.2g} Hz"


def choose_rate(
    rates: ExpectedRate, measured: MeasuredRate | None, has_times: bool, options: ReadOptions
) -> tuple[float, list[str]]:
    """Choose between the stated, the measured and the given rate. Return it with any warnings."""
    if measured is None:
        return _without_clock(rates, has_times, options), []
    if options.rate is not None and options.rate == rates.stated:
        return options.rate, _overruled(options.rate, measured)
    if measured.rate * (1 + _CLOCK_ERROR + measured.error) < MIN_RATE:
        each = "one row a second, " if 0.8 < measured.rate < 1.25 else ""
        cure = rates.cure
        if rates.stated:
            cure = f"If they are wrong, confirm its {rates.stated:g} Hz with {setting('rate')}."
        raise options.refuse(
            f"its timestamps show {each}{measured}, and EEG needs at least {MIN_RATE} Hz. {cure}"
        )
    if options.rate is not None:
        if abs(math.log(measured.rate / options.rate)) > _OVERRULED_WITHIN + measured.error:
            raise options.refuse(
                f"its timestamps show {measured}, not the {options.rate:g} Hz given. Correct or "
                f"remove {setting('rate')}; if the timestamps are wrong, delete their column."
            )
        return options.rate, _overruled(options.rate, measured)
    expected = rates.stated or rates.usual
    if expected and measured.allows(expected):
        return expected, []
    # No clock is wrong by half, but a header may be.
    if expected and measured.is_counted and 0.6 < measured.rate / expected < 1.6:
        return expected, [
            f"Its timestamps show {measured}, but it is read at its device's {expected:g} Hz, as "
            f"its counter runs on. If they are right, give the rate with {setting('rate')}."
        ]
    best, second = sorted(_STANDARD, key=lambda rate: abs(math.log(measured.rate / rate)))[:2]
    if abs(math.log(measured.rate / second)) < measured.error:
        doubt = f"timestamps show {measured}, but are too uneven for so short a recording to"
        if rates.stated:
            return rates.stated, [f"Its {doubt} overrule the {rates.stated:g} Hz that it states."]
        raise options.refuse(
            f"its {doubt} tell {best} Hz from {second}. Give the rate with {setting('rate')}."
        )
    close = abs(math.log(measured.rate / best)) < _CLOCK_ERROR / 3 + measured.error
    rate = float(best if close else f"{measured.rate:.5g}")
    if not expected:
        return rate, []
    claim = "It states" if rates.stated else "Such files usually run at"
    return rate, [
        f"{claim} {expected:g} Hz, but its timestamps show {measured}, so it is read at {rate:g} "
        f"Hz. If the timestamps are wrong, give the rate with {setting('rate')}."
    ]


def stated_rate(stated: float, options: ReadOptions) -> float:
    """Return a file's stated rate, and refuse a given one that disagrees with it."""
    if options.rate is not None and not math.isclose(options.rate, stated, rel_tol=_SAME):
        raise options.refuse(
            f"it states a rate of {stated:g} Hz, not the {options.rate:g} Hz given. "
            f"Correct or remove {setting('rate')}."
        )
    return stated


def _without_clock(rates: ExpectedRate, has_times: bool, options: ReadOptions) -> float:
    if rates.stated:
        return stated_rate(rates.stated, options)
    if options.rate:
        return options.rate
    cause = (
        "its timestamps are too few, too coarse or of unknown unit to give its sampling rate"
        if has_times
        else "it has no timestamps and does not state its sampling rate"
    )
    hint = f" Such files usually run at {rates.usual:g} Hz." if rates.usual else ""
    raise options.refuse(f"{cause}. Give the rate in Hz with {setting('rate')}.{hint}")


def _overruled(given: float, measured: MeasuredRate) -> list[str]:
    if measured.allows(given):
        return []
    return [f"It is read at the {given:g} Hz given, but its timestamps show {measured}."]
