"""What is heard over a drive, in stream time: standby, the bounded alarm, and each announcement."""

import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.outputs import detectors, notice, notices
from wakeband_edge.outputs import console, rhythms
from wakeband_edge.outputs.cues import Announcer, describe_faults, state_cue
from wakeband_edge.outputs.signal_loss import UNWATCHED_AFTER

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
    spells = (10, "ok"), (4000, *off), (10, "ok")
    times = [t for t, words in said(*spells) if words.startswith("Nothing is being monitored")]
    assert times == [29.5, 89.5, 209.5, 449.5, 929.5, 1889.5, 3809.5]
    assert said(*spells)[-1] == (4012.5, "Watching.")
    told = list(notices(*spells))
    assert last_time(told, rhythms.sound_rhythm) == 29
    assert [each for each in events(told) if each[1] in ("standby", "resumed")] == [
        (29.5, "standby"),
        (4010, "resumed"),
    ]


def test_one_loose_electrode_is_no_break_and_is_named():
    *_, last = notices((60, "no_signal"), (600, "bad_signal", {"faults": {"TP9": "flat"}}))
    assert not last.standby
    assert state_cue(last)[:2] == (rhythms.SIGNAL_TONE, "Left ear has no contact.")


def test_a_sleeper_whose_headset_slips_hears_the_alarm_then_the_warning_and_the_alarm_again():
    told = list(notices((10, "alert"), (900, "no_signal", STANDING), (1, "alert", STANDING)))
    assert last_time(told[:-2], lambda each: each.alarm) == 69
    assert last_time(told, lambda each: rhythms.sound_rhythm(each) == rhythms.SIGNAL_TONE) == 369
    assert {(69.5, "alert_unwatched"), (369.5, "standby")} < set(events(told))
    assert "cleared" not in dict(events(told)).values()
    assert told[-2].alarm
    assert rhythms.light_rhythm(told[200]) == rhythms.SIGNAL_LIGHT


def test_a_wearer_who_acknowledged_gets_a_quiet_break_even_after_the_reminder():
    answered = STANDING | {"acknowledged": True}
    told = list(notices((10, "alert"), (120, "no_signal", answered), (300, "no_signal", STANDING)))
    assert last_time(told, rhythms.sound_rhythm) == 69


def test_a_blind_detectors_alert_does_not_sound_for_ever_nor_hide_anothers():
    def spell(seconds, alpha):
        return seconds, "alert", {"detectors": detectors(eyelids="bad_signal+", alpha=alpha)}

    told = list(notices(spell(100, "ok"), spell(1, "alert")))
    assert [told[100].alarm, told[199].alarm, told[200].alarm] == [True, False, True]
    assert rhythms.sound_rhythm(told[199]) == rhythms.SIGNAL_TONE


SEEN_CLOSED = {"detectors": detectors(eyelids="alert", alpha="ok"), "alert_label": "closed"}
GIVEN_UP = {"detectors": detectors(eyelids="bad_signal", alpha="ok"), "alert_label": "closed"}


@pytest.mark.parametrize(("acknowledged", "wait"), [(False, 360), (True, 20)])
def test_standby_waits_after_an_unanswered_alert_whose_detector_gave_up(acknowledged, wait):
    told = notices(
        (1, "alert", SEEN_CLOSED | {"acknowledged": acknowledged}),
        (9, "bad_signal", GIVEN_UP),
        (400, "no_signal", GIVEN_UP),
    )
    assert (9.5 + wait, "standby") in events(told)


def test_an_alert_whose_detector_gives_up_is_cleared_only_once_all_is_seen_to_be_well():
    told = notices(
        (1, "alert", SEEN_CLOSED),
        (9, "bad_signal", GIVEN_UP),
        (1, "ok", {"detectors": detectors(eyelids="ok", alpha="ok")}),
    )
    assert events(told)[2:] == [
        (1, "bad_signal"),
        (1, "alert_unwatched"),
        (10, "cleared"),
        (10, "monitoring"),
    ]


SPELLS = st.tuples(
    st.sampled_from([0.5, 4, 30, 70]),
    st.sampled_from(["ok", "alert", "bad_signal", "no_signal"]),
    st.booleans(),
    st.booleans(),
)


@given(st.lists(SPELLS, max_size=8))
def test_a_seen_alert_always_sounds_and_an_unseen_one_not_for_long(drawn):
    spells = [
        (seconds, state, {"worn": worn, "alert_level": int(stands)} if "signal" in state else {})
        for seconds, state, worn, stands in drawn
    ]
    unseen = 0.0
    for each in notices(*spells):
        unseen = unseen + 0.5 if each.blind and each.alarm else 0.0
        assert unseen <= UNWATCHED_AFTER
        assert each.alarm or each.decision.state != "alert"
        assert each.blind or not each.standby


def test_a_second_cause_is_an_event_and_only_the_last_ones_end_clears():
    def spell(level, **states):
        return 0.5, "alert", {"alert_level": level, "detectors": detectors(**states)}

    told = notices(
        spell(3, eyelids="ok", alpha="ok", load="alert"),
        spell(1, eyelids="alert", alpha="ok", load="alert"),
        spell(1, eyelids="alert", alpha="alert", load="alert"),
        spell(3, eyelids="ok", alpha="ok", load="alert"),
        (0.5, "ok"),
    )
    assert [each.events for each in told] == [
        ("monitoring", "alert"),
        ("alert",),
        (),
        ("escalated", "alert_changed"),
        ("cleared",),
    ]


def test_every_kind_of_output_names_the_alerting_and_the_blind_detector():
    states = detectors(eyelids="alert", alpha="bad_signal", load="alert")
    details = {"detector": "eyelids", "alert_label": "closed", "detectors": states}
    told = list(notices((11, "alert", details | {"faults": {"TP10": "flat"}})))
    assert console.describe(told[0]) == (
        "ALERT        overloaded (load) and closed (eyelids) 90%, level 1; blind: alpha"
    )
    assert state_cue(told[0]).words == "Eyes closed"
    assert Announcer().cues(told[20])[0].words == (
        "The alpha detector is blind. Right ear has no contact."
    )
    (message,) = told[20].messages()
    assert (message["event"], message["detector"]) == ("degraded", "eyelids")
    assert message["alert_label"] == "closed"
    assert message["detectors"][1]["state"] == "bad_signal"


def test_a_blind_bundle_beside_a_seeing_one_is_named():
    states = detectors(eyelids="ok", load="bad_signal")
    *_, last = notices((6, "bad_signal", {"detectors": states}))
    assert state_cue(last).words == "Not watching for Overloaded. Left forehead has no contact."


@pytest.mark.parametrize("advice", ["take_a_break", "baseline_refused", "baseline_replaced"])
def test_advice_is_an_event_a_line_and_a_cue_that_is_no_alarm(advice):
    told = notice(advice=(advice,))
    cue = Announcer().cues(told)[0]
    assert advice in told.events
    assert console.describe(told) != console.describe(notice())
    assert cue.topic == advice
    assert cue.rhythm not in rhythms.ALERTS.values()


def test_warnings_are_heard_once_in_a_while_and_a_mute_spares_only_replies():
    announcer, heard = Announcer(), []
    story = [("battery_low", True), ("marked_false", True), *[("output_failed", False)] * 3]
    for event, muted in story:
        told = notice("alert", muted=muted)
        told.events, told.failed_outputs = (event,), {"MQTT": "no route"}
        heard += [cue.words for cue in announcer.cues(told)]
    assert heard == ["Marked as a false alert.", "MQTT has failed."]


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
    answered = STANDING | {"acknowledged": True}
    for each in notices(
        (1, "alert", STANDING),
        (120, "no_signal", answered),
        (120, "no_signal", STANDING),
        (1, "alert", STANDING),
    ):
        output.send(each)
        rung += [each.decision.t] * capsys.readouterr().out.count("\a")
    assert rung == [0, 1, 60.5, 120.5, 240.5, 241]


def test_recalibrating_to_end_an_alert_is_announced_like_any_baseline():
    standing = {"alert_level": 1, "acknowledged": True}
    spells = (5, "ok"), (5, "alert"), (20, "calibrating", standing), (9, "alert", standing)
    assert said(*spells, (5, "ok")) == [
        (0, "Watching."),
        (10, "Learning your baseline. Keep your eyes open."),
        (39, "Watching."),
    ]
