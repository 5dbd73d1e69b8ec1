"""Compose one drive from a real wearer's EEG, and label each of its frames."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from tools.eye_network import disturbances
from tools.eye_network.disturbances import Rows
from tools.eye_network.movements import LENGTH, SECONDS, Closure, Dice, Level, Movements
from tools.eye_network.wearers import (
    BLINK_ROW,
    DOUBT_ROW,
    VIEWS,
    Library,
    Signal,
    Wearer,
    butterworth,
    join,
    pulses,
    shelf,
)
from wakeband_edge.eyelids.blinks import LONG_BLINK
from wakeband_edge.eyelids.features import BLINK_MICROVOLTS, FRAME_RATE, RATE, Frames, frames_of
from wakeband_edge.eyelids.model import HALF_DURATION, WAITS, Answer

N_FRAMES = SECONDS * FRAME_RATE
_FRAME = RATE // FRAME_RATE
_SHARES = {
    ("muse", False): 0.26,
    ("muse", True): 0.09,
    ("cyton", True): 0.29,
    ("epoc", False): 0.19,
    ("epoc", True): 0.12,
    ("insight", True): 0.05,
}
"""Of the drives, for each headset and whether a cap stands in for it."""
_CLEAR_PULSE, _LOST_PULSE = 5.5, 3.9
"""A closing's pulse over the noise, above which the lids can be read, and below which not."""


class Composer:
    def __init__(self, library: Library) -> None:
        self._library, wearers = library, library.wearers
        kinds = [(each.headset, each.from_cap) for each in wearers]
        # Longer recordings count for more, but not in proportion.
        weights = np.sqrt([sum(part.shape[1] for part in each.opened) for each in wearers])
        for kind, share in _SHARES.items():
            own = np.array([each == kind for each in kinds])
            weights[own] *= share / max(weights[own].sum(), 1)
        self._weights = weights / weights.sum()
        self._donors = [each for each in wearers if each.headset == "muse" and each.closed]

    def drive(self, seed: int | list[int]) -> tuple[Frames, Frames, Frames]:
        """Return the frames, each Answer for each frame, and how much that answer counts."""
        dice = Dice(seed)
        wearer = self._library.wearers[dice.rng.choice(len(self._weights), p=self._weights)]
        dozes = dice.chance(0.64)
        real_blinks = not wearer.quiet or dice.chance(0.55 if dozes else 0.7)
        # Many blinks close the eyes only in part, so small ones say little about a closing.
        closing = np.sqrt(1.6 * wearer.blink * 1.6 * BLINK_MICROVOLTS) * dice.scale(0.65, 1.55)
        closing = max(closing, wearer.blink * dice.scale(0.85, 1.3))
        blink = np.clip(wearer.blink / closing * dice.scale(0.8, 1.6), 0.25, 1.15)
        blinks = dice.chance(0.15 if real_blinks else 0.65)
        looks = dice.chance(0.6 if blinks or real_blinks else 0.15)
        has_alpha = bool(wearer.closed) and dice.chance(0.75)
        flutters = dice.chance(0.2 if has_alpha else 0.04)
        moves = Movements(dice, blink, dozes=dozes, flutters=flutters, looks=looks, blinks=blinks)
        stated, high_pass = _coupling(dice, wearer, dozes=dozes)
        eeg = self._eeg(dice, wearer, moves.closures, real_blinks=real_blinks, has_alpha=has_alpha)

        noise = high_pass(eeg[:4]) if wearer.from_cap else eeg[:4].astype(np.float64)
        if dice.chance(0.3):  # someone else's slow waves
            other = self._library.wearers[dice.rng.integers(len(self._weights))]
            waves = _varied(dice, _draw(dice, other.quiet or other.closed))
            waves = signal.sosfilt(butterworth(2, 3, "low"), waves)
            noise += dice.scale(0.3, 1.2) * high_pass(waves)
        noise[2:] *= dice.scale(0.7, 1.4)
        noise *= dice.scale(0.4, 1) if dice.chance(0.3) else 1
        noise += high_pass(disturbances.artefacts(dice, moves.closures, dry=stated < 0.1))
        if dice.chance(0.3 if wearer.from_cap else 0.12):
            slow = disturbances.real_artefacts(dice, self._library.artefacts)
            noise += shelf(slow, VIEWS["epoc"].coupling, max(stated, 0.1))
        sway = 0 * noise
        if dice.chance(0.28 if wearer.headset == "muse" else 0.12):
            noise += (sway := high_pass(disturbances.sway(dice)))
        lost = disturbances.missing(dice, moves.closures)
        if dice.chance(0.3 if wearer.headset == "muse" else 0.1):
            lost |= disturbances.rubbing(dice, noise)
        contact = disturbances.bad_contact(dice, noise)
        tilt = dice.rng.normal(0, 0.07 if dice.chance(0.7) else 0.25)
        behind = dice.between(-0.03, 0.2)
        sides = closing * np.array([[1 + tilt], [1 - tilt], [behind], [behind]]).clip(-0.1)
        levels = np.array([moves.vertical.samples(), moves.horizontal.samples()])
        vertical, horizontal = high_pass(levels - levels[:, :1])
        eyes = sides * vertical + closing * np.array([[0.5], [-0.5], [0], [0]]) * horizontal
        rows = noise + contact * eyes
        rows *= disturbances.gain_changes(dice) * (0.8 if wearer.from_cap else 1)
        if dice.chance(0.06):
            rows = disturbances.through_radio(dice, rows)
        rows[lost] = np.nan

        if dozes:  # the wiring must show also after an opening has passed for a closing
            inverted = wearer.headset == "cyton" and dice.chance(0.25)
        else:
            inverted = stated < 1 and dice.chance(0.25)
        if wearer.headset == "muse" or dice.chance(0.06):
            rows[2:] = rows[:2]
        elif wearer.headset == "insight":
            rows[3] = rows[2]
        if dice.chance(0.5):
            rows = rows[[1, 0, 3, 2]]
        targets, weights = _label(moves.closures, eeg, inverted=inverted, has_alpha=has_alpha)
        hiding = noise + 1.2 * sway  # each of its waves could be a closing
        unread = (lost | (contact < 0.5))[:2]
        clarity = _clarity(pulses(hiding[:2], stated), sides[:2], unread, stated, high_pass)
        targets[Answer.BLIND] = clarity < _LOST_PULSE
        weights[Answer.BLIND] = 0.3 * ((clarity < _LOST_PULSE) | (clarity > _CLEAR_PULSE))
        # Openings that noise hides would teach it to guess, and a guess ends a sleeper's alarm.
        weights[Answer.OPENED, targets[Answer.OPENED] * targets[Answer.BLIND] > 0] *= 0.5
        targets[Answer.OPENED, clarity < _LOST_PULSE / 2] = 0
        return frames_of(rows, stated, -1 if inverted else 1), targets.T, weights.T

    def _eeg(
        self,
        dice: Dice,
        wearer: Wearer,
        closures: list[Closure],
        *,
        real_blinks: bool,
        has_alpha: bool,
    ) -> Signal:
        """Fade between the wearer's open eyes, their quiet stretches and their closed eyes."""
        opened = _draw(dice, wearer.opened)
        quiet = _varied(dice, _draw(dice, wearer.quiet or wearer.closed))
        closed = quiet
        if has_alpha:
            closed = _varied(dice, _draw(dice, wearer.closed), turns=False)
        elif wearer.closed and dice.chance(0.6):  # the real twitches of closed lids, without alpha
            twitching = _varied(dice, _draw(dice, wearer.closed), turns=False)
            closed = quiet + signal.sosfiltfilt(butterworth(3, 5, "low"), twitching - quiet)
        elif not wearer.closed and self._donors and dice.chance(0.5):
            donor = _draw(dice, self._donors[dice.rng.integers(len(self._donors))].closed)
            band = butterworth(2, (7 if dice.chance(0.6) else 1.5, 13), "band")
            closed = quiet + dice.scale(0.3, 1) * signal.sosfilt(band, donor)
        still, rhythm = Level(), Level()
        for each in closures:
            if each.end - each.start > 0.3:
                still.step(each.start - 0.6, 0.3, 1)
                still.step(each.end, 0.3, -1)
            if each.end - each.start > 1.5:  # alpha takes a moment to come
                rhythm.step(each.start + dice.scale(0.1, 1), 0.5, 1)
                rhythm.step(each.end - 0.1, dice.scale(0.3, 0.9), -1)
        # Joins come with open eyes too, or they would give closures away.
        quietness = disturbances.spells(dice, dice.scale(0.3, 8), 1, 15) if real_blinks else 1
        quietness = np.clip(still.samples() + (quietness if wearer.quiet else 0), 0, 1)
        alpha = np.clip(rhythm.samples(), 0, 1)
        if dice.chance(0.15):  # alpha that waxes and wanes, or fades as sleep comes
            alpha *= 1 - disturbances.spells(dice, 6, 3, 40, 1)
        if dice.chance(0.1):  # and alpha with open eyes
            alpha = np.maximum(alpha, dice.between(0.2, 1) * disturbances.spells(dice, 25, 0.5, 4))
        if has_alpha:
            quiet = np.sqrt(1 - alpha) * quiet + np.sqrt(alpha) * closed
        else:  # the two have a part in common
            quiet = (1 - alpha) * quiet + alpha * closed
        opened[:4] = np.sqrt(1 - quietness) * opened[:4] + np.sqrt(quietness) * quiet
        faded = ndimage.maximum_filter1d(quietness, RATE // 2) > 0.1
        opened[DOUBT_ROW] = np.maximum(opened[DOUBT_ROW], faded * opened[BLINK_ROW])
        opened[DOUBT_ROW] *= quietness < 0.99
        opened[BLINK_ROW] *= ~faded
        return opened


def _draw(dice: Dice, stretches: list[Signal]) -> Signal:
    """Join random parts of these stretches into the length of a drive."""
    pieces, length = [], 0
    while length < LENGTH + RATE:
        piece = stretches[dice.rng.integers(len(stretches))]
        pieces.append(piece[:, dice.rng.integers(piece.shape[1] // 2) :][:, : LENGTH + 2 * RATE])
        length += pieces[-1].shape[1] - RATE // 4
    return join(pieces)[:, :LENGTH]


def _varied(dice: Dice, eeg: Signal, *, turns: bool = True) -> Signal:
    """Change the speed of EEG without blinks, and turn it over, as the wearers are so few."""
    at = np.arange(LENGTH) * dice.scale(0.88, 1.12) % (LENGTH - 1)
    share = (at % 1).astype(np.float32)
    eeg = eeg[:, at.astype(int)] * (1 - share) + eeg[:, at.astype(int) + 1] * share
    if turns:
        eeg = eeg[:, :: dice.rng.choice([-1, 1])] * int(dice.rng.choice([-1, 1]))
    return eeg


def _coupling(dice: Dice, wearer: Wearer, *, dozes: bool) -> tuple[float, Callable[[Rows], Rows]]:
    """Draw the coupling that a source states, and the filter that it really has."""
    stated = VIEWS[wearer.headset].coupling
    if wearer.headset == "cyton":
        stated = dice.rng.choice([0, 0.38, dice.scale(0.1, 1.5)], p=[0.8, 0.14, 0.06])
    first, second = stated * dice.scale(0.7, 1.4), 0.0
    if wearer.headset == "epoc" and dice.chance(0.8):  # it undershoots, as a second order does
        first, second = 0.0, round(dice.scale(0.12, 0.3), 2)
    elif wearer.headset == "muse" and wearer.from_cap and dice.chance(0.12):
        first = dice.scale(0.05, 1)  # a file that another amplifier recorded
    elif wearer.from_cap and not dozes and dice.chance(0.2):  # blinks that ring
        first, second = 0.0, round(dice.scale(0.2, 0.7), 2)
    elif dice.chance(0.15):
        first += dice.scale(0.03, 0.4)

    def high_pass(rows: Rows) -> Rows:
        if second:
            return signal.sosfilt(butterworth(2, second, "high"), rows)
        return (shelf(rows, 0, first) if first else rows).astype(np.float64)

    return float(stated), high_pass


def _clarity(
    noise: Signal,
    sides: Rows,
    lost: NDArray[np.bool_],
    stated: float,
    high_pass: Callable[[Rows], Rows],
) -> Rows:
    """For each frame, a closing's pulse over the last seconds' noise, on the better side."""
    step = np.clip(np.arange(RATE) / (0.2 * RATE), 0, 1)
    slow = butterworth(2, 4, "low")  # faster noise hardly hides a closing
    pulse = sides * signal.sosfilt(slow, pulses(high_pass(step), stated)).max()
    noise = signal.sosfilt(slow, noise)
    sizes = np.sqrt((noise.reshape(2, -1, _FRAME) ** 2).mean(axis=2))
    sizes[lost[:, ::_FRAME]] = 1e6
    recent = [ndimage.percentile_filter(each, 60, 5 * FRAME_RATE + 1, origin=25) for each in sizes]
    return (pulse / (np.array(recent) + 1e-3)).max(axis=0)


def _frames(start: float, end: float) -> slice:
    """The frames that end between these times."""
    return slice(max(int(start * FRAME_RATE), 0), max(int(end * FRAME_RATE), 0))


def _label(
    closures: list[Closure], eeg: Signal, *, inverted: bool, has_alpha: bool
) -> tuple[Frames, Frames]:
    """A weight of 0 marks the frames in which either answer is right."""
    targets, weights = np.zeros((2, len(Answer), N_FRAMES), np.float32)
    blinks = np.flatnonzero(eeg[BLINK_ROW])
    real = [Closure(at / RATE - eeg[BLINK_ROW, at], at / RATE) for at in blinks]
    closures = sorted(closures + real, key=lambda each: each.end)
    doubts = np.flatnonzero(np.diff(eeg[DOUBT_ROW] > 0, prepend=False))[::2] / RATE
    closed, blink, opened = weights[: len(WAITS)], weights[Answer.BLINK], weights[Answer.OPENED]
    closed[:], blink[:], opened[:] = [[0.4], [0.4], [1.5]], 1.5, 0.5
    for at in doubts:
        blink[_frames(at - 0.1, at + 0.8)] = opened[_frames(at, at + 3.2)] = 0
        closed[0, _frames(at, at + 0.8)] = 0
    first = next((each for each in closures if each.end - each.start > WAITS[-1]), None)
    for each in closures:
        start, end, seconds = each.start, each.end, each.end - each.start
        if seconds > WAITS[0] - 0.15:
            for row, wait in enumerate(WAITS):
                due = start + wait + 0.2 if each.seen else max(start, 0) + 6
                targets[row, _frames(due, end)] = 1
                closed[row, _frames(due - (0.35 if each.seen else 3), min(due, end + 0.5))] = 0
                if seconds > wait - 0.15:
                    closed[row, _frames(end, end + 0.5)] = 0
                # An alarm is raised in a closure's first seconds, and then holds by itself.
                closed[row, _frames(due + 1.5, end)] *= 0.5
                closed[row, _frames(due + 10, end)] *= 0.5
                if each is first and each.seen:  # or it would wait for a second one to be sure
                    closed[row, _frames(due, min(due + 1.5, end))] *= 2.5
                # A closure that nothing shows is the vigilance check's, and not the network's.
                closed[row, _frames(due, end)] *= each.seen or 0.5 * has_alpha
            targets[Answer.OPENED, _frames(start, end)] = 0
            opened[_frames(start - 0.1, start + 3)] *= 0 if not each.seen else 1
            opened[_frames(start + (0.5 if each.seen else 3), end)] = 3
        opened[_frames(start - 0.1, min(start + 0.5, end))] = 0
        opened[_frames(end - 0.1, end + 3.2)] = 0
        targets[Answer.OPENED, _frames(end + 0.4, end + 2.5)] = 1
        opened[_frames(end + 0.4, end + 2.5)] = 0.4 if seconds < WAITS[-1] else 2
        blink[_frames(end + 0.05, end + 0.45)] *= targets[
            Answer.BLINK, _frames(end + 0.05, end + 0.45)
        ]
        now = _frames(end + 0.2, end + 0.4)
        targets[Answer.BLINK, now], blink[now] = 1, 2
        around, seconds = _frames(end, end + 0.5), min(seconds, 3)
        targets[Answer.DURATION, around] = seconds / (seconds + HALF_DURATION)
        weights[Answer.DURATION, around] = 1.5
    weights[Answer.INVERTED] = 0.7
    if inverted:
        brief = targets[Answer.DURATION] < LONG_BLINK / (LONG_BLINK + HALF_DURATION)
        targets[Answer.INVERTED], weights[Answer.INVERTED] = targets[Answer.BLINK] * brief, blink
        targets[: Answer.INVERTED] = weights[Answer.DURATION] = 0
        # With the wrong sign, a look down is a closing.
        weights[: Answer.INVERTED] *= 0.5
        if any(each.end - each.start > WAITS[1] for each in closures):  # and so is an opening
            weights[: Answer.BLINK] = 0
            weights[Answer.BLINK] = 2 * targets[Answer.INVERTED]
    return targets, weights
