"""What a cab, dry electrodes and a radio add to the four rows of a drive."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from tools.eye_network.movements import LENGTH, SECONDS, Closure, Dice, Level
from tools.eye_network.wearers import Signal, butterworth
from wakeband_edge.eyelids.features import RATE, resampled

Rows = NDArray[np.float64]
_TIMES = np.arange(LENGTH) / RATE


def spells(dice: Dice, count: float, shortest: float, longest: float, edge: float = 0.3) -> Rows:
    """An envelope that is 1 in about `count` spells, and else 0."""
    level = Level()
    for at in dice.times(count):
        level.step(at, edge, 1)
        level.step(at + dice.scale(shortest, longest), edge, -1)
    return np.clip(level.samples(), 0, 1)


def _noise(dice: Dice, n_rows: int, sections: Rows) -> Rows:
    rows = signal.sosfilt(sections, dice.rng.standard_normal((n_rows, LENGTH), np.float32))
    return rows / rows.std()


def _spread(dice: Dice) -> Rows:
    """How strongly an artefact shows on each row. One at the reference is the same on all."""
    if dice.chance(0.35):
        return dice.rng.normal(1, 0.1, (4, 1)) * dice.rng.choice([-1, 1])
    own = dice.rng.normal(0, 0.7, (4, 1)) * (dice.rng.random((4, 1)) < 0.6)
    return own + dice.rng.normal(0, 0.7) * np.array([[1], [1], [0], [0]]) * dice.chance(0.4)


def _near(at: float, seconds: float) -> slice:
    return slice(max(int((at - seconds) * RATE), 0), max(int((at + seconds) * RATE), 0))


def artefacts(dice: Dice, closures: list[Closure], *, dry: bool) -> Rows:
    """Slow waves, pops, muscle, the heart and jolts, as they are before the headset's high-pass."""
    rows = np.zeros((4, LENGTH))
    if dice.chance(0.55 if dry else 0.2):
        largest = dice.scale(100, 3000 if dry else 800)
        for at in dice.times(dice.scale(3, 40)):
            width = dice.scale(0.3, 2.5)
            span, size = _near(at, 3 * width), largest * dice.scale(0.15, 1) * min(width, 1)
            rows[:, span] += _spread(dice) * size * np.exp(-(((_TIMES[span] - at) / width) ** 2))
    if dry and dice.chance(0.5):
        wander = _noise(dice, 5, butterworth(2, dice.rng.choice([0.03, 0.06, 0.12, 0.25]), "low"))
        rows += dice.scale(20, 500) * (wander[:4] + dice.between(0, 1.5) * wander[4])
        rows += dice.rng.normal(0, 12, (4, 1)) * _TIMES
    if dice.chance(0.45):
        rows += _pops(dice, closures)
    if dice.chance(0.4):
        rows += _muscle(dice)
    if dice.chance(0.35):
        # A head that nods moves just after the eyes close.
        nods = [c.start + dice.scale(0.3, 8) for c in closures if c.end - c.start > 2]
        for at in dice.times(dice.scale(2, 20)) + [each for each in nods if dice.chance(0.3)]:
            width = dice.scale(0.07, 0.5)
            t = _TIMES[span := _near(at, 3 * width)] - at
            wave = np.sin(2 * np.pi * dice.scale(2, 8) * t + dice.between(0, 7))
            spread = dice.rng.normal(1, 0.05, (4, 1)) if dice.chance(0.7) else _spread(dice)
            rows[:, span] += spread * dice.scale(80, 800) * wave * np.exp(-((t / width) ** 2))
    if dice.chance(0.08):  # the heart
        beats = np.zeros(LENGTH)
        at = np.cumsum(dice.scale(0.6, 1.1) * RATE * dice.rng.normal(1, 0.03, 2 * SECONDS))
        beats[at[at < LENGTH].astype(int)] = dice.scale(15, 150)
        rows += _spread(dice) * np.convolve(beats, [-0.2, 0.5, 1, 0.3, -0.5, -0.2], "same")
    return rows


def _pops(dice: Dice, closures: list[Closure]) -> Rows:
    """Steps at one electrode. Many come behind closed lids, with an opening's size and sign."""
    levels = [Level() for _ in range(4)]
    pops = [(at, dice.rng.integers(4), 0.5) for at in dice.times(dice.scale(1, 15))]
    for at in dice.times(dice.scale(3, 30)):
        if any(each.start + 1 < at < each.end - 1 for each in closures):
            pops.append((at, dice.rng.integers(2), 0.8))
    for at, row, downward in pops:
        size = dice.mixed((0.75, 100, 700), (0.25, 50, 2000)) * (-1 if dice.chance(downward) else 1)
        rise = dice.scale(0.01, 0.06)
        levels[row].step(at, rise, size)
        levels[row].relax(at + rise, dice.scale(0.03, 8), -size)
    return np.array([each.samples() for each in levels])


def rubbing(dice: Dice, rows: Rows) -> NDArray[np.bool_]:
    """Add the bursts of noise of dry electrodes that move. Return where the gate refuses them."""
    envelope, refused = np.zeros((4, LENGTH)), np.zeros((4, LENGTH), np.bool_)
    for at in dice.times(dice.scale(2, 14)):
        span = _near(at, seconds := dice.scale(0.2, 8))
        sizes = dice.scale(25, 700) * dice.rng.uniform(0.1, 1, 4) * (dice.rng.random(4) < 0.8)
        envelope[:, span] += sizes[:, None] * np.hanning(len(_TIMES[span])) ** 0.5
        for row in np.flatnonzero(sizes * dice.between(-0.5, 1) > 60):
            refused[row, _near(at + 1 + dice.between(0, seconds), dice.scale(1, 2.5))] = True
    noise = _noise(dice, 5, butterworth(1, dice.rng.choice([1, 2, 5, 12]), "low"))
    noise = signal.sosfilt(butterworth(1, 0.7, "high"), noise)
    unevenness = np.exp(0.5 * _noise(dice, 4, butterworth(1, 1, "low")))
    rows += envelope * unevenness * (noise[:4] + dice.between(0, 1.5) * noise[4])
    return refused


def _muscle(dice: Dice) -> Rows:
    """Tension, or runs of clenches and chews, which also pull at the scalp."""
    band = butterworth(1, (dice.rng.choice([7, 12, 18]), 30), "band")
    activity = _noise(dice, 4, band) * dice.rng.uniform(0.3, 1, (4, 1))
    if dice.chance(0.55):
        return dice.scale(4, 60) * activity * spells(dice, 8, 0.3, 20)
    level = Level()
    for at in dice.times(8):
        period = dice.scale(0.45, 1.5)
        for start in at + period * np.arange(dice.rng.integers(1, 12)):
            level.step(start, 0.08, 1)
            level.step(start + period * dice.between(0.3, 0.6), 0.12, -1)
    pull = (
        dice.rng.normal(0, 1)
        * np.array([[1], [1], [0.3], [0.3]])
        * dice.rng.uniform(0.7, 1.3, (4, 1))
    )
    return dice.scale(15, 120) * (activity + dice.scale(0.5, 5) * pull) * level.samples().clip(0, 1)


def sway(dice: Dice) -> Rows:
    """The vehicle rocks the headset, at about the speed of closing lids."""
    centre = round(dice.mixed((0.6, 1, 2), (0.4, 0.7, 4)), 1)
    rows = _noise(dice, 5, butterworth(2, (0.8 * centre, 1.2 * centre), "band"))
    rows = dice.scale(10, 100) * (rows[4] + dice.scale(0.02, 0.7) * rows[:4])
    return rows * spells(dice, 3, 20, SECONDS, dice.scale(0.1, 3))


def real_artefacts(dice: Dice, recorded: list[Signal]) -> Rows:
    """The slow waves of real electrodes, which have passed an EPOC's high-pass."""
    rows = np.empty((5, LENGTH))
    for row in rows:
        own = recorded[dice.rng.integers(len(recorded))][0]
        row[:] = np.resize(np.roll(own, dice.rng.integers(len(own) - LENGTH) * -1), LENGTH)
        row *= dice.rng.choice([-1, 1]) * dice.scale(0.4, 1.5)
    return dice.scale(0.3, 1.5) * (rows[:4] + rows[4] * dice.between(0, 1))


def gain_changes(dice: Dice) -> Rows:
    """A band that slides on the head makes the signal shrink or grow."""
    level = Level()
    if dice.chance(0.2):
        level.step(dice.between(10, SECONDS - 30), dice.scale(0.1, 20), dice.between(-1.1, 0.8))
    sides = np.ones((4, 1))
    if dice.chance(0.12):
        sides[dice.rng.integers(4)] = dice.scale(0.25, 0.8)
    return dice.scale(0.42, 1.8) * sides * np.exp(level.samples())


def bad_contact(dice: Dice, rows: Rows) -> Rows:
    """Let an electrode float, hum at an aliased frequency or go flat. Return where it is on."""
    contact = np.ones(rows.shape)
    for _ in range(dice.rng.poisson(0.2)):
        row, kind = dice.rng.integers(4), dice.rng.random()
        dead = np.ones(LENGTH) if dice.chance(0.4) else spells(dice, 2, 5, 100, 0.05)
        corner = dice.rng.choice([0.5, 2, 8, 25])
        instead = dice.scale(10, 400) * _noise(dice, 1, butterworth(1, corner, "low"))[0]
        if kind < 0.25:
            instead = dice.scale(10, 100) * np.sin(2 * np.pi * dice.scale(3, 25) * _TIMES)
        elif kind < 0.35:
            instead *= 0.003
        kept = 1 - dead * dice.chance(0.6)
        rows[row], contact[row] = kept * rows[row] + dead * instead, kept * contact[row]
    return contact


def missing(dice: Dice, closures: list[Closure]) -> NDArray[np.bool_]:
    """Where samples were lost, or the gate refused an electrode."""
    lost = np.zeros((4, LENGTH), np.bool_)
    lost[:, : RATE // 10] = True
    if dice.chance(0.25):
        # Some gaps cut into a movement of the lids, or hide it.
        moves = [at for each in closures for at in (each.start, each.end) if dice.chance(0.02)]
        for at in dice.times(dice.scale(2, 25)) + [
            abs(at + dice.between(-0.4, 0.3)) for at in moves
        ]:
            seconds = dice.mixed((0.7, 0.12, 0.7), (0.25, 0.7, 3), (0.05, 3, 25))
            lost[:, int(at * RATE) : int((at + seconds) * RATE)] = True
    for _ in range(dice.rng.poisson(0.25)):
        always = dice.chance(0.3)
        lost[dice.rng.integers(4)] |= always or spells(dice, 4, 2, 60, 0.01) > 0.5
    return lost


def through_radio(dice: Dice, rows: Rows) -> Rows:
    """Add hum at a Muse's rate, lose packets, and let the edge's kernel fill them in."""
    rate, packet = 256, 12
    fast = signal.resample_poly(rows, 16, 5, axis=1)
    phase = 2 * np.pi * dice.rng.choice([50, 60]) * np.arange(fast.shape[1]) / rate
    fast += dice.scale(50, 600) * dice.rng.uniform(0.5, 1, (4, 1)) * np.sin(phase)
    fast += dice.scale(2, 60) * np.sin(2 * phase)
    fast[:, np.repeat(dice.rng.random(fast.shape[1] // packet) < dice.scale(0.01, 0.1), packet)] = (
        np.nan
    )
    late = 3  # samples by which the kernel's filters delay it
    return np.pad(resampled(fast, rate), ((0, 0), (0, late + 1)), "edge")[:, late : late + LENGTH]
