"""How the eyelids and the alpha model share the watch. The eyelids' word is scripted here."""

import dataclasses

import numpy as np
import pytest

from tests.support.bundles import robust_bundle
from tests.support.drives import between, decide, replaced, states, tape
from wakeband import Bundle
from wakeband_bridge.stream import Chunk, Silence
from wakeband_edge.eyelids.blinks import Blinks
from wakeband_edge.eyelids.detector import EyelidDetector, EyelidEvent, EyelidStatus
from wakeband_edge.monitor.monitor import Monitor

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
    watching, samples, when = (
        monitor(closed=closed),
        tape((30, 0), (40, 1.5)),
        closed[0] + (1 if stays else -1),
    )
    assert (
        sum(each.alerting for each in decide(watching, samples[:, : when * 128])[-1].detectors) == 1
    )
    watching.acknowledge()
    last = watching.handle(Chunk(samples[:, when * 128 :], when))[-1]
    assert ([each.alerting for each in last.detectors], last.acknowledged) == ([True, True], stays)
