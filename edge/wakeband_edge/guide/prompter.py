"""What the wearer sees of a guided recording."""

import math

from wakeband_edge.guide.arithmetic import Arithmetic
from wakeband_edge.guide.fitting import contact_lines, describe
from wakeband_edge.guide.keys import Keys
from wakeband_edge.guide.panel import BOLD, GREEN, YELLOW, Line, Panel, clock
from wakeband_edge.guide.session import ARITHMETIC, PATIENCE, Session

_FITTING = (
    f"Fit the headset. The recording starts once all electrodes are good, or {PATIENCE:g} s "
    "after the first one is."
)
_TYPED = "Work out each sum before its time runs out. Type the answer, then Enter."
_UNTYPED = "Work out each sum in your head before the next one appears."
_COUNTDOWN_STEP = 15
"""Seconds between the lines of a countdown where there is no terminal."""


class Prompter:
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
