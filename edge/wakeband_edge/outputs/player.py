"""A thread that plays cues on a speaker, a buzzer or a light, and lets no cue delay an alarm."""

import logging
import threading
import time
from collections.abc import Callable

from wakeband_edge.alerts import LONGEST
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import Announcer, Cue, light_cue, state_cue
from wakeband_edge.outputs.notice import Notice

_NOTHING = Cue(rhythms.QUIET)
_log = logging.getLogger(__name__)


class CuePlayer:
    """Repeats the cue of the latest notice's state, or that of lost signal if the next is late.

    Cues that are heard once come before that, unless it is an alarm. An alarm cuts them off, and
    they wait for its end. `play` performs one cue, and returns early once the event that it is
    given is set. If it raises, `trouble` says why until a later one succeeds. While there is
    nothing to play, `rest` waits for that event, for at most so many seconds.
    """

    def __init__(
        self,
        play: Callable[[Cue, threading.Event], None],
        rest: Callable[[threading.Event, float], object] = threading.Event.wait,
        *,
        light: bool = False,
    ) -> None:
        self.trouble: str | None = None
        self._play, self._rest = play, rest
        self._choose = light_cue if light else state_cue
        tone = rhythms.SIGNAL_LIGHT if light else rhythms.SIGNAL_TONE
        self._overdue = Cue(tone, "The monitor does not respond.", "signal")
        self._announcer = Announcer()
        self._repeated = _NOTHING
        self._due: float | None = None
        self._waiting: dict[str, Cue] = {}
        self._once: Cue | None = None
        """The cue that is being played, unless that is the repeated one."""
        self._closed = False
        self._lock = threading.Condition()
        self._interrupt = threading.Event()
        self._thread = threading.Thread(target=self._work, name="rhythm", daemon=True)
        self._thread.start()

    def follow(self, notice: Notice) -> None:
        cue, now = self._choose(notice), time.monotonic()
        with self._lock:
            differs = cue.rhythm != self._repeated.rhythm or self._due is None or now > self._due
            self._repeated = cue
            self._due = None if notice.stopped else now + notice.bundle_info.timeout
            if cue.topic == "alarm" or notice.decision.signal_warning:
                self._waiting.pop("state", None)  # "Watching" must not be heard once it is untrue
            if differs and (self._once is None or cue.topic == "alarm"):
                self._interrupt.set()
        for each in self._announcer.cues(notice):
            self.cue(each)

    def cue(self, cue: Cue) -> None:
        """Play this once, and then go on as before."""
        with self._lock:
            if cue.topic == "prompt":
                self._waiting.pop("state", None)
            self._waiting[cue.topic] = cue
            if self._repeated.topic != "alarm" and (self._once is None or cue.topic == "prompt"):
                self._interrupt.set()

    def finish(self, seconds: float) -> None:
        """Wait at most so long for the cues that are still to be heard."""
        with self._lock:
            self._lock.wait_for(lambda: not (self._waiting or self._once), seconds)

    def close(self) -> bool:
        """Cut off what plays, and say whether the thread has ended."""
        with self._lock:
            self._closed = True
            self._interrupt.set()
        self._thread.join(2)
        return not self._thread.is_alive()

    def _work(self) -> None:
        while True:
            with self._lock:
                if self._closed:
                    return
                cue, pause = self._next()
            self._attempt(cue, pause)

    def _next(self) -> tuple[Cue, float]:
        """Choose what to play, and how long to wait if that is nothing."""
        last, self._once = self._once, None
        if last and self._interrupt.is_set() and last.topic not in ("state", "prompt"):
            self._waiting.setdefault(last.topic, last)
        self._interrupt.clear()
        self._lock.notify_all()
        left = LONGEST if self._due is None else self._due - time.monotonic()
        cue = self._repeated if left > 0 else self._overdue
        if cue.topic == "alarm":
            return cue, 0.0
        if self._waiting:
            topic = "prompt" if "prompt" in self._waiting else next(iter(self._waiting))
            cue = self._once = self._waiting.pop(topic)
        return cue, left

    def _attempt(self, cue: Cue, pause: float) -> None:
        end = time.monotonic() + (rhythms.duration(cue.rhythm) or pause)
        try:
            if cue.rhythm or cue.words:
                self._play(cue, self._interrupt)
            else:
                self._rest(self._interrupt, pause)
        except Exception as error:  # whatever it is, the next round must still be tried
            if str(error) != self.trouble:
                _log.warning("%s.", error)
            self.trouble = str(error)
            self._interrupt.wait(end - time.monotonic())
        else:
            if cue.rhythm and not self._interrupt.is_set():
                self.trouble = None
