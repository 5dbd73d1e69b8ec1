"""Design the resampler, the band-pass and the notches, without SciPy."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.signal.settings import SignalSettings

DELAY = 0.125
"""Seconds by which resampling delays every source, so that all rates give the same windows."""
ORDER = 4
"""The order of the Butterworth high-pass, and of the low-pass."""
NOTCH_WIDTH = 4.0
"""Hertz between a notch's half-power points."""

_ATTENUATION = 70.0  # decibels: 1,000 uV of a mains harmonic aliases to 0.3 uV
_TIMING_RATE = 2**17  # phases a second, beyond which timing errors are lost in the attenuation


def usable_frequency(rate: float) -> float:
    """Return the highest frequency that features may read from a source at this rate."""
    return rate * 9 / 20


@dataclass(frozen=True)
class Polyphase:
    phases: NDArray[np.float32]
    """Shape (n_phases, n_taps), oldest input first. Each row sums to 1."""
    lag: int
    """Input samples of plain delay, which make up the rest of DELAY."""


def design_resampler(rate: float, settings: SignalSettings) -> Polyphase:
    """Design a Kaiser-windowed sinc that keeps aliases and images out of the passband."""
    target = settings.analysis_rate
    if rate == target:
        return Polyphase(np.ones((1, 1), np.float32), round(DELAY * rate))
    passed = min(settings.passband[1], usable_frequency(rate))
    # The notches would miss an image of the mains.
    strongest = max([passed, *(hertz for hertz in settings.mains if hertz < rate / 2)])
    stopped = min(target - passed, rate - strongest)
    # Kaiser's formulas, for the length in seconds and for the window's shape.
    decibels_a_second = 2.285 * 2 * math.pi * (stopped - passed)
    seconds = min((_ATTENUATION - 7.95) / decibels_a_second, 2 * DELAY)
    attenuation = 7.95 + seconds * decibels_a_second
    excess = max(attenuation - 21, 0)
    beta = 0.1102 * (excess + 12.3) if attenuation > 50 else 0.5842 * excess**0.4 + 0.07886 * excess

    reach = seconds * rate / 2
    lag = max(math.floor(DELAY * rate - reach), 0)
    n_taps = 8 * math.ceil((DELAY * rate + reach - lag) / 8)
    exact = (rate / target).as_integer_ratio()[1]
    n_phases = min(exact, 2 ** math.ceil(math.log2(_TIMING_RATE / rate)))
    ages = lag + np.arange(n_taps)[::-1] + np.arange(n_phases)[:, None] / n_phases
    offsets = ages - DELAY * rate
    inside = 1 - (offsets / reach) ** 2
    taper = np.where(inside > 0, np.i0(beta * np.sqrt(np.abs(inside))), 0)
    taps = taper * np.sinc(offsets * (passed + stopped) / rate)
    return Polyphase((taps / taps.sum(axis=1, keepdims=True)).astype(np.float32), lag)


def design_cascade(settings: SignalSettings) -> tuple[NDArray[np.float64], float]:
    """Design the filters as biquads with b0 = b2 = 1. Return rows of b1, a1, a2, and the gain."""
    rate = settings.analysis_rate
    sections = []
    gain = 1.0
    for corner, is_low_pass in zip(settings.passband, (False, True), strict=True):
        warped = math.tan(math.pi * corner / rate)
        for pole in range(ORDER // 2):
            damping = 2 * math.sin(math.pi * (2 * pole + 1) / (2 * ORDER)) * warped
            a0, a1, a2 = 1 + damping + warped**2, 2 * (warped**2 - 1), 1 - damping + warped**2
            sections.append((2.0 if is_low_pass else -2.0, a1 / a0, a2 / a0))
            gain *= (warped**2 if is_low_pass else 1) / a0
    for hertz in settings.mains:
        if hertz < rate / 2:
            b0 = 1 / (1 + math.tan(math.pi * NOTCH_WIDTH / rate))
            b1 = -2 * math.cos(2 * math.pi * hertz / rate)
            sections.append((b1, b0 * b1, 2 * b0 - 1))
            gain *= b0
    return np.array(sections), gain
