"""Run by test_lsl_output.py, in a network namespace that has loopback alone."""

import json
import math

import pylsl

from tests.support.outlets import assert_isolated
from tests.support.outputs import HOSTILE, dispatching, watching
from wakeband_edge.eyelids.blinks import Blinks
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
        assert events.info(30).type() == "Markers"
        publish(1, "no_signal")
        before = pylsl.local_clock()
        publish(2, "alert", blinks=Blinks(12, 0.2, 3))
        after = pylsl.local_clock()
        (blind, _), (alert, stamp) = (decisions.pull_sample(30) for _ in range(2))
        markers = [events.pull_sample(30) for _ in range(3)]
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
    assert [marker[0] for marker, _ in markers] == ["no_signal", "monitoring", "alert"]
    assert json.loads(markers[2][0][1])["alert_label"] == HOSTILE
    assert before <= stamp == markers[2][1] <= after
