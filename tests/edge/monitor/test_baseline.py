"""The baseline over a shift: learning it, following drift, and learning it anew."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.bundles import robust_bundle
from tests.support.drives import (
    ELECTRODES,
    RATE,
    between,
    decide,
    replaced,
    states,
    tape,
    times,
    with_blinks,
    with_muscle,
)
from wakeband import InputError, Profile
from wakeband_bridge.stream import Chunk, Silence
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import BaselineRange
from wakeband_edge.monitor.calibration import Calibration, baseline_means
from wakeband_edge.monitor.drift import Reference
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.signal.settings import SignalSettings

CALM = tape((120, 0))
SLIDE = ((60, 0), *((20, step / 50) for step in range(60)), (240, 1.2))
"""Twenty minutes from calm to a clear overload, which then lasts."""


def profile_of(samples):
    monitor = Monitor(robust_bundle())
    decide(monitor, samples)
    return monitor.profile


def baseline_of(monitor):
    """The means that are in use, without the drift since they were measured."""
    return monitor.pipelines[0].detector.baseline.reference.means.tolist()


def share_in_alert(decisions, start):
    return np.mean([each.state == "alert" for each in between(decisions, start)])


def without_drift():
    return dataclasses.replace(robust_bundle(), drift=None)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x,
        lambda x: replaced(x, 0, 40, electrodes="C4"),
        lambda x: replaced(x, 0, 0, electrodes="O1"),
        lambda x: with_muscle(x, 40),
    ],
    ids=["clean", "C4 comes off", "O1 never works", "steady tension"],
)
def test_a_slide_of_twenty_minutes_into_the_alerts_state_is_not_learnt_away(spoil):
    decisions = decide(Monitor(robust_bundle()), spoil(tape(*SLIDE)))
    assert states(decisions, 21, 300) == {"ok"}
    assert share_in_alert(decisions, 1260) > 0.9


@pytest.mark.parametrize(
    "gain",
    [lambda t: 0.5 ** np.clip(t / 400, 0, 1), lambda t: np.where(t > 60, 0.5, 1)],
    ids=["drying electrodes", "a refit"],
)
def test_a_change_of_gain_is_followed(gain):
    samples = replaced(tape((720, 0)), 0, 0, electrodes="F3")  # its fallback reads plain powers
    samples = samples * gain(times(samples))
    assert share_in_alert(decide(Monitor(robust_bundle()), samples), 540) == 0


def test_a_slowly_rising_gain_is_not_taken_for_an_artefact():
    samples = tape((720, 0)) * 1.5 ** np.clip(times(tape((720, 0))) / 500, 0, 1)
    fixed, following = (
        np.mean([bool(each.workarounds) for each in between(decide(Monitor(bundle), samples), 660)])
        for bundle in (without_drift(), robust_bundle())
    )
    assert fixed > 0.8
    assert following < 0.3


def test_a_clench_and_hard_blinks_are_left_out_of_the_baseline():
    clean = profile_of(CALM).means
    spoilt = profile_of(with_blinks(with_muscle(CALM, 4, 8, rms=40), 12, 15)).means
    for name in ("C4.beta", "F3.gamma", "F3.theta", "O1.muscle_level"):
        assert spoilt[name] == pytest.approx(clean[name], abs=0.25)


def test_an_electrode_that_is_bad_at_first_holds_up_only_itself():
    monitor = Monitor(robust_bundle())
    decisions = decide(monitor, replaced(CALM[:, : 40 * RATE], 0, 0, 30, "O1"))
    assert states(decisions, 2, 20) == {"calibrating"}
    assert all("without O1" in each.workarounds for each in between(decisions, 20.5))
    assert monitor.profile is None

    later = monitor.handle(Chunk(CALM[:, 40 * RATE :], 40.0))
    assert 49.5 <= max(each.t for each in later if "without O1" in each.workarounds) < 55
    monitor.profile.rows_for([robust_bundle()])


def test_a_late_electrode_is_not_calibrated_during_an_alert():
    monitor = Monitor(robust_bundle())
    decisions = decide(monitor, replaced(tape((30, 0), (80, 1.5)), 0, 0, 60, "O1"))
    assert states(decisions, 55) == {"alert"}
    assert "without O1" in decisions[-1].workarounds
    assert monitor.profile is None


def test_a_feature_of_two_electrodes_waits_until_both_are_good_at_once():
    model = SimpleNamespace(features=("F3-F4.alpha_bipolar",), limits={})
    calibration = Calibration(InputLayout([model], SignalSettings()), 3, robust=True)
    only_f3, only_f4 = [np.nan, 1, np.nan, 1, np.nan], [np.nan, np.nan, 1, np.nan, 1]
    for row in 3 * [only_f3] + 3 * [only_f4]:
        calibration.add(np.array(row, np.float32))
    assert calibration.windows_left == 3
    for _ in range(3):
        calibration.add(np.array([7, 1, 1, 1, 1], np.float32))
    assert calibration.windows_left == 0
    assert calibration.means.tolist() == [7, 1, 1, 1, 1]


def after_a_loss(monitor, seconds, kind):
    """The decisions once someone else, whose signal is weaker, has put the headset on."""
    first, second = CALM[:, : 30 * RATE], 0.7 * tape((40, 0), wearer=3)
    if kind == "silence":
        events = [first, Silence(31, "the port vanished"), Chunk(second, 30.0 + seconds)]
    else:
        events = [np.hstack([first, np.zeros((3, seconds * RATE)), second])]
    return between(decide(monitor, *events), 32 + seconds)


@pytest.mark.parametrize("kind", ["silence", "dead electrodes"])
@pytest.mark.parametrize(("seconds", "renewed"), [(55, False), (65, True)])
def test_after_a_long_loss_it_keeps_watching_and_then_takes_a_calm_baseline(kind, seconds, renewed):
    monitor = Monitor(robust_bundle())
    decide(monitor, CALM[:, : 21 * RATE])
    first = baseline_of(monitor)
    monitor = Monitor(robust_bundle())
    assert states(after_a_loss(monitor, seconds, kind), 0) == {"ok"}
    assert (baseline_of(monitor) != first) == renewed


@pytest.mark.parametrize("kind", ["silence", "dead electrodes"])
@pytest.mark.parametrize("asleep_from", [30, 60], ids=["in alert before", "unseen onset"])
def test_a_wearer_who_is_in_the_alerts_state_after_a_long_loss_is_not_learnt(kind, asleep_from):
    before = tape((asleep_from, 0), (60 - asleep_from + 1, 1.5))
    after, monitor = tape((30, 0), (120, 1.5))[:, 30 * RATE :], Monitor(robust_bundle())
    if kind == "silence":
        events = [before, Silence(62, "the headset slipped"), Chunk(after, 126.0)]
    else:
        events = [np.hstack([before, np.zeros((3, 65 * RATE)), after])]
    decisions = decide(monitor, *events)
    assert states(decisions, 128 if asleep_from == 30 else 140) == {"alert"}


def test_a_wearer_who_leaves_the_alerts_state_after_a_long_loss_gets_a_new_baseline():
    monitor = Monitor(robust_bundle())
    decide(monitor, CALM[:, : 30 * RATE], Silence(31, "slipped"))
    first = baseline_of(monitor)
    monitor.handle(Chunk(tape((30, 0), (50, 1.5))[:, 30 * RATE :], 100.0))
    assert baseline_of(monitor) == first
    assert monitor.handle(Chunk(CALM[:, 30 * RATE :], 150.0))[-1].state == "ok"
    assert baseline_of(monitor) != first


@pytest.mark.parametrize(("load", "renewed"), [(0, True), (2, False)])
def test_a_baseline_is_not_renewed_from_a_spell_in_which_the_wearer_was_briefly_not_calm(
    load, renewed
):
    """On average that spell is as calm as the old baseline."""
    monitor = Monitor(robust_bundle())
    decide(monitor, CALM[:, : 30 * RATE], Silence(31, "slipped"))
    first = baseline_of(monitor)
    monitor.handle(Chunk(tape((30, 0), (6, load), (16, -load / 3))[:, 30 * RATE :], 100.0))
    assert (baseline_of(monitor) != first) == renewed


def test_nothing_drifts_while_the_alerts_state_lasts():
    monitor, samples = Monitor(robust_bundle()), tape((30, 0), (300, 1.5))
    decide(monitor, samples[:, : 60 * RATE])
    reference = monitor.pipelines[0].detector.baseline.reference
    before = reference.values.copy()
    assert states(monitor.handle(Chunk(samples[:, 60 * RATE :], 60.0)), 0) == {"alert"}
    assert reference.values.tolist() == before.tolist()


def test_however_long_a_change_of_state_lasts_at_most_three_tenths_of_it_are_learnt():
    bundle = robust_bundle()
    reference = Reference(
        bundle.layout, np.zeros(len(bundle.layout.names), np.float32), bundle.drift
    )
    for _ in range(4000):
        reference.follow(bundle.drift.directions[0].astype(np.float32))
    assert bundle.drift.toward(1) @ reference.values == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("asleep", [25, 400], ids=["soon", "after the probation"])
def test_a_baseline_from_the_alerts_state_is_replaced_and_the_wearer_is_told(asleep):
    monitor = Monitor(robust_bundle())
    decisions = decide(monitor, tape((asleep, 1.5), (60, 0), (40, 1.5)))
    (told,) = [each for each in decisions if each.advice]
    assert told.advice == ("baseline_replaced",)
    assert asleep + 10 < told.t < asleep + 45
    assert states(decisions, asleep + 85) == {"alert"}
    assert list(monitor.profile.means.values()) == pytest.approx(baseline_of(monitor), abs=1e-6)


def test_a_baseline_that_has_raised_an_alert_is_not_replaced_by_a_calmer_spell():
    def advice(*parts):
        return [
            each.advice for each in decide(Monitor(robust_bundle()), tape(*parts)) if each.advice
        ]

    assert advice((250, 0.8), (60, -0.7)) == [("baseline_replaced",)]
    assert advice((200, 0.8), (50, 2.2), (60, -0.7)) == []


@pytest.mark.parametrize(("kind", "replaced"), [("other", False), ("sleep", True)])
def test_a_model_of_ordinary_accuracy_replaces_a_baseline_only_if_it_watches_for_sleep(
    kind, replaced
):
    changes = {"kinds": {"overloaded": kind}, "scores": {"balanced_accuracy": 0.8}}
    decisions = decide(
        Monitor(dataclasses.replace(robust_bundle(), **changes)), tape((25, 1.5), (60, 0))
    )
    assert any(each.advice for each in decisions) == replaced


def with_range(means, furthest=np.inf):
    row = np.array([means[name] for name in robust_bundle().layout.names])
    furthest += robust_bundle().drift.toward(1) @ row
    usual = BaselineRange(row - 1.5, row + 1.5, furthest)
    return dataclasses.replace(robust_bundle(), baseline_range=usual)


@pytest.mark.parametrize(
    "odd", [CALM[:, : 50 * RATE] / 8, tape((50, 1.5))], ids=["too faint", "in the alert's state"]
)
def test_a_baseline_that_no_training_wearer_resembles_is_refused_until_a_usual_one_comes(odd):
    monitor = Monitor(with_range(profile_of(CALM).means, furthest=0.5))
    decisions = decide(monitor, odd)
    assert "eyes open" in decisions[0].reason
    assert states(decisions, 21) == {"bad_signal"}
    assert "unlike any wearer" in decisions[-1].reason
    assert [each.advice for each in decisions if each.advice] == [("baseline_refused",)]
    assert monitor.profile is None
    assert states(monitor.handle(Chunk(CALM[:, : 60 * RATE], 50.5, "refitted")), 95) == {"ok"}


def test_an_unusual_baseline_after_a_long_loss_is_refused_too_but_the_old_one_still_alerts():
    profile = profile_of(CALM)
    narrow = with_range({name: mean + 9 for name, mean in profile.means.items()})
    stream = CALM[:, : 30 * RATE], Silence(31, "off"), Chunk(tape((50, 0), (30, 1.5)), 100.0)
    decisions = decide(Monitor(narrow, profile=profile), *stream)
    assert [each.advice for each in decisions if each.advice] == [("baseline_refused",)]
    assert states(decisions, 122, 150) == {"bad_signal"}
    assert decisions[-1].state == "alert"


@pytest.mark.parametrize("gain", [2, 0.5])
@pytest.mark.parametrize("electrode", ELECTRODES)
def test_an_electrode_whose_gain_changes_is_set_aside_and_learnt_again(electrode, gain):
    samples = tape((120, 0), (40, 1.5))
    decisions = decide(
        Monitor(robust_bundle()), replaced(samples, gain * samples, 40, np.inf, electrode)
    )
    assert states(decisions, 21, 120) == {"ok"}
    assert any(f"without {electrode}" in each.workarounds for each in between(decisions, 40, 60))
    assert not any(f"without {electrode}" in each.workarounds for each in between(decisions, 100))
    assert decisions[-1].state == "alert"


def test_a_change_of_gain_during_an_alert_teaches_it_nothing():
    samples, monitor = tape((30, 0), (120, 1.5)), Monitor(robust_bundle())
    decisions = decide(monitor, replaced(samples, 2 * samples, 70, np.inf, "C4"))
    assert list(monitor.profile.means.values()) == pytest.approx(baseline_of(monitor), abs=1e-6)
    assert all(each.alert_level for each in between(decisions, 60))


def test_a_change_of_every_gain_does_not_rescale_an_alert_away_that_it_does_not_explain():
    samples, monitor = tape((30, 0), (55, 1.5)), Monitor(robust_bundle())
    decisions = decide(monitor, replaced(samples, 1.6 * samples, 50))
    assert list(monitor.profile.means.values()) == pytest.approx(baseline_of(monitor), abs=1e-6)
    assert all(each.alert_level for each in between(decisions, 60))


def test_one_good_electrode_shows_that_the_wearer_is_the_same():
    decisions = decide(Monitor(robust_bundle()), replaced(CALM, 0, 30, 110, ("C4", "O1")))
    assert states(decisions, 32, 110) == {"bad_signal"}
    assert states(decisions, 112) == {"ok"}


def test_a_given_profile_outlasts_a_long_loss():
    monitor = Monitor(robust_bundle(), profile=profile_of(CALM))
    assert {each.state for each in after_a_loss(monitor, 600, "silence")} == {"ok"}


def test_a_baseline_that_may_be_someone_elses_does_not_become_the_profile():
    monitor = Monitor(robust_bundle())
    after_a_loss(monitor, 600, "silence")
    assert monitor.profile == profile_of(CALM)


@pytest.mark.parametrize("given", [False, True], ids=["learnt", "given"])
def test_recalibrating_replaces_the_baseline_and_once_it_is_complete_the_profile(given):
    monitor = Monitor(robust_bundle(), profile=profile_of(CALM) if given else None)
    decide(monitor, CALM[:, : 30 * RATE])
    before, refitted = monitor.profile, 3 * CALM
    monitor.recalibrate()
    decisions = monitor.handle(Chunk(refitted[:, : 10 * RATE], 31.0, "refitted"))
    assert monitor.profile is before
    decisions += monitor.handle(Chunk(refitted[:, 10 * RATE :], 41.0))

    fresh = decide(Monitor(robust_bundle()), refitted)
    assert states(decisions, 33, 51) == {"calibrating"}
    assert [e.probabilities for e in between(decisions, 33)] == [e.probabilities for e in fresh]
    assert monitor.profile == profile_of(refitted) != before


@pytest.mark.parametrize(
    ("name", "mean"),
    [("C4.beta", 40), ("F3.theta", -30), ("O1.eye_level", 25), ("C4.beta", np.nan)],
)
def test_a_profile_that_no_eeg_could_give_is_refused(name, mean):
    profile = profile_of(CALM[:, : 21 * RATE])
    with pytest.raises(
        InputError, match=f"its mean of {name} is {mean:g}, which no EEG could give"
    ):
        Monitor(
            robust_bundle(),
            profile=dataclasses.replace(profile, means={**profile.means, name: mean}),
        )


@pytest.mark.parametrize("lacking", ["F3.theta", "F3.eye_level"])
def test_a_profile_must_serve_the_fallbacks_and_the_limits_too(lacking):
    profile = profile_of(CALM[:, : 21 * RATE])
    means = {name: mean for name, mean in profile.means.items() if name != lacking}
    with pytest.raises(InputError, match="was made for another bundle"):
        Monitor(robust_bundle(), profile=Profile(profile.bundle_fingerprint, means))


@pytest.mark.parametrize(("robust", "means"), [(True, [3, 1]), (False, [1, 1])])
def test_only_format_1_leaves_out_a_window_for_another_electrodes_fault(robust, means):
    rows = np.array([[1, 1], [5, np.nan]], np.float32)
    levels = np.array([[0, 0, 0, 0], [0, np.nan, 0, np.nan]], np.float32)
    assert baseline_means(rows, levels, np.eye(2, dtype=bool), robust=robust).tolist() == means
