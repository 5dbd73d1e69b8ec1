"""Find the pulses in real recordings, and label those that plain rules can be sure of."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.stream import Samples
from wakeband_edge.eyelids.pulses import AFTER, BEFORE, HOLD, RATE, EyePulse, peaks_of, trace_of


@dataclass(frozen=True)
class View:
    """How a headset sees the eyelids. The fields are those of an EyelidModel."""

    electrodes: tuple[str, str]
    coupling: float
    sign: float
    size: float
    threshold: float


# An Emotiv's blinks are small beside its electrodes' drift, so it needs more certainty.
VIEWS = {
    "muse": View(("TP9", "TP10"), HEADSETS["muse"].coupling, -1, 170, 0.8),
    "cyton": View(("Fp1", "Fp2"), HEADSETS["cyton"].coupling, 0, 260, 0.65),
    "epoc": View(("AF3", "AF4"), HEADSETS["epoc"].coupling, 1, 130, 0.95),
    "insight": View(("AF3", "AF4"), HEADSETS["insight"].coupling, 1, 130, 0.95),
}
_FAR_FROM_THE_EYES = ("T7", "T8"), ("P7", "P8"), ("O1", "O2")
_STRETCH = 5 * RATE
_LEAST_BLINKS = 4


@dataclass(frozen=True)
class Traced:
    """A recording's trace, turned so that closing is positive."""

    trace: Samples
    peaks: list[int]
    blinks: list[int]
    """The peaks that are clearly blinks."""
    size: float

    def pulse(self, peak: int, after: int = AFTER) -> EyePulse:
        return EyePulse.from_trace(*self.trace[:, peak - BEFORE : peak + after + 1])


def trace_recording(path: Path) -> tuple[Traced, list[Traced]]:
    """Trace the eyelids, and other pairs of electrodes, which show artefacts alone.

    A recording with Fp1 and Fp2 must have closing positive.
    """
    recording = open_recording(path)
    names = recording.info.channels
    view = next((each for each in VIEWS.values() if set(each.electrodes) <= set(names)), None)
    if view is None:
        pairs = dict.fromkeys(" and ".join(each.electrodes) for each in VIEWS.values())
        raise InputError(f"{path}: shows no eyelids. It needs {', or '.join(pairs)}.")
    samples = np.hstack([chunk.samples for chunk in recording.chunks()], dtype=np.float64)

    def traced_at(pair: tuple[str, str]) -> Traced:
        rows = [names.index(name) for name in pair]
        trace = (view.sign or 1) * trace_of(samples[rows], recording.info.rate, view.coupling)
        return Traced(trace, list(_peaks(trace)), [], view.size)

    traced = traced_at(view.electrodes)
    pulses = {peak: traced.pulse(peak) for peak in traced.peaks}
    blinks = [peak for peak, pulse in pulses.items() if _is_clear_blink(pulse)]
    heights = [pulses[peak].height for peak in blinks]
    size = float(np.median(heights)) if len(blinks) >= _LEAST_BLINKS else view.size
    others = [traced_at(pair) for pair in _FAR_FROM_THE_EYES if set(pair) <= set(names)]
    return Traced(traced.trace, traced.peaks, blinks, size), others


def noise_in(trace: Samples) -> float:
    """Estimate the RMS of the quieter side, leaving out its pulses."""
    return 2.2 * float(np.quantile(np.abs(trace[:, 4:] - trace[:, :-4]), 0.25, axis=1).min())


def _peaks(trace: Samples) -> Iterator[int]:
    end = trace.shape[1] - HOLD
    for start in range(BEFORE, end, _STRETCH):
        noise = noise_in(trace[:, start : start + _STRETCH])
        yield from peaks_of(trace[0], trace[1], start, min(start + _STRETCH, end), noise)


def resembles_blink(pulse: EyePulse) -> bool:
    return pulse.peak > 0 and pulse.asymmetry < 0.5 and 0.06 < pulse.duration < 0.5


def _is_clear_blink(pulse: EyePulse) -> bool:
    mean, difference, level = pulse.shape
    return bool(
        resembles_blink(pulse)
        and 50 < pulse.height < 900
        and pulse.duration < 0.4
        and difference[BEFORE - 8 :].std() < 0.13
        and np.median(np.abs(mean[: BEFORE - 6])) < 0.13
        and mean[BEFORE - 10 : BEFORE].min() > -0.35
        and -0.8 < level[-1] * pulse.peak / pulse.height < 0.4
    )


def resembles_step(pulse: EyePulse) -> bool:
    """Whether both sides move alike, and the movement neither returns nor undoes one before it."""
    level = pulse.shape[2] * pulse.peak / pulse.height
    return bool(pulse.asymmetry < 0.4 and level[BEFORE + AFTER] > 0.5 and level[:BEFORE].max() < 1)


def is_rebound(pulse: EyePulse) -> bool:
    """Whether it follows an opposite pulse of at least its own size."""
    return bool(pulse.shape[0, BEFORE - 14 : BEFORE].min() < -0.8)
