from dataclasses import replace

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.metrics import balanced_accuracy_score
from sklearn.svm import SVC

from wakeband_bridge.errors import InputError
from wakeband_edge.inference import Model
from wakeband_trainer.classifiers.classifier import fit_calibration
from wakeband_trainer.classifiers.export import ParityError, check_parity, export_onnx
from wakeband_trainer.classifiers.machine import MAX_VECTORS, Examples, Machine
from wakeband_trainer.classifiers.registry import CLASSIFIERS, check_classifier, fit_classifier
from wakeband_trainer.classifiers.sampling import balanced_rows, grouped_folds
from wakeband_trainer.classifiers.svm import rbf_svm

each_classifier = pytest.mark.parametrize("name", CLASSIFIERS)


def blobs(n_windows, n_labels=2, shift=2.0, seed=0):
    """Label 0 is three times as common as each other. Label k shifts feature k."""
    labels = np.maximum(np.arange(n_windows) % (n_labels + 2) - 2, 0)
    values = np.random.default_rng(seed).normal(size=(n_windows, 5))
    values += shift * np.eye(5)[labels] * (labels > 0)[:, None]
    return values.astype(np.float32), labels, np.arange(n_windows) * 6 // n_windows


@each_classifier
@pytest.mark.parametrize(("n_labels", "settings"), [(2, {}), (3, {}), (2, {"pca": 5})])
def test_learns_and_exports(name, n_labels, settings):
    values, labels, groups = blobs(600, n_labels, shift=2.5)
    classifier = fit_classifier(name, values, labels, groups, settings=settings)
    model = Model(export_onnx(classifier, check_on=values), 5, n_labels)
    unseen, truth, _ = blobs(900, n_labels, shift=2.5, seed=1)
    unseen[:4] *= 1e30
    probabilities = model.predict_proba(unseen)
    np.testing.assert_allclose(probabilities, classifier.predict_proba(unseen), atol=1e-6)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-6)
    assert balanced_accuracy_score(truth, probabilities.argmax(axis=1)) > 0.78


@each_classifier
def test_ties_offsets_and_constants_keep_parity(name):
    values, labels, groups = blobs(400)
    values = np.round(values)
    values[:, 0], values[:, 2] = 4200 + 0.001 * values[:, 0], 5
    classifier = fit_classifier(name, values, labels, groups)
    model = Model(export_onnx(classifier, check_on=values), 5, 2)
    np.testing.assert_allclose(
        model.predict_proba(values), classifier.predict_proba(values), atol=1e-6
    )


@pytest.mark.parametrize("name", ["rbf-svm", "poly-svm", "knn", "pnn"])
def test_exports_repeat_and_stay_small_and_portable(name):
    table = blobs(900, shift=0.5)
    first, again = (export_onnx(fit_classifier(name, *table), check_on=table[0]) for _ in range(2))
    assert first == again
    assert len(first) < MAX_VECTORS * 8 * 8 + 2000
    model = onnx.load_from_string(first)
    onnx.checker.check_model(model, full_check=True)
    assert model.ir_version <= 9
    assert [output.name for output in model.graph.output] == ["probabilities"]


def test_the_parity_check_catches_an_inverted_model():
    values, labels, groups = blobs(200)
    classifier = fit_classifier("rbf-svm", values, labels, groups)
    machine = classifier.machine
    inverted = replace(machine, weights=-machine.weights, intercepts=-machine.intercepts)
    wrong = export_onnx(replace(classifier, machine=inverted), check_on=values)
    with pytest.raises(ParityError, match="200 of 200"):
        check_parity(wrong, classifier, values)


@pytest.mark.parametrize("n_features", [12, 600])
def test_the_reduced_machine_follows_scikit_learns_full_one(n_features):
    rng = np.random.default_rng(0)
    labels = np.arange(1400) % 2
    values = rng.normal(size=(1400, n_features)) + labels[:, None] * 1.5 / n_features**0.5
    full = SVC(C=0.3, gamma=0.25 / n_features).fit(values[:1000], labels[:1000])
    machine = rbf_svm(Examples(values[:1000], labels[:1000], 1000), {}, rng)
    assert len(machine.weights) <= MAX_VECTORS < len(full.support_) / 2
    reduced = np.diff(machine.scores(values[1000:]))[:, 0]
    expected = full.decision_function(values[1000:])
    assert np.corrcoef(reduced, expected)[0, 1] > 0.99
    assert np.mean((reduced > 0) == (expected > 0)) > 0.97


@pytest.mark.parametrize("name", ["linear-svm", "logistic", "linear"])
def test_probabilities_are_the_true_ones_under_equal_priors(name):
    values, labels, groups = blobs(8000)
    found = fit_classifier(name, values, labels, groups).predict_proba(values)[:, 1]
    assert np.abs(found - expit(2 * values[:, 1] - 2)).mean() < 0.025


def test_folds_that_disagree_flatten_the_model_but_never_invert_it():
    labels = np.arange(100) % 2
    machine = fit_calibration(np.eye(2)[1 - labels], labels, 2)(Machine(np.eye(2), np.zeros(2)))
    scores = machine.scores(np.eye(2))
    assert scores.argmax(axis=1).tolist() == [0, 1]
    assert np.ptp(scores) < 0.5


def test_gaps_and_absent_labels():
    values, labels, groups = blobs(200, shift=9)
    values[0, 3] = np.nan
    classifier = fit_classifier("rbf-svm", values, 2 * labels, groups, n_labels=4)
    probabilities = classifier.predict_proba(values)
    assert np.isnan(probabilities[0]).all()
    assert probabilities[1:].argmax(axis=1).tolist() == (2 * labels[1:]).tolist()
    assert probabilities[1:, [1, 3]].max() < 1e-9
    values[labels == 1, 0] = np.nan
    with pytest.raises(InputError, match="Fewer than two labels"):
        fit_classifier("rbf-svm", values, labels, groups)


def test_tuning_finds_a_kernel_that_the_default_lacks_and_keeps_what_was_given():
    values, _, groups = blobs(300)
    values = values[:, :1]
    labels = (np.abs(np.abs(values[:, 0]) - 1) < 0.4).astype(np.intp)
    plain = fit_classifier("rbf-svm", values, labels, groups, settings={"C": 1})
    tuned = fit_classifier("rbf-svm", values, labels, groups, settings={"C": 1, "tune": 1})
    given = fit_classifier("rbf-svm", values, labels, groups, settings={"C": 1, "gamma": 1})
    np.testing.assert_array_equal(tuned.predict_proba(values), given.predict_proba(values))
    right = [
        np.mean(each.predict_proba(values).argmax(axis=1) == labels) for each in (plain, tuned)
    ]
    assert right[1] > right[0] + 0.05


def test_pca_keeps_a_share_of_the_variance():
    values, labels, groups = blobs(200)
    doubled = np.c_[values[:, :2], values[:, :2]]
    classifier = fit_classifier("logistic", doubled, labels, groups, settings={"pca": 0.99})
    assert classifier.projection.shape == (4, 2)


@pytest.mark.parametrize(
    "settings", [{"c": 1}, {"C": 0}, {"gamma": np.nan}, {"pca": 2.5}, {"degree": 0}, {"tune": 2}]
)
def test_wrong_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        check_classifier("rbf-svm", settings)


@given(st.lists(st.integers(1, 40), min_size=2, max_size=4), st.integers(4, 100))
def test_balanced_rows_fill_the_budget_evenly(counts, most):
    labels = np.repeat(np.arange(len(counts)), counts)
    rows = balanced_rows(labels, most, np.random.default_rng(0))
    assert len(set(rows)) == len(rows) == min(most, len(labels))
    taken = np.bincount(labels[rows])
    assert np.all((taken == counts) | (taken >= taken.max() - 1))


@pytest.mark.parametrize("n_groups", [4, 5, 12])
def test_folds_hold_out_whole_groups_even_of_one_label(n_groups):
    groups = np.repeat(np.arange(n_groups), 10)
    labels = (groups >= 2).astype(np.intp)
    folds = grouped_folds(labels, groups, 3, np.random.default_rng(0))
    assert all(len(set(folds[groups == group])) == 1 for group in range(n_groups))
    assert all(set(labels[folds != fold]) == {0, 1} for fold in range(3))
