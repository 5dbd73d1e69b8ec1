"""Show and speak the prompts, the countdown and the task of a guided recording."""

import math

from wakeband_edge.guide import nback
from wakeband_edge.guide.arithmetic import Arithmetic
from wakeband_edge.guide.contact import GOOD, contact_lines, describe
from wakeband_edge.guide.keys import Keys
from wakeband_edge.guide.panel import BOLD, GREEN, YELLOW, Line, Panel, clock
from wakeband_edge.guide.session import ARITHMETIC, PATIENCE, Session
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import Cue, describe_faults
from wakeband_edge.outputs.sound import Sound

_FITTING = (
    f"Fit the headset. The recording starts once all electrodes are good, or {PATIENCE:g} s "
    "after the first one is."
)
_TYPED = "Work out each sum before its time runs out. Type the answer, then Enter."
_UNTYPED = "Work out each sum in your head before the next one appears."
_COUNTDOWN_STEP = 15
"""Seconds between the lines of a countdown where there is no terminal."""
_FITTING_STEP = 10
"""Seconds between two spoken remarks on the contact."""
_DIGIT_SHOWN = 1.5
"""Seconds. The blank after it sets a repeated digit apart."""


class Prompter:
    """Gives a session's prompts on a panel and a speaker, and runs its task."""

    def __init__(
        self, session: Session, panel: Panel, keys: Keys | None, sound: Sound | None
    ) -> None:
        self.sums = Arithmetic(typed=keys is not None and panel.animated)
        self.nback = nback.NBack({each.back for each in session.blocks if each.back is not None})
        self._session, self._panel, self._keys, self._sound = session, panel, keys, sound
        self._place: tuple[int, str, int] | None = None
        self._told: dict[str, object] = {}
        if sound and self.nback.tallies:
            for digit in nback.DIGITS:
                sound.speech.prepare(digit)

    def update(self) -> None:
        session, block = self._session, self._session.block
        keys = self._keys() if self._keys else ""
        if self._place != (place := (session.index, session.phase, len(session.spans))):
            self._place = place
            self._announce()
            if self._doing_sums:
                self.sums.ask(session.now)
            elif session.phase == "block" and block.back is not None:
                self.nback.begin(block.back, block.round, block.seconds, session.now)
        elif self._doing_sums:
            self.sums.update(session.now, keys if self.sums.typed else "")
        elif self._doing_nback:
            self.nback.update(session.now, pressed=bool(keys))
        self._speak_progress()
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
    def _doing_nback(self) -> bool:
        return self._session.phase == "block" and self._session.block.back is not None

    @property
    def _title(self) -> str:
        session = self._session
        return f"Block {session.index + 1} of {len(session.blocks)}: {session.block.label}"

    @property
    def _prompt(self) -> str:
        prompt = self._session.block.prompt
        return prompt if prompt != ARITHMETIC else _TYPED if self.sums.typed else _UNTYPED

    def _announce(self) -> None:
        phase = self._session.phase
        tone, words = {
            "fitting": (rhythms.STARTED, "Fit the headset."),
            "lead-in": (rhythms.LONG_NOTE, self._prompt),
            "block": (rhythms.PIP, ""),
            "paused": (rhythms.WARNING, "Paused until the signal is back."),
            "done": (rhythms.WATCHING, "The recording is complete."),
        }[phase]
        self._speak(words, tone)
        if phase in ("lead-in", "paused", "done"):
            self._panel.ring()
        if not self._panel.animated and phase in ("fitting", "lead-in", "paused"):
            ready = f"{self._title}. Get ready. {words}"
            self._panel.say({"fitting": _FITTING, "lead-in": ready}.get(phase, words))

    def _speak(self, words: str, tone: rhythms.Rhythm = rhythms.QUIET) -> None:
        if self._sound:
            self._sound.player.cue(Cue(tone, words, "prompt"))

    def _speak_progress(self) -> None:
        session, sums = self._session, self.sums
        if self._doing_nback and self._is_new("spoken", self.nback.position) and self.nback.digit:
            self._speak(self.nback.digit)
        elif self._doing_sums and not sums.typed and self._is_new("spoken", sums.deadline):
            self._speak(sums.question.replace("-", "minus").replace("x", "times"))
        elif session.phase == "fitting" and session.reading:
            step, contact = session.now // _FITTING_STEP, session.reading.contact or {}
            if step and self._is_new("spoken", step):
                faults = {name: fault for name, fault in contact.items() if fault != GOOD}
                self._speak(describe_faults(faults) or "No signal from the headset.")

    def _narrate(self) -> None:
        session = self._session
        if session.reading and self._told.get("contact") != describe(session.reading):
            self._told["contact"] = describe(session.reading)
            self._panel.say(f"  {describe(session.reading)}")
        left = session.seconds_left
        if session.phase == "block" and self._is_new("left", math.ceil(left / _COUNTDOWN_STEP)):
            self._panel.say(f"  {clock(left)} left")
        if self._doing_sums and self._is_new("task", self.sums.deadline):
            self._panel.say(f"  {self.sums.question} = ?")
        elif self._doing_nback and self._is_new("task", self.nback.position) and self.nback.digit:
            self._panel.say(f"  {self.nback.digit}")

    def _is_new(self, topic: str, step: object) -> bool:
        """Say whether the topic has reached another step of the current phase."""
        before, self._told[topic] = self._told.get(topic), (self._place, step)
        return before != self._told[topic]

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
            task = self.sums
            time_left = "#" * math.ceil(2 * (task.deadline - session.now))
            entry = f"{task.entry}_" if task.typed else "?"
            lines += [Line(f"    {task.question} = {entry}", BOLD), Line(f"    {time_left}")]
            lines += [Line(f"    {task.feedback}"), Line()]
        elif self._doing_nback:
            shown = self.nback.seconds_shown(session.now) < _DIGIT_SHOWN
            lines += [Line(f"    {self.nback.digit if shown else ''}", BOLD), Line()]
        if reading:
            lines.append(Line(describe(reading), GREEN if reading.state == "ok" else YELLOW))
        return lines
