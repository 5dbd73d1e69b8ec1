"""Turn two electrodes into a trace in which each movement of the eyelids is a pulse.

The trace is what a Muse would record: the voltage behind a first-order high-pass. Headsets with
another coupling are converted to it, so that one classifier serves them all.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.stream import Samples
from wakeband_edge.signal.quality import LONGEST_FILLED
from wakeband_kernels._core import EyelidFilter, find_pulses, measure_pulse

RATE = 40
"""Samples a second in the trace."""
HIGH_PASS = 1.5
LOW_PASS = 10.0
LEAK = 2 * math.pi * HIGH_PASS / RATE
BEFORE, AFTER, HOLD = RATE, RATE // 2, 2 * RATE
"""Samples that the classifier sees before a peak, after it at first, and after it at most."""
KINDS = ("other", "blink", "step")
"""What the classifier tells apart. A step is a vertical movement that has not yet returned."""

_PEAK_REACH = 4
_LEAST_PEAK = 20.0  # microvolts
_LEAST_PEAK_TO_NOISE = 3.0
# A low quantile, so that a run of blinks does not count as noise. The last figure turns it into
# the standard deviation of a normal trace.
_NOISE_QUANTILE, _NOISE_SPEED, _NOISE_SCALE = 0.25, 0.04, 2.2
# Where the bins of the features begin: single samples around the peak, and coarser far from it.
_FINE = BEFORE + np.r_[-BEFORE:-12:4, -12:-6:2, -6:12, 12:24:2, 24:HOLD:4]
_COARSE = BEFORE + np.array([-BEFORE, -24, -12, -4, 4, 12, 21, 32, 48, 64])
_FINE_SIZES, _COARSE_SIZES = (np.diff(np.r_[at, BEFORE + HOLD + 1]) for at in (_FINE, _COARSE))
N_FEATURES = 3 * len(_FINE) + 2 * len(_COARSE) + 2


@dataclass(frozen=True, slots=True)
class EyePulse:
    peak: float
    """Microvolts in the trace, with their sign."""
    height: float
    """Microvolts by which a DC amplifier would have moved, with their sign."""
    duration: float
    """Seconds for which that movement stays beyond half its height."""
    asymmetry: float
    """0 if both sides move alike, 1 if only one does, and more if they move apart."""
    shape: NDArray[np.float64]
    """The sides' mean, half their difference and the DC level, in peaks. Shape (3, n_times)."""

    @classmethod
    def from_trace(cls, left: Samples, right: Samples) -> "EyePulse":
        """Measure the pulse that peaks at BEFORE. With one side, give that side twice."""
        shape = np.empty((3, len(left)))
        peak, height, width, asymmetry = measure_pulse(left, right, BEFORE, AFTER, LEAK, shape)
        return cls(peak, height, width / RATE, asymmetry, shape)

    def features(self) -> NDArray[np.float32]:
        """Describe the shape, whatever its sign and size. What is yet to come counts as 0."""
        seen = self.shape.shape[1]
        shape = np.zeros((3, BEFORE + HOLD + 1))
        shape[:, :seen] = self.shape
        shape[2] *= self.peak / self.height
        means = np.add.reduceat(shape, _FINE, axis=1) / _FINE_SIZES
        powers = np.add.reduceat(shape[:2] ** 2, _COARSE, axis=1) / _COARSE_SIZES
        context = (seen - BEFORE) / HOLD, self.asymmetry == 0
        parts = np.arcsinh(2 * means).ravel(), np.log1p(400 * powers).ravel() / 4, context
        return np.concatenate(parts, dtype=np.float32)


def design_filter(rate: float, coupling: float) -> EyelidFilter:
    """Build the filter for a source whose own high-pass has its corner at `coupling` hertz."""
    warped = math.tan(math.pi * min(LOW_PASS / rate, 0.45))
    sections = []
    for angle in (math.pi / 8, 3 * math.pi / 8):  # a Butterworth low-pass of order 4
        damping, square = 2 * math.sin(angle) * warped, warped**2
        row = square, 2 * square, square, 2 * (square - 1), 1 - damping + square
        sections.append(np.array(row) / (1 + damping + square))
    zero, pole = (math.pi * hertz / rate for hertz in (coupling, HIGH_PASS))
    sections.append(np.array([1 + zero, zero - 1, 0, pole - 1, 0]) / (1 + pole))
    held = int(LONGEST_FILLED * rate)
    return EyelidFilter(np.array(sections), rate / RATE, held, _NOISE_QUANTILE, _NOISE_SPEED)


def noise_of(eyelid_filter: EyelidFilter) -> tuple[float, float]:
    """Return each side's noise over the last few seconds, in microvolts RMS."""
    left, right = eyelid_filter.noise()
    return _NOISE_SCALE * left, _NOISE_SCALE * right


def trace_of(samples: Samples, rate: float, coupling: float) -> Samples:
    """Filter a whole recording of shape (2, n_times)."""
    trace = np.empty((2, math.ceil(samples.shape[1] * RATE / rate) + 1))
    return trace[:, : design_filter(rate, coupling).run(samples, trace, 0)].copy()


def peaks_of(left: Samples, right: Samples, start: int, stop: int, noise: float) -> list[int]:
    """List where pulses peak. The sides must reach from `start - BEFORE` to `stop + AFTER`."""
    least = max(_LEAST_PEAK, _LEAST_PEAK_TO_NOISE * noise)
    return find_pulses(left, right, start, stop, BEFORE, AFTER, _PEAK_REACH, least)
