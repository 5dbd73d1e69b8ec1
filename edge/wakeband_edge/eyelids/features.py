"""Design the kernels that turn four electrodes into the eye network's inputs.

The electrodes are the two that show the lids, and two that show the rhythms. Stored networks
depend on every figure here, so a change needs a new format of bundle.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.stream import Samples
from wakeband_edge.signal.quality import LONGEST_FILLED
from wakeband_kernels._core import EyeFeatures, EyeResampler

RATE = 80
"""Samples a second after resampling."""
FRAME_RATE = 10
CONTEXT = 5
"""How many of the latest frames the network reads at each step."""
PULSE_HIGH_PASS = 1.5
"""Hertz. Behind this, as in a Muse, each movement of the lids is a short pulse."""
BLINK_MICROVOLTS = 200.0
"""Each headset's signal is scaled so that its typical blink has this size."""
HIGHEST_COUPLING = 3.0

_LOW_PASS, _NOTCH_WIDTH, _MAINS = 28.0, 8.0, (50.0, 60.0)
_DC_BLOCK, _LEVEL_HIGH_PASS, _PULSE_LOW_PASS = 0.04, 0.4, 12.0
_BANDS = (4.0, 7.0), (8.0, 13.0), (16.0, 28.0)
_HISTORY_SECONDS, _SETTLING_SECONDS, _HELD_SECONDS = 0.4, 0.1, 3.0

_MEASURES = [*(f"pulse{quarter}" for quarter in range(4)), "level", "slow_level"]
_MEASURES += ["theta", "alpha", "beta", "noise", "missing"]
_OF_LIDS = [name for name in _MEASURES if name != "theta"]
_OF_RHYTHMS = ["pulse2", "theta", "alpha", "beta", "missing"]
_KEPT = [
    channel * len(_MEASURES) + _MEASURES.index(name)
    for channel, names in enumerate([_OF_LIDS, _OF_LIDS, _OF_RHYTHMS, _OF_RHYTHMS])
    for name in names
] + [4 * len(_MEASURES)]  # the coupling
FRAME_WIDTH = len(_KEPT)

Section = list[float]
Frames = NDArray[np.float32]


def design_resampler(rate: float, rows: Sequence[int]) -> EyeResampler:
    """Build what takes the hum out of these rows of a source, and brings them to RATE."""
    corner = _warped(min(_LOW_PASS, 0.45 * rate), rate)
    sections = [_low_pass(corner, math.pi * pole / 12) for pole in (1, 3, 5)]
    for hertz in _MAINS:
        if hertz < 0.49 * rate:
            centre = _warped(hertz, rate) ** 2
            width = _warped(_NOTCH_WIDTH, rate) * (1 + centre)
            sections.append(_bilinear((1, 0, centre), width, centre))
    counts = (int(each * rate) for each in (LONGEST_FILLED, _HISTORY_SECONDS, _SETTLING_SECONDS))
    return EyeResampler(np.array(sections), np.array(rows, np.intc), rate / RATE, *counts)


def design_features(coupling: float, gain: float, n_frames: int = CONTEXT) -> EyeFeatures:
    """Build what measures samples at RATE, from a source with a high-pass at `coupling` hertz."""
    coupling = min(coupling, HIGHEST_COUPLING)
    sections = [_shelf(0, _DC_BLOCK)]
    sections += [_shelf(coupling, to) for to in (coupling / 4, _LEVEL_HIGH_PASS, PULSE_HIGH_PASS)]
    sections.append(_low_pass(_warped(_PULSE_LOW_PASS, RATE), math.pi / 4))
    for band in _BANDS:
        sections += _band_pass(*(_warped(hertz, RATE) for hertz in band))
    kept, held = np.array(_KEPT, np.intc), int(_HELD_SECONDS * RATE)
    return EyeFeatures(np.array(sections), kept, n_frames, gain, math.sqrt(coupling), held)


def resampled(samples: Samples, rate: float) -> Samples:
    """Bring a whole recording of shape (4, n_times) to RATE."""
    count = samples.shape[1]
    out = np.empty((4, math.ceil(count * RATE / rate) + 1))
    return out[:, : design_resampler(rate, range(4)).run(samples, count, out, 0)].copy()


def frames_of(samples: Samples, coupling: float, gain: float = 1.0, n_frames: int = 1) -> Frames:
    """Measure a whole recording that has been resampled."""
    count = samples.shape[1]
    rows = np.empty((count * FRAME_RATE // RATE, n_frames * FRAME_WIDTH), np.float32)
    design_features(coupling, gain, n_frames).run(np.ascontiguousarray(samples), count, rows)
    return rows


def _warped(hertz: float, rate: float) -> float:
    return math.tan(math.pi * hertz / rate)


def _bilinear(numerator: tuple[float, float, float], damping: float, square: float) -> Section:
    """Digitise the numerator's powers of s, from the second down, over s^2 + damping s + square."""
    a, b, c = numerator
    row = a + b + c, 2 * (c - a), a - b + c, 2 * (square - 1), 1 - damping + square
    return [each / (1 + damping + square) for each in row]


def _low_pass(corner: float, angle: float) -> Section:
    """One pair of poles of a Butterworth filter."""
    return _bilinear((0, 0, corner**2), 2 * math.sin(angle) * corner, corner**2)


def _band_pass(low: float, high: float) -> list[Section]:
    """A Butterworth band-pass of order 2."""
    half = (high - low) / 2 * cmath.exp(0.75j * math.pi)
    poles = (half + sign * cmath.sqrt(half**2 - low * high) for sign in (1, -1))
    return [_bilinear((0, high - low, 0), -2 * pole.real, abs(pole) ** 2) for pole in poles]


def _shelf(undone: float, applied: float) -> Section:
    """Undo a first-order high-pass at one frequency, and apply one at another."""
    if undone == applied:
        return [1, 0, 0, 0, 0]
    zero, pole = (math.pi * hertz / RATE for hertz in (undone, applied))
    return [(1 + zero) / (1 + pole), (zero - 1) / (1 + pole), 0, (pole - 1) / (1 + pole), 0]
