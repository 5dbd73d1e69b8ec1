"""Lost samples, bad electrodes, blinks and muscle degrade the monitor, and do not blind it."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.bundles import FIXTURES, robust_bundle, with_models
from tests.support.drives import (
    ELECTRODES,
    RATE,
    arriving,
    between,
    decide,
    replaced,
    states,
    tape,
    with_blinks,
    with_muscle,
    without,
)
from wakeband import Bundle, Profile
from wakeband_edge.bundle.selftest import features_of
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.monitor.monitor import Monitor

CALM = tape((50, 0))
CALM_THEN_LOADED = tape((70, 0), (40, 1.5))
PROFILE = Profile.load(FIXTURES / "bundle-v2" / "profile.json")


def monitor(**changes):
    """It needs no calibration."""
    return Monitor(changed(**changes) if changes else robust_bundle(), profile=PROFILE)


def changed(**changes):
    return dataclasses.replace(robust_bundle(), **changes)


def in_chunks(samples, *gaps, cuts=()):
    return arriving(without(samples, *gaps), RATE, cuts)


def test_a_lost_packet_costs_no_window_and_hardly_moves_the_score():
    whole, decisions = decide(monitor(), CALM), decide(monitor(), *in_chunks(CALM, (1300, 12)))
    assert [(each.t, each.state) for each in decisions] == [(each.t, "ok") for each in whole]
    filled = [each.t for each in decisions if "lost samples filled in" in each.workarounds]
    assert filled == [10.5, 11, 11.5, 12]
    assert [each.score for each in decisions] == pytest.approx([e.score for e in whole], abs=0.02)


@pytest.mark.parametrize(("count", "state"), [(15, "bad_signal"), (2 * RATE, "no_signal")])
def test_a_longer_loss_gets_no_verdict_until_a_whole_window_follows_it(count, state):
    decisions = decide(monitor(), *in_chunks(CALM, (10 * RATE, count)))
    end = 10 + count / RATE
    assert states(decisions, 10.01, end + 1.99) == {state}
    assert states(decisions, end + 2) == {"ok"}


@settings(max_examples=15)
@given(
    gaps=st.lists(st.tuples(st.integers(1, 1400), st.integers(1, 20)), max_size=6),
    cuts=st.lists(st.integers(1, 12 * RATE - 1), max_size=20),
)
def test_chunking_changes_no_decision_while_losses_and_fallbacks_come_and_go(gaps, cuts):
    samples = with_muscle(replaced(CALM[:, : 12 * RATE], 0, 3, 5, "O1"), 8, 9)
    expected = decide(monitor(), *in_chunks(samples, *gaps))
    assert decide(monitor(), *in_chunks(samples, *gaps, cuts=cuts)) == expected


@pytest.mark.parametrize(
    ("spoil", "workaround"),
    [
        *(
            (lambda x, name=name: replaced(x, 0, 25, electrodes=name), f"without {name}")
            for name in ELECTRODES
        ),
        (lambda x: with_blinks(x, 25), "eye movement at"),
        (lambda x: with_muscle(x, 25), "muscle activity at"),
        (lambda x: with_muscle(with_blinks(x, 25), 25), "muscle activity at"),
        (lambda x: replaced(with_muscle(x, 25), 0, 25, electrodes="C4"), "without C4"),
    ],
    ids=[*ELECTRODES, "blinks", "muscle", "blinks and muscle", "muscle and C4"],
)
def test_a_fallback_stays_calm_at_rest_alerts_under_load_and_says_why(spoil, workaround):
    decisions = decide(Monitor(robust_bundle()), spoil(CALM_THEN_LOADED))
    assert "alert" not in states(decisions, 0, 70)
    assert decisions[-1].state == "alert"
    spoilt = between(decisions, 28, 70)
    assert np.mean([workaround in "; ".join(each.workarounds) for each in spoilt]) > 0.9


def test_without_its_limits_the_main_model_would_take_muscle_for_load():
    decisions = decide(
        Monitor(with_models(robust_bundle(), limits={})), with_muscle(CALM_THEN_LOADED, 25)
    )
    assert states(decisions, 50, 70) == {"alert"}


def test_a_fallback_answers_with_its_own_model_features_and_baseline():
    bundle, samples = changed(drift=None), replaced(CALM, 0, 10, 20, "C4")
    index = [each.without for each in bundle.fallbacks].index(("C4",))
    names = bundle.fallbacks[index].features
    rows = features_of(CALM[[0, 2]], RATE, names, bundle.signal)
    rows = rows - [PROFILE.means[name] for name in names]
    expected = bundle.verified_models[1 + index].predict_proba(rows)[:, 1]

    decisions = decide(Monitor(bundle, profile=PROFILE), samples)
    used = [at for at, each in enumerate(decisions) if each.workarounds == ("without C4",)]
    assert len(used) > 20
    assert all(decisions[at].faults == {"C4": "flat"} for at in used)
    found = [decisions[at].probabilities["overloaded"] for at in used]
    assert found == pytest.approx(expected[used], abs=1e-5)
    assert not decisions[-1].workarounds


def test_a_fallback_alerts_at_its_own_threshold():
    def first_alert(raise_above):
        offset = raise_above - robust_bundle().alert.raise_above
        bundle = with_models(robust_bundle(), first=1, threshold_offset=offset)
        samples = replaced(CALM_THEN_LOADED, 0, 0, electrodes="C4")
        decisions = decide(Monitor(bundle, profile=PROFILE), samples)
        onset = next(at for at, each in enumerate(decisions) if each.alert_level)
        return decisions[onset - 7].score, decisions[onset - 6].score  # the minimum duration is 3 s

    for threshold in (0.6, 0.85):
        before, after = first_alert(threshold)
        assert before <= threshold < after


def test_a_lower_threshold_from_the_user_takes_no_fallback_below_chance():
    bundle = changed(
        alert=dataclasses.replace(robust_bundle().alert, raise_above=0.95, clear_below=0.72)
    )
    bundle = with_models(bundle, first=1, threshold_offset=-0.4)
    keen = {"raise_above": 0.6, "clear_below": 0.55, "clear_after": 0}
    samples = replaced(tape((40, 0), (30, 1.5), (40, 0)), 0, 0, electrodes="F3")
    decisions = decide(Monitor(bundle, profile=PROFILE, alert=keen), samples)
    assert {each.smoothed_label for each in decisions if each.state == "alert"} == {"overloaded"}


@pytest.fixture
def computed(monkeypatch):
    """The size of each list of extra features that is computed."""
    sizes, compute = [], Extractor.compute

    def counting(extractor, index):
        values = compute(extractor, index)
        sizes.append(len(values))
        return values

    monkeypatch.setattr(Extractor, "compute", counting)
    return sizes


def test_extra_features_are_computed_only_for_the_fallback_in_use(computed):
    decisions = decide(monitor(drift=None), replaced(CALM, 0, 10, 20, "C4"))
    own = [size for size in computed if size < len(robust_bundle().layout.extras)]
    assert 0 < len(own) == sum(bool(each.workarounds) for each in decisions) < 30


def test_following_drift_computes_them_all_once_in_five_seconds(computed):
    decide(monitor(), CALM)
    assert computed.count(len(robust_bundle().layout.extras)) == 10


def test_waiting_to_calibrate_a_dead_electrode_computes_no_more(computed):
    decisions = decide(Monitor(changed(drift=None)), replaced(CALM, 0, 0, electrodes="C4"))
    calibrating = sum(each.state == "calibrating" for each in decisions)
    assert calibrating == 37
    assert computed.count(len(robust_bundle().layout.extras)) == calibrating + 6  # once in 5 s


@pytest.mark.parametrize(
    ("spoil", "faults"),
    [
        (lambda x: replaced(x, 0, 10), dict.fromkeys(ELECTRODES, "flat")),
        (lambda x: replaced(x, 0, 10, electrodes=("C4", "O1")), {"C4": "flat", "O1": "flat"}),
        (
            lambda x: with_muscle(x, 10, rms=80),
            dict.fromkeys(ELECTRODES, "too much muscle activity"),
        ),
    ],
    ids=["all dead", "two dead", "a clenched jaw"],
)
def test_with_nothing_usable_left_it_says_bad_signal_and_why(spoil, faults):
    for decision in between(decide(monitor(), spoil(CALM)), 12):
        assert (decision.state, decision.label, decision.workarounds) == ("bad_signal", None, ())
        assert faults.items() <= decision.faults.items()
        assert all(f"{name}: {fault}" in decision.reason for name, fault in faults.items())


@settings(max_examples=15)
@given(
    dead=st.lists(st.sampled_from(ELECTRODES), min_size=1, unique=True),
    value=st.sampled_from([0, 12.5, np.nan, np.inf, 1e300]),
    start=st.floats(0, 6),
    tense=st.booleans(),
)
def test_nothing_of_a_dead_electrode_reaches_a_verdict(dead, value, start, tense):
    samples = with_muscle(CALM[:, : 12 * RATE], 0 if tense else np.inf)
    # What the electrodes gave before the fault must not matter either.
    other = replaced(samples, tape((12, 1), wearer=5), 0, electrodes=dead)
    ours, theirs = (
        between(
            decide(monitor(drift=None), replaced(each, value, start, electrodes=dead)), start + 1
        )
        for each in (samples, other)
    )
    assert [each.probabilities for each in ours] == [each.probabilities for each in theirs]
    for decision in ours:
        assert set(dead) <= set(decision.faults)
        assert decision.label is None or {f"without {name}" for name in dead} <= {
            *decision.workarounds
        }


def test_a_bundle_of_format_1_clears_its_alert_no_lower_than_chance():
    bundle = Bundle.load(FIXTURES / "bundle-v1" / "plain.wakeband")
    assert bundle.alert.clear_below == 0.42

    def standing(**changes):
        settings = Monitor(bundle, alert={"clear_after": 0, **changes}).alerts.settings
        trigger = settings.trigger()
        return [
            trigger.update(t, score, 0) for t, score in [(2, 0.9), (5, 0.9), (6, 0.51), (7, 0.49)]
        ]

    assert standing() == standing(smoothing=4) == [False, True, True, False]
    assert standing(clear_below=0.3) == [False, True, True, True]  # the user's own choice stands


def test_a_fallback_that_cannot_alert_bridges_a_clench_but_gives_no_lasting_ok():
    bundle = with_models(robust_bundle(), first=1, can_alert=False)
    decisions = decide(
        Monitor(bundle, profile=PROFILE), with_muscle(with_muscle(CALM, 8, 9), 20, 40)
    )
    assert states(decisions, 2, 24) == states(decisions, 44) == {"ok"}
    assert "muscle activity" in between(decisions, 9, 9)[0].workarounds[-1]
    assert states(decisions, 28, 40) == {"bad_signal"}
    assert "too much muscle activity" in between(decisions, 30)[0].reason
    assert states(decide(Monitor(bundle, profile=PROFILE), with_muscle(CALM, 0)), 0) == {
        "bad_signal"
    }


def test_a_fallback_of_format_2_that_knows_little_cannot_alert():
    weak = dataclasses.replace(robust_bundle().fallbacks[0], scores={"balanced_accuracy": 0.6})
    models = robust_bundle().models
    loaded = Bundle.from_bytes(changed(models=(models[0], weak, *models[2:])).to_bytes())
    assert [each.can_alert for each in loaded.fallbacks] == [False] + 7 * [True]


def test_a_fallbacks_weight_scales_how_far_it_moves_the_score():
    def moved(weight):
        bundle = with_models(robust_bundle(), first=1, weight=weight)
        return decide(Monitor(bundle, profile=PROFILE), with_muscle(CALM, 0))[0].score - 0.5

    assert moved(0.25) == pytest.approx(moved(1) / 4)
    assert moved(1)
