"""Show the wearer the prompts, the countdown and the arithmetic task of a guided recording."""

import math
import random

from wakeband_edge.guide.contact import contact_lines, describe
from wakeband_edge.guide.keys import Keys
from wakeband_edge.guide.panel import BOLD, GREEN, YELLOW, Line, Panel, clock
from wakeband_edge.guide.session import ARITHMETIC, PATIENCE, Session

_TIME_LIMIT = 8.0
_HARDEST = 7
_UNANSWERED_LEVEL = 4
_LONGEST_ANSWER = 6
_ENTER, _ERASE = "\r\n", "\b\x7f"

_FITTING = (
    f"Fit the headset. The recording starts once all electrodes are good, or {PATIENCE:g} s "
    "after the first one is."
)
_TYPED = "Work out each sum before its time runs out. Type the answer, then Enter."
_UNTYPED = "Work out each sum in your head before the next one appears."
_COUNTDOWN_STEP = 15
"""Seconds between the lines of a countdown where there is no terminal."""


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


class Prompter:
    """Shows a session's current prompt, countdown and contact on a panel."""

    def __init__(self, session: Session, panel: Panel, keys: Keys | None) -> None:
        self._keys = keys if panel.animated else None
        self.task = Arithmetic(typed=self._keys is not None)
        self._session, self._panel = session, panel
        self._place: tuple[int, str] | None = None
        self._said: dict[str, object] = {}

    def update(self) -> None:
        session = self._session
        keys = self._keys() if self._keys else ""
        if self._place != (session.index, session.phase):
            self._place = (session.index, session.phase)
            self._announce()
            if self._doing_sums:
                self.task.ask(session.now)
        elif self._doing_sums:
            self.task.update(session.now, keys)
        if session.phase == "done":
            self._panel.clear()
        elif self._panel.animated:
            self._panel.draw(self._lines())
        else:
            self._narrate()

    @property
    def _doing_sums(self) -> bool:
        return self._session.phase == "block" and self._session.block.prompt == ARITHMETIC

    @property
    def _title(self) -> str:
        session = self._session
        return f"Block {session.index + 1} of {len(session.blocks)}: {session.block.label}"

    @property
    def _prompt(self) -> str:
        prompt = self._session.block.prompt
        return prompt if prompt != ARITHMETIC else _TYPED if self.task.typed else _UNTYPED

    def _announce(self) -> None:
        phase = self._session.phase
        if phase in ("lead-in", "paused", "done"):
            self._panel.ring()
        if self._panel.animated:
            return
        if phase == "fitting":
            self._panel.say(_FITTING)
        elif phase == "lead-in":
            self._panel.say(f"{self._title}. Get ready. {self._prompt}")
        elif phase == "paused":
            self._panel.say("Paused until the signal is back.")

    def _narrate(self) -> None:
        session = self._session
        if session.reading:
            self._say_once("contact", describe(session.reading))
        if session.phase == "block":
            left = session.seconds_left
            step = (self._place, math.ceil(left / _COUNTDOWN_STEP))
            self._say_once("countdown", f"{clock(left)} left", step)
        if self._doing_sums:
            self._say_once("sum", f"{self.task.question} = ?")

    def _say_once(self, topic: str, text: str, key: object = None) -> None:
        if self._said.get(topic) != (key or text):
            self._said[topic] = key or text
            self._panel.say(f"  {text}")

    def _lines(self) -> list[Line]:
        session, reading = self._session, self._session.reading
        if session.phase == "fitting":
            table = contact_lines(reading, self._panel.size[1] - 3) if reading else []
            return [Line(_FITTING, BOLD), Line(), *table]
        left = math.ceil(session.seconds_left - 1e-6)
        timing = {
            "lead-in": f"starts in {left}",
            "block": f"{clock(left)} left",
            "paused": "paused until the signal is back",
        }[session.phase]
        lines = [Line(f"{self._title}    {timing}", BOLD), Line(self._prompt), Line()]
        if self._doing_sums:
            task = self.task
            time_left = "#" * math.ceil(2 * (task.deadline - session.now))
            entry = f"{task.entry}_" if task.typed else "?"
            lines += [Line(f"    {task.question} = {entry}", BOLD), Line(f"    {time_left}")]
            lines += [Line(f"    {task.feedback}"), Line()]
        if reading:
            lines.append(Line(describe(reading), GREEN if reading.state == "ok" else YELLOW))
        return lines
