"""Simulated people under a headset: the base class, and one who becomes overloaded."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.stream import Samples

CALM_SECONDS, OVERLOADED_SECONDS = 60.0, 40.0
_LOADS = {"calm": 0.0, "overloaded": 1.0}
# Far from the seeds that people type, so that a small seed is always someone new to a model.
_FIRST_PERSON = 1_000_000
_BLOCK_SECONDS = 2.0
# For background, theta, alpha and beta:
_MICROVOLTS = np.array([11.0, 4.5, 11.0, 3.0])  # RMS when calm, where the rhythm is strongest
_LOAD_GAIN = np.array([1.0, 1.85, 0.48, 1.65])  # of the amplitude, from calm to overloaded
_SPREAD_OF_PEOPLE = np.array([0.1, 0.1, 0.13, 0.08])  # standard deviations of the log amplitude
_SPREAD_IN_TIME = np.array([0.1, 0.18, 0.25, 0.15])
_SHARED_POWER = np.array([0.3, 0.5, 0.55, 0.2])  # the share that all electrodes have in common
_WANDER_MEMORY = 0.6  # from one block to the next
_AMPLIFIER_NOISE = 0.12  # microvolts per root hertz
_MAINS_HERTZ = 50.0
BLINK_SECONDS = 0.4
# The rows of the 10-10 system, from the forehead (1) to the back of the head (-1).
_ROWS = {
    "N": 1.0, "FP": 1.0, "AF": 0.8, "F": 0.5, "FC": 0.25, "FT": 0.25, "C": 0.0, "T": 0.0,
    "CP": -0.25, "TP": -0.35, "P": -0.5, "PO": -0.8, "O": -1.0, "I": -1.0,
}  # fmt: skip
_ROW_NAME = re.compile(r"FP|[A-Z]*?(?=Z|[^A-Z]|$)")


class SimulatedPerson(ABC):
    """Streams a sum of sources, whose strengths follow a level from 0 to 1.

    The seed picks the person. How the time is cut into calls never changes the signal.
    """

    coupling = 0.0
    """The corner in hertz of the high-pass that the signal has passed."""
    _wander: NDArray[np.float64]
    _block: NDArray[np.float64]

    def __init__(self, seed: int, rate: float, channels: Sequence[str]) -> None:
        if not 1 <= rate < math.inf or not channels or seed < 0:
            raise InputError(
                "A simulated wearer needs a seed of 0 or more, a rate of 1 Hz or more and an "
                f"electrode, not {seed}, {rate:g} Hz and {len(channels)} electrodes."
            )
        self.rate = rate
        self.channels = tuple(channels)
        self._random = np.random.default_rng(seed)
        self._length = round(_BLOCK_SECONDS * rate)
        self._hertz = np.fft.rfftfreq(2 * self._length, 1 / rate).astype(np.float64)
        self._taper = np.sin(np.pi * (np.arange(2 * self._length) + 0.5) / (2 * self._length))
        self._n_given = 0
        self._seconds = 0.0

    def samples(self, seconds: float, level: float | None = None) -> Samples:
        """Return the next microvolts, shape (n_channels, n_times). No level means the script's."""
        if level is None:
            level = self.scripted_level(self._seconds)
        self._seconds += seconds
        samples = np.empty((len(self.channels), round(self._seconds * self.rate) - self._n_given))
        self._n_given += samples.shape[1]
        filled = 0
        while filled < samples.shape[1]:
            if not self._block.size:
                self._block = self._next_block()
            count = min(samples.shape[1] - filled, self._block.shape[-1])
            samples[:, filled : filled + count] = self._mix(level, self._block[..., :count])
            self._block = self._block[..., count:]
            filled += count
        return samples

    @abstractmethod
    def scripted_level(self, seconds: float) -> float:
        """Return the level at a time, when nobody prompts this person. It repeats without end."""

    @abstractmethod
    def _mix(self, level: float, sources: NDArray[np.float64]) -> Samples:
        """Add up the next samples of the sources, shape (n_sources, n_channels, n_times)."""

    @abstractmethod
    def _noise(self) -> NDArray[np.float64]:
        """Return a tapered frame of each source, shape (n_sources, n_channels, n_times)."""

    def _start(self) -> None:
        """Draw the first frame, once a subclass has drawn the person."""
        self._tail = self._noise()[..., self._length :]
        self._block = self._tail[..., :0]

    def _next_block(self) -> NDArray[np.float64]:
        """Generate the next block of each source, unmixed. Frames overlap by half."""
        frame = self._noise()
        block = self._tail + frame[..., : self._length]
        self._tail = frame[..., self._length :]
        return block

    def _wandered(self) -> NDArray[np.float64]:
        """Draw a standard normal value for each source, which drifts from frame to frame."""
        fresh = math.sqrt(1 - _WANDER_MEMORY**2) * self._random.standard_normal(len(self._wander))
        self._wander = _WANDER_MEMORY * self._wander + fresh
        return self._wander

    def _amplitude_spectra(self, densities: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the factors that shape complex white noise to these powers per hertz."""
        return np.asarray(np.sqrt(densities * self.rate / (2 * self._length)) * self._length)


class Wearer(SimulatedPerson):
    """Simulates EEG at a mental load from 0 (calm) to 1 (overloaded).

    It has a 1/f background, theta, alpha and beta that wax and wane, blinks and mains.
    """

    def __init__(
        self,
        seed: int,
        *,
        rate: float = 256,
        channels: Sequence[str] = HEADSETS["muse"].electrodes,
        reference: str | None = None,
    ) -> None:
        super().__init__(seed, rate, channels)
        random = self._random
        self._spectra = self._amplitude_spectra(_densities(random, self._hertz))
        amplitudes = (
            _MICROVOLTS * random.lognormal(0, _SPREAD_OF_PEOPLE) * random.lognormal(0, 0.07)
        )
        self._load_gain = _LOAD_GAIN ** random.uniform(0.8, 1.2, 4)
        self._blink_interval = random.uniform(3, 7)
        blink_height = random.uniform(90, 160)
        self._referenced = reference is not None
        front = _frontness([*channels, reference] if reference else channels)
        contact = random.lognormal(0, 0.06, len(front))
        self._amplitudes = amplitudes[:, None] * _rhythm_weights(front) * contact
        self._blinks = blink_height * np.exp(2.2 * (front - 1))[:, None]
        self._hum = random.uniform(2, 9, (len(front), 1)) * (rate > 2 * _MAINS_HERTZ)
        self._wander = random.standard_normal(4)
        self._next_blink = random.uniform(0, self._blink_interval)
        self._n_blocks = 0
        self._start()

    def scripted_level(self, seconds: float) -> float:
        return float(seconds % (CALM_SECONDS + OVERLOADED_SECONDS) >= CALM_SECONDS)

    def _mix(self, level: float, sources: NDArray[np.float64]) -> Samples:
        return np.asarray(((self._load_gain**level)[:, None, None] * sources).sum(axis=0))

    def _next_block(self) -> NDArray[np.float64]:
        block, length = super()._next_block(), self._length
        times = (self._n_blocks * length + np.arange(2.0 * length)) / self.rate
        self._n_blocks += 1
        while self._next_blink < times[length]:
            height = self._random.uniform(0.7, 1.3)
            blink = self._blinks * height * blink_shape(times - self._next_blink)
            block[0] += blink[:, :length]
            self._tail[0] += blink[:, length:]
            self._next_blink += BLINK_SECONDS + self._random.gamma(2, self._blink_interval / 2)
        block[0] += self._hum * np.sin(2 * np.pi * _MAINS_HERTZ * times[:length])
        return block[:, :-1] - block[:, -1:] if self._referenced else block

    def _noise(self) -> NDArray[np.float64]:
        amplitudes = self._amplitudes * np.exp(_SPREAD_IN_TIME * self._wandered())[:, None]
        shape = (4, amplitudes.shape[1] + 1, 2 * len(self._hertz))
        white = self._random.standard_normal(shape).view(np.complex128)
        shared = _SHARED_POWER[:, None, None]
        mixed = np.sqrt(shared) * white[:, :1] + np.sqrt(1 - shared) * white[:, 1:]
        waves = np.fft.irfft(mixed * self._spectra[:, None]) * self._taper
        return np.asarray(waves * amplitudes[..., None])


def write_study(folder: Path, *, people: int, seconds: float, seed: int) -> Path:
    """Write `seconds` of each label for each person, a file each. Returns the manifest's path."""
    import edfio  # the `sim` source imports this package, and must start quickly

    folder.mkdir(parents=True, exist_ok=True)
    rows = ["path,subject,label"]
    for person in range(people):
        subject = f"person{person + 1:02}"
        wearer = Wearer(_FIRST_PERSON * (seed + 1) + person)
        for label, load in _LOADS.items():
            samples = wearer.samples(math.ceil(seconds), load)
            signals = [
                edfio.EdfSignal(
                    row,
                    wearer.rate,
                    label=f"EEG {name}",
                    transducer_type="simulated",
                    physical_dimension="uV",
                    physical_range=(-1000, 1000),
                )
                for name, row in zip(wearer.channels, samples, strict=True)
            ]
            name = f"{subject}-{label}.edf"
            write_atomically(folder / name, edfio.Edf(signals).to_bytes())
            rows.append(f"{name},{subject},{label}")
    manifest = folder / "manifest.csv"
    write_atomically(manifest, "\n".join([*rows, ""]).encode())
    return manifest


def blink_shape(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a blink of height 1 at these times after it begins. It rises faster than it falls."""
    return np.sin(np.pi * np.clip(seconds / BLINK_SECONDS, 0, 1) ** 0.7) ** 2


def peak_density(hertz: NDArray[np.float64], centre: float, width: float) -> NDArray[np.float64]:
    """Return a rhythm's power per hertz, with an area of 1."""
    return np.exp(-(((hertz - centre) / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))


def _densities(random: np.random.Generator, hertz: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return one person's power per hertz in each rhythm, with an area of 1."""
    slope = random.uniform(1.35, 1.6)
    # The area under 1 / (1 + f^slope) has a closed form.
    background = math.sin(math.pi / slope) * slope / math.pi / (1 + hertz**slope)
    densities = [background + (_AMPLIFIER_NOISE / _MICROVOLTS[0]) ** 2]
    for lowest, highest, width in [(5.5, 6.5, 0.9), (9.3, 11.2, 0.6), (18, 22, 4.0)]:
        densities.append(peak_density(hertz, random.uniform(lowest, highest), width))
    return np.array(densities)


def _frontness(channels: Sequence[str]) -> NDArray[np.float64]:
    """Place channels from 1 at the forehead to -1 at the back. An unknown name is at 0."""
    rows = (_ROW_NAME.match(name.upper()) for name in channels)
    return np.array([_ROWS.get(row[0] if row else "", 0.0) for row in rows])


def _rhythm_weights(front: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the relative amplitudes of background, theta, alpha and beta on each channel."""
    return np.stack(
        [
            np.ones_like(front),
            0.45 + 0.55 * np.exp(-(((front - 0.6) / 0.6) ** 2)),
            0.7 - 0.35 * front,
            0.85 + 0.15 * front,
        ]
    )
