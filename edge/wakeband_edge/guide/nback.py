"""The n-back task: digits at a steady pace, and one key to press for each target.

The target is one fixed digit at level 0, and otherwise a digit that equals the one n before. All
blocks of a round get the same digits, which hold as many targets at each level.
"""

import random
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

DIGITS = "12345689"
"""Each has one syllable."""
PACE = 2.5
_FIXED_TARGET = "5"
_TARGET_SHARE = 0.3
_LONGEST_PIECE = 48
_ACCURACY_GAP, _SLOWER_BY = 0.05, 1.15
"""Hard blocks were harder if their accuracy is lower by this much, or their answers slower."""
_GUESSING = 0.25


def instruction(level: int) -> str:
    if not level:
        return f"Press at every {_FIXED_TARGET}."
    return f"Press when a digit is the same as {level} before."


def targets(digits: Sequence[str], level: int) -> list[bool]:
    if not level:
        return [digit == _FIXED_TARGET for digit in digits]
    return [at >= level and digit == digits[at - level] for at, digit in enumerate(digits)]


def draw_digits(count: int, levels: Collection[int], chance: random.Random) -> list[str]:
    """Draw a sequence that has as many targets at each level, piece by piece."""
    digits: list[str] = []
    while len(digits) < count:
        size = min(count - len(digits), _LONGEST_PIECE)
        digits += _draw_piece(digits[-max(levels) :], size, levels, chance)
    return digits


def _draw_piece(
    before: list[str], size: int, levels: Collection[int], chance: random.Random
) -> list[str]:
    """Change random digits, and keep the changes that bring the numbers of targets no further."""
    digits, start = before + chance.choices(DIGITS, k=size), len(before)
    wanted = min(round(_TARGET_SHARE * size), max(len(digits) - max(levels), 0))

    def excess() -> int:
        return sum(abs(sum(targets(digits, level)[start:]) - wanted) for level in levels)

    error = excess()
    while error:
        at = chance.randrange(start, len(digits))
        old, digits[at] = digits[at], chance.choice(DIGITS)
        # A rare step uphill leaves a dead end, which short sequences have.
        if (changed := excess()) <= error or chance.random() < 0.01:
            error = changed
        else:
            digits[at] = old
    return digits[start:]


@dataclass
class Tally:
    """The answers at one level."""

    targets: int = 0
    others: int = 0
    false_presses: int = 0
    reaction_times: list[float] = field(default_factory=list)
    """One for each hit, in seconds."""

    @property
    def hit_rate(self) -> float:
        return len(self.reaction_times) / max(self.targets, 1)

    @property
    def accuracy(self) -> float:
        """The hit rate less the rate of false presses, so that pressing always scores 0."""
        return self.hit_rate - self.false_presses / max(self.others, 1)

    @property
    def reaction_time(self) -> float | None:
        return round(statistics.median(self.reaction_times), 3) if self.reaction_times else None

    def to_dict(self) -> dict[str, float | None]:
        return {
            "targets": self.targets,
            "hits": len(self.reaction_times),
            "hit_rate": round(self.hit_rate, 3),
            "others": self.others,
            "false_presses": self.false_presses,
            "reaction_time": self.reaction_time,
        }


class NBack:
    """Presents the digits of one block after another, and keeps a tally for each level."""

    def __init__(self, levels: Collection[int], *, seed: int | None = None) -> None:
        self.tallies = {level: Tally() for level in sorted(levels)}
        self.position = 0
        self._random = random.Random(seed)
        self._round: int | None = None
        self._digits: list[str] = []
        self._targets: list[bool] = []
        self._tally = Tally()
        self._start = 0.0
        self._answered = False

    @property
    def digit(self) -> str:
        """The digit of the moment. Empty in what is left of a block after its last one."""
        return self._digits[self.position] if self.position < len(self._digits) else ""

    def seconds_shown(self, now: float) -> float:
        return now - self._start - self.position * PACE

    def begin(self, level: int, round_number: int, seconds: float, now: float) -> None:
        """Begin a block of so many seconds, or begin it again after a pause."""
        if round_number != self._round:
            self._round = round_number
            self._digits = draw_digits(int(seconds / PACE), self.tallies, self._random)
        self._tally, self._targets = self.tallies[level], targets(self._digits, level)
        self._start = now
        self._present(0)

    def update(self, now: float, *, pressed: bool) -> None:
        if pressed and self.digit and not self._answered:
            self._answered = True
            if self._targets[self.position]:
                self._tally.reaction_times.append(self.seconds_shown(now))
            else:
                self._tally.false_presses += 1
        if (position := int((now - self._start) / PACE)) != self.position:
            self._present(position)

    def doubt(self) -> str | None:
        """Say why the hard blocks may not have loaded the wearer more than the easy ones."""
        (_, easy), *_, (level, hard) = self.tallies.items()
        if not (easy.targets and hard.targets):
            return None
        if not any(each.reaction_times or each.false_presses for each in (easy, hard)):
            return "Nothing was pressed, so it is unknown whether the hard blocks were harder."
        if hard.accuracy < _GUESSING:
            return (
                "The answers in the hard blocks were near chance, and a wearer who gives up is "
                f"not under load. Practise, or record again with --back {max(level - 1, 1)}."
            )
        slower = (hard.reaction_time or 0) >= _SLOWER_BY * (easy.reaction_time or float("inf"))
        if easy.accuracy - hard.accuracy >= _ACCURACY_GAP or slower:
            return None
        return (
            "The hard blocks were not harder: the answers were as right and as quick as in the "
            f"easy ones. Record again with --back {level + 1}."
        )

    def _present(self, position: int) -> None:
        self.position, self._answered = position, False
        if self.digit:
            self._tally.targets += self._targets[position]
            self._tally.others += not self._targets[position]
