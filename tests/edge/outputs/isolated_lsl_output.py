"""Run by test_lsl_output.py, in a network namespace that has loopback alone."""

import json
import math
import select
import socket

import pylsl

from tests.support.outlets import assert_isolated
from tests.support.outputs import HOSTILE, dispatching, watching
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.outputs import lsl
from wakeband_edge.outputs.lsl import LslOutlets
from wakeband_edge.outputs.settings import LslSettings


def inlet(name):
    [stream] = pylsl.resolve_byprop("name", name, timeout=30)
    opened = pylsl.StreamInlet(stream)
    opened.open_stream(30)
    return opened


def test_an_inlet_gets_decisions_and_events_on_the_lsl_clock():
    assert_isolated()
    with dispatching(LslOutlets(LslSettings("cab")), bundle_info=watching(HOSTILE)) as publish:
        decisions, events = inlet("cab-decisions"), inlet("cab-events")
        labels = decisions.info(30).get_channel_labels()
        [named] = pylsl.resolve_byprop("type", "Markers", timeout=30)
        names = inlet(named.name())
        assert events.info(30).type() not in ("Markers", "Events")
        publish(1, "no_signal")
        before = pylsl.local_clock()
        publish(2, "alert", blinks=Blinks(12, 0.2, 3))
        after = pylsl.local_clock()
        (blind, _), (alert, stamp) = (decisions.pull_sample(30) for _ in range(2))
        markers = [events.pull_sample(30) for _ in range(3)]
        cells = [cell for _ in range(3) for cell in names.pull_sample(30)[0]]
    assert (blind[0], math.isnan(blind[labels.index("score")])) == (4, True)
    assert dict(zip(labels, alert, strict=True)) == {
        "state": 1,
        "t": 2,
        "score": 0.9,
        "alert_level": 1,
        "alarm": 1,
        "acknowledged": 0,
        "muted": 0,
        "blind_detectors": 0,
        "blinks_per_minute": 12,
        "long_blinks": 3,
    }
    assert [marker[0] for marker, _ in markers] == cells == ["no_signal", "monitoring", "alert"]
    assert json.loads(markers[2][0][1])["alert_label"] == HOSTILE
    assert before <= stamp == markers[2][1] <= after


def test_an_interface_that_comes_later_carries_a_multicast_query(monkeypatch):
    """Loopback stands in for it, as liblsl joins no group there."""
    assert_isolated()
    interfaces, later = [], socket.if_nameindex()
    monkeypatch.setattr(socket, "if_nameindex", lambda: interfaces)
    monkeypatch.setattr(lsl, "_JOIN_EVERY", 0)
    with (
        dispatching(LslOutlets(LslSettings("cab"))) as publish,
        socket.socket(type=socket.SOCK_DGRAM) as seeker,
    ):
        seeker.bind(("127.0.0.1", 0))
        query = f"LSL:shortinfo\r\nname='cab-markers'\r\n{seeker.getsockname()[1]} 1\r\n"

        def answer(seconds):
            seeker.sendto(query.encode(), ("239.255.172.215", 16571))
            return select.select([seeker], [], [], seconds)[0] and seeker.recv(4096)

        publish(1)
        assert not answer(0.3)
        interfaces += later
        publish(2)
        assert b"<name>cab-markers</name>" in answer(30)
