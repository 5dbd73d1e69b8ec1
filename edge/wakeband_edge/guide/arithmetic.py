"""The arithmetic task: timed sums that adapt to the wearer."""

import random

_TIME_LIMIT = 8.0
_HARDEST = 7
_UNANSWERED_LEVEL = 4
_LONGEST_ANSWER = 6
_ENTER, _ERASE = "\r\n", "\b\x7f"


class Arithmetic:
    """Sets timed sums that adapt to the wearer. Without `typed` answers, their level is fixed."""

    def __init__(self, *, typed: bool, seed: int | None = None) -> None:
        self.typed = typed
        self.n_asked = self.n_right = 0
        self.question = self.entry = self.feedback = ""
        self.level = 1 if typed else _UNANSWERED_LEVEL
        self.deadline = 0.0
        self._answer = 0
        self._random = random.Random(seed)

    def ask(self, now: float, feedback: str = "") -> None:
        self.question, self._answer = _sum(self.level, self._random)
        self.entry, self.feedback = "", feedback
        self.deadline = now + _TIME_LIMIT

    def update(self, now: float, keys: str) -> None:
        for key in keys:
            if key in _ENTER and self.entry:
                self._settle(now, "Wrong")
            elif key in _ERASE:
                self.entry = self.entry[:-1]
            elif key in "0123456789":
                self.entry = (self.entry + key)[:_LONGEST_ANSWER]
        if now >= self.deadline:
            self._settle(now, "Too slow")

    def _settle(self, now: float, failure: str) -> None:
        feedback = f"{self.question} = {self._answer}"
        if self.typed:
            right = self.entry != "" and int(self.entry) == self._answer
            self.n_asked += 1
            self.n_right += right
            self.level = min(max(self.level + (1 if right else -1), 0), _HARDEST)
            feedback = "Right." if right else f"{failure}: {feedback}"
        self.ask(now, feedback)


def _sum(level: int, chance: random.Random) -> tuple[str, int]:
    """Return a question whose answer is positive, and that answer."""
    pick = chance.randint
    if level < 3:
        first, second = pick(40, 99) * (1 + 4 * (level == 2)), pick(3, 9 + 30 * level)
        return f"{first} - {second}", first - second
    if level < 6:
        first, second, third = pick(12, 19 + 40 * (level - 3)), pick(4, 9), pick(11, 47)
        return f"{first} x {second} - {third}", first * second - third
    first, second, third = pick(23, 99), pick(12, 19 + 60 * (level - 6)), pick(101, 249)
    return f"{first} x {second} - {third}", first * second - third
