"""Each optimiser must solve a problem that neither a filter nor its own first generation can."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.problems import planted, run, shortened
from wakeband_trainer.searches import genetic
from wakeband_trainer.searches.problem import Limits
from wakeband_trainer.searches.pso import IndexPso, Swarm
from wakeband_trainer.searches.registry import SEARCHES, find_search

SEED = 0
JOINT = [3, 11, 22, 35]
OPTIMISERS = {
    "ga": replace(shortened("ga", 20, 40), local_search=0, patience=40),
    "mrmr-pso": shortened("mrmr-pso", 30, 60),
    "galoris": replace(shortened("galoris", 30, 20), mutation=0.3),
    "pso": shortened("pso", 30, 40),
    "cross-level": shortened("cross-level", 30, 24),
    "mrmr-pso in its preset": replace(find_search("mrmr-pso", "hag"), particles=30, steps=40),
}


def joint_problem(limits):
    """The first of `JOINT` holds the label under three noises, and each other holds one noise.

    Alone, those others say less than any of the decoys, which all say the same thing.
    """
    rng, labels = np.random.default_rng(SEED), np.arange(480) % 2
    values = rng.normal(size=(480, 1)) + rng.normal(0, 0.3, (480, 40)) + 0.6 * labels[:, None]
    noises = rng.normal(size=(480, 3))
    values[:, JOINT[0]] = noises.sum(axis=1) + 2.5 * labels
    values[:, JOINT[1:]] = noises - 0.35 * labels[:, None]
    return replace(planted((), limits=limits), values=values.astype(np.float32), labels=labels)


def graded_problem():
    """Columns towards both ends share a noise, and the first and last differ only by the label.

    An index particle moves a few places a step in order of relevance, so it needs such a slope.
    """
    rng, labels = np.random.default_rng(SEED), np.arange(480) % 2
    noise, share = rng.normal(size=(480, 1)), np.abs(np.linspace(-1, 1, 100))
    values = share * noise + np.sqrt(1 - share**2) * rng.normal(size=(480, 100))
    for label in (0, 1):  # so that relevance falls in the order of the columns
        own = values[labels == label]
        values[labels == label] = (own - own.mean(0)) / own.std(0) - label * np.linspace(1, 0, 100)
    problem = planted((), n_channels=20, limits=Limits(max_features=2))
    return replace(problem, values=values.astype(np.float32), labels=labels)


def solves(search, max_channels=None):
    if isinstance(search, IndexPso):
        first, second = run(search, graded_problem(), SEED).features
        return second - first >= 95
    return run(search, joint_problem(Limits(max_channels, 4)), SEED).features.tolist() == JOINT


@pytest.fixture
def frozen(monkeypatch):
    """Children are copies of a parent, and particles stay where they start."""
    for operator in ("uniform_crossover", "cut_crossover", "mutate"):
        monkeypatch.setattr(genetic, operator, lambda genes, *_: genes)
    monkeypatch.setattr(Swarm, "fly", lambda *_: None)


@pytest.mark.parametrize("name", [*OPTIMISERS, "beam"])
def test_finds_features_that_inform_only_together(name):
    assert solves(OPTIMISERS.get(name) or SEARCHES[name])


@pytest.mark.parametrize("name", [*OPTIMISERS, "mrmr", "mutual-information"])
def test_a_frozen_optimiser_or_a_filter_does_not(name, frozen):
    assert not solves(OPTIMISERS.get(name) or SEARCHES[name])


def test_the_hybrid_operator_improves_chromosomes_by_itself(frozen):
    assert solves(SEARCHES["ga"])


@pytest.mark.parametrize("name", ["ga", "mrmr-pso", "beam"])
def test_electrodes_that_inform_only_together_are_found(name):
    assert solves(SEARCHES[name], max_channels=4)


def test_the_tuning_swarm_reaches_the_best_c_and_gamma(monkeypatch):
    def found():
        tune, bowl = SEARCHES["mrmr-pso"].tune, lambda c, gamma: np.hypot(c - 3, gamma + 2) / 10
        return sum(tune(bowl, 0.5, np.random.default_rng(seed)) == [3, -2] for seed in range(20))

    assert found() >= 14
    monkeypatch.setattr(Swarm, "fly", lambda *_: None)
    assert found() <= 5
