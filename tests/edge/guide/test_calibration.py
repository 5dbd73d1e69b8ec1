"""The guided test, on a stand-in for a monitor and its wearer."""

import math
import shutil
from contextlib import closing

import pytest

from tests.support.outputs import Script, detectors
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.guide.calibration import GuidedCalibration
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import prompt_cue
from wakeband_edge.outputs.speech import RATE, Speech, speaking_time


def drive(
    calibration,
    *,
    delays=(2.5,) * 4,
    asleep=math.inf,
    actions=(),
    changes=None,
    seconds=110,
    name="eyelids",
):
    """The wearer obeys until `asleep`. Each closure alerts after its delay. Gives the decisions."""
    shown, alert_at, blinks, prompt, delays = [], math.inf, 0, None, iter(delays)
    decision = Script()
    for hop in range(2 * seconds):
        t = hop / 2
        for action in (action for when, action in actions if when == t):
            action()
        state = "alert" if t >= min(alert_at, asleep + 2) else "ok"
        details = {"state": state, "detectors": detectors(**{"alpha": "ok", name: state})}
        details |= {"blinks": Blinks(15, 0.2, 0, blinks_so_far=blinks)}
        shown.append(calibration.follow(decision(t, **details | (changes(t) if changes else {}))))
        if prompt != (prompt := shown[-1].prompt) and prompt and t < asleep:
            blinks += prompt.name == "blink"
            alert_at = t + next(delays) if prompt.name == "close" else math.inf
    return shown


def names(shown):
    prompts = [each.prompt for each in shown]
    pairs = zip([None, *prompts], prompts, strict=False)
    return [now.name for before, now in pairs if now and now != before]


def advice(shown):
    return [name for each in shown for name in each.advice]


def test_it_takes_about_a_minute_says_parked_first_and_its_closures_are_no_alerts():
    calibration = GuidedCalibration(confirmed=True)
    shown = drive(calibration)
    assert "must be parked" in shown[0].prompt.text
    assert names(shown) == [
        *("wait", "explain", "blink", "blink", "blink", "blink", "glance", "explain"),
        *("close", "open") * 4,
        "passed",
    ]
    assert calibration.result.text == (
        "The alarm works on you. It caught 4 of 4 closures, in about 2.5 seconds, "
        "and saw 4 of 4 blinks."
    )
    assert advice(shown) == ["calibration_started", "calibration_passed"]
    assert 45 < next(each.t for each in shown if "calibration_passed" in each.advice) < 70
    assert not any(each.alert_level or each.events or each.detectors[1].alerting for each in shown)
    assert {each.state for each in shown if each.prompt and each.prompt.name == "close"} == {
        "calibrating"
    }
    assert (shown[-1].state, shown[-1].prompt) == ("ok", None)


@pytest.mark.parametrize(
    ("delays", "outcome", "words"),
    [
        ((2, 99, 3, 2), "passed", "3 of 4 closures, in about 2.0"),
        ((7, 7, 7, 7), "passed", "but slowly"),
        ((2, 99, 99, 2), "failed", "does not work on you"),
        ((99, 99, 99, 99), "failed", "0 of 4 closures, and"),
    ],
)
def test_the_verdict_follows_the_catches(delays, outcome, words):
    drive(calibration := GuidedCalibration(confirmed=True), delays=delays)
    assert calibration.result.outcome == outcome
    assert words in calibration.result.text


@pytest.mark.parametrize("times", [[5], [5, 5.5, 6], [5, 40]])
def test_an_accidental_request_changes_nothing_but_the_prompt(times):
    calibration = GuidedCalibration()
    shown = drive(calibration, actions=[(t, calibration.request) for t in times])
    assert set(names(shown)) == {"confirm", "cancelled"}
    assert {each.state for each in shown} == {"ok"}


def test_a_second_request_confirms_despite_the_presses_that_make_it():
    calibration = GuidedCalibration()
    actions = [(5, calibration.request), (14, calibration.cancel), (15, calibration.request)]
    shown = drive(calibration, actions=actions)
    assert (names(shown)[0], calibration.result.outcome) == ("confirm", "passed")


@pytest.mark.parametrize("asleep", range(0, 60, 3))
@pytest.mark.parametrize("name", ["eyelids", "closed"])
def test_a_wearer_who_falls_asleep_at_any_moment_is_soon_woken(asleep, name):
    calibration = GuidedCalibration(confirmed=True)
    shown = drive(calibration, asleep=asleep, name=name)
    woken = next(each.t for each in shown if each.alert_level)
    assert woken <= asleep + 2 + 4
    assert all(each.alert_level for each in shown if each.t > woken)
    assert next((each.t, *each.events) for each in shown if each.events) == (woken, "alert")
    assert not calibration.request()


@pytest.mark.parametrize("when", [3, 12, 37, 38.5])
def test_a_press_cancels_without_leaving_an_alert_or_closed_eyes(when):
    calibration = GuidedCalibration(confirmed=True)
    shown = drive(calibration, actions=[(when, calibration.cancel)])
    assert names(shown)[-1] == "cancelled"
    assert names(shown)[-2] != "close"
    assert not any(each.alert_level for each in shown)


def test_its_closures_are_no_sign_of_sleepiness():
    def tiring(t):
        blinks = Blinks(15, 0.2, 0, long_blinks_so_far=sum(t > at for at in (1, 40, 45, 100)))
        return {"blinks": blinks, "advice": ("take_a_break",) * (t in (50, 70, 130))}

    shown = drive(GuidedCalibration(confirmed=True), changes=tiring, seconds=140)
    assert shown[-1].blinks.long_blinks_so_far == 2
    assert [each.t for each in shown if "take_a_break" in each.advice] == [130]


def test_no_closure_is_asked_for_during_the_baseline():
    learning = {"detectors": detectors(eyelids="ok", alpha="calibrating")}
    shown = drive(GuidedCalibration(confirmed=True), changes=lambda t: learning if t < 40 else {})
    assert names(shown[:80]) == ["wait"]
    assert names(shown)[-1] == "passed"


def test_a_lost_electrode_fails_the_test_and_is_named():
    blind = {"state": "bad_signal", "detectors": detectors(eyelids="bad_signal")}
    drive(
        calibration := GuidedCalibration(confirmed=True), changes=lambda t: blind if t > 30 else {}
    )
    assert calibration.result.outcome == "failed"
    assert "Left forehead has no contact" in calibration.result.text


def test_a_wearer_who_answers_no_vigilance_check_fails_the_test_and_hears_the_alarm():
    silent = {"state": "bad_signal", "vigilance": "unresponsive"}
    calibration = GuidedCalibration(confirmed=True)
    shown = drive(calibration, delays=(99,) * 4, changes=lambda t: silent if t >= 45 else {})
    assert "did not see you blink" in calibration.result.text
    assert [each.alarm for each in shown] == [each.t >= 45 for each in shown]


def test_another_bundles_alert_is_never_hidden():
    loaded = {"state": "alert", "detectors": detectors(eyelids="ok", load="alert")}
    shown = drive(GuidedCalibration(confirmed=True), changes=lambda t: loaded if t >= 38 else {})
    assert next(each.t for each in shown if each.alert_level) == 38


def test_a_model_of_something_else_has_no_test():
    calibration, other = GuidedCalibration(), {"detectors": detectors(load="ok")}
    drive(calibration, actions=[(1, calibration.request)], changes=lambda t: other)
    assert "does not watch the eyes" in calibration.result.text


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")
def test_each_instruction_is_spoken_to_its_end():
    prompts = {each.prompt for each in drive(GuidedCalibration(confirmed=True))}
    with closing(Speech(wanted=True)) as speech:
        for prompt in prompts:
            if prompt and prompt.name in ("wait", "explain", "glance"):
                spoken = len(speech.prepare(prompt.text).result()) / RATE
                assert spoken + rhythms.duration(prompt_cue(prompt).rhythm) < speaking_time(
                    prompt.text
                )
