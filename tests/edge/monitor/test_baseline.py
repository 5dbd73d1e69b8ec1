"""The baseline over a shift: learning it, following drift, and learning it anew."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.bundles import robust_bundle
from tests.support.drives import (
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
from wakeband_edge.monitor.calibration import Calibration
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.signal.settings import SignalSettings

CALM = tape((120, 0))
SLIDE = ((60, 0), *((20, step / 50) for step in range(60)), (240, 1.2))
"""Twenty minutes from calm to a clear overload, which then lasts."""


def profile_of(samples):
    monitor = Monitor(robust_bundle())
    decide(monitor, samples)
    return monitor.profile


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
    assert share_in_alert(decide(Monitor(without_drift()), samples), 540) > 0.5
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
    assert max(each.t for each in later if "without O1" in each.workarounds) == 49.5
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
    assert calibration.complete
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
@pytest.mark.parametrize(("seconds", "calibrating"), [(55, 0), (65, 37)])
def test_a_long_loss_of_signal_starts_a_new_baseline(kind, seconds, calibrating):
    decisions = after_a_loss(Monitor(robust_bundle()), seconds, kind)
    assert [each.state for each in decisions] == ["calibrating"] * calibrating + ["ok"] * (
        77 - calibrating
    )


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
