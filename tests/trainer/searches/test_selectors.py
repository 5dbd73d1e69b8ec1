import numpy as np
import pytest
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from tests.support.problems import planted, shortened
from wakeband_bridge.errors import InputError
from wakeband_trainer.searches.registry import SEARCHES
from wakeband_trainer.searches.selectors import SearchSelector


@pytest.mark.parametrize("name", SEARCHES)
def test_passes_scikit_learns_checks(name):
    check_estimator(SearchSelector(shortened(name, 3, 1)), on_skip=None)


@pytest.mark.parametrize("name", ["ga", "mrmr-pso", "beam"])
def test_a_small_table_yields_its_one_useful_column_and_seldom_more(name):
    labels, extra = np.arange(120) % 2, 0
    for seed in range(5):
        values = np.random.default_rng(seed).normal(size=(120, 16))
        values[:, 3] += 1.5 * labels
        kept = SearchSelector(shortened(name, 20, 15)).fit(values, labels).get_support()
        assert kept[3]
        extra += kept.sum() - 1
    assert extra <= 1


def test_groups_are_routed_through_a_pipeline():
    problem, seen = planted({"E2.alpha"}, shift=3), []

    def search(problem, rng, progress):
        seen.append(len(set(problem.groups)))
        return SEARCHES["mrmr"](problem, rng, progress)

    pipeline = make_pipeline(SearchSelector(search, max_features=1), LogisticRegression())
    labels, people = np.array(["calm", "load"])[problem.labels], problem.groups.astype(str)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(
            pipeline, problem.values, labels, cv=GroupKFold(4), params={"groups": people}
        )
    assert seen == [6] * 4
    assert scores.min() > 0.85


def test_a_column_may_read_two_channels():
    problem = planted({"E0.delta", "E0.theta"}, n_channels=1)
    channels = [("F3", "F4"), "F3", "F4", "O1", "O1"]
    selector = SearchSelector("mrmr", max_channels=1, channels=channels)
    selector.fit(problem.values, problem.labels)
    assert selector.get_support(indices=True).tolist() == [1]
    assert selector.channels_ == ["F3"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"search": "gaa"}, "Choose from"),
        ({"max_channels": 2}, "needs channels"),
        ({"channels": ["F3"]}, "one for each column"),
        ({"max_features": 0.5}, "whole number"),
    ],
)
def test_wrong_arguments_are_explained(arguments, message):
    problem = planted(())
    with pytest.raises(InputError, match=message):
        SearchSelector(**arguments).fit(problem.values, problem.labels)
