"""Logs of scripted drives, written by the log itself, on a clock that the script sets."""

import dataclasses
from contextlib import ExitStack, closing

import numpy as np

from tests.support.outputs import Script, watching
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.outputs.log import open_log
from wakeband_edge.outputs.notice import EventTracker
from wakeband_edge.outputs.settings import LogSettings

MORNING = 1_790_000_000
"""2026-09-21, 14:13:20 UTC."""
STREAM = StreamInfo(128.0, ("AF7", "AF8", "TP9", "TP10"), coupling=0.38)


def write_run(path, script, *, stop=True, clock=MORNING, hop=0.5, label="closed", **settings):
    """Play steps of (seconds, state, details). A step's `jump` sets the clock, and `eeg` is
    the amplitude of a 10 Hz wave in its signal."""
    tracker, info, t = EventTracker(), watching(label), 0.0
    decision = Script()
    rng, n = np.random.default_rng(int(clock)), round(hop * STREAM.rate)
    with ExitStack() as stack:
        outputs = [stack.enter_context(closing(o)) for o in open_log(LogSettings(path, **settings))]

        def send(notice):
            for output in outputs:
                output.send(dataclasses.replace(notice, clock=clock + t))

        outputs[-1].listen(STREAM)
        for seconds, state, *more in script:
            details = dict(*more)
            clock, wave = clock + details.pop("jump", 0), details.pop("eeg", 0)
            for _ in range(round(seconds / hop)):
                if settings.get("keep_eeg") and state != "no_signal":
                    alpha = wave * np.sin(2 * np.pi * 10 * (t + np.arange(n) / STREAM.rate))
                    outputs[-1].listen(Chunk(rng.normal(0, 10, (4, n)) + alpha, t))
                t += hop
                send(tracker.notice_for(decision(t, state, **details), info))
                details.pop("advice", None)
                details.pop("events", None)
        if stop:
            send(tracker.stop_notice(info))
