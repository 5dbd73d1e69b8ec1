"""Publish decisions and events as two Lab Streaming Layer streams, on the LSL clock."""

import json
import math
import socket
import time
from typing import Any

from wakeband_bridge.sources.lsl import load_pylsl
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output, OutputUnavailable
from wakeband_edge.outputs.settings import LslSettings

STATES = ("ok", "alert", "calibrating", "bad_signal", "no_signal", "stopped")
"""The channel `state` holds an index into these."""
_FIELDS = ("t", "score", "alert_level", "alarm", "acknowledged", "muted")
_BLINK_FIELDS = {"blinks_per_minute": "per_minute", "long_blinks": "long_blinks"}
_LAST_WORD_SECONDS = 0.2


class LslOutlets(Output):
    """Pushing only queues a sample, so it is done and stamped as the decision is made."""

    name = "LSL"
    takes = "everything"
    instant = True

    def __init__(self, settings: LslSettings) -> None:
        self._pylsl = load_pylsl()
        self._name = settings.name
        numbers = ("state", *_FIELDS, "blind_detectors", *_BLINK_FIELDS)
        self._decisions = self._open("decisions", "Decisions", numbers, "double64")
        self._events = self._open("events", "Markers", ("event", "json"), "string")

    def send(self, notice: Notice) -> None:
        now, status = self._pylsl.local_clock(), notice.status()
        blinks = status["blinks"] or {}
        values = [
            STATES.index(status["state"]),
            *(status[key] for key in _FIELDS),
            len(notice.blind_detectors),
            *(blinks.get(key) for key in _BLINK_FIELDS.values()),
        ]
        self._decisions.push_sample([math.nan if v is None else float(v) for v in values], now)
        for message in notice.messages() if notice.events else ():
            self._events.push_sample([message["event"], json.dumps(message)], now)

    def test(self, notice: Notice) -> str:
        return f"it can publish {self._name}-decisions and {self._name}-events"

    def close(self) -> None:
        if self._decisions.have_consumers() or self._events.have_consumers():
            time.sleep(_LAST_WORD_SECONDS)  # an outlet drops what it has not yet sent
        del self._decisions, self._events

    def _open(self, suffix: str, kind: str, channels: tuple[str, ...], values: str) -> Any:
        pylsl, name = self._pylsl, f"{self._name}-{suffix}"
        # With a lasting source id, an inlet finds the stream again after a restart.
        source = f"{name}@{socket.gethostname()}"
        info = pylsl.StreamInfo(name, kind, len(channels), pylsl.IRREGULAR_RATE, values, source)
        info.set_channel_labels(list(channels))
        info.desc().append_child_value("states", " ".join(STATES))
        try:
            return pylsl.StreamOutlet(info)
        except RuntimeError as error:
            raise OutputUnavailable(f"LSL cannot publish ({error}). Check the network.") from None
