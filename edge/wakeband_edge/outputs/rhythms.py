"""The rhythm of tones or flashes for each state, and a thread that plays it."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from wakeband_edge.outputs.notice import Notice


class Pulse(NamedTuple):
    on: float
    off: float
    pitch: float = 0.0


Rhythm = tuple[Pulse, ...]

QUIET: Rhythm = ()
ALERTS: dict[int, Rhythm] = {
    1: (Pulse(0.15, 0.1, 880), Pulse(0.15, 1.6, 880)),
    2: (Pulse(0.15, 0.1, 1175), Pulse(0.15, 0.1, 1175), Pulse(0.15, 0.6, 1175)),
    3: (Pulse(0.12, 0.06, 1568), Pulse(0.12, 0.06, 1175)) * 4,
}
SIGNAL_TONE: Rhythm = (Pulse(0.8, 4.2, 330),)
SIGNAL_LIGHT: Rhythm = (Pulse(1.0, 1.0),)
STARTED: Rhythm = (Pulse(0.07, 0.03, 660), Pulse(0.07, 0.03, 990), Pulse(0.07, 0.2, 1320))
WARNING: Rhythm = (Pulse(0.4, 0.05, 660), Pulse(0.08, 0.05, 520), Pulse(0.08, 0.3, 440))
TEST: Rhythm = (Pulse(0.15, 0.1, 880),) * 2
_SILENCE: Rhythm = (Pulse(0.0, 0.05),)
_SIGNAL_DURING_ALERT: Rhythm = (Pulse(0.8, 0.4, 330),)
_HEARTBEAT: Rhythm = (Pulse(0.05, 2.95),)
_HEARTBEAT_WITH_WARNING: Rhythm = (Pulse(0.6, 0.2), Pulse(0.05, 2.15))
_CALIBRATING: Rhythm = (Pulse(0.05, 0.2), Pulse(0.05, 0.2), Pulse(0.05, 2.45))
_ACKNOWLEDGED: Rhythm = (Pulse(1.9, 0.1),)

RETRY_EVERY = 30.0
_WARN_EVERY = 300.0
"""Seconds within which one kind of warning is not heard again, as in a row of tunnels."""
_log = logging.getLogger(__name__)


def sound_rhythm(notice: Notice) -> Rhythm:
    decision = notice.decision
    if notice.stopped or decision.muted:
        return QUIET
    if decision.alert_level and not decision.acknowledged:
        return ALERTS[decision.alert_level] + _SIGNAL_DURING_ALERT * notice.signal_warning
    return SIGNAL_TONE if notice.signal_warning else QUIET


def light_rhythm(notice: Notice) -> Rhythm:
    """Choose the light's rhythm. All states blink, so a light left on by a crash means none."""
    decision = notice.decision
    if notice.stopped:
        return QUIET
    if decision.alert_level and not decision.acknowledged:
        return ALERTS[decision.alert_level] + _SIGNAL_DURING_ALERT * notice.blind
    if notice.blind:
        return SIGNAL_LIGHT
    if decision.alert_level:
        return _ACKNOWLEDGED
    if decision.state == "calibrating":
        return _CALIBRATING
    return _HEARTBEAT_WITH_WARNING if notice.failed_outputs or notice.battery_low else _HEARTBEAT


def duration(rhythm: Rhythm) -> float:
    return sum(pulse.on + pulse.off for pulse in rhythm)


class RhythmPlayer:
    """Plays the rhythm that a notice calls for until the next, or `overdue` if none comes.

    `play` performs one round, and returns early once the event that it is given is set.
    If it raises, `trouble` says why until a later round succeeds.
    """

    def __init__(
        self,
        play: Callable[[Rhythm, threading.Event], None],
        choose: Callable[[Notice], Rhythm],
        overdue: Rhythm,
    ) -> None:
        self._play, self._choose, self._overdue = play, choose, overdue
        self._rhythm = QUIET
        self._due: float | None = None
        self.trouble: str | None = None
        self._tried_at = 0.0
        self._cues: deque[Rhythm] = deque(maxlen=2)
        self._warned_at = dict.fromkeys(("output_failed", "battery_low"), -math.inf)
        self._closed = threading.Event()
        self._changed = threading.Event()
        self._thread = threading.Thread(target=self._repeat, name="rhythm", daemon=True)
        self._thread.start()

    def follow(self, notice: Notice) -> None:
        rhythm, now = self._choose(notice), time.monotonic()
        differs = rhythm != self._rhythm or self._due is None or now > self._due
        self._rhythm = rhythm
        self._due = None if notice.stopped else now + notice.bundle_info.timeout
        for event in notice.events:
            if now - self._warned_at.get(event, now) >= _WARN_EVERY and not notice.decision.muted:
                self._warned_at[event] = now
                self.cue(WARNING)
        if differs:
            self._changed.set()

    def cue(self, rhythm: Rhythm) -> None:
        """Play this once, whole, and then go on as before."""
        self._cues.append(rhythm)
        self._changed.set()

    def close(self) -> None:
        self._closed.set()
        self._changed.set()
        self._thread.join(2)

    def _repeat(self) -> None:
        while True:
            self._changed.clear()
            if self._closed.is_set():
                return
            rhythm, due = self._rhythm, self._due
            left = None if due is None else due - time.monotonic()
            if left is not None and left <= 0:
                rhythm = self._overdue
            if self._cues:
                self._attempt(self._cues.popleft(), self._closed)
            elif rhythm:
                self._attempt(rhythm, self._changed)
            elif self.trouble and time.monotonic() - self._tried_at >= RETRY_EVERY:
                self._attempt(_SILENCE, self._closed)
            else:
                self._changed.wait(min(left or RETRY_EVERY, RETRY_EVERY))

    def _attempt(self, rhythm: Rhythm, interrupt: threading.Event) -> None:
        self._tried_at = time.monotonic()
        try:
            self._play(rhythm, interrupt)
        except Exception as error:  # whatever it is, the next round must still be tried
            if str(error) != self.trouble:
                _log.warning("%s.", error)
            self.trouble = str(error)
            interrupt.wait(self._tried_at + duration(rhythm) - time.monotonic())
        else:
            if not interrupt.is_set():
                self.trouble = None
