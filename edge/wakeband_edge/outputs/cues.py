"""Choose the tones and sentences that tell a wearer without a screen what the monitor does."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from wakeband_edge.alerts import LONGEST
from wakeband_edge.monitor.decision import Prompt
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.rhythms import Rhythm
from wakeband_edge.signal.quality import Fault, fault_kind


class Cue(NamedTuple):
    rhythm: Rhythm
    words: str = ""
    topic: str = "state"
    """A cue replaces a waiting one of its topic. A `prompt` also cuts off the one that plays."""


CHECK_WORDS = "Blink twice."
FIRST_REMINDER = 60.0
"""Seconds between reminders in standby. Each pause is twice the one before, up to an hour."""
_WARN_EVERY = 300.0
"""Seconds within which one kind of warning is not heard again, as in a row of tunnels."""
_STEADY_AFTER = 3.0
"""Seconds of `ok` after a loss of signal before it is announced, as contact may flicker."""

_ADVICE = {
    "take_a_break": (rhythms.TAKE_A_BREAK, "Your blinks are getting long. Take a break."),
    "baseline_refused": (
        rhythms.WARNING + rhythms.BASELINE,
        "That baseline did not look awake. Keep your eyes open, and check the headset.",
    ),
}
_KEPT_IN_A_MUTE = ("battery_low", "output_failed", "take_a_break")
_REPLIES = {"marked_false": "Marked as a false alert.", "muted": "Muted.", "unmuted": "Sound on."}
_PROMPT_TONES = {
    "confirm": rhythms.WARNING,
    "blink": rhythms.PIP,
    "glance": rhythms.PIP * 3,
    "close": rhythms.LONG_NOTE,
    "open": rhythms.TEST,
    "passed": rhythms.WATCHING * 2,
    "failed": rhythms.WARNING * 2,
    "cancelled": rhythms.WARNING,
}
_TIMED_PROMPTS = ("blink", "close")
_PLACES = (
    (r"TP9|TP7|T7|T9|A1|M1", "left ear"),
    (r"TP10|TP8|T8|T10|A2|M2", "right ear"),
    (r"(Fp|AF)\d*[13579]", "left forehead"),
    (r"(Fp|AF)\d*[02468]", "right forehead"),
    (r"(Fp|AF)z", "forehead"),
    (r"(O|PO|I)(\d+|z)", "back of the head"),
    (r"[FCTP]{1,2}\d*[13579]", "left side"),
    (r"[FCTP]{1,2}\d*[02468]", "right side"),
    (r"[FCP]{1,2}z", "top of the head"),
)


def state_cue(notice: Notice) -> Cue:
    """Return what is repeated for as long as the notice holds."""
    rhythm = rhythms.sound_rhythm(notice)
    if rhythm is rhythms.CHECK:
        return Cue(rhythm, CHECK_WORDS, "alarm")
    if notice.decision.alarm:  # only the first level has a pause that words fit into
        spoken = rhythm[-1] == rhythms.ALERTS[1][-1]
        return Cue(rhythm, notice.cause if spoken else "", "alarm")
    return Cue(rhythm, _why_blind(notice) if rhythm else "", "signal")


def light_cue(notice: Notice) -> Cue:
    return Cue(rhythms.light_rhythm(notice), topic="alarm" if notice.decision.urgent else "state")


def prompt_cue(prompt: Prompt) -> Cue:
    words = "" if prompt.name in _TIMED_PROMPTS else prompt.text
    return Cue(_PROMPT_TONES.get(prompt.name, rhythms.QUIET), words, "prompt")


class Announcer:
    """Finds what is to be heard once, in a run of notices. It keeps no clock but the stream's."""

    def __init__(self) -> None:
        self._announced = ""
        self._quiet_until = -math.inf
        """No "Watching", and no reminder of a standby, is said before this time."""
        self._pause = FIRST_REMINDER
        self._warned_at: dict[str, float] = {}
        self._unsaid: dict[str, None] = {}
        self._prompt: Prompt | None = None

    def cues(self, notice: Notice) -> list[Cue]:
        """Return the cues that a notice calls for. A mute puts off all but the replies."""
        if notice.stopped:
            return []
        cues, prompt, muted = [], notice.decision.prompt, notice.decision.muted
        if prompt != self._prompt:
            self._prompt = prompt
            if prompt:
                cues.append(prompt_cue(prompt))
        for event in notice.events:
            if event in _REPLIES:
                cues.append(Cue(rhythms.PIP, _REPLIES[event], "reply"))
            elif not muted or event in _KEPT_IN_A_MUTE:
                self._unsaid[event] = None
        if muted:
            return cues
        if self._unsaid:
            cues += filter(None, [self._event_cue(event, notice) for event in self._unsaid])
            self._unsaid.clear()
        if cue := self._change_of_state(notice):
            cues.append(cue)
        return cues

    def _event_cue(self, event: str, notice: Notice) -> Cue | None:
        """Tell the wearer only what still holds, and what they can do something about."""
        faults = notice.decision.faults
        if event == "answered":
            return Cue(rhythms.PIP, topic="state")
        if event in _ADVICE:
            cue = Cue(*_ADVICE[event], event)
        elif event == "battery_low" and notice.battery_low:
            cue = Cue(rhythms.WARNING, "Battery low.", event)
        elif event == "output_failed" and notice.failed_outputs:
            cue = Cue(rhythms.WARNING, f"{', '.join(notice.failed_outputs)} has failed.", event)
        elif event == "degraded" and notice.blind_detectors and _loose_places(faults):
            cue = Cue(rhythms.WARNING, describe_faults(faults), event)
        else:
            return None
        t = notice.decision.t
        if t - self._warned_at.get(event, -math.inf) < _WARN_EVERY:
            return None
        self._warned_at[event] = t
        return cue

    def _change_of_state(self, notice: Notice) -> Cue | None:
        decision, before, t = notice.decision, self._announced, notice.decision.t
        if decision.standby:
            if before == "standby" and t < self._quiet_until:
                return None
            self._pause = min(2 * self._pause, LONGEST) if before == "standby" else FIRST_REMINDER
            self._announced, self._quiet_until = "standby", t + self._pause
            return Cue(rhythms.STANDBY, f"Nothing is being monitored. {_why_blind(notice)}")
        if decision.signal_warning or before == "standby" or (notice.blind and before == "blind"):
            self._announced, self._quiet_until = "blind", t + _STEADY_AFTER
        elif notice.blind or decision.alarm or decision.prompt or decision.vigilance:
            pass  # a moment of bad signal is not heard, and the others speak for themselves
        elif decision.state == "calibrating":
            if before != "baseline":
                self._announced = "baseline"
                return Cue(rhythms.BASELINE, _baseline_words(notice))
        elif before != "watching" and t >= self._quiet_until and not decision.alert_level:
            self._announced = "watching"
            return Cue(rhythms.WATCHING, "Watching.")
        return None


def _baseline_words(notice: Notice) -> str:
    blink = ", and blink now and then" if notice.decision.blinks else ""
    return f"Learning your baseline. Keep your eyes open{blink}."


def _why_blind(notice: Notice) -> str:
    decision, causes = notice.decision, notice.causes
    if decision.state == "no_signal":
        return "No signal from the headset."
    if not decision.worn:
        return "The headset is not on your head."
    why = describe_faults(decision.faults) or decision.reason or ""
    blind = [name for name, watched in causes.items() if not watched]
    if 0 < len(blind) < len(causes):
        return f"Not watching for {' or '.join(blind)}. {why}"
    return why


def _loose_places(faults: Mapping[str, str]) -> list[str]:
    loose = (name for name, fault in faults.items() if fault_kind(fault) == "contact")
    return list(dict.fromkeys(map(place, loose)))


def describe_faults(faults: Mapping[str, str]) -> str:
    """Say in one sentence what is wrong at the electrodes, by their places on the head."""
    if Fault.SHARED.reason in faults.values():
        return "The reference has no contact."
    places = _loose_places(faults)
    if len(places) > 2:
        return "The headset has no contact."
    if places:
        text = f"{' and '.join(places)} {'has' if len(places) == 1 else 'have'} no contact."
        return text[0].upper() + text[1:]
    if "movement" in map(fault_kind, faults.values()):
        return "Too much movement."
    return "The signal is too poor." if faults else ""


def place(electrode: str) -> str:
    for pattern, name in _PLACES:
        if re.fullmatch(pattern, electrode):
            return name
    return f"electrode {electrode}"
