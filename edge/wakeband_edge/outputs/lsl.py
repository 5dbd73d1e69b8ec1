"""Publish decisions and events as Lab Streaming Layer streams, on the LSL clock."""

import itertools
import json
import math
import socket
import struct
import sys
import time
from contextlib import suppress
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
_GROUPS = ("224.0.0.183", "239.255.172.215")
"""The IPv4 multicast groups in which LSL looks for streams on a link and on a site."""
_JOIN_EVERY = 5.0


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
        # EEGLAB takes each cell of a stream of `Markers` or `Events` for an event's name.
        self._markers = self._open("markers", "Markers", ("event",), "string")
        self._events = self._open("events", "Messages", ("event", "json"), "string")
        self._member = socket.socket(type=socket.SOCK_DGRAM)
        self._joined_at = -math.inf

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
            self._markers.push_sample([message["event"]], now)
            self._events.push_sample([message["event"], json.dumps(message)], now)
        if sys.platform == "linux" and now - self._joined_at >= _JOIN_EVERY:
            self._joined_at = now
            self._join_groups()

    def test(self, notice: Notice) -> str:
        return f"it can publish {self._name}-decisions, -markers and -events"

    def close(self) -> None:
        if any(each.have_consumers() for each in (self._decisions, self._markers, self._events)):
            time.sleep(_LAST_WORD_SECONDS)  # an outlet drops what it has not yet sent
        del self._decisions, self._markers, self._events
        self._member.close()

    def _join_groups(self) -> None:
        """Stay findable on a network that comes up later, as liblsl lists the interfaces only once.

        Linux gives a group's datagrams to every socket on their port, whichever has joined it.
        """
        with suppress(OSError):
            for (index, _), group in itertools.product(socket.if_nameindex(), _GROUPS):
                request = struct.pack("4s4xi", socket.inet_aton(group), index)
                with suppress(OSError):  # as when it has been joined before
                    self._member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)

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
