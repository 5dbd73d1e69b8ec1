"""The faults that the quality gate detects, and its limits."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from wakeband_bridge.stream import StreamInfo
from wakeband_edge.signal.settings import SignalSettings
from wakeband_kernels._core import Gate, Verdict


class Fault(IntEnum):
    """The gate's verdict on one electrode in one window."""

    GOOD = Verdict.GOOD
    NOT_FINITE = Verdict.NOT_FINITE
    RAILED = Verdict.RAILED
    FLAT = Verdict.FLAT
    MAINS = Verdict.MAINS
    SPIKE = Verdict.SPIKE
    MOVEMENT = Verdict.MOVEMENT
    FLOATING = Verdict.FLOATING
    SHARED = Verdict.SHARED

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Fault.GOOD: "good",
    Fault.NOT_FINITE: "missing values (NaN)",
    Fault.RAILED: "railed or clipped",
    Fault.FLAT: "flat",
    Fault.MAINS: "swamped by mains",
    Fault.SPIKE: "spikes",
    Fault.MOVEMENT: "gross movement",
    Fault.FLOATING: "not touching the skin",
    Fault.SHARED: "same as the others (check the reference)",
}

UNWORN = "the headset is not being worn, or no electrode touches the skin"
"""The reason to give for a window that is `unworn`."""

ARTEFACTS = ("eye movement", "muscle activity")
"""What the gate measures on each electrode, beside its verdict. Models set their own limits."""
TOO_MUCH = {artefact: f"too much {artefact}" for artefact in ARTEFACTS}
"""The fault of an electrode on which an artefact is beyond every model's limit."""

FaultKind = Literal["contact", "movement", "data"]
_KINDS: dict[str, FaultKind] = {
    **{fault.reason: "contact" for fault in Fault if fault not in (Fault.GOOD, Fault.NOT_FINITE)},
    **dict.fromkeys([Fault.MOVEMENT.reason, *TOO_MUCH.values()], "movement"),
}


def fault_kind(fault: str) -> FaultKind:
    """Say what would mend a fault. One of `data`, such as a gap, is not the electrode's own."""
    return _KINDS.get(fault, "data")


LONGEST_FILLED = 0.11
"""Seconds of lost samples in a row that are filled in. Two packets of a Muse last 0.094 s."""

# The noise of a floating input, over 6 s. Densities are in uV^2/Hz, and logarithms are natural.
_FLOATING = {
    # From 14 to 40 Hz, no half second has less than this. Most scalps never reach it.
    "quiet_density": 2.0,
    # Where a line through the log spectrum starts, at 6 Hz. This is the thermal noise of 600
    # megohms, and skin has under a hundredth of that.
    "least_density": 10.0,
    # What that line gains up to 40 Hz. The input's capacitance tilts it.
    "slope": -0.75,
    "slope_spread": 0.35,
    # How far 2 and 4 Hz lie above that line's start. Eyes and movement raise them.
    "slow_excess": -0.3,
    "slow_excess_spread": 0.3,
    # The RMS of the log spectrum about that line, which is chance alone unless there are rhythms.
    "roughness": 0.26,
    "roughness_spread": 0.05,
    # How far 8 to 12 Hz lie above the line. A sleeper must not pass for an unworn headset.
    "alpha_spread": 0.13,
    # Above the 3 of steady Gaussian noise. Muscle and pulses of interference raise it.
    "kurtosis_spread": 0.2,
    # An input floats once all five are within so many spreads, and until one is beyond so many.
    # While half of the inputs float, the wider limit holds for them all.
    "enter_within": 2.2,
    "leave_beyond": 4.5,
}

# In microvolts and seconds.
_LIMITS: dict[str, Any] = {
    "filled_seconds": LONGEST_FILLED,
    # Of a window. Filled samples lack the finer detail of real ones.
    "filled_share": 0.15,
    # What they are predicted from.
    "history_seconds": 0.4,
    # A live amplifier's own noise changes the value far sooner than this.
    "flat_seconds": 0.2,
    # Over half a second, filtered. A shorted input gives about this much, and a scalp far more.
    "flat_range": 1.0,
    # Where the rails are unknown: time spent stuck at the top or bottom of a swing this large.
    "clipped_seconds": 0.02,
    "clipped_range": 200.0,
    # A step between samples this much above that multiple of the usual step, which mains and
    # muscle raise. The steepest blink climbs about 100 uV in 10 ms.
    "spike_step": 200.0,
    "spike_ratio": 8.0,
    # Within a hop, unfiltered, mains and its harmonics aside.
    # A burst of noise raises the usual step, and so hides its own spikes; and at a window's end
    # the filters have yet to pass it on.
    "noise_rms": 200.0,
    # Within a hop, unfiltered. Such a swing would ring in the high-pass for seconds.
    "raw_range": 20_000.0,
    # Over the window, filtered. A blink of 600 uV spans about 750 uV after the high-pass.
    "movement_range": 1000.0,
    "movement_rms": 200.0,
    # Hum of a larger amplitude is looked into. It is no fault if the filters leave EEG behind.
    "mains_amplitude": 800.0,
    # An open input leaves only the amplifier's noise: an RMS below this, or below this fraction
    # of the hum.
    "open_rms": 2.5,
    "mains_ratio": 1000.0,
    # The RMS of the hum that gets past the notch, over that of the rest.
    "mains_leak": 3.0,
    # Hum of a larger amplitude is clipped if more samples lie at exactly its highest or its lowest
    # value than within this margin of it. Its harmonics would alias into the EEG's bands.
    "clipped_hum": 200.0,
    "clipped_margin": 5.0,
    # An open input of a DC amplifier drifts to a rail and stays. A jolt leaves it there for less.
    "resting_seconds": 4.0,
    # Inputs carry one signal if, in every half second, their difference has under this share of
    # its RMS. Neighbours on a scalp come this near only during a blink.
    "shared_difference": 0.06,
    "floating": _FLOATING,
}


def build_gate(info: StreamInfo, rows: Sequence[int], settings: SignalSettings) -> Gate:
    rails = [info.rails[row] if info.rails else (-math.inf, math.inf) for row in rows]
    span = math.ceil(settings.window / settings.hop - 1e-9)
    return Gate(_LIMITS, np.array(rails, np.float64), info.rate, span)
