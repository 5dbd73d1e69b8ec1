"""How the eyelids and the alpha model share the watch. The eyelids' word is scripted here."""

import dataclasses

import numpy as np
import pytest

import wakeband
from tests.support.bundles import robust_bundle, small_bundle
from tests.support.drives import INFO, between, decide, replaced, states, tape
from tests.support.outputs import watching
from tests.support.signal_path import thermal_noise
from wakeband import Bundle
from wakeband_bridge.stream import Chunk, Silence
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.eyelids.detector import EyelidDetector, EyelidEvent, EyelidStatus
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs.notice import EventTracker
from wakeband_edge.signal.quality import UNWORN

CALM = tape((200, 0))


@pytest.fixture
def monitor(monkeypatch):
    """Makes a monitor whose eyelids alert, are blind, or blink within the given spans of time."""

    def make(*, closed=(0, 0), blind=(0, 0), blinking=(0, np.inf), others=()):
        def status(self, t, faults):
            alerting, cannot_see, blinks = (a <= t < b for a, b in (closed, blind, blinking))
            events = (EyelidEvent(t, "blink", 100),) * (blinks and not (alerting or cannot_see))
            why, score = "cannot see" if cannot_see else None, float(alerting)
            summary = Blinks(15 * blinks, None, 0)
            return EyelidStatus(alerting, alerting, score, why, (), summary, False, events)

        monkeypatch.setattr(EyelidDetector, "status", status)
        eyelids = dataclasses.replace(
            Bundle.load("builtin:eyes-muse").eyelids, electrodes=("F3", "C4")
        )
        bundle = dataclasses.replace(robust_bundle(), eyelids=eyelids, format_version=3)
        return Monitor([bundle, *others])

    return make


def test_the_eyelids_alert_before_there_is_a_baseline_and_closed_eyes_never_become_one(monitor):
    decisions = decide(monitor(closed=(10, 30)), CALM)
    assert states(decisions, 2, 9.5) == states(decisions, 30, 48) == {"calibrating"}
    assert {(each.state, each.detector) for each in between(decisions, 10, 29.5)} == {
        ("alert", "eyelids")
    }
    assert states(decisions, 49) == {"ok"}


def test_closed_eyes_keep_another_bundle_from_learning_too(monitor):
    decisions = decide(monitor(closed=(10, 30), others=[robust_bundle()]), CALM)
    assert max(each.t for each in decisions if each.detectors[2].state == "calibrating") > 47


def test_opening_the_eyes_ends_the_alpha_models_alert_too(monitor):
    samples = tape((30, 0), (30, 1.5), (30, 0))
    decisions = decide(monitor(closed=(32, 62)), samples)
    assert [each.alerting for each in between(decisions, 61.5)[0].detectors] == [True, True]
    assert states(decisions, 62) == {"ok"}


def test_if_that_opening_was_mistaken_the_alpha_model_alerts_again(monitor):
    decisions = decide(monitor(closed=(32, 62)), tape((30, 0), (70, 1.5)))
    assert {(each.state, each.detector) for each in between(decisions, 70)} == {("alert", "alpha")}


def test_either_detector_keeps_watch_alone_and_the_other_is_named(monitor):
    decisions = decide(monitor(blind=(30, 40)), replaced(CALM, 0, 50, 60, ("C4", "O1")))
    assert states(decisions, 21) == {"ok"}
    assert all("without the eyelids" in each.workarounds for each in between(decisions, 30, 39.5))
    for decision in between(decisions, 52, 60):
        assert (decision.workarounds, decision.label) == (("without alpha",), "calm")
        assert [each.state for each in decision.detectors] == ["ok", "bad_signal"]


def test_eyelids_that_show_no_blink_give_no_ok_by_themselves(monitor):
    decisions = decide(monitor(blinking=(0, 0)), replaced(CALM, 0, 50, 60, ("C4", "O1")))
    assert states(decisions, 52, 60) == {"bad_signal"}


def test_a_closure_whose_end_was_not_seen_is_not_followed_by_ok(monitor):
    decisions = decide(monitor(closed=(30, 60), blind=(60, np.inf)), CALM)
    assert {(each.state, each.alert_level) for each in between(decisions, 60, 179)} == {
        ("bad_signal", 0)
    }
    assert states(decisions, 180) == {"ok"}


def test_losing_the_signal_never_ends_the_eyelids_alert(monitor):
    events = CALM[:, : 35 * 128], Silence(36, "gone"), Silence(100, "gone"), Chunk(CALM, 101.0)
    decisions = decide(monitor(closed=(30, 60)), *events)
    assert all(each.alert_level for each in between(decisions, 30, 102.5))
    assert states(decisions, 103, 120) == {"ok"}


def test_a_blink_ends_an_alert_that_the_alpha_model_can_no_longer_follow(monitor):
    samples = replaced(tape((30, 0), (70, 1.5)), 0, 60, np.inf, ("C4", "O1"))
    decisions = decide(monitor(blinking=(80, np.inf)), samples)
    assert all(each.alert_level for each in between(decisions, 55, 79.5))
    assert states(decisions, 80) == {"ok"}


def test_a_moment_of_bad_signal_during_the_baseline_is_no_ok_but_a_lasting_one_leaves_the_eyelids(
    monitor,
):
    decisions = decide(
        monitor(), replaced(replaced(CALM, 0, 5, 6, ("C4", "O1")), 0, 12, 30, ("C4", "O1"))
    )
    assert states(decisions, 2, 16.5) == {"calibrating"}
    assert states(decisions, 18, 30) == {"ok"}


@pytest.mark.parametrize(
    ("closed", "stays"),
    [((31, 90), True), ((60, 90), False)],
    ids=["alpha joins", "the eyelids join"],
)
def test_only_the_eyelids_undo_the_acknowledgement_of_the_other_detector(monitor, closed, stays):
    running, samples, when = (
        monitor(closed=closed),
        tape((30, 0), (40, 1.5)),
        closed[0] + (1 if stays else -1),
    )
    assert (
        sum(each.alerting for each in decide(running, samples[:, : when * 128])[-1].detectors) == 1
    )
    running.acknowledge()
    last = running.handle(Chunk(samples[:, when * 128 :], when))[-1]
    assert ([each.alerting for each in last.detectors], last.acknowledged) == ([True, True], stays)


def alert_events(decisions):
    tracker = EventTracker()
    told = [tracker.notice_for(each, watching()) for each in decisions]
    wanted = ("alert", "alert_unwatched", "cleared")
    return [(each.decision.t, event) for each in told for event in each.events if event in wanted]


@pytest.mark.parametrize("load", [0, 1.5], ids=["alpha misses it", "alpha sees it"])
def test_a_sleeper_whose_headset_slips_for_minutes_gets_no_ok_when_the_signal_returns(
    monitor, load
):
    events = CALM[:, : 33 * 128], Silence(34, "gone"), Chunk(tape((60, load)), 300.0, "gone")
    decisions = decide(monitor(closed=(30, 60), blind=(34, np.inf)), *events)
    assert "ok" not in states(decisions, 30)
    assert all(each.alert_level for each in between(decisions, 30, 311))
    assert bool(decisions[-1].alert_level) == bool(load)
    assert "cleared" not in dict(alert_events(decisions)).values()


def test_alpha_alerting_after_the_eyelids_gave_up_is_no_all_clear_and_nor_is_its_end(monitor):
    samples = tape((70, 0), (20, 1.5), (110, 0))
    told = alert_events(decide(monitor(closed=(30, 60), blind=(60, np.inf)), samples))
    assert [event for _, event in told] == ["alert", "alert_unwatched"] * 2 + ["cleared"]
    assert told[-1][0] == 179.5


@pytest.mark.parametrize(("closed_until", "learns"), [(40, True), (np.inf, False)])
def test_recalibrating_frees_a_baseline_that_blind_eyelids_hold_up(monitor, closed_until, learns):
    running = monitor(closed=(10, closed_until), blind=(closed_until, np.inf))
    assert decide(running, CALM[:, : 100 * 128])[-1].detectors[1].state == "calibrating"
    running.recalibrate()
    last = running.handle(Chunk(CALM[:, 100 * 128 :], 100.0))[-1]
    assert (last.detectors[1].state == "ok", last.alert_level == 0) == (learns, learns)


def test_the_eyelids_advice_is_passed_on_once(monitor, monkeypatch):
    running, status = monitor(others=[robust_bundle()]), EyelidDetector.status

    def advising(self, t, faults):
        return dataclasses.replace(status(self, t, faults), take_a_break=t == 25)

    monkeypatch.setattr(EyelidDetector, "status", advising)
    decisions = decide(running, CALM[:, : 30 * 128])
    assert [(each.t, each.advice) for each in decisions if each.advice] == [(25, ("take_a_break",))]


def test_once_the_doubt_is_over_a_loss_of_signal_does_not_bring_it_back(monitor):
    samples = replaced(tape((230, 0)), 0, 190, 200)
    assert states(decide(monitor(closed=(30, 60), blind=(60, np.inf)), samples), 205) == {"ok"}


def test_an_alert_that_outlasts_the_eyelids_before_any_baseline_stands_but_is_bounded(monitor):
    decisions = decide(monitor(closed=(10, 40), blind=(40, 150)), CALM)
    assert {(each.state, each.score) for each in between(decisions, 10, 99.5)} == {("alert", 1)}
    assert {(each.state, each.reason) for each in between(decisions, 100, 149.5)} == {
        ("bad_signal", "cannot see")
    }
    assert alert_events(decisions) == [(10, "alert"), (99.5, "alert_unwatched"), (150, "cleared")]


def test_a_real_closure_of_a_minute_before_any_baseline_is_one_alert(data):
    """This Cyton wearer's eyes are closed from 18 to 76 s, and next blink at 80 s."""
    recording = data / "formats/openbci-blinks-jaw-alpha.txt"
    decisions = list(wakeband.run("builtin:eyes-cyton", recording))
    assert all(each.alert_level for each in between(decisions, 20.5, 76))
    assert states(decisions, 20.5, 76) == {"alert"}
    assert not any(each.alert_level for each in between(decisions, 81))


def test_an_unworn_headset_gives_no_ok_whatever_the_eyelids_say_and_ends_no_alert(monitor):
    events = CALM[:, : 35 * 128], Chunk(thermal_noise(128, 0, 3), 35.0, "taken off")
    last = decide(monitor(closed=(30, 36)), *events)[-1]
    assert (last.state, last.worn, last.alert_level > 0) == ("bad_signal", False, True)
    assert {each.reason for each in last.detectors} == {UNWORN}


def test_no_window_reaches_across_a_reconnection_and_the_alert_outlives_it(monitor):
    events = CALM[:, : 35 * 128], INFO, Chunk(CALM[:, : 5 * 128], 35.0)
    waiting = between(decide(monitor(closed=(30, 60)), *events), 35.5, 36.5)
    assert {(each.state, each.reason, each.alert_level) for each in waiting} == {
        ("bad_signal", "the source reconnected", 1)
    }


def test_an_electrode_that_only_the_eyelids_read_changes_nothing_for_alpha():
    alone = small_bundle(channels=("F3", "O1"), baseline_seconds=10)
    eyelids = dataclasses.replace(Bundle.load("builtin:eyes-muse").eyelids, electrodes=("F3", "C4"))
    both = dataclasses.replace(alone, eyelids=eyelids, format_version=3)
    samples = replaced(CALM[:, : 20 * 128], 0, 15, electrodes="C4")
    scores = [
        [each.detectors[-1].score for each in decide(Monitor(b), samples)] for b in (alone, both)
    ]
    assert scores[0] == scores[1]
    assert scores[0][-1] is not None
