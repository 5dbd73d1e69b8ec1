"""Each transition of the alarm for closed eyes, in a whole monitor whose eyelids are scripted.

test_sleeper.py drives the shipped eyelids instead.
"""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import wakeband
from tests.support.bundles import robust_bundle, small_bundle
from tests.support.drives import INFO, RATE, between, decide, lids_status, replaced, states, tape
from tests.support.outputs import watching
from tests.support.signal_path import thermal_noise
from wakeband import Bundle, InputError
from wakeband_bridge.stream import Chunk, Silence
from wakeband_edge.bundle.parts import BaselineRange
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.monitor import pipeline
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import state_cue
from wakeband_edge.outputs.notice import EventTracker
from wakeband_edge.signal.quality import UNWORN

CALM = tape((200, 0))
EVER = np.inf
ALPHA = ("C4", "O1")
"""Without these the alpha model is blind. It takes a load for closed eyes."""


@pytest.fixture
def monitor(monkeypatch):
    """Makes a monitor whose eyelids do each thing within a span of time, or a list of spans.

    The wearer blinks every 2 s, except while `still`, `closed` or blind.
    """

    def make(*, closed=(), still=(), poor=(), loose=(), others=(), changes=(), **options):
        def status(t, faults):
            shut, unseen, noisy, off = (
                any(a <= t < b for a, b in np.reshape(spans, (-1, 2)))
                for spans in (closed, still, poor, loose)
            )
            blinking = not (shut or unseen or noisy or off)
            return lids_status(
                closed=shut,
                opened=blinking and t % 2 == 0,
                blind="cannot see" if noisy or off else None,
                blind_electrodes=off,
                blinks=Blinks(30 * blinking, None, 0),
                take_a_break=t == 25,
            )

        forgotten = []
        lids = SimpleNamespace(connect=id, push=id, status=status)
        lids.forget = lambda: forgotten.append(True)
        monkeypatch.setattr(pipeline, "EyelidDetector", lambda *_: lids)
        model = SimpleNamespace(channels=("F3", "C4"))
        bundle = dataclasses.replace(
            robust_bundle(), eyelids=model, format_version=4, **dict(changes)
        )
        bundle.__dict__["verified_models"] = robust_bundle().verified_models
        made = Monitor([bundle, *others], **options)
        made.forgotten = forgotten
        return made

    return make


def drive(monitor, samples, *, press=(), recalibrate=(), mute=(), lost=(0, 0)):
    """Play the samples a second at a time. Each control is used just after its seconds."""
    decisions = decide(monitor)
    for t in range(samples.shape[1] // RATE):
        for times, control in [(press, monitor.acknowledge), (recalibrate, monitor.recalibrate)]:
            if t in times:
                control()
        if t in mute:
            monitor.mute(20)
        if lost[0] <= t < lost[1]:
            decisions += monitor.handle(Silence(t + 1, "gone"))
        else:
            decisions += monitor.handle(Chunk(samples[:, t * RATE : (t + 1) * RATE], t))
    return decisions


def events(decisions):
    return [(each.t, event) for each in decisions for event in each.events]


def sounding(decisions):
    """The first and the last time of each stretch in which the alarm sounds."""
    edges = np.flatnonzero(np.diff([0, *(each.alarm for each in decisions), 0])).reshape(-1, 2)
    return [(decisions[first].t, decisions[end - 1].t) for first, end in edges]


def heard(decision):
    return state_cue(EventTracker().notice_for(decision, watching()))


def baseline_of(monitor):
    return monitor.pipelines[0].detector.baseline.reference


def test_an_alarm_escalates_and_stays_until_the_eyes_open_whatever_the_detectors_forget(monitor):
    decisions = drive(monitor(closed=(30, 33), still=(30, 190), poor=(50, 150)), CALM)
    assert events(decisions) == [
        (30, "alert"),
        (45, "escalated"),
        (60, "escalated"),
        (190, "cleared"),
    ]
    assert sounding(decisions) == [(30, 189.5)]
    assert states(decisions, 30, 189.5) == {"alert"}
    assert states(decisions, 190) == {"ok"}


def test_alphas_alert_outlasts_its_alpha_which_fades_as_sleep_begins(monitor):
    decisions = drive(monitor(still=(30, 120)), tape((30, 0), (25, 1.5), (75, 0)))
    ((start, end),) = sounding(decisions)
    assert (start < 55, end) == (True, 119.5)
    assert [each.alerting for each in between(decisions, 110)[0].detectors] == [False, True]


def test_without_the_eyelids_electrodes_alpha_ends_its_own_alert_but_not_theirs(monitor):
    samples = tape((30, 0), (25, 1.5), (75, 0))
    assert drive(monitor(loose=(28, EVER)), samples)[-1].state == "ok"
    decisions = drive(monitor(closed=(30, 33), loose=(33, EVER)), samples)
    assert "ok" not in states(decisions, 30)
    assert "cleared" not in dict(events(decisions)).values()


def test_open_eyes_end_alphas_alert_and_restart_its_wait(monitor):
    decisions = drive(monitor(still=[(30, 62), (63, 100)]), tape((30, 0), (70, 1.5)))
    (_, end), (again, _) = sounding(decisions)
    assert (end, between(decisions, 62)[0].smoothed_label) == (61.5, "calm")
    assert again >= 62 + robust_bundle().alert.min_duration
    assert not sounding(drive(monitor(), tape((30, 0), (70, 1.5))))


def test_a_blink_never_raises_alphas_score(monitor):
    assert max(each.score for each in between(drive(monitor(), CALM), 60)) < 0.4


def test_open_eyes_end_the_alert_of_any_bundle_that_watches_them_and_no_other(monitor):
    for kind, ends in [("eyes_closed", True), ("sleep", False)]:
        other = dataclasses.replace(robust_bundle(), kinds={"overloaded": kind})
        decisions = drive(monitor(still=(30, 60), others=[other]), tape((30, 0), (31, 1.5)))
        assert between(decisions, 59)[0].detectors[2].alerting
        assert decisions[-1].detectors[2].alerting != ends


def test_a_press_buys_five_seconds_while_the_eyes_look_closed_however_often_it_comes(monitor):
    running = monitor(closed=(30, 60), alert={"remind_after": 600})
    decisions = drive(running, CALM[:, : 50 * RATE], press=[32, 33, 35, 36])
    assert events(decisions) == [(30, "alert"), (32.5, "acknowledged"), (37.5, "reminder")]


@pytest.mark.parametrize("wait", [30, 0])
def test_after_a_press_eyes_that_only_may_be_closed_are_asked_to_blink_and_give_no_ok(
    monitor, wait
):
    running = monitor(closed=(30, 32), still=(30, 70), vigilance_seconds=wait)
    decisions = drive(running, CALM[:, : 80 * RATE], press=[32, 50, 62])
    assert sounding(decisions)[:2] == [(30, 32), (47.5, 50)]
    asked = [t for t, event in events(decisions) if event == "vigilance_check"]
    assert asked == ([42.5, 60.5] if wait else [])
    assert states(decisions, 30, 69.5) == {"alert"}
    assert states(decisions, 70) == {"ok"}


def test_a_new_closure_sounds_at_once_although_the_opening_before_it_was_not_seen(monitor):
    running = monitor(closed=[(30, 32), (34, 40)], still=(30, 40))
    assert sounding(drive(running, CALM[:, : 45 * RATE], press=[31])) == [(30, 31), (34, 39.5)]


def test_a_press_never_covers_an_alert_that_comes_later(monitor):
    decisions = drive(monitor(closed=(30.5, 40)), CALM[:, : 45 * RATE], press=[30])
    assert sounding(decisions) == [(30.5, 39.5)]


def test_each_cause_is_acknowledged_by_itself_and_only_the_last_ones_end_clears(monitor):
    running = monitor(closed=(60, 64), others=[robust_bundle()])
    decisions = drive(running, tape((30, 0), (40, 1.5), (50, 0)), press=[55])
    told = [event for _, event in events(decisions) if event != "escalated"]
    assert told == ["alert", "acknowledged", "alert", "alert_changed", "cleared"]
    assert sounding(decisions)[1:] == [(60, 63.5)]
    assert between(decisions, 60)[0].detector == "eyelids"


def test_blind_eyes_get_the_low_tone_while_another_alert_is_acknowledged(monitor):
    running = monitor(loose=(56, EVER), changes={"baseline_seconds": 600}, others=[robust_bundle()])
    last = drive(running, tape((30, 0), (40, 1.5)), press=[55])[-1]
    assert (last.state, last.acknowledged, last.signal_warning) == ("alert", True, True)


def test_a_mute_silences_an_alarm_for_its_time_and_no_longer(monitor):
    decisions = drive(monitor(closed=(30, 60)), CALM[:, : 70 * RATE], mute=[25])
    assert sounding(decisions) == [(45, 59.5)]
    assert {(25.5, "muted"), (45, "unmuted")} < set(events(decisions))


@pytest.mark.parametrize("hidden", ["still", "poor"])
def test_a_closure_that_nothing_sees_is_checked_and_then_sounds_until_it_ends(monitor, hidden):
    decisions = drive(monitor(**{hidden: (31, 190)}), CALM)
    assert events(decisions) == [(60, "vigilance_check"), (65, "unresponsive"), (190, "answered")]
    assert sounding(decisions) == [(65, 189.5)]
    asked, unresponsive = (between(decisions, t)[0] for t in (60, 65))
    assert (asked.state, *heard(asked)[:2]) == ("ok", rhythms.CHECK, "Blink twice.")
    assert heard(unresponsive).rhythm == rhythms.ALERTS[3]
    line = unresponsive.to_dict()
    assert [line[key] for key in ("state", "alarm", "vigilance", "alert_level", "score")] == [
        *("bad_signal", True, "unresponsive", 0, None)
    ]


def test_a_blink_or_a_press_answers_the_check_and_its_wait_begins_again(monitor):
    decisions = drive(monitor(still=[(31, 62), (63, EVER)]), CALM[:, : 110 * RATE], press=[94])
    assert events(decisions) == [
        *[(60, "vigilance_check"), (62, "answered")],
        *[(92, "vigilance_check"), (94.5, "answered")],
    ]
    assert states(decisions, 25) == {"ok"}


def test_an_alert_takes_over_from_an_unanswered_check_at_the_top_level(monitor):
    decisions = drive(monitor(still=(31, EVER), closed=(70, 72)), CALM[:, : 80 * RATE])
    assert sounding(decisions) == [(65, 80)]
    assert {(each.state, each.alert_level) for each in between(decisions, 70)} == {("alert", 3)}


def test_gaps_do_not_put_off_the_check_and_a_long_one_has_it_asked_again(monitor):
    def told(lost):
        return events(drive(monitor(still=(31, EVER)), CALM[:, : 85 * RATE], lost=lost))

    assert told((40, 50)) == [(60, "vigilance_check"), (65, "unresponsive")]
    assert told((61, 70)) == [
        (60, "vigilance_check"),
        (72, "vigilance_check"),
        (77, "unresponsive"),
    ]


def test_there_is_no_check_when_it_is_off_the_lids_are_loose_or_nobody_wears_the_headset(monitor):
    assert not events(drive(monitor(still=(31, EVER), vigilance_seconds=0), CALM))
    assert not events(drive(monitor(loose=(31, EVER)), CALM))
    unworn = np.hstack([CALM[:, : 30 * RATE], *[thermal_noise(RATE, 0, 3)] * 3])
    assert [event for _, event in events(drive(monitor(still=(31, EVER)), unworn))] == ["standby"]


def test_the_wait_of_the_check_is_a_setting_of_bundles_with_eyelids(monitor):
    decisions = drive(monitor(still=(31, EVER), vigilance_seconds=100), CALM)
    assert events(decisions)[0] == (130, "vigilance_check")
    for wrong in (2, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="or 0 for no vigilance check"):
            monitor(vigilance_seconds=wrong)
    with pytest.raises(InputError, match=r"vigilance_seconds .* watches the eyelids"):
        wakeband.run(small_bundle(), "sim:3", vigilance_seconds=20)


@pytest.mark.parametrize("closed", [(30, 33), ()], ids=["an alert", "an unanswered check"])
def test_taking_the_headset_off_leads_to_the_low_tone_and_much_later_to_standby(monitor, closed):
    decisions = drive(monitor(closed=closed, still=(30, EVER)), tape((440, 0)), lost=(70, EVER))
    assert sounding(decisions)[0][1] == 129
    assert events(decisions)[-2:] == [(130, "alert_unwatched"), (430, "standby")]
    assert {heard(each).rhythm for each in between(decisions, 130, 429)} == {rhythms.SIGNAL_TONE}
    assert not heard(decisions[-1]).rhythm


@pytest.mark.parametrize("back", [140, 450])
def test_a_sleeper_whose_headset_slips_hears_the_alarm_again_when_it_is_back(monitor, back):
    decisions = drive(monitor(closed=(30, 33), still=(30, EVER)), tape((480, 0)), lost=(35, back))
    assert sounding(decisions) == [(30, 94), (back + 2, 480)]
    assert "ok" not in states(decisions, 30)


def test_a_wearer_who_pressed_gets_a_quiet_break_and_is_asked_to_blink_after_it(monitor):
    running = monitor(closed=(30, 33), still=(30, 104))
    decisions = drive(running, CALM[:, : 110 * RATE], press=[33], lost=(34, 100))
    assert events(decisions)[2:] == [
        (54, "standby"),
        (102, "vigilance_check"),
        (102, "resumed"),
        (104, "cleared"),
    ]
    assert sounding(decisions) == [(30, 33)]


def test_a_recheck_that_a_long_gap_interrupts_is_asked_again_before_the_alarm(monitor):
    running = monitor(closed=(30, 32), still=(30, EVER))
    decisions = drive(running, CALM[:, : 80 * RATE], press=[32], lost=(44, 55))
    assert [event for _, event in events(decisions)[2:5]] == [*2 * ["vigilance_check"], "reminder"]


def test_a_sleeper_who_pressed_and_whose_lids_come_loose_gets_the_low_tone(monitor):
    decisions = drive(monitor(closed=(30, 33), loose=(33, EVER)), CALM[:, : 50 * RATE], press=[32])
    assert {heard(each).rhythm for each in between(decisions, 38)} == {rhythms.SIGNAL_TONE}


def test_an_unworn_headset_gives_no_ok_whatever_the_eyelids_say_and_ends_no_alert(monitor):
    noise = Chunk(thermal_noise(RATE, 0, 3), 35.0, "taken off")
    last = decide(monitor(closed=(30, 36), still=(36, 45)), CALM[:, : 35 * RATE], noise)[-1]
    assert (last.state, last.worn, last.alert_level > 0) == ("bad_signal", False, True)
    assert {each.reason for each in last.detectors} == {UNWORN}


def test_no_window_reaches_across_a_reconnection_and_the_alert_outlives_it(monitor):
    stream = CALM[:, : 35 * RATE], INFO, Chunk(CALM[:, : 5 * RATE], 35.0)
    waiting = between(decide(monitor(closed=(30, 60)), *stream), 35.5, 36.5)
    assert {(each.state, each.reason, each.alert_level) for each in waiting} == {
        ("bad_signal", "the source reconnected", 1)
    }


def test_the_eyelids_alert_before_there_is_a_baseline_and_no_bundle_learns_meanwhile(monitor):
    decisions = decide(monitor(closed=(10, 30), others=[robust_bundle()]), CALM)
    assert states(decisions, 2, 9.5) == states(decisions, 30, 48) == {"calibrating"}
    assert {(each.state, each.detector) for each in between(decisions, 10, 29.5)} == {
        ("alert", "eyelids")
    }
    assert between(decisions, 47)[0].detectors[2].state == "calibrating"
    assert states(decisions, 52) == {"ok"}


@pytest.mark.parametrize("wait", [30, 0])
def test_lids_that_droop_unseen_at_the_start_do_not_become_the_baseline(monitor, wait):
    running = monitor(still=(6, 100), vigilance_seconds=wait)
    assert "ok" not in states(decide(running, CALM[:, : 99 * RATE]), 0)
    assert baseline_of(running) is None


def test_a_flutter_of_drooped_lids_does_not_complete_the_baseline(monitor):
    running = monitor(still=[(5, 22), (25, EVER)])
    assert "ok" not in states(decide(running, CALM[:, : 99 * RATE]), 0)


def test_a_wearer_who_never_blinks_gets_a_baseline_by_answering_with_the_button(monitor):
    running = monitor(still=(0, EVER))
    decisions = drive(running, CALM, press=range(32, 200, 32))
    assert not sounding(decisions)
    assert states(decisions, 140) == {"ok"}


def test_no_window_of_the_baseline_reaches_back_into_a_closure(monitor):
    def first_ok(**spans):
        return next(each.t for each in decide(monitor(**spans), CALM) if each.state == "ok")

    assert first_ok(closed=(0, 10)) == first_ok(still=(0, 10)) + robust_bundle().signal.window


def test_a_baseline_is_not_renewed_without_a_sign_of_open_eyes(monitor):
    running = monitor(closed=(30, 33), still=(30, EVER))
    drive(running, CALM[:, : 30 * RATE])
    before = baseline_of(running)
    running.handle(Chunk(CALM, 100.0, "slipped"))
    assert baseline_of(running) is before


def test_eyes_that_look_closed_are_not_learnt_although_they_blinked_just_before(monitor):
    running = monitor()
    status = running.pipelines[0].eyelids.status

    def flickering(t, faults):
        return lids_status(looks_closed=True) if t % 2 else status(t, faults)

    running.pipelines[0].eyelids.status = flickering
    assert states(decide(running, CALM[:, : 60 * RATE]), 0) == {"calibrating"}


def test_a_refused_baseline_gives_no_ok_although_the_eyelids_see_blinks(monitor):
    count = len(robust_bundle().layout.names)
    usual = BaselineRange(np.full(count, 50.0), np.full(count, 60.0), np.inf)
    decisions = decide(monitor(closed=(90, 95), changes={"baseline_range": usual}), CALM)
    assert states(decisions, 25, 89.5) == states(decisions, 96) == {"bad_signal"}
    assert states(decisions, 90, 94.5) == {"alert"}


def test_a_baseline_of_open_eyes_is_never_declared_wrong(monitor):
    decisions = decide(monitor(), tape((25, 1.5), (100, 0)))
    assert {word for each in decisions for word in each.advice} == {"take_a_break"}


@pytest.mark.parametrize("how", [{"recalibrate": [60]}, {"lost": (35, 60)}])
def test_recalibrating_and_standby_forget_the_last_wearer(monitor, how):
    running = monitor()
    next_wearer = 0.4 * tape((40, 0), wearer=3)
    decisions = drive(running, np.hstack([CALM[:, : 60 * RATE], next_wearer]), **how)
    assert running.forgotten == [True]
    assert states(decisions, 63, 78) == {"calibrating"}
    fresh = monitor()
    drive(fresh, next_wearer)
    assert baseline_of(running).means == pytest.approx(baseline_of(fresh).means, abs=0.25)


def test_a_standby_keeps_a_given_profile_and_saves_nobody_elses(monitor):
    first = monitor()
    drive(first, CALM[:, : 100 * RATE], lost=(35, 60))
    second = monitor()
    drive(second, CALM[:, : 30 * RATE])
    assert first.profile == second.profile
    profile = dataclasses.replace(first.profile)
    decisions = drive(monitor(profile=profile), CALM[:, : 70 * RATE], lost=(35, 60))
    assert states(decisions, 62) == {"ok"}


@pytest.mark.parametrize(("closed_until", "ends"), [(33, True), (EVER, False)])
def test_recalibrating_ends_an_alert_unless_the_eyes_look_closed_and_gives_no_ok(
    monitor, closed_until, ends
):
    running = monitor(closed=(30, closed_until), still=(30, EVER))
    decisions = drive(running, CALM[:, : 100 * RATE], recalibrate=[40])
    assert ((40.5, "cleared") in events(decisions)) == ends
    assert sounding(decisions) == [(30, 40), (75.5 if ends else 45.5, 100)]
    assert "ok" not in states(decisions, 30)


def test_either_detector_keeps_watch_alone_and_the_other_is_named(monitor):
    decisions = decide(monitor(poor=(30, 40)), replaced(CALM, 0, 50, 60, ALPHA))
    assert states(decisions, 22) == {"ok"}
    assert all("without the eyelids" in each.workarounds for each in between(decisions, 30, 39.5))
    for decision in between(decisions, 52, 60):
        assert (decision.workarounds, decision.label) == (("without alpha",), "calm")
        assert [each.state for each in decision.detectors] == ["ok", "bad_signal"]


def test_eyelids_that_show_no_blink_give_no_ok_by_themselves(monitor):
    decisions = decide(monitor(still=(45, EVER)), replaced(CALM, 0, 50, 60, ALPHA))
    assert states(decisions, 52, 60) == {"bad_signal"}


def test_blind_eyelids_beside_a_baseline_that_waits_for_them_are_bad_signal(monitor):
    last = decide(monitor(loose=(0, EVER)), CALM[:, : 30 * RATE])[-1]
    assert (last.state, last.reason, last.signal_warning) == ("bad_signal", "cannot see", True)


def test_a_moment_of_bad_signal_during_the_baseline_is_no_ok_but_a_lasting_one_leaves_the_eyelids(
    monitor,
):
    decisions = decide(monitor(), replaced(replaced(CALM, 0, 5, 6, ALPHA), 0, 12, 30, ALPHA))
    assert states(decisions, 2, 16.5) == {"calibrating"}
    assert states(decisions, 18, 30) == {"ok"}


def test_the_eyelids_advice_is_passed_on_once(monitor):
    decisions = decide(monitor(others=[robust_bundle()]), CALM[:, : 30 * RATE])
    assert [(each.t, each.advice) for each in decisions if each.advice] == [(25, ("take_a_break",))]


def test_a_real_closure_of_a_minute_before_any_baseline_is_one_alert(data):
    """This Cyton wearer's eyes are closed from 18 to 76 s, and next blink at 80 s."""
    recording = data / "formats/openbci-blinks-jaw-alpha.txt"
    decisions = list(wakeband.run("builtin:eyes-cyton", recording))
    assert states(decisions, 21, 76) == {"alert"}
    assert not any(each.alert_level for each in between(decisions, 81))


def test_an_electrode_that_only_the_eyelids_read_changes_nothing_for_alpha():
    alone = small_bundle(channels=("F3", "O1"))
    eyelids = Bundle.load("builtin:eyes-muse").eyelids
    eyelids = dataclasses.replace(eyelids, electrodes=("F3", "C4"), rhythms=("F3", "C4"))
    both = dataclasses.replace(alone, eyelids=eyelids)
    samples = replaced(CALM[:, : 20 * RATE], 0, 0, electrodes=("C4",))
    found = [decide(Monitor(each), samples) for each in (alone, both)]
    pairs = [(a, b) for a, b in zip(*found, strict=True) if b.detector == "alpha"]
    assert len(pairs) > 30
    assert all(a.probabilities == b.probabilities is not None for a, b in pairs)
