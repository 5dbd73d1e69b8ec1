"""Several bundles in one monitor."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wakeband
from tests.support.bundles import RATE, small_bundle
from tests.support.outputs import watching
from wakeband import InputError, Profile
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.bundle import builtin
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs.notice import EventTracker
from wakeband_edge.signal.settings import SignalSettings

ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
LEFT = {"channels": ("AF7", "TP9")}
RIGHT = {"channels": ("AF8", "TP10"), "labels": ("calm", "stressed")}


@pytest.fixture(scope="module")
def tape():
    """The left side is under load from 20 s on, and the right side from 50 s."""
    sides = []
    for calm in (20, 50):
        wearer = Wearer(3, rate=RATE, channels=ELECTRODES)
        sides.append(np.hstack([wearer.samples(calm, 0), wearer.samples(80 - calm, 1.5)]))
    return np.vstack([sides[0][:2], sides[1][2:]])


def both(**options):
    return [small_bundle(**RIGHT, **options), small_bundle(**LEFT, **options)]


def decide(monitor, *events):
    return [
        each for event in (StreamInfo(RATE, ELECTRODES), *events) for each in monitor.handle(event)
    ]


def test_each_detector_decides_as_it_does_alone_and_the_one_that_alerts_leads(tape):
    together = decide(Monitor(both()), Chunk(tape, 0))
    alone = [decide(Monitor(bundle), Chunk(tape, 0)) for bundle in both()]
    for decision, right, left in zip(together, *alone, strict=True):
        assert decision.detectors == right.detectors + left.detectors
        leader = left if left.alert_level and not right.alert_level else right
        assert (decision.state, decision.detector) == (leader.state, leader.detector)
        assert decision.probabilities == leader.probabilities
    assert [*dict.fromkeys((each.state, each.alert_label) for each in together)] == [
        ("ok", "stressed"),
        ("alert", "overloaded"),
        ("alert", "stressed"),
    ]


def test_a_blind_bundle_is_named_and_takes_away_the_ok_but_not_the_others_alert(tape):
    dead = tape.copy()
    dead[2] = 0
    decisions = decide(Monitor(both()), Chunk(dead, 0))
    first, last = decisions[0].to_dict(), decisions[-1].to_dict()
    assert (first["state"], first["detector"], first["faults"]) == (
        "bad_signal",
        "stressed",
        {"AF8": "flat"},
    )
    assert [each["state"] for each in first["detectors"]] == ["bad_signal", "ok"]
    assert (last["state"], last["detector"]) == ("alert", "overloaded")
    assert last["detectors"][0]["reason"] == "AF8: flat"


def test_acknowledging_one_alert_does_not_quieten_another_that_begins_later(tape):
    monitor = Monitor(both())
    assert decide(monitor, Chunk(tape[:, : 45 * RATE], 0))[-1].alert_level
    monitor.acknowledge()
    for decision in monitor.handle(Chunk(tape[:, 45 * RATE :], 45)):
        assert decision.acknowledged != decision.detectors[0].alerting
    assert not decision.acknowledged


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(1, 9 * RATE - 1), max_size=12, unique=True))
def test_bundles_of_other_windows_share_one_timeline_however_it_is_cut(tape, cuts):
    slow = dataclasses.replace(small_bundle(**LEFT), signal=SignalSettings(window=3, hop=0.75))
    slow.__dict__["verified_models"] = small_bundle(**LEFT).verified_models

    def run(cuts):
        edges = [0, *sorted(cuts), 9 * RATE]
        chunks = [Chunk(tape[:, a:b], a / RATE) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
        after_a_loss = Silence(10, "gone"), Chunk(tape[:, : 4 * RATE], 11.0)
        return decide(Monitor([small_bundle(**RIGHT), slow]), *chunks, *after_a_loss)

    decisions = run(cuts)
    assert decisions == run([])
    assert [each.t for each in decisions[:6]] == [2, 2.5, 3, 3.5, 3.75, 4]
    assert [each.state for each in decisions[:3]] == ["calibrating", "calibrating", "ok"]
    assert {each.state for each in decisions if 10 <= each.t < 14} == {"no_signal"}
    assert decisions[-1].state == "ok"


def test_two_detectors_of_one_label_have_names_of_their_own(tape):
    bundles = [small_bundle(**LEFT), small_bundle(channels=RIGHT["channels"])]
    decision = decide(Monitor(bundles), Chunk(tape[:, : 2 * RATE], 0))[0]
    assert [each.name for each in decision.detectors] == ["overloaded", "overloaded 2"]


def test_a_label_to_alert_on_applies_to_the_bundles_that_have_it():
    bundles = [small_bundle(labels=("a", "b")), small_bundle()]
    assert [each.label for each in Monitor(bundles, alert={"label": "a"}).pipelines] == [
        "a",
        "overloaded",
    ]
    with pytest.raises(InputError, match="Cannot alert on 'c'"):
        Monitor(bundles, alert={"label": "c"})


def test_one_profile_serves_all_the_bundles_and_each_of_them_alone(tape, tmp_path):
    def first_state(bundles, **options):
        decisions = wakeband.run(
            bundles, tape[:, : 15 * RATE], rate=RATE, channels=ELECTRODES, **options
        )
        return [each.state for each in next(iter(list(decisions))).detectors]

    bundles, path = both(baseline_seconds=10), tmp_path / "me.json"
    assert first_state(bundles, save_profile=path) == ["calibrating"] * 2
    assert first_state(bundles, profile=path) == ["ok"] * 2
    assert first_state(bundles[1], profile=path) == ["ok"]
    stranger = small_bundle(channels=("AF7", "AF8"), baseline_seconds=10)
    assert first_state([stranger, bundles[0]], profile=path) == ["calibrating", "ok"]


def test_a_profile_of_a_retired_built_in_model_does_not_stop_the_run(caplog):
    bundle = small_bundle(baseline_seconds=10)
    retired = Profile(next(iter(builtin.RETIRED)), {"TP9.alpha": 1.0})
    assert next(wakeband.run(bundle, "sim:3", profile=retired)).state == "calibrating"
    assert "earlier built-in model" in caplog.text


def test_no_bundle_and_a_wait_without_eyelids_are_refused():
    with pytest.raises(InputError, match="No bundle"):
        wakeband.run([], "sim:3")
    with pytest.raises(InputError, match="watches the eyelids"):
        wakeband.run(small_bundle(), "sim:3", closed_seconds=3)


def test_bad_signal_names_the_electrodes_of_every_bundle_so_that_standby_can_begin():
    tracker, flat = EventTracker(), Chunk(np.zeros((4, 30 * RATE)), 0)
    told = [tracker.notice_for(each, watching()) for each in decide(Monitor(both()), flat)]
    assert told[-1].decision.faults == dict.fromkeys(ELECTRODES, "flat")
    assert told[-1].decision.standby


def test_the_simulated_wearer_closes_their_eyes_when_the_eye_model_comes_second():
    decisions = wakeband.run([small_bundle(**LEFT), "builtin:eyes-muse"], "sim:55")
    assert "eyelids" in {each.detector for each in decisions if each.state == "alert"}
