"""The guided test of the eye alarm: ask for blinks, glances and closures, and judge the answers."""

import dataclasses
from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

from wakeband_edge.eyelids.blinks import median
from wakeband_edge.monitor.decision import Decision, Prompt
from wakeband_edge.outputs.cues import describe_faults
from wakeband_edge.outputs.notice import EYES_CLOSED
from wakeband_edge.outputs.signal_loss import BLIND_STATES
from wakeband_edge.outputs.speech import speaking_time

N_BLINKS, N_CLOSURES, CLOSURES_TO_PASS = 4, 4, 3
LONGEST_CLOSURE = 10.0
CONFIRM_BETWEEN = (3.0, 25.0)
"""Seconds after a request in which a second one confirms it. A double tap comes sooner."""
_BLINK_SECONDS, _GLANCE_SECONDS, _REST_SECONDS, _RESULT_SECONDS = 2.0, 5.0, 3.0, 15.0
_LONGEST_WAIT = 120.0
_LONGEST_BLINDNESS = 5.0
_BLINK_MEMORY = 60.0
_EYELIDS = "eyelids"
_EYELIDS_CLEAR, _OTHERS_CLEAR = 4.0, 20.0
"""Seconds after "open" by which an alert must be over. If not, the wearer may be asleep."""
_PROMISED_DELAY = 3.0
_REACTION = 1.0
"""Seconds of a measured delay that are the speaker's and the wearer's, at most."""

_PARKED = "Alarm test. The vehicle must be parked, as you will close your eyes."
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
        self._steps = self._session(confirm=False) if confirmed else None
        self._requested = self._cancelled = self._testing = False
        self._prompt: Prompt | None = None
        self._events: list[str] = []
        self._seen_at = 0.0
        self._tested_at: float | None = None
        self._long_blinks = 0
        self._delays: list[float | None] = []
        self._blinks_seen: int | None = None

    def request(self) -> bool:
        """Ask for the test, or confirm it. False while it runs, or while an alert stands."""
        if self._testing or self._now.alert_level:
            return False
        self._requested = True
        return True

    def cancel(self) -> None:
        """Stop a test that has begun. A request that waits for confirmation just lapses."""
        self._cancelled = True

    def follow(self, decision: Decision) -> Decision:
        """Take the monitor's next decision, and return the one for the outputs."""
        before, self._now = self._now, decision
        if self._testing:
            self._tested_at = decision.t
            self._long_blinks += _long_blinks(decision) - _long_blinks(before)
        if self._tested_at is not None:
            decision = self._without_long_blinks(decision, decision.t - self._tested_at)
        if self._steps is None:
            if not self._requested:
                return decision
            self._steps = self._session(confirm=True)
        try:
            next(self._steps)
        except StopIteration:
            self._steps = self._prompt = None
        advice, self._events = (*decision.advice, *self._events), []
        decision = dataclasses.replace(decision, prompt=self._prompt, advice=advice)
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

    def _session(self, *, confirm: bool) -> _Steps[None]:
        self.result, self._delays, self._blinks_seen = None, [], None
        try:
            if all(each.alert_label != EYES_CLOSED for each in self._now.detectors):
                raise _Ended("cancelled", "This model does not watch the eyes, so it has no test.")
            if confirm:
                yield from self._confirmation()
            self._cancelled = False
            self._events.append("calibration_started")
            yield from self._readiness(warn=not confirm)
            yield from self._test()
            outcome, text = _verdict(self._delays, self._blinks_seen, self._now)
        except _Ended as ended:
            outcome, text = ended.args
        self._testing = self._requested = False
        self.result = CalibrationResult(outcome, text, tuple(self._delays), self._blinks_seen)
        self._events.append(f"calibration_{outcome}")
        self._prompt, end = Prompt(outcome, text), self._now.t + _RESULT_SECONDS
        yield
        while self._now.t < end and not (self._requested or self._now.alert_level):
            yield

    def _confirmation(self) -> _Steps[None]:
        """Monitor as ever until the wearer asks a second time, as the first may be an accident."""
        self._prompt = Prompt("confirm", f"{_PARKED} If it is, ask again to begin.")
        earliest, latest = (self._now.t + seconds for seconds in CONFIRM_BETWEEN)
        while not (self._requested and self._now.t >= earliest):
            self._requested = False
            if self._now.t > latest or self._now.alert_level:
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
            self._check_no_alert()
            if self._now.t - start > _LONGEST_WAIT:
                raise _Ended("failed", f"The test could not begin. {_trouble(self._now)}")
            yield

    def _test(self) -> _Steps[None]:
        self._testing, self._seen_at = True, self._now.t
        if self._now.blinks is not None:
            yield from self._say("explain", "Blink once at each beep.")
            self._blinks_seen = 0
            for number in range(1, N_BLINKS + 1):
                before = _blinks(self._now)
                self._prompt = Prompt("blink", f"Blink ({number} of {N_BLINKS}).")
                yield from self._stay_awake(_BLINK_SECONDS)
                self._blinks_seen += _blinks(self._now) > before
        yield from self._say("glance", "Look at each mirror, down at the instruments, and ahead.")
        yield from self._stay_awake(_GLANCE_SECONDS)
        yield from self._say("explain", "At each long tone, close your eyes until I say open.")
        for number in range(1, N_CLOSURES + 1):
            yield from self._closure(number)

    def _closure(self, number: int) -> _Steps[None]:
        self._prompt = Prompt("close", f"Close your eyes ({number} of {N_CLOSURES}).")
        start = self._now.t
        while not (self._now.alert_level or self._cancelled):
            if self._now.t - start >= LONGEST_CLOSURE:
                break
            yield from self._next_decision()
        if not self._cancelled:
            self._delays.append(round(self._now.t - start, 2) if self._now.alert_level else None)
        self._prompt = Prompt("open", "Open.")
        opened = quiet_since = self._now.t
        while self._now.t - quiet_since < _REST_SECONDS:
            yield from self._next_decision()
            if self._now.alert_level:
                quiet_since = self._now.t
                lids = any(each.alerting for each in self._now.detectors if each.name == _EYELIDS)
                if self._now.t - opened >= (_EYELIDS_CLEAR if lids else _OTHERS_CLEAR):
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
            self._check_no_alert()

    def _next_decision(self) -> _Steps[None]:
        yield
        now = self._now
        if any(each.alerting and each.alert_label != EYES_CLOSED for each in now.detectors):
            raise _Ended("cancelled", "Another alert has stopped the test. Open your eyes.")
        if _sees_eyes(now):
            self._seen_at = now.t
        elif now.t - self._seen_at > _LONGEST_BLINDNESS:
            raise _Ended("failed", f"Open your eyes. The test has stopped. {_trouble(now)}")

    def _check_cancelled(self) -> None:
        if self._cancelled:
            raise _Ended("cancelled", "The alarm test is cancelled.")

    def _check_no_alert(self) -> None:
        if self._now.alert_level:
            raise _Ended("failed", f"The alarm went off when your eyes were to be open. {_REFIT}")


def _blinks(decision: Decision) -> int:
    return decision.blinks.blinks_so_far if decision.blinks else 0


def _long_blinks(decision: Decision) -> int:
    return decision.blinks.long_blinks_so_far if decision.blinks else 0


def _sees_eyes(decision: Decision) -> bool:
    eyes = (each for each in decision.detectors if each.alert_label == EYES_CLOSED)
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
    blind = decision.state in BLIND_STATES
    detectors = tuple(
        dataclasses.replace(
            each,
            state=each.state if each.state in BLIND_STATES else "calibrating",
            score=None,
            alerting=False,
        )
        for each in decision.detectors
    )
    return dataclasses.replace(
        decision,
        state=decision.state if blind else "calibrating",
        reason=decision.reason if blind else "testing the alarm",
        label=None,
        smoothed_label=None,
        probabilities=None,
        score=None,
        alert_level=0,
        acknowledged=False,
        detectors=detectors,
    )


def _verdict(delays: list[float | None], blinks: int | None, last: Decision) -> tuple[str, str]:
    caught = [delay for delay in delays if delay is not None]
    counts = f"It caught {len(caught)} of {len(delays)} closures"
    if caught:
        counts += f", in about {median(caught):.1f} seconds"
    if blinks is not None:
        counts += f", and saw {blinks} of {N_BLINKS} blinks"
    if len(caught) < CLOSURES_TO_PASS:
        cure = f"{describe_faults(last.faults)} {_REFIT}".strip()
        return "failed", f"The alarm does not work on you. {counts}. Do not rely on it. {cure}"
    if median(caught) > _PROMISED_DELAY + _REACTION:
        return "passed", f"The alarm works on you, but slowly. {counts}. {_REFIT}"
    return "passed", f"The alarm works on you. {counts}."
