"""The guided test of the eye alarm: ask for blinks, glances and closures, and judge the answers."""

import dataclasses
import math
import threading
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

from wakeband_edge.alerts import EYES_CLOSED
from wakeband_edge.eyelids.blinks import median
from wakeband_edge.monitor.alarm import GRACE
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, Prompt
from wakeband_edge.outputs.cues import describe_faults
from wakeband_edge.outputs.notice import ALERT_EVENTS
from wakeband_edge.outputs.speech import speaking_time

ROUNDS = 4
"""How many blinks and closures are asked for. All closures but one must be caught."""
LONGEST_CLOSURE = 10.0
_REST = 3.0
"""Seconds after each blink and closure, and before a second request can confirm the first."""
_LINGER = 20.0
"""Seconds for which a result stays, a request waits, and a model without eyelids may alert on."""
_PROMPT = 4.0
"""Seconds from a cue in which the eyelids are to see the eyes close or open, with the reaction."""
_LONGEST_WAIT = 120.0
_BLINK_MEMORY = 60.0
_TESTING = ("explain", "blink", "glance", "close", "open")
"""The prompts during which the alerts that the test asks for are hidden."""
_HIDDEN_EVENTS = ALERT_EVENTS - {"unresponsive", "answered"}

_PARKED = "Alarm test. The vehicle must be parked, as you will close your eyes."
_GLANCE = "Look at each mirror, down at the instruments, and ahead."
_REFIT = "Wet the sensors, move hair aside, tighten the band, and test again."

_T = TypeVar("_T")
_Steps = Generator[None, None, _T]
"""Each `yield` waits for the next decision."""


@dataclass(frozen=True)
class CalibrationResult:
    outcome: str
    """`passed`, `failed` or `cancelled`."""
    text: str
    delays: tuple[float | None, ...] = ()
    """For each closure, the seconds from its cue to the alert, or None if it was missed."""
    blinks_seen: int | None = None
    """How many of the blinks were counted. None if no detector watches the eyelids."""


class _Ended(Exception):
    """Ends the test early, with an outcome and a text."""


class GuidedCalibration:
    """Runs the test on a monitor's decisions, and hides the alerts that it has asked for.

    Any other alert ends the test and passes unchanged. One thread calls `follow`; any may call
    the rest. With `confirmed`, the test begins at the first decision, and asks for no confirmation.
    """

    def __init__(self, *, confirmed: bool = False) -> None:
        self.result: CalibrationResult | None = None
        self._now = Decision(0.0, "no_signal")
        self._steps = self._sessions(confirmed=confirmed)
        self._requested, self._cancelled = threading.Event(), threading.Event()
        self._prompt: Prompt | None = None
        self._events: list[str] = []
        self._tested_at = -math.inf
        self._long_blinks = 0

    @property
    def _testing(self) -> bool:
        return (prompt := self._prompt) is not None and prompt.name in _TESTING

    def request(self) -> bool:
        """Ask for the test, or confirm it. False while it runs, or while an alert stands."""
        if self._testing or _alarmed(self._now):
            return False
        self._requested.set()
        return True

    def cancel(self) -> None:
        """Stop a test that has begun. A request that waits for confirmation just lapses."""
        self._cancelled.set()

    def follow(self, decision: Decision) -> Decision:
        """Take the monitor's next decision, and return the one for the outputs."""
        before, self._now = self._now, decision
        if was_testing := self._prompt and self._testing:
            self._tested_at = decision.t
            self._long_blinks += _long_blinks(decision) - _long_blinks(before)
        if self._tested_at >= 0:
            decision = self._without_long_blinks(decision, decision.t - self._tested_at)
        next(self._steps)
        if self._prompt is None:
            return decision
        events, advice = decision.events, (*decision.advice, *self._events)
        self._events.clear()
        if was_testing or self._testing:
            events = tuple(each for each in events if each not in _HIDDEN_EVENTS)
            if decision.alert_level and not self._testing:  # to the outputs it begins now
                events += ("alert",)
        decision = dataclasses.replace(decision, prompt=self._prompt, advice=advice, events=events)
        return _without_alert(decision) if self._testing else decision

    def _without_long_blinks(self, decision: Decision, since_test: float) -> Decision:
        """The test's closures count as long blinks, but are no sign of sleepiness."""
        blinks, advice = decision.blinks, decision.advice
        if blinks is None:
            return decision
        if since_test < _BLINK_MEMORY:
            advice = tuple(each for each in advice if each != "take_a_break")
        own = max(blinks.long_blinks_so_far - self._long_blinks, 0)
        blinks = dataclasses.replace(blinks, long_blinks_so_far=own)
        return dataclasses.replace(decision, blinks=blinks, advice=advice)

    def _sessions(self, *, confirmed: bool) -> _Steps[None]:
        if confirmed:
            yield from self._session(confirm=False)
        while True:
            self._prompt = None
            if self._requested.is_set():
                yield from self._session(confirm=True)
            else:
                yield

    def _session(self, *, confirm: bool) -> _Steps[None]:
        self.result, blinks_seen, delays = None, None, list[float | None]()
        try:
            if all(each.kind != EYES_CLOSED for each in self._now.detectors):
                raise _Ended("cancelled", "This model does not watch the eyes, so it has no test.")
            if confirm:
                yield from self._confirmation()
            self._cancelled.clear()
            self._events.append("calibration_started")
            yield from self._readiness(warn=not confirm)
            if self._now.blinks is not None:
                blinks_seen = yield from self._count_blinks()
            yield from self._say("glance", _GLANCE)
            yield from self._stay_awake(GRACE)
            yield from self._say("explain", "At each long tone, close your eyes until I say open.")
            for number in range(1, ROUNDS + 1):
                yield from self._closure(number, delays)
            outcome, text = _verdict(delays, blinks_seen, self._now)
        except _Ended as ended:
            outcome, text = ended.args
        self._requested.clear()
        self.result = CalibrationResult(outcome, text, tuple(delays), blinks_seen)
        self._events.append(f"calibration_{outcome}")
        self._prompt, end = Prompt(outcome, text), self._now.t + _LINGER
        yield
        while self._now.t < end and not (self._requested.is_set() or _alarmed(self._now)):
            yield

    def _confirmation(self) -> _Steps[None]:
        """Monitor as ever until the wearer asks a second time, as the first may be an accident."""
        self._prompt = Prompt("confirm", f"{_PARKED} If it is, ask again to begin.")
        start = self._now.t
        while not (self._requested.is_set() and self._now.t >= start + _REST):
            self._requested.clear()
            if self._now.t > start + _LINGER + GRACE or _alarmed(self._now):
                raise _Ended("cancelled", "The alarm test was not started.")
            yield

    def _readiness(self, *, warn: bool) -> _Steps[None]:
        """Wait for signal and for the baseline, which must not learn from the test's closures."""
        start = earliest = self._now.t
        if warn:
            self._prompt = Prompt("wait", f"{_PARKED} For now, keep them open.")
            earliest += speaking_time(self._prompt.text)
        while self._now.t < earliest or not _ready(self._now):
            if not warn:
                self._prompt = Prompt("wait", "Keep your eyes open. The test begins shortly.")
            self._check_cancelled()
            self._check_no_alarm()
            if self._now.t - start > _LONGEST_WAIT:
                raise _Ended("failed", f"The test could not begin. {_trouble(self._now)}")
            yield

    def _count_blinks(self) -> _Steps[int]:
        yield from self._say("explain", "Blink once at each beep.")
        seen = 0
        for number in range(1, ROUNDS + 1):
            before = _blinks(self._now)
            self._prompt = Prompt("blink", f"Blink ({number} of {ROUNDS}).")
            yield from self._stay_awake(_REST)
            seen += _blinks(self._now) > before
        return seen

    def _closure(self, number: int, delays: list[float | None]) -> _Steps[None]:
        self._prompt = Prompt("close", f"Close your eyes ({number} of {ROUNDS}).")
        start = self._now.t
        while not (self._now.alert_level or self._cancelled.is_set()):
            if self._now.t - start >= LONGEST_CLOSURE:
                break
            yield from self._next_decision()
        if not self._cancelled.is_set():
            delays.append(round(self._now.t - start, 2) if self._now.alert_level else None)
        self._prompt = Prompt("open", "Open, and blink.")
        opened = quiet_since = self._now.t
        while self._now.t - quiet_since < _REST:
            yield from self._next_decision()
            if self._now.alert_level:  # the wearer may have fallen asleep
                quiet_since = self._now.t
                if self._now.t - opened >= (_PROMPT if self._now.blinks else _LINGER):
                    raise _Ended("failed", f"The alarm did not see your eyes open. {_REFIT}")
        self._check_cancelled()

    def _say(self, name: str, text: str) -> _Steps[None]:
        self._prompt = Prompt(name, text)
        yield from self._stay_awake(speaking_time(text))

    def _stay_awake(self, seconds: float) -> _Steps[None]:
        end = self._now.t + seconds
        while self._now.t < end:
            yield from self._next_decision()
            self._check_cancelled()
            self._check_no_alarm()

    def _next_decision(self) -> _Steps[None]:
        yield
        now = self._now
        if any(each.alerting and each.kind != EYES_CLOSED for each in now.detectors):
            raise _Ended("cancelled", "Another alert has stopped the test. Open your eyes.")
        if now.vigilance == "unresponsive":
            self._check_no_alarm()
        if now.signal_warning and not _sees_eyes(now):
            raise _Ended("failed", f"Open your eyes. The test has stopped. {_trouble(now)}")

    def _check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise _Ended("cancelled", "The alarm test is cancelled.")

    def _check_no_alarm(self) -> None:
        if self._now.alert_level:
            raise _Ended("failed", f"The alarm went off when your eyes were to be open. {_REFIT}")
        if _alarmed(self._now):
            raise _Ended("failed", f"The alarm did not see you blink. {_REFIT}")


def _alarmed(decision: Decision) -> bool:
    return decision.alert_level > 0 or decision.vigilance == "unresponsive"


def _blinks(decision: Decision) -> int:
    return decision.blinks.blinks_so_far if decision.blinks else 0


def _long_blinks(decision: Decision) -> int:
    return decision.blinks.long_blinks_so_far if decision.blinks else 0


def _sees_eyes(decision: Decision) -> bool:
    eyes = (each for each in decision.detectors if each.kind == EYES_CLOSED)
    return any(each.state not in BLIND_STATES for each in eyes)


def _ready(decision: Decision) -> bool:
    states = (decision.state, *(each.state for each in decision.detectors))
    return _sees_eyes(decision) and "calibrating" not in states


def _trouble(decision: Decision) -> str:
    if decision.state == "no_signal":
        return "There is no signal from the headset. Switch it on, and test again."
    if not decision.worn:
        return "The headset is not on your head. Put it on, and test again."
    return f"{describe_faults(decision.faults) or 'The signal is too poor.'} {_REFIT}"


def _without_alert(decision: Decision) -> Decision:
    """Show the test as `calibrating`: no alarm can sound, and its closures are no alerts."""
    if decision.state not in BLIND_STATES:
        decision = decision.without_verdict("calibrating", "testing the alarm")
    detectors = tuple(
        dataclasses.replace(
            each,
            state=each.state if each.state in BLIND_STATES else "calibrating",
            score=None,
            alerting=False,
        )
        for each in decision.detectors
    )
    return dataclasses.replace(decision, alert_level=0, acknowledged=False, detectors=detectors)


def _verdict(delays: list[float | None], blinks: int | None, last: Decision) -> tuple[str, str]:
    caught = [delay for delay in delays if delay is not None]
    counts = f"It caught {len(caught)} of {len(delays)} closures"
    if caught:
        counts += f", in about {median(caught):.1f} seconds"
    if blinks is not None:
        counts += f", and saw {blinks} of {ROUNDS} blinks"
    if len(caught) < ROUNDS - 1:
        cure = f"{describe_faults(last.faults)} {_REFIT}".strip()
        return "failed", f"The alarm does not work on you. {counts}. Do not rely on it. {cure}"
    if median(caught) > _PROMPT:
        return "passed", f"The alarm works on you, but slowly. {counts}. {_REFIT}"
    return "passed", f"The alarm works on you. {counts}."
