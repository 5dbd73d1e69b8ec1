"""The output that makes a run into `wakeband calibrate`."""

import math
import threading

from wakeband_bridge.sources import Source
from wakeband_edge.monitor.decision import Prompt
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.speech import speaking_time

_OUTCOMES = ("passed", "failed", "cancelled")
_ACTS = {"blink": "blink", "glance": "glance", "close": "closed"}


class CalibrationRun(Output):
    """Passes the prompts to a simulated wearer, and stops the run once the result has been told.

    A wearer who has fallen asleep is not left alone: the run goes on while its alarm sounds.
    """

    name = "the calibration"
    takes = "latest"
    instant = True

    def __init__(self, source: Source, stop: threading.Event, *, spoken: bool) -> None:
        self._source, self._stop, self._spoken = source, stop, spoken
        self._prompt: Prompt | None = None
        self._result_seconds: float | None = None
        self._end = math.inf

    def send(self, notice: Notice) -> None:
        t, prompt = notice.decision.t, notice.decision.prompt
        if prompt and prompt != self._prompt:
            self._prompt = prompt
            self._source.prompt(_ACTS.get(prompt.name, "open"))
            if prompt.name in _OUTCOMES:
                self._result_seconds = (speaking_time(prompt.text) + 1) * self._spoken
        if self._result_seconds is None or notice.decision.alarm:
            self._end = math.inf
            return
        self._end = min(self._end, t + self._result_seconds)
        if t >= self._end:
            self._stop.set()
