"""A simulated person who nods off: their eyes close, blinks stop and alpha grows."""

import itertools
import math
import queue
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.scalp import direction
from wakeband_bridge.simulation import eyes
from wakeband_bridge.simulation.wearer import SimulatedPerson, peak_density
from wakeband_bridge.stream import Samples

OPEN_SECONDS, CLOSED_SECONDS, CYCLE_SECONDS = 45.0, 20.0, 90.0
ACTIONS = (
    *("closed", "droop", "open", "blink", "long_blink", "take_off", "put_on", "glance"),
    *eyes.GLANCES,
)
"""The eyes stay shut after "closed", or the slow "droop", until "open". A "glance" is sideways."""

# For each source: its RMS in microvolts with open eyes, where it is strongest; the factor by which
# closing them changes that; and the deviation of its logarithm between people and over time.
# They resemble the quarter of people in PhysioNet's eegmmidb whose closed eyes show most clearly.
_SOURCES = {
    "background": (33.0, 1.0, 0.15, 0.08),
    "alpha": (7.5, 5.3, 0.2, 0.15),
    "muscle": (24.0, 0.35, 0.2, 0.12),
    "glances": (20.0, 1.0, 0.2, 0.4),
    "floating": (35.0, 1.0, 0.0, 0.0),  # all that an input reads off the head
}
_MICROVOLTS, _CLOSED_GAIN, _SPREAD_OF_PEOPLE, _SPREAD_IN_TIME = np.array([*_SOURCES.values()]).T
_MUSCLE, _BURSTS_A_FRAME, _BURSTINESS = list(_SOURCES).index("muscle"), 24, 0.7
_BLINK_MICROVOLTS = 450.0
_AGAINST_AN_EAR = 0.75  # the earlobe has the rest of an eye movement
_REACTION_SECONDS = 0.4  # the time constant with which the EEG follows the eyelids
_EYES = np.array([[-0.4, 0.85, -0.35], [0.4, 0.85, -0.35]])
_VISUAL_CORTEX = np.array([[0.0, -0.95, 0.3]])


class NoddingWearer(SimulatedPerson):
    """Simulates EEG at a level of 0 (eyes open, blinking) or 1 (eyes closed).

    Each source is spread over a spherical head, and neighbouring sites share most of their signal.
    So a `reference` site, or a pair such as "Pz_Oz", cancels and inverts as it does on a person.
    All of it passes through a high-pass at `coupling` hertz.
    """

    def __init__(
        self,
        seed: int,
        *,
        rate: float = 256,
        channels: Sequence[str] = HEADSETS["muse"].electrodes,
        reference: str | None = None,
        coupling: float = 0.0,
    ) -> None:
        super().__init__(seed, rate, channels)
        random = self._random
        self.coupling = coupling
        passed = self._hertz**2 / (self._hertz**2 + coupling**2 + 1e-9)
        self._spectra = self._amplitude_spectra(passed * _densities(random, self._hertz))
        self._closed_gain = _CLOSED_GAIN ** np.array([1, random.uniform(0.85, 1.15), 1, 1, 1])
        self._blink_interval = random.uniform(2.5, 4.5)
        self._next_blink = random.uniform(0, self._blink_interval)
        self._wander = random.standard_normal(len(_SOURCES))
        amplitudes = _MICROVOLTS * random.lognormal(0, _SPREAD_OF_PEOPLE)
        sites, montage = _montage(channels, reference)
        floating = np.eye(*montage.shape)[None]
        self._mixing = amplitudes[:, None, None] * np.r_[montage @ _scalp_mixing(sites), floating]
        self._eye_mixing = _BLINK_MICROVOLTS * random.lognormal(0, 0.15) * montage @ _eyes(sites)
        if reference is None:  # without a high-pass it is a Cyton, whose standard wiring inverts
            self._eye_mixing *= _AGAINST_AN_EAR if coupling else -_AGAINST_AN_EAR
        self._leak = 2 * math.pi * coupling / rate
        self._eye_random = np.random.default_rng([seed, 1])
        self._moves: list[eyes.Move] = []
        self._agenda: queue.PriorityQueue[tuple[float, int, str]] = queue.PriorityQueue()
        self._order = itertools.count()
        self._closed = self._level_closed = self._directed = False
        self._worn = True
        self._n_mixed = 0
        self._closure = self._settled = 0.0
        self._leaked = [0.0, 0.0]
        self._start()

    def act(self, action: str, at: float = 0.0) -> None:
        """Do one of ACTIONS at a time in seconds, or at once. Any thread may call it.

        From then on the wearer no longer nods off unasked, but still blinks.
        """
        if action not in ACTIONS:
            raise InputError(f"The wearer cannot act {action!r}. Choose from {', '.join(ACTIONS)}.")
        self._directed = True
        self._agenda.put((at, next(self._order), action))

    def scripted_level(self, seconds: float) -> float:
        if self._directed:
            return float(self._level_closed)
        return float(0 <= seconds % CYCLE_SECONDS - OPEN_SECONDS < CLOSED_SECONDS)

    def _mix(self, level: float, sources: NDArray[np.float64]) -> Samples:
        times = (self._n_mixed + np.arange(sources.shape[-1])) / self.rate
        self._n_mixed += len(times)
        if (level > 0.5) != self._level_closed:
            self._level_closed = level > 0.5
            self._do("closed" if self._level_closed else "open", times[0])
        closed, worn = (np.full(len(times), float(each)) for each in (self._closed, self._worn))
        while (due := self._next_action(times[-1])) is not None:
            action, first = due[1], np.searchsorted(times, due[0])
            self._do(action, times[first])
            closed[first:], worn[first:] = self._closed, self._worn
        closure = eyes.low_passed(closed, 1 / (_REACTION_SECONDS * self.rate), self._closure)
        self._closure = closure[-1]
        gains = 1 + (self._closed_gain[:-1, None, None] - 1) * closure
        scalp = (gains * sources[:-1]).sum(axis=0) + self._eye_mixing @ self._eye_level(times)
        return np.asarray(np.where(worn, scalp, sources[-1]))

    def _next_action(self, until: float) -> tuple[float, str] | None:
        """Take the first action that is due, or else the wearer's own next blink."""
        if not self._agenda.empty() and self._agenda.queue[0][0] <= min(until, self._next_blink):
            at, _, action = self._agenda.get()
            return at, action
        return (self._next_blink, "blink") if self._next_blink <= until else None

    def _do(self, action: str, at: float) -> None:
        random, moves = self._eye_random, []
        if action in ("take_off", "put_on"):
            self._worn = action == "put_on"
            return
        if self._closed:
            if action != "open":
                return
            moves, self._closed = eyes.opening(at), False
        elif action in ("closed", "droop"):
            moves, self._closed = eyes.closing(at, 0.15 if action == "closed" else 3), True
        elif action in ("blink", "long_blink"):
            moves = eyes.blink(at, random, 0 if action == "blink" else 0.7)
        elif action != "open":
            moves = eyes.glance(at, "side_mirror" if action == "glance" else action, random)
        if moves:
            self._moves += moves
            pause = 0.5 + random.gamma(3, self._blink_interval / 3)
            self._next_blink = math.inf if self._closed else moves[-1].start + pause

    def _eye_level(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        level = eyes.level_of(self._moves, times)
        level[0] += self._settled
        if self._moves and all(move.start + move.seconds <= times[-1] for move in self._moves):
            self._moves, self._settled = [], level[0, -1]
        for axis, row in enumerate(level):
            leaked = eyes.low_passed(row, self._leak, self._leaked[axis])
            self._leaked[axis] = leaked[-1]
            row -= leaked
        return level

    def _noise(self) -> NDArray[np.float64]:
        shape = (len(_SOURCES), self._mixing.shape[2], 2 * len(self._hertz))
        white = self._random.standard_normal(shape).view(np.complex128)
        waves = np.fft.irfft(white * self._spectra[:, None]) * self._taper
        # Muscle comes in bursts. Steady noise would pass for an electrode that is off the skin.
        knots = np.linspace(0, waves.shape[-1], _BURSTS_A_FRAME)
        bursts = self._random.lognormal(-(_BURSTINESS**2), _BURSTINESS, len(knots))
        waves[_MUSCLE] *= np.interp(np.arange(waves.shape[-1]), knots, bursts)
        strengths = np.exp(_SPREAD_IN_TIME * self._wandered())
        return np.asarray(strengths[:, None, None] * (self._mixing @ waves))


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
        hertz**2 / (1 + hertz**2) / (1 + (hertz / 40) ** 2) / 60,
    ])  # fmt: skip


def _montage(
    channels: Sequence[str], reference: str | None
) -> tuple[list[str], NDArray[np.float64]]:
    """List the sites on the head, and their weights, shape (n_channels, n_sites)."""
    ends = [(name.partition("_")[0], name.partition("_")[2] or reference) for name in channels]
    sites = list(dict.fromkeys(site for pair in ends for site in pair if site))
    weights = [[(site == plus) - (site == minus) for site in sites] for plus, minus in ends]
    return sites, np.array(weights, dtype=np.float64)


def _places(sites: Sequence[str]) -> NDArray[np.float64]:
    top = np.array([0.0, 0.0, 1.0])  # for a name that tells no place
    return np.array([top if (at := direction(site)) is None else at for site in sites])


def _degrees(places: NDArray[np.float64], targets: NDArray[np.float64]) -> NDArray[np.float64]:
    units = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    return np.asarray(np.degrees(np.arccos(np.clip(places @ units.T, -1, 1))))


def _eyes(sites: Sequence[str]) -> NDArray[np.float64]:
    """Map the eyes' vertical and horizontal level to the sites, shape (n_sites, 2)."""
    left, right = (1 / (1 + (_degrees(_places(sites), _EYES) / 45) ** 3)).T
    return np.column_stack([np.maximum(left, right), (right - left) / 2])


def _scalp_mixing(sites: Sequence[str]) -> NDArray[np.float64]:
    """Map each source's independent noises to the sites, shape (4, n_sites, n_sites)."""
    places, independent = _places(sites), np.eye(len(sites))

    def correlated(points: NDArray[np.float64], reach: float) -> NDArray[np.float64]:
        near = np.exp(-((np.linalg.norm(points[:, None] - points, axis=2) / reach) ** 2))
        return np.asarray(np.linalg.cholesky(0.4 + 0.59 * near + 0.01 * independent))

    posterior = 0.33 + 0.67 * np.exp(-((_degrees(places, _VISUAL_CORTEX) / 60) ** 2))
    # Far from where alpha arises, all sites see much the same of it.
    alpha = posterior * correlated(places * posterior, 0.75)
    rim = 0.35 + 0.65 * np.exp(-((places[:, 2:] / 0.6) ** 2)) * np.clip(1 + places[:, 1:2], 0, 1)
    glances = np.outer(2 * _eyes(sites)[:, 1], independent[0])
    return np.array([correlated(places, 1.25), alpha, rim * independent, glances])
