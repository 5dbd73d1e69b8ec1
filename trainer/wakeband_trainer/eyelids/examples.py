"""Make the classifier's examples: real pulses, and closures that are made from real blinks.

No openly licensed recording marks the moment of closing. So a real blink's closing movement is
slowed, held, passed through a headset's coupling, and added to a real stretch without blinks.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from wakeband_bridge.stream import Samples
from wakeband_edge.eyelids.pulses import AFTER, BEFORE, HIGH_PASS, HOLD, KINDS, RATE, EyePulse
from wakeband_trainer.eyelids.recordings import (
    Traced,
    is_rebound,
    noise_in,
    resembles_blink,
    resembles_step,
)

Vector = NDArray[np.float64]
Example = tuple[NDArray[np.float32], int]

OTHER, BLINK, STEP = range(len(KINDS))
_MARGIN = RATE  # on either side of what the classifier sees
_CENTRE = _MARGIN + BEFORE
_TIMES = np.arange(-_CENTRE, HOLD + _MARGIN) / RATE
_ONE_SIDED = 0.15  # the share of examples with one electrode
_LARGE_REPEATS = 4


def real_examples(recording: Traced, rng: np.random.Generator) -> Iterator[Example]:
    """Yield the clear blinks, and the pulses that are neither blinks nor likely glances."""
    blinks = set(recording.blinks)
    for peak in recording.peaks:
        pulse = recording.pulse(peak)
        large = pulse.height > 0.6 * recording.size
        if peak in blinks:
            kind, looks = BLINK, [AFTER, HOLD]
        elif resembles_blink(pulse):
            # It may be a blink or not. If it returns it is no closure, which is all that counts.
            returns = pulse.shape[2, -1] * pulse.peak / pulse.height < 0.35
            kind, looks = BLINK, [HOLD] * int(large and returns)
        elif resembles_step(pulse) and not is_rebound(pulse):
            kind, looks = OTHER, [HOLD] * large * _LARGE_REPEATS
        else:
            kind, looks = OTHER, [AFTER] + [_look(rng), HOLD] * large
        for after in looks:
            window = recording.trace[:, peak - BEFORE : peak + after + 1]
            yield _features(window, rng), kind


def artefact_examples(recording: Traced, rng: np.random.Generator) -> Iterator[Example]:
    """Yield the large pulses of electrodes that the eyelids do not reach."""
    for peak in recording.peaks:
        if abs(recording.pulse(peak).height) > 0.5 * recording.size:
            window = recording.trace[:, peak - BEFORE : peak + HOLD + 1]
            yield _features(window, rng), OTHER
            if rng.random() < 0.3:
                yield _features(window[:, : BEFORE + AFTER + 1], rng), OTHER


def made_examples(
    recordings: Sequence[Traced], count: int, rng: np.random.Generator
) -> Iterator[Example]:
    """Yield steps and blinks of every length, each on a stretch of a real recording."""
    flanks = [_closing_flank(each.pulse(peak)) for each in recordings for peak in each.blinks]
    starts = [_without_blinks(each) for each in recordings]
    usable = [index for index, own in enumerate(starts) if len(own)]
    for index in rng.choice(usable, count):
        recording, start = recordings[index], rng.choice(starts[index])
        background = recording.trace[:, start : start + len(_TIMES)]
        after = _look(rng)
        level, kind = _movement(flanks[rng.integers(len(flanks))], after / RATE, rng)
        height = recording.size * _log_uniform(rng, *((0.5, 2.5) if kind == STEP else (0.6, 2)))
        wave = height * _coupled(level, rng)
        gains = 1 + np.array([[1], [-1]]) * rng.normal(0, 0.07 if rng.random() < 0.7 else 0.22)
        trace = background + gains * wave + _drift(height, rng)
        near = slice(_CENTRE - 8, _CENTRE + 9)
        top = wave[near].max()
        if top < 3.5 * noise_in(background) or background[:, near].std(axis=1).max() > 0.6 * top:
            continue  # lost in the noise, where nothing could be learnt from it
        expected = near.start + int(wave[near].argmax())
        peak = expected - 3 + int(trace[:, expected - 3 : expected + 4].sum(axis=0).argmax())
        yield _features(trace[:, peak - BEFORE : peak + after + 1], rng), kind


def _features(window: Samples, rng: np.random.Generator) -> NDArray[np.float32]:
    left, right = rng.permutation(window)
    return EyePulse.from_trace(left, left if rng.random() < _ONE_SIDED else right).features()


def _look(rng: np.random.Generator) -> int:
    """Draw how many samples after the peak are seen."""
    return [AFTER, AFTER, HOLD, HOLD, int(rng.integers(RATE, HOLD))][rng.integers(5)]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * math.pow(high / low, rng.random())


def _closing_flank(blink: EyePulse) -> Vector:
    """Return a blink's level from 0 to 1, over six samples on either side of its peak."""
    level = blink.shape[2, BEFORE - 6 : BEFORE + 7].clip(0)
    level = np.maximum.accumulate(level - level[0])
    return np.asarray(level / level[-1])


def _without_blinks(recording: Traced) -> NDArray[np.intp]:
    """List the starts of the stretches in which the eyes could have been closed from the centre."""
    free = np.ones(max(recording.trace.shape[1] - len(_TIMES), 0), bool)
    for peak in recording.peaks:
        pulse = recording.pulse(peak)
        if pulse.asymmetry < 0.5 and abs(pulse.height) > 0.45 * recording.size:
            free[max(peak - _CENTRE - HOLD - 8, 0) : max(peak - _CENTRE + 12, 0)] = False
    return np.flatnonzero(free)


def _movement(flank: Vector, seen: float, rng: np.random.Generator) -> tuple[Vector, int]:
    """Draw the level of lids that close at time 0, and say what it is after `seen` seconds."""

    def move(at: float, slowing: float) -> Vector:
        return np.interp((_TIMES - at) * RATE / slowing, np.arange(-6, 7), flank)

    slowing = _log_uniform(rng, 0.55, 3) if rng.random() < 0.85 else rng.uniform(3, 7)
    level = move(0, slowing)
    # The eyes go on rolling up behind closed lids, or settle back from an overshoot.
    creep = rng.uniform(-0.45, 0.7) * (rng.random() < 0.7)
    level *= 1 - creep * np.expm1(-_TIMES.clip(0) / _log_uniform(rng, 0.06, 0.8))
    level /= level[: _CENTRE + AFTER].max()
    kind = STEP
    if rng.random() < 0.45:
        kind, back = BLINK, rng.uniform(0.1, seen - 0.17 if rng.random() < 0.7 else 0.25)
        level = move(0, min(slowing, back / 0.1)) if back < 0.4 else level
        slowest = min(3 + 6 * (seen > 1), (seen - back) / 0.06)
        rising, tail = _log_uniform(rng, 1, slowest), rng.uniform(0, 0.5)
        opened = (1 - tail) * move(back, rising) + tail * move(back + 0.08, 2 * rising)
        level *= 1 - rng.uniform(0.75, 1.15) * opened
    elif rng.random() < 0.3:  # it opens just too late to count
        level *= 1 - move(seen + rng.uniform(0.05, 0.5), _log_uniform(rng, 1, 2))
    elif rng.random() < 0.1:  # it closes in two goes
        level += rng.uniform(0.2, 1) * move(rng.uniform(0.3, 1.5), slowing)
    if rng.random() < 0.2:  # an opposite step comes first
        level -= rng.uniform(0.5, 1.2) * move(-rng.uniform(0.55, 1.5), _log_uniform(rng, 1, 2.5))
    elif rng.random() < 0.25:  # a blink comes first, and may not have ended
        at, tail = -_log_uniform(rng, 0.2, 1), rng.uniform(0.2, 0.6)
        opened = (1 - tail) * move(at + 0.12, 1.5) + tail * move(at + 0.2, 3)
        level += rng.uniform(0.4, 1.2) * (move(at, 1) - opened)
    if kind == STEP and rng.random() < 0.2:  # closed lids twitch
        for at in rng.uniform(0.3, 2, rng.integers(1, 4)):
            level += rng.uniform(-0.15, 0.3) * (move(at, 1) - move(at + 0.15, 1.5))
    return level, kind


def _coupled(level: Vector, rng: np.random.Generator) -> Vector:
    """Pass a level through the trace's high-pass, as a headset unlike the assumed one would."""
    corners = [HIGH_PASS * _log_uniform(rng, 0.65, 1.55)]
    if rng.random() < 0.35:
        corners.append(rng.uniform(0.02, 0.35))
    for hertz in corners:
        half = math.pi * hertz / RATE
        level = lfilter([1, -1], [1 + half, half - 1], level - level[0])
    return level


def _drift(height: float, rng: np.random.Generator) -> Samples | float:
    """Draw the slow waves that dry electrodes leave in the trace of a DC amplifier."""
    if rng.random() > 0.25:
        return 0.0
    waves = gaussian_filter1d(rng.standard_normal((3, len(_TIMES))), rng.uniform(10, 30))
    waves *= height * _log_uniform(rng, 0.02, 0.15) / waves.std()
    return np.asarray(waves[:2] + waves[2])
