"""Draw what one wearer's lids and eyes do during a drive.

Levels are in units of a closing. The vertical one is positive for closing lids and a look up.
"""

import functools
import random
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.eyelids.features import RATE

SECONDS = 192
LENGTH = SECONDS * RATE
_MARGIN = 10 * RATE  # for what happens before the drive


class Dice:
    """The few kinds of random draw that the examples need."""

    def __init__(self, seed: int | list[int]) -> None:
        self.rng = np.random.default_rng(seed)
        self.uniform = random.Random(self.rng.bytes(8)).random  # quicker, for one number

    def chance(self, probability: float) -> bool:
        return self.uniform() < probability

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * self.uniform()

    def scale(self, low: float, high: float) -> float:
        """Draw evenly in the logarithm."""
        return low * (high / low) ** self.uniform()

    def mixed(self, *ranges: tuple[float, float, float]) -> float:
        """Draw a `scale` from one of these ranges, each given with its probability first."""
        left = self.uniform()
        for share, low, high in ranges:
            if (left := left - share) < 0:
                return self.scale(low, high)
        return self.scale(*ranges[-1][1:])

    def times(self, mean_count: float) -> list[float]:
        return self.rng.uniform(0, SECONDS, self.rng.poisson(mean_count)).tolist()


class Level:
    """A signal that is built up from smooth steps."""

    def __init__(self) -> None:
        self._slope = np.zeros(_MARGIN + LENGTH)

    def step(self, at: float, seconds: float, size: float) -> None:
        self._add(at, size, _step_slope(max(round(seconds * RATE), 1)))

    def relax(self, at: float, time_constant: float, size: float) -> None:
        self._add(at, size, _relaxing_slope(max(round(5 * time_constant * RATE), 1)))

    def samples(self) -> NDArray[np.float64]:
        return np.cumsum(self._slope)[_MARGIN:]

    def _add(self, at: float, size: float, slope: NDArray[np.float64]) -> None:
        first = _MARGIN + round(at * RATE) + 1
        target = self._slope[first : first + len(slope)]
        target += size * slope[: len(target)]


@functools.cache
def _step_slope(count: int) -> NDArray[np.float64]:
    u = np.linspace(0, 1, count + 1)
    return np.diff(u * u * (3 - 2 * u))


@functools.cache
def _relaxing_slope(count: int) -> NDArray[np.float64]:
    return np.diff(np.expm1(np.linspace(0, -5, count + 1))) / np.expm1(-5)


@dataclass(frozen=True)
class Closure:
    """The times at which the lids pass half-way."""

    start: float
    end: float
    seen: bool = True
    """False if the closing is too slow to show in the lids, or came before the drive."""


class Movements:
    """One drive's closures, blinks and looks. `blink` is a blink's size in closings."""

    def __init__(
        self, dice: Dice, blink: float, *, dozes: bool, flutters: bool, looks: bool, blinks: bool
    ) -> None:
        self._dice, self._blink_size = dice, blink
        self.vertical, self.horizontal = Level(), Level()
        self.closures: list[Closure] = []
        """Every time that the lids close, blinks included."""
        self._busy = np.zeros(10 * SECONDS + 1, np.bool_)
        self._blinks_after = dice.between(0, 1.4) * dice.chance(0.7)
        self._pace = dice.scale(0.8, 1.5)
        self._creep = dice.between(-0.4, 0.5)
        self._flutter = (
            dice.scale(0.7, 3) if flutters else dice.mixed((0.7, 0.02, 0.2), (0.3, 0.2, 1))
        )
        self._flutter_size = dice.between(0.2, 0.6) if flutters else dice.between(0.05, 0.4) * blink
        self._opening = dice.mixed((0.58, 0.75, 1.25), (0.35, 0.35, 0.75), (0.07, 0.12, 0.35))
        if dozes:
            self._doze()
        if looks:
            self._look_around()
        if blinks:
            self._blink_freely()

    def _free(self, start: float, end: float) -> bool:
        return not any(self._busy[max(int(10 * start), 0) : int(10 * end) + 1].tolist())

    def _twitch(self, at: float, size: float, slowness: float = 1.0) -> Closure:
        dice, pace = self._dice, self._pace * slowness
        falling, rising = dice.scale(0.06, 0.12) * pace, dice.scale(0.09, 0.22) * pace
        top, tail = at + falling + dice.scale(0.005, 0.05) * pace, dice.between(0.05, 0.5)
        self.vertical.step(at, falling, size)
        self.vertical.step(top, rising, -(1 - tail) * size)
        self.vertical.relax(top + rising / 3, dice.scale(0.08, 0.35), -tail * size)
        return Closure(at + falling / 2, top + (0.5 + tail / 2) * rising)

    def _blink(self, at: float, size: float = 1.0) -> None:
        if self._free(at + 0.1, at + 0.5):
            slowness = self._dice.mixed((0.9, 0.85, 1.2), (0.1, 1.2, 2.2))
            size *= self._blink_size * self._dice.scale(0.7, 1.3)
            self.closures.append(blink := self._twitch(at, size, slowness))
            self._busy[int(10 * at) + 1 : int(10 * blink.end) + 1] = True

    def _blink_freely(self) -> None:
        dice, at = self._dice, 0.0
        interval = dice.scale(1.5, 15)
        while (at := at + 0.5 + dice.rng.exponential(interval)) < SECONDS:
            self._blink(at)
            if dice.chance(0.1):  # a burst of deliberate ones
                pause, size = dice.scale(0.28, 0.9), dice.scale(1, max(1.3 / self._blink_size, 1))
                for _ in range(round(dice.scale(1, 6))):
                    self._blink(at := at + pause, size)

    def _doze(self) -> None:
        """Real dozes last a median of 4 s, and their lids take 0.16 to 0.6 s to close."""
        dice = self._dice
        rapid = dice.chance(0.25)  # someone who fights sleep, or follows a cue
        pause = dice.mixed((0.6, 0.3, 1.2), (0.4, 1.2, 6)) if rapid else dice.scale(4, 40)
        usual, spread = dice.scale(2.6, 8), dice.scale(1.03, 1.8)
        first = dice.between(2, 40 if rapid or dice.chance(0.5) else 120)
        at = -5.0 if dice.chance(0.3 if rapid else 0.05) else first
        closing_speed = dice.mixed((0.72, 0.09, 0.4), (0.28, 0.35, 0.7))
        while at < SECONDS - 3:
            if at < 0:
                seconds = dice.between(8, 40 if rapid else 70)
            elif rapid:
                seconds = usual * dice.scale(1 / spread, spread)
                seconds = dice.scale(0.5, 1.6) if dice.chance(0.2 * (spread - 1)) else seconds
            else:
                seconds = dice.mixed(
                    (0.22, 0.35, 1.7), (0.46, 2.4, 10), (0.23, 10, 45), (0.09, 45, 180)
                )
            closing = closing_speed * dice.scale(0.7, 1.45)
            if seconds > 4 and not rapid and dice.chance(0.2):
                closing = dice.mixed((0.55, 0.6, 1.5), (0.45, 1.5, 4))
            at = self._close(at, min(closing, seconds), seconds)
            at += (
                pause * dice.scale(1 / spread, spread)
                if rapid
                else 0.5 + dice.rng.exponential(pause)
            )

    def _close(self, at: float, closing: float, seconds: float) -> float:
        """Return the time at which the eyes are open again."""
        dice, lids = self._dice, self.vertical
        size, start = dice.scale(0.8, 1.25), at + closing / 2
        seen = at > 0 and closing < 1.5
        if seconds > 15 and dice.chance(0.15):  # only the rhythms show it
            size, seen = size * dice.between(0, 0.2), False
        opening = self._pace * dice.scale(0.13, 0.45)
        end = start + seconds
        lids.step(at, closing, size)
        # The eyes roll up behind the lids, and then sink back.
        creep, creeping = self._creep + dice.between(-0.15, 0.15), dice.scale(0.1, 0.5)
        creeping *= 1 if creep > 0 else dice.scale(1, 5)
        creep *= size * min(seconds / (3 * creeping), 1)
        lids.relax(at + 0.8 * closing, min(creeping, seconds / 4), creep)
        if dice.chance(0.25):
            self._twitch(at + closing / 3, dice.between(0, 0.5))
        self._stir(at + closing + 0.2, min(end - 0.5, SECONDS))
        level = size + creep
        quick = max(level, 0.7) * self._opening * dice.scale(0.8, 1.2)
        lids.step(end - opening / 2, opening, -quick)
        lids.relax(
            end, dice.scale(0.15, 0.8) if quick < level else dice.scale(0.5, 4), quick - level
        )
        if dice.chance(0.25):  # the lids squeeze before they open
            self._twitch(end - opening / 2 - dice.between(0.1, 0.25), dice.between(0.1, 0.45))
        self.closures.append(Closure(start, end, seen))
        self._busy[max(int(10 * at), 0) : int(10 * (end + opening / 2))] = True
        for _ in range(dice.rng.poisson(self._blinks_after * (1 if seconds > 2 else 0.3))):
            self._blink(end + opening / 2 + dice.scale(0.02, 2.5))
        return end + opening / 2

    def _stir(self, start: float, end: float) -> None:
        """Closed lids twitch and flutter, and the eyes roll slowly behind them."""
        dice, at = self._dice, start
        while (at := at + 0.15 + dice.rng.exponential(1 / self._flutter)) < end:
            size = self._flutter_size * dice.scale(0.5, 1.3) * (1 if dice.chance(0.85) else -0.6)
            self._twitch(at, size, dice.scale(0.7, 1.3))
        at, pause = start, dice.scale(2, 30)
        while (at := at + dice.rng.exponential(pause)) < end - 2:
            level = self.vertical if dice.chance(0.4) else self.horizontal
            size, seconds = dice.between(-0.3, 0.3), dice.scale(0.2, 1.5)
            level.step(at, seconds, size)
            level.step(at + seconds + dice.between(0, 1), dice.scale(0.3, 2), -size)

    def _look_around(self) -> None:
        """A driver's looks at the mirrors and instruments, or one kind of look again and again."""
        dice = self._dice
        repeated, with_blinks = dice.chance(0.3), dice.between(0.25, 1)
        pause = dice.scale(1.5, 5) if repeated else dice.scale(1.5, 15)
        at, (up, aside, seconds) = dice.between(1, 25), self._draw_look()
        while at < SECONDS:
            if not repeated or dice.chance(0.07):
                up, aside, seconds = self._draw_look()
            held = (max(seconds, 1.6) if repeated and up < -0.4 else seconds) * dice.scale(
                0.8, 1.15
            )
            if self._free(at - 0.3, at + held + 0.3):
                self._look(at, held, up * dice.scale(0.85, 1.15), aside, with_blinks)
            at += held + (pause * dice.scale(0.7, 1.4) if repeated else dice.rng.exponential(pause))
            at += 0.3

    def _draw_look(self) -> tuple[float, float, float]:
        dice, kind = self._dice, self._dice.uniform()
        seconds = dice.mixed((0.85, 0.5, 2.8), (0.15, 2.8, 9))
        aside = dice.between(-0.4, 0.4) * dice.chance(0.6)
        if kind < 0.5:
            return -dice.mixed((0.55, 0.15, 0.55), (0.45, 0.55, 1.1)), aside, seconds
        if kind < 0.6:
            return dice.scale(0.45, 1.0), aside, dice.scale(0.6, 1.75)
        up = dice.scale(0.08, 0.45 if seconds < 2.5 else 0.3) if kind < 0.8 else 0.0
        return up, dice.between(-0.5, 0.5), seconds

    def _look(self, at: float, seconds: float, up: float, aside: float, with_blinks: float) -> None:
        dice = self._dice
        for start, sign in ((at, 1), (at + seconds, -1)):
            saccade, lag = dice.scale(0.05, 0.16) + 0.08 * abs(up), dice.between(0, 0.45)
            self.horizontal.step(start, saccade, sign * aside)
            self.vertical.step(start, saccade, sign * up * (1 - lag))
            self.vertical.relax(start + saccade / 2, dice.scale(0.06, 0.3), sign * up * lag)
            # People blink with most of their large shifts of gaze.
            if dice.chance(with_blinks * (0.4 if sign > 0 else 0.5 + abs(up))):
                self._blink(start + dice.between(-0.2, 0.1), dice.scale(0.6, 1.1))
            elif sign * up > 0 and dice.chance(0.5):  # the lids overshoot
                self._twitch(start, abs(up) * dice.between(0.1, 0.5))
