import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.problems import SELECTING, planted, run, shortened
from wakeband_bridge.errors import InputError
from wakeband_trainer.searches.fitness import Fitness
from wakeband_trainer.searches.levels import places
from wakeband_trainer.searches.problem import Costs, Limits, Problem
from wakeband_trainer.searches.registry import SEARCHES

each_search = pytest.mark.parametrize("name", SELECTING)


def chosen(name, problem):
    return {problem.names[column] for column in run(shortened(name, 24, 12), problem).features}


@each_search
@pytest.mark.parametrize("n_labels", [2, 3])
def test_finds_channels_and_bands_planted_among_noise(name, n_labels):
    features = {"E2.alpha", "E5.alpha" if name == "mono-level" else "E5.theta"}
    assert chosen(name, planted(features, n_labels=n_labels, limits=Limits(2, 4))) >= features


@each_search
def test_gaps_that_give_the_label_away_do_not_attract(name):
    problem = planted({"E2.alpha"}, shift=1.2, limits=Limits(1, 2))
    rows = np.flatnonzero(problem.labels == 1)
    problem.values[rows, :5] += 1.5
    problem.values[rows[np.arange(len(rows)) % 20 > 0], :5] = np.nan
    problem.values[:, 5:10] = np.nan
    assert "E2.alpha" in chosen(name, problem)


@each_search
def test_a_weight_on_cost_prefers_the_cheaper_of_two_good_features(name):
    problem = planted({"E2.alpha", "E5.alpha"}, limits=Limits(1, 2))
    problem.values[:, problem.names.index("E2.alpha")] += 0.7 * problem.labels
    prices = np.where(np.arange(8) == 2, 50.0, 1.0)
    problem = replace(problem, costs=Costs(problem.channels, prices))
    assert "E2.alpha" in chosen(name, problem)
    assert "E5.alpha" in chosen(name, replace(problem, cost_weight=0.05))


@each_search
def test_a_seeded_run_repeats_and_reports_its_course(name):
    problem, search, shares = planted({"E1.beta"}, n_windows=160), shortened(name, 8, 4), []
    first = search(problem, np.random.default_rng(3), shares.append)
    again = run(pickle.loads(pickle.dumps(search)), problem, seed=3)
    assert first.features.tolist() == again.features.tolist()
    assert first.history == again.history
    assert first.classifier_settings == again.classifier_settings
    assert first.history
    assert list(first.history) == sorted(first.history, reverse=True)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert first.evaluations > 0


@each_search
@settings(max_examples=12)
@given(
    seed=st.integers(0, 1000),
    max_channels=st.none() | st.integers(1, 4),
    max_features=st.none() | st.integers(1, 8),
    max_cost=st.none() | st.floats(3, 9),
    n_groups=st.sampled_from([1, 2, 9]),
)
def test_every_candidate_meets_the_limits(
    name, seed, max_channels, max_features, max_cost, n_groups
):
    rng = np.random.default_rng(seed)
    channels = np.eye(6, dtype=bool)[rng.integers(6, size=20)]
    channels[10:] |= np.eye(6, dtype=bool)[rng.integers(6, size=10)]
    costs = Costs(np.c_[channels, np.eye(20, dtype=bool)], rng.uniform(0.1, 1.5, 26))
    labels = np.arange(60) // 30
    values = (rng.normal(size=(60, 20)) + labels[:, None]).astype(np.float32)
    values[rng.random(values.shape) < 0.02] = np.nan
    values[:, 3] = 7
    names = tuple(f"E{column % 6}.kind{column // 6}" for column in range(20))
    limits = Limits(max_channels, max_features, max_cost)
    problem = Problem(
        values, labels, np.arange(60) * n_groups // 60, names, channels, limits, costs
    )
    with mock.patch.object(Fitness, "charge", autospec=True, side_effect=Fitness.charge) as scored:
        selection = run(shortened(name, 6, 3), problem, seed)
    for subset in [selection.features, *(call.args[1] for call in scored.call_args_list)]:
        assert subset.tolist() == sorted(set(subset.tolist()))
        assert 1 <= len(subset) <= (max_features or 20)
        assert channels[subset].any(axis=0).sum() <= (max_channels or 6)
        assert costs.of(subset) <= (max_cost or np.inf)


@each_search
@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (Limits(max_channels=1), "at least 2 electrodes"),
        (Limits(max_features=0), "at least 1"),
        (Limits(max_cost=1.5), "costs 2 microseconds"),
    ],
)
def test_an_impossible_limit_is_refused(name, limits, message):
    problem = planted((), limits=limits)
    pairs = problem.channels | np.roll(problem.channels, 1, axis=1)
    with pytest.raises(InputError, match=message):
        run(SEARCHES[name], replace(problem, channels=pairs, costs=Costs(pairs, np.ones(8))))


def test_none_keeps_everything_or_says_that_it_cannot():
    assert run(SEARCHES["none"], planted(())).features.tolist() == list(range(40))
    with pytest.raises(InputError, match="over the limit"):
        run(SEARCHES["none"], planted((), limits=Limits(max_channels=7)))


def test_mrmr_pso_sharpens_the_kernel_for_a_boundary_that_needs_it():
    problem = planted((), n_channels=1, limits=Limits(max_features=1))
    ring = np.abs(np.abs(problem.values[:, :1]) - 1) < 0.35
    problem = replace(
        problem,
        values=problem.values[:, :1],
        labels=ring[:, 0].astype(np.intp),
        names=problem.names[:1],
        channels=problem.channels[:1],
    )
    tuned = run(SEARCHES["mrmr-pso"], problem).classifier_settings
    assert set(tuned) == {"C", "gamma"}
    assert tuned["gamma"] >= 1


def test_levels_are_wavelet_levels_or_else_bands_or_else_kinds():
    names = ("F3.d4_sd", "F3.a4_mean", "F3.low_beta", "F3-F4.alpha_plv", "F3.line_length")
    assert places(replace(planted((), n_channels=1), names=names)) == [
        ("F3", "d4", "sd"),
        ("F3", "a4", "mean"),
        ("F3", "low_beta", ""),
        ("F3-F4", "alpha", "plv"),
        ("F3", "line_length", ""),
    ]


def test_cross_level_takes_one_level_a_channel_and_mono_level_one_for_all():
    problem = planted({"E1.alpha", "E1.beta", "E4.theta"})
    sites = [name.split(".")[0] for name in chosen("cross-level", problem)]
    assert {"E1", "E4"} <= set(sites)
    assert len(set(sites)) == len(sites)
    assert len({name.split(".")[1] for name in chosen("mono-level", problem)}) == 1


def test_galoris_stops_at_zero_error():
    selection = run(shortened("galoris", 20, 30), planted({"E1.alpha"}, shift=30))
    assert len(selection.history) == 1
