"""One rate from what the user, the file, its kind and its timestamps say."""

import math
from dataclasses import dataclass

from wakeband_bridge.files.limits import MIN_RATE
from wakeband_bridge.files.options import ReadOptions, setting

_COMMON = (100, 125, 160, 200, 220, 240, 250, 300, 400, 500, 600, 1000, 1200, 2000, 4000, 5000)
_STANDARD = sorted((*_COMMON, *(2**power for power in range(6, 15))))
_CLOCK_ERROR = 0.015
"""The share by which a device's clock and a computer's may differ unremarked."""
_BACKLOG = 0.6
"""Seconds of old samples that a dongle may deliver at once when a recording starts."""
_SAME = 1e-3
_OVERRULED_WITHIN = 0.2


@dataclass(frozen=True)
class Rates:
    stated: float | None = None
    """Written in the file."""
    usual: float | None = None
    """What the device that writes such files runs at."""
    cure: str = "Record it again at the headset's full rate."
    """For a file whose rate is too low."""


@dataclass(frozen=True)
class Measurement:
    rate: float
    error: float
    """The share by which the timestamps' jitter leaves the rate uncertain."""
    n_uneven: int = 0
    """The number of samples, if they were stamped in bursts."""

    def allows(self, rate: float) -> bool:
        explained = 0 < self.n_uneven * abs(1 / self.rate - 1 / rate) <= _BACKLOG
        return explained or abs(math.log(self.rate / rate)) <= _CLOCK_ERROR + self.error

    def __str__(self) -> str:
        return f"about {self.rate:.0f} Hz" if self.rate >= 10 else f"about {self.rate:.2g} Hz"


def choose_rate(
    rates: Rates, measured: Measurement | None, has_times: bool, options: ReadOptions
) -> tuple[float, list[str]]:
    """The rate to read at, and any warnings."""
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
    """The rate of a file that has one and no timestamps."""
    if options.rate is not None and not math.isclose(options.rate, stated, rel_tol=_SAME):
        raise options.refuse(
            f"it states a rate of {stated:g} Hz, not the {options.rate:g} Hz given. "
            f"Correct or remove {setting('rate')}."
        )
    return stated


def _without_clock(rates: Rates, has_times: bool, options: ReadOptions) -> float:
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


def _overruled(given: float, measured: Measurement) -> list[str]:
    if measured.allows(given):
        return []
    return [f"It is read at the {given:g} Hz given, but its timestamps show {measured}."]
