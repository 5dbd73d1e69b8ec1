"""The quick fitness parts, against the plain calculations that they stand for."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn import linear_model
from sklearn.feature_selection import f_classif
from sklearn.metrics import balanced_accuracy_score, f1_score
from sklearn.neighbors import NearestNeighbors
from sklearn.svm import SVC
from sklearn.utils.class_weight import compute_sample_weight

from tests.support.problems import planted, run
from wakeband_trainer.searches import genetic, validators
from wakeband_trainer.searches.damped import DampedRidge
from wakeband_trainer.searches.fitness import balanced_error, confusion, f_measure_loss
from wakeband_trainer.searches.ga import class_distance
from wakeband_trainer.searches.limits import Limiter
from wakeband_trainer.searches.problem import Limits
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.searches.validators import HeldOutRidge

SUBSET = np.array([2, 6, 11])


def sample_of(n_labels, gaps=True):
    problem = planted({"E0.alpha", "E1.theta"}, n_labels=n_labels, shift=0.8)
    if gaps:
        problem.values[::7, 6] = np.nan
    return Sample(problem, np.random.default_rng(0))


def damped(n_labels, **extra):
    problem = planted({"E0.alpha", "E1.theta"}, n_labels=n_labels, shift=0.8, **extra)
    sample = Sample(problem, np.random.default_rng(0))
    return DampedRidge(problem, sample, Limiter(problem)), sample


def error_of(sample, predict):
    """The balanced error of `predict(training values, labels, weights, held-out values)`."""
    kept = sample.complete(SUBSET)
    values, labels, folds = sample.values[SUBSET].T[kept], sample.labels[kept], sample.folds[kept]
    predicted = np.zeros_like(labels)
    for fold in range(sample.n_folds):
        held = folds == fold
        weights = compute_sample_weight("balanced", labels[~held]) / np.count_nonzero(~held)
        predicted[held] = predict(values[~held], labels[~held], weights, values[held])
    return pytest.approx(1 - balanced_accuracy_score(labels, predicted), abs=0.004)


def by(model, strength=1):
    return lambda X, y, w, held: model.fit(X, y, sample_weight=w * strength).predict(held)


@pytest.mark.parametrize("n_labels", [2, 3])
def test_ridge_from_sums_is_scikit_learns(n_labels):
    sample = sample_of(n_labels)
    rates, _ = HeldOutRidge(sample).validate(SUBSET)
    assert balanced_error(rates) == error_of(sample, by(linear_model.RidgeClassifier(0.05)))


@pytest.mark.parametrize("n_labels", [2, 3])
def test_the_damped_loss_is_that_of_scikit_learns_ridge_on_a_subset_and_its_electrodes(n_labels):
    ridge, sample = damped(n_labels, limits=Limits(max_channels=3))
    targets = np.eye(n_labels)[sample.labels]
    weights = compute_sample_weight("balanced", sample.labels) / len(targets)

    def objective(columns, penalty):
        values = sample.values[columns].T.astype(float)
        model = linear_model.Ridge(penalty).fit(values, targets, sample_weight=weights)
        errors = ((model.predict(values) - targets) ** 2).sum(axis=1)
        return weights @ errors + penalty * (model.coef_**2).sum()

    error = objective(SUBSET, 0.3)
    own = error + 3 * (6 * error / len(targets) + 0.005 * sample.chance)
    triples = map(list, combinations(range(8), 3))
    errors = [objective(np.arange(40).reshape(8, 5)[each].ravel(), 1) for each in triples]
    ridge.short_list()
    expected = own + errors[0] - min(errors)
    assert ridge.loss(SUBSET) == pytest.approx(expected, rel=1e-4)
    assert damped(n_labels)[0].loss(SUBSET) == pytest.approx(own, 1e-4)


def test_logistic_regression_is_scikit_learns():
    sample = sample_of(2)
    logistic, model = validators.Logistic(sample), linear_model.LogisticRegression()
    assert logistic.validate(SUBSET)[0] == error_of(sample, by(model, 411))
    assert (logistic.p_values(SUBSET) < 0.001).tolist() == [True, True, False]


def test_the_svm_is_scikit_learns():
    sample = sample_of(2)
    rates = validators.RadialSvm(sample, 999, np.random.default_rng(0)).validate(
        SUBSET, {"C": 2, "gamma": 0.3}
    )
    assert balanced_error(rates) == error_of(sample, by(SVC(C=2, gamma=0.3), 411))


def test_nearest_neighbours_are_scikit_learns():
    def vote(X, y, weights, held):
        nearest = NearestNeighbors(n_neighbors=5).fit(X).kneighbors(held)[1]
        return [np.bincount(y[rows], weights[rows]).argmax() for rows in nearest]

    sample = sample_of(2)
    assert validators.neighbours_error(sample, 5, SUBSET) == error_of(sample, vote)


def test_the_probabilistic_network_compares_densities():
    def densest(X, y, weights, held):
        kernel = np.exp(-cdist(held, X, "sqeuclidean") / (2 * 0.3**2 * 3))
        return np.argmax([kernel[:, y == label].mean(axis=1) for label in range(3)], axis=0)

    sample = sample_of(3)
    assert validators.parzen_error(sample, SUBSET) == error_of(sample, densest)


def test_class_distance_equals_the_pairwise_sums():
    sample = sample_of(3, gaps=False)
    rows = [sample.values[SUBSET].T[sample.labels == label] for label in range(3)]
    distances = np.array([[cdist(a, b, "sqeuclidean").mean() for b in rows] for a in rows])
    expected = np.diag(distances).mean() / distances[~np.eye(3, dtype=bool)].mean()
    assert class_distance(sample, SUBSET) == pytest.approx(expected, rel=1e-5)


def test_f_statistic_and_f_measure_are_scikit_learns():
    sample = sample_of(3, gaps=False)
    labels, values = sample.labels, sample.values.T.astype(float)
    np.testing.assert_allclose(sample.f_statistics, f_classif(values, labels)[0], rtol=1e-4)
    predicted = np.digitize(values[:, 2], [0, 0.7])
    weights = compute_sample_weight("balanced", labels)
    expected = 1 - f1_score(labels, predicted, average="macro", sample_weight=weights)
    assert f_measure_loss(confusion(sample, SUBSET, predicted)) == pytest.approx(expected)


def test_the_presets_minimise_their_papers_losses():
    problem = planted({"E0.alpha", "E1.theta"}, shift=0.8)
    ga = run(replace(find_search("ga", "sheikhian"), population=8, generations=2), problem)
    sample = Sample(problem, np.random.default_rng(0))
    error = balanced_error(HeldOutRidge(sample).validate(ga.features)[0])
    paper = class_distance(sample, ga.features) + error + len(ga.features) / 40
    assert ga.history[-1] == pytest.approx(paper - 1)

    pso = run(replace(find_search("mrmr-pso", "hag"), particles=8, steps=2), problem)
    rng = np.random.default_rng(0)
    svm = validators.RadialSvm(Sample(problem, rng, folds=4), 400, rng)
    rates = svm.validate(pso.features, {"C": 0.3, "gamma": 0.25 / len(pso.features)})
    assert pso.history[-1] == pytest.approx(f_measure_loss(rates))
    assert find_search("ga", "hag") is find_search("ga")


def test_local_search_knows_the_useful_from_the_useless():
    ridge = damped(2)[0]
    assert ridge.least_useful(SUBSET) == 2
    assert ridge.most_useful(np.array([2]), np.arange(3, 40))[0] == 6


def test_mutation_does_not_grow_a_sparse_chromosome():
    rng = np.random.default_rng(0)
    sizes = [len(genetic.mutate(np.arange(10), lambda: 600, 4, rng)) for _ in range(1000)]
    assert np.mean(sizes) == pytest.approx(10, abs=0.2)


def test_crossover_keeps_shared_genes_and_invents_none():
    rng, first, second = np.random.default_rng(0), np.array([1, 4, 7]), np.array([2, 4, 9])
    children = {tuple(genetic.cut_crossover(first, second, 1, rng)) for _ in range(99)}
    assert children == {(2, 4, 9), (1, 2, 4, 9), (1, 4, 9), (1, 4, 7, 9), (1, 4, 7)}
    children = {tuple(genetic.uniform_crossover(first, second, rng)) for _ in range(200)}
    assert len(children) == 16
    assert all({4} <= set(child) <= {1, 2, 4, 7, 9} for child in children)
