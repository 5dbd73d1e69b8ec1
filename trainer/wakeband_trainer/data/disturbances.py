"""Synthetic blinks, glances, muscle and lost samples, added to recordings as they stream.

There are two families with different shapes. Training sees `TRAINING`, whose sizes and spread over
the scalp are drawn afresh for each stretch. The road test uses `ROAD_TEST`, which training never
sees, so that it does not merely test what was practised.
"""

import functools
import math
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.headsets import HEADSETS, Headset
from wakeband_bridge.scalp import position
from wakeband_bridge.simulation import eyes
from wakeband_bridge.stream import Chunk, Samples, StreamInfo
from wakeband_trainer.arrays import Doubles

_STRETCH_SECONDS = 20.0
_BLINK_MICROVOLTS = 150.0
_NOISE_SAMPLES = 2**16
_FOREHEAD, _TEMPLE = (0.25, 0.76), (0.65, 0.47)  # Fp2 and F8, where eye movements are largest
_position = functools.cache(position)


@dataclass(frozen=True)
class Stretch:
    """Twenty seconds of a recording, for which a disturbance is drawn at once."""

    info: StreamInfo
    times: Doubles
    rng: np.random.Generator
    headset: Headset | None
    """Its reference and coupling shape the disturbance."""

    def spread(self, weight: Callable[[float, float], float]) -> Doubles:
        """A source's strength in each channel, shape (n_channels, 1), given that at each place."""

        def at(site: str | None) -> float:
            # An input whose place is unknown is taken to be frontal, which is the worse case.
            return weight(*(_position(site) or (0.3, 0.4))) if site else 0.0

        reference = self.headset.reference if self.headset else None
        pairs = ((*name.split("_"), reference)[:2] for name in self.info.channels)
        return np.array([[at(first) - at(second)] for first, second in pairs])

    def eye_movement(self, vertical: Doubles | float, horizontal: Doubles | float) -> Samples:
        """Spread microvolts at forehead and temple, as the headset's high-pass leaves them."""
        waves = [wave + 0 * self.times for wave in (vertical, horizontal)]
        if hertz := (self.headset or self.info).coupling:
            fade = np.minimum(_STRETCH_SECONDS - self.times, 1)  # no tail may outlast the stretch
            decay = 2 * math.pi * hertz / self.info.rate
            waves = [(wave - eyes.low_passed(wave, decay)) * fade for wave in waves]
        return self.spread(_vertical(2.2)) * waves[0] + self.spread(_horizontal(1.8)) * waves[1]

    def muscle_spread(self, floor: float) -> Doubles:
        """Strongest over the temples. Muscle is local, so a reference does not cancel it."""
        places = (_position(name.split("_")[0]) or (0.5, 0.0) for name in self.info.channels)
        return np.array([[floor + (1 - floor) * min(abs(x) / 0.8, 1) ** 2] for x, _ in places])

    def events(self, per_minute: float) -> Doubles:
        """Random times, clear of the stretch's ends."""
        count = self.rng.poisson(per_minute * _STRETCH_SECONDS / 60)
        return np.sort(self.rng.uniform(0.2, _STRETCH_SECONDS - 0.8, count))

    def noise(self, corner: float, order: int) -> Samples:
        """High-passed noise of unit RMS. An electrode's does not depend on which others exist."""
        bank = _noise_bank(self.info.rate, corner, order, len(self.times))
        shift = int(self.rng.integers(_NOISE_SAMPLES))
        starts = (
            (shift + zlib.crc32(name.encode())) % _NOISE_SAMPLES for name in self.info.channels
        )
        return np.array([bank[start : start + len(self.times)] for start in starts])

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))


Disturbance = Callable[[Stretch], Samples]
"""Gives the microvolts to add, in a shape that broadcasts to (n_channels, n_times)."""


def disturber(
    name: str, info: StreamInfo, seed: int, headset: Headset | None
) -> Callable[[Chunk], Chunk]:
    """Return a function that disturbs a stream's chunks, the same however they are cut.

    `name` is "none", one of DISTURBANCES, or for one electrode "gain:O1" or "electrode_off:O1".
    """
    kind, _, electrode = name.partition(":")
    if kind == "none":
        return lambda chunk: chunk
    if electrode:
        return _scaler(info.channels.index(electrode), 2.0 if kind == "gain" else 0.0)
    length = round(_STRETCH_SECONDS * info.rate)
    times = np.arange(length) / info.rate

    @functools.lru_cache(maxsize=1)
    def added(index: int) -> Samples:
        rng = np.random.default_rng([seed, index])
        return DISTURBANCES[name](Stretch(info, times, rng, headset))

    def disturb(chunk: Chunk) -> Chunk:
        samples, first = np.array(chunk.samples, np.float64), round(chunk.time * info.rate)
        end = first + samples.shape[1]
        for index in range(first // length, -(-end // length)):
            offset = index * length
            low, high = max(first, offset), min(end, offset + length)
            samples[:, low - first : high - first] += added(index)[:, low - offset : high - offset]
        return Chunk(samples, chunk.time, chunk.gap)

    return disturb


def _scaler(row: int, factor: float) -> Callable[[Chunk], Chunk]:
    """Scale one channel about its first sample, since a scaled offset could reach the rails."""
    centre: list[float] = []

    def scale(chunk: Chunk) -> Chunk:
        samples = np.array(chunk.samples, np.float64)
        if not centre:
            centre.extend(samples[row, np.isfinite(samples[row])][:1])
        samples[row] += (factor - 1) * (samples[row] - sum(centre))
        return Chunk(samples, chunk.time, chunk.gap)

    return scale


def worn_headset(electrodes: Iterable[str], headset: str | None) -> Headset | None:
    """Return the named headset. Recordings with only a Muse's electrodes are a Muse's."""
    if headset is None and set(electrodes) <= set(HEADSETS["muse"].electrodes):
        headset = "muse"
    return HEADSETS[headset] if headset else None


@functools.lru_cache(maxsize=32)
def _noise_bank(rate: float, corner: float, order: int, extra: int) -> Doubles:
    """Surface EMG reaches to about 100 Hz. What lies above half the rate is lost, not folded."""
    rng = np.random.default_rng([round(corner), order])

    def gain(hertz: NDArray[np.floating]) -> Doubles:
        rising = (hertz / corner) ** order
        return np.asarray(rising / np.hypot(1, rising) / np.hypot(1, (hertz / 100) ** 4))

    spectrum = np.fft.rfft(rng.standard_normal(_NOISE_SAMPLES))
    noise = np.fft.irfft(spectrum * gain(np.fft.rfftfreq(_NOISE_SAMPLES, 1 / rate)))
    noise *= math.sqrt(rate / 2 / np.sum(gain(np.arange(500.0)) ** 2))
    return np.resize(noise, _NOISE_SAMPLES + extra)


def _vertical(falloff: float) -> Callable[[float, float], float]:
    return lambda x, y: math.exp(falloff * (y - _FOREHEAD[1]))


def _horizontal(falloff: float) -> Callable[[float, float], float]:
    return lambda x, y: x / _TEMPLE[0] * math.exp(falloff * min(y - _TEMPLE[1], 0))


def _varied_eyes(stretch: Stretch) -> Samples:
    """Blinks that close faster than they open, and saccades in both directions."""
    rng, times = stretch.rng, stretch.times
    size = stretch.log_uniform(40, 300)
    vertical = np.zeros_like(times)
    for at in stretch.events(rng.uniform(5, 35)):
        closing, opening = rng.uniform(0.06, 0.15), rng.uniform(0.1, 0.35)
        during = slice(*times.searchsorted([at - closing, at + opening]))
        phase = np.interp(times[during], [at - closing, at, at + opening], [0, 1, 0])
        vertical[during] += size * rng.uniform(0.7, 1.3) * np.sin(np.pi / 2 * phase) ** 2

    def gaze(microvolts: float) -> Doubles:
        moves = stretch.events(rng.uniform(0, 50))
        targets = np.r_[0, rng.uniform(-microvolts, microvolts, len(moves))]
        targets[-1] = 0
        edges = np.sort(np.r_[0, moves, moves + 0.04, _STRETCH_SECONDS])
        return np.asarray(np.interp(times, edges, np.repeat(targets, 2)))

    up = stretch.spread(_vertical(rng.uniform(1.5, 3.2))) * (vertical + gaze(size / 4))
    aside = stretch.spread(_horizontal(rng.uniform(1, 3))) * gaze(stretch.log_uniform(30, 120))
    return up + aside


def _varied_muscle(stretch: Stretch) -> Samples:
    """From tension too faint to recognise to bursts as in speech, with the jaw's slow movement."""
    rng, times = stretch.rng, stretch.times
    noise = stretch.noise(float(rng.choice([12, 18, 25, 35])), int(rng.choice([1, 2, 4])))
    spread = stretch.muscle_spread(rng.uniform(0.2, 1))
    if rng.random() < 0.6:
        return stretch.log_uniform(1.5, 16) * spread * noise
    knots = np.arange(0, _STRETCH_SECONDS + 0.25, 0.25)
    bouts = np.repeat(rng.random(len(knots)) < 0.5, 12)[: len(knots)]
    bursts = np.interp(times, knots, bouts * rng.random(len(knots)) ** 2)
    movement = np.interp(times, knots, bouts * rng.standard_normal(len(knots)))
    return stretch.log_uniform(8, 80) * spread * (bursts * noise + rng.uniform(0, 0.4) * movement)


def _blinks(stretch: Stretch) -> Samples:
    wave = np.zeros_like(stretch.times)
    for at in stretch.events(17):
        width = stretch.rng.uniform(0.045, 0.085)
        near = slice(*stretch.times.searchsorted([at - 8 * width, at + 8 * width]))
        shape = np.exp(-(((stretch.times[near] - at) / width) ** 2) / 2)
        wave[near] += stretch.rng.uniform(90, 220) * shape
    return stretch.eye_movement(wave, 0)


def _glances(stretch: Stretch) -> Samples:
    """A look at a mirror and back, twelve times a minute."""
    rng, times = stretch.rng, stretch.times
    wave = np.zeros_like(times)
    for at in stretch.events(12):
        back = min(at + rng.uniform(0.5, 2), _STRETCH_SECONDS - 0.1)
        size = rng.choice([-1, 1]) * rng.uniform(40, 100)
        wave += size / 2 * (np.tanh((times - at) / 0.015) - np.tanh((times - back) / 0.015))
    return stretch.eye_movement(0, wave)


def _mirrors(stretch: Stretch) -> Samples:
    """Looks at the mirrors and down at the instruments, with the lids following."""
    moves = eyes.driving_glances(_STRETCH_SECONDS, stretch.rng)
    return stretch.eye_movement(*_BLINK_MICROVOLTS * eyes.level_of(moves, stretch.times))


def _slow_closures(stretch: Stretch) -> Samples:
    """Lids that sink shut and open again, too briefly for an alarm, three times a minute."""
    at, seconds = stretch.rng.uniform(1, _STRETCH_SECONDS - 5), stretch.rng.uniform(0.5, 1.5)
    moves = [*eyes.closing(at, seconds), *eyes.opening(at + seconds + 0.2)]
    return stretch.eye_movement(*_BLINK_MICROVOLTS * eyes.level_of(moves, stretch.times))


def _tension(stretch: Stretch) -> Samples:
    return 8 * stretch.muscle_spread(0.6) * stretch.noise(20, 3)


def _chewing(stretch: Stretch) -> Samples:
    """Five seconds in every twenty, at a little over one bite a second."""
    since = stretch.times - stretch.rng.uniform(0, 0.75 * _STRETCH_SECONDS)
    cycle = np.sin(2 * np.pi * 1.4 * since) * ((since > 0) & (since < _STRETCH_SECONDS / 4))
    bites = 50 * np.maximum(cycle, 0) ** 2 * stretch.noise(20, 3)
    return np.asarray(stretch.muscle_spread(0.4) * (bites + 15 * cycle))


def _lost_samples(stretch: Stretch) -> Samples:
    return np.where(stretch.rng.random((1, len(stretch.times))) < 0.002, np.nan, 0.0)


TRAINING: Mapping[str, Disturbance] = {"eyes": _varied_eyes, "muscle": _varied_muscle}
ROAD_TEST: Mapping[str, Disturbance] = {
    "blinks": _blinks,
    "glances": _glances,
    "mirrors": _mirrors,
    "slow_closures": _slow_closures,
    "tension": _tension,
    "chewing": _chewing,
    "lost_samples": _lost_samples,
}
DISTURBANCES = {**TRAINING, **ROAD_TEST}
