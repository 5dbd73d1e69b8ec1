"""A simulated person who nods off: their eyes close, blinks stop and alpha grows."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.scalp import direction
from wakeband_bridge.simulation.wearer import (
    BLINK_SECONDS,
    SimulatedPerson,
    blink_shape,
    peak_density,
)

OPEN_SECONDS, CLOSED_SECONDS, CYCLE_SECONDS = 45.0, 20.0, 90.0

# For each source: its RMS in microvolts with open eyes, where it is strongest; the factor by which
# closing them changes that; and the deviation of its logarithm between people and over time.
# They resemble the quarter of people in PhysioNet's eegmmidb whose closed eyes show most clearly.
_SOURCES = {
    "background": (33.0, 1.0, 0.15, 0.08),
    "alpha": (7.5, 5.3, 0.2, 0.15),
    "muscle": (24.0, 0.35, 0.2, 0.12),
    "glances": (20.0, 1.0, 0.2, 0.4),
    "blinks": (1.0, 0.0, 0.2, 0.0),
}
_MICROVOLTS, _CLOSED_GAIN, _SPREAD_OF_PEOPLE, _SPREAD_IN_TIME = np.array([*_SOURCES.values()]).T
_BLINK_MICROVOLTS = 420.0
_REACTION_SECONDS = 0.4  # the time constant with which the EEG follows the eyelids
_EYES = np.array([[-0.4, 0.85, -0.35], [0.4, 0.85, -0.35]])
_VISUAL_CORTEX = np.array([[0.0, -0.95, 0.3]])


class NoddingWearer(SimulatedPerson):
    """Simulates EEG at a level from 0 (eyes open, blinking) to 1 (eyes closed).

    Each source is spread over a spherical head, and neighbouring sites share most of their signal.
    So a `reference` site, or a pair such as "Pz_Oz", cancels and inverts as it does on a person.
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
        self._closed_gain = _CLOSED_GAIN ** np.array([1, random.uniform(0.85, 1.15), 1, 1, 1])
        self._blink_interval = random.uniform(2.5, 4.5)
        self._next_blink = random.uniform(0, self._blink_interval)
        self._wander = random.standard_normal(len(_SOURCES))
        amplitudes = _MICROVOLTS * random.lognormal(0, _SPREAD_OF_PEOPLE)
        sites, montage = _montage(channels, reference)
        self._mixing = amplitudes[:, None, None] * (montage @ _scalp_mixing(sites))
        self._closure = 0.0
        self._start()

    def scripted_level(self, seconds: float) -> float:
        return float(0 <= seconds % CYCLE_SECONDS - OPEN_SECONDS < CLOSED_SECONDS)

    def _gains(self, level: float, n_times: int) -> NDArray[np.float64]:
        decay = np.exp(-np.arange(1, n_times + 1) / (_REACTION_SECONDS * self.rate))
        closure = level + (self._closure - level) * decay
        self._closure = closure[-1]
        return np.asarray(1 + (self._closed_gain[:, None, None] - 1) * closure)

    def _noise(self) -> NDArray[np.float64]:
        shape = (len(_SOURCES), self._mixing.shape[2], 2 * len(self._hertz))
        white = self._random.standard_normal(shape).view(np.complex128)
        waves = np.fft.irfft(white * self._spectra[:, None]) * self._taper
        strengths = np.exp(_SPREAD_IN_TIME * self._wandered())
        return np.asarray(strengths[:, None, None] * (self._mixing @ waves))

    def _add_events(self, frame: NDArray[np.float64], times: NDArray[np.float64]) -> None:
        while self._next_blink < times[self._length]:
            height = _BLINK_MICROVOLTS * self._random.uniform(0.7, 1.2)
            lid = blink_shape(times - self._next_blink) ** 3  # an alert person's blink is brief
            frame[-1] += self._mixing[-1, :, :1] * height * lid
            self._next_blink += BLINK_SECONDS + self._random.gamma(3, self._blink_interval / 3)


def _densities(random: np.random.Generator, hertz: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return one person's power per hertz in each source, with an area of about 1."""
    slope, peak = random.uniform(1.25, 1.45), random.uniform(9.3, 11.0)
    area = math.pi / slope / math.sin(math.pi / slope)
    return np.array([
        1 / area / (1 + hertz**slope) / (1 + (hertz / 40) ** 4),
        # Alpha is no sine wave, so it has broad skirts and a harmonic.
        0.6 * peak_density(hertz, peak, 0.6)
        + 0.3 * peak_density(hertz, peak, 1.6)
        + 0.1 * peak_density(hertz, 2 * peak, 2.5),
        hertz**2 / (hertz**2 + 12**2) / (1 + (hertz / 90) ** 4) / 80,
        1 / (1 + (hertz / 0.8) ** 2.5),
        np.zeros_like(hertz),  # blinks are events, not noise
    ])  # fmt: skip


def _montage(
    channels: Sequence[str], reference: str | None
) -> tuple[list[str], NDArray[np.float64]]:
    """List the sites on the head, and their weights, shape (n_channels, n_sites)."""
    ends = [(name.partition("_")[0], name.partition("_")[2] or reference) for name in channels]
    sites = list(dict.fromkeys(site for pair in ends for site in pair if site))
    weights = [[(site == plus) - (site == minus) for site in sites] for plus, minus in ends]
    return sites, np.array(weights, dtype=np.float64)


def _scalp_mixing(sites: Sequence[str]) -> NDArray[np.float64]:
    """Map each source's independent noises to the sites, shape (5, n_sites, n_sites)."""
    top = np.array([0.0, 0.0, 1.0])  # for a name that tells no place
    places = np.array([top if (at := direction(site)) is None else at for site in sites])

    def degrees_to(targets: NDArray[np.float64]) -> NDArray[np.float64]:
        units = targets / np.linalg.norm(targets, axis=1, keepdims=True)
        return np.asarray(np.degrees(np.arccos(np.clip(places @ units.T, -1, 1))))

    independent = np.eye(len(sites))

    def correlated(points: NDArray[np.float64], reach: float) -> NDArray[np.float64]:
        near = np.exp(-((np.linalg.norm(points[:, None] - points, axis=2) / reach) ** 2))
        return np.asarray(np.linalg.cholesky(0.4 + 0.59 * near + 0.01 * independent))

    posterior = 0.33 + 0.67 * np.exp(-((degrees_to(_VISUAL_CORTEX) / 60) ** 2))
    # Far from where alpha arises, all sites see much the same of it.
    alpha = posterior * correlated(places * posterior, 0.75)
    rim = 0.35 + 0.65 * np.exp(-((places[:, 2:] / 0.6) ** 2)) * np.clip(1 + places[:, 1:2], 0, 1)
    left, right = (1 / (1 + (degrees_to(_EYES) / 45) ** 3)).T
    one_source = independent[:1]
    glances = np.outer(right - left, one_source)
    blinks = np.outer(np.maximum(left, right), one_source)
    return np.array([correlated(places, 1.25), alpha, rim * independent, glances, blinks])
