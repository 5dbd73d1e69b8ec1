"""What is heard over a drive, in stream time: standby, and each announcement."""

import sys

import pytest

from tests.support.outputs import detectors, notice, notices
from wakeband_edge.outputs import console, rhythms
from wakeband_edge.outputs.cues import Announcer, describe_faults, state_cue

UNWORN = {"worn": False}
STANDING = {"alert_level": 3}


def said(*spells):
    announcer = Announcer()
    return [(n.decision.t, cue.words) for n in notices(*spells) for cue in announcer.cues(n)]


def events(told):
    return [(each.decision.t, event) for each in told for event in each.events]


def last_time(told, condition):
    return max(each.decision.t for each in told if condition(each))


def test_the_baseline_and_its_end_are_announced_and_a_bump_is_not():
    heard = said(
        (20, "calibrating"), (9, "ok"), (2, "bad_signal"), (9, "ok"), (3, "alert"), (9, "ok")
    )
    assert heard == [(0, "Learning your baseline. Keep your eyes open."), (20, "Watching.")]


@pytest.mark.parametrize("off", [("no_signal",), ("bad_signal", UNWORN)])
def test_a_break_is_said_once_then_ever_less_often_and_watching_resumes(off):
    spells = (10, "ok"), (1000, *off), (10, "ok")
    heard = said(*spells)
    times = [t for t, words in heard if words.startswith("Nothing is being monitored")]
    assert times == [29.5, 89.5, 209.5, 449.5, 929.5]
    assert heard[-1] == (1013, "Watching.")
    told = list(notices(*spells))
    assert last_time(told, rhythms.sound_rhythm) == 29
    assert [each for each in events(told) if each[1] in ("standby", "resumed")] == [
        (29.5, "standby"),
        (1010, "resumed"),
    ]


def test_one_loose_electrode_is_no_break_and_is_named():
    *_, last = notices((60, "no_signal"), (600, "bad_signal", {"faults": {"TP9": "flat"}}))
    assert not last.decision.standby
    assert state_cue(last)[:2] == (rhythms.SIGNAL_TONE, "Left ear has no contact.")


def test_every_kind_of_output_names_the_alerting_and_the_blind_detector():
    states = detectors(eyelids="alert", alpha="bad_signal", load="alert")
    details = {"detector": "eyelids", "alert_label": "closed", "detectors": states}
    told = list(notices((11, "alert", details | {"faults": {"TP10": "flat"}})))
    assert console.describe(told[0]) == (
        "ALERT        overloaded (load) and closed (eyelids) 90%, level 1; blind: alpha"
    )
    assert state_cue(told[0]).words == "Eyes closed"
    assert Announcer().cues(told[20])[0].words == ("Right ear has no contact.")
    (message,) = told[20].messages()
    assert (message["event"], message["detector"]) == ("degraded", "eyelids")
    assert message["alert_label"] == "closed"
    assert message["detectors"][1]["state"] == "bad_signal"


def test_a_blind_bundle_beside_a_seeing_one_is_named():
    states = detectors(eyelids="ok", load="bad_signal")
    *_, last = notices((6, "bad_signal", {"detectors": states}))
    assert state_cue(last).words == "Not watching for Overloaded. Left forehead has no contact."


@pytest.mark.parametrize("advice", ["take_a_break", "baseline_refused"])
def test_advice_is_an_event_a_line_and_a_cue_that_is_no_alarm(advice):
    told = notice(advice=(advice,))
    cue = Announcer().cues(told)[0]
    assert advice in told.events
    assert console.describe(told) != console.describe(notice())
    assert cue.topic == advice
    assert cue.rhythm not in rhythms.ALERTS.values()


def test_warnings_are_heard_once_in_a_while_and_a_mute_puts_off_all_but_replies():
    announcer, heard = Announcer(), []
    story = [("battery_low", True), ("marked_false", True), *[("output_failed", False)] * 3]
    for event, muted in story:
        told = notice("alert", muted=muted, acknowledged=True)
        told.events, told.failed_outputs = (event,), {"MQTT": "no route"}
        told.battery_low = True
        heard += [cue.words for cue in announcer.cues(told)]
    assert heard == ["Marked as a false alert.", "Battery low.", "MQTT has failed."]


def test_nothing_is_said_that_the_wearer_cannot_act_on():
    blind = {"detectors": detectors(eyelids="ok", alpha="bad_signal")}
    spells = (20, "ok", blind), (0.5, "ok", {"advice": ("baseline_replaced",)})
    assert said(*spells) == [(0, "Watching.")]


def test_the_console_tells_of_the_check_and_names_each_label_once():
    assert "BLINK TWICE" in console.describe(notice(vigilance="check"))
    unresponsive = notice("bad_signal", vigilance="unresponsive", reason="no answer")
    assert console.describe(unresponsive) == "UNRESPONSIVE no answer"
    every = detectors(eyelids="alert", alpha="alert", closed="alert")
    assert "closed (eyelids, alpha, closed) 90%" in console.describe(
        notice("alert", detectors=every)
    )


@pytest.mark.parametrize(
    ("faults", "sentence"),
    [
        ({"Fp2": "spikes", "O1": "flat"}, "Right forehead and back of the head have no contact."),
        (dict.fromkeys(["TP9", "AF7", "TP10"], "flat"), "The headset has no contact."),
        ({"AF7": "too much muscle activity"}, "Too much movement."),
        ({"AF7": "12 samples lost"}, "The signal is too poor."),
        ({"EEG3": "flat"}, "Electrode EEG3 has no contact."),
    ],
)
def test_faults_are_told_by_their_place_on_the_head(faults, sentence):
    assert describe_faults(faults) == sentence


def test_the_bell_is_bounded_like_the_speaker(monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    output, rung = console.Console(live=True), []
    for each in notices(
        (1, "alert", STANDING),
        (1, "no_signal", STANDING),
        (90, "no_signal", STANDING | {"unwatched": True}),
        (1, "alert", STANDING),
        (5, "alert", STANDING | {"acknowledged": True}),
        (5, "alert", STANDING | {"acknowledged": True, "vigilance": "check"}),
    ):
        output.send(each)
        rung += [each.decision.t] * capsys.readouterr().out.count("\a")
    assert rung == [0, 1, 2, 20.5, 80.5, 92, 98]


def test_recalibrating_to_end_an_alert_is_announced_like_any_baseline():
    standing = {"alert_level": 1, "acknowledged": True}
    spells = (5, "ok"), (5, "alert"), (20, "calibrating", standing), (9, "alert", standing)
    assert said(*spells, (5, "ok")) == [
        (0, "Watching."),
        (10, "Learning your baseline. Keep your eyes open."),
        (39, "Watching."),
    ]
