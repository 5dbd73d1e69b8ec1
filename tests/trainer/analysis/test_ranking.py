import numpy as np
import pytest
from scipy.stats import f_oneway
from sklearn.metrics import roc_auc_score

from tests.support.studies import ELECTRODES, planted_manifest, planted_rows
from wakeband_bridge.errors import InputError
from wakeband_trainer.analysis.ranking import anova_and_auc, areas_under_curve, rank
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("less_work")
CHEAP = {"classifier": "pnn", "features": "bands", "electrodes": ("F3", "C4", "O1"), "hop": 1}
CHEAP |= {"robustness": "off"}


def ranked(rows, n_best=None, **options):
    recipe = make_recipe(**CHEAP | options)
    study = prepare_study(Manifest.from_recordings(rows), recipe, Executor())
    return rank(study, recipe, Executor(), n_best)


def test_the_planted_electrode_and_band_come_first_everywhere():
    ranking = ranked(planted_rows(people=3))
    best, *others = ranking["channels"]
    assert (best["channel"], ranking["features"][0]["feature"]) == ("C4", "C4.alpha")
    assert best["balanced_accuracy"] > 0.95
    assert all(each["balanced_accuracy"] < 0.75 for each in others)
    assert all(each["anova_f"] < best["anova_f"] / 5 for each in others)
    assert [own["best_channels"] for own in ranking["people"].values()] == [["C4"]] * 3
    assert [(row["channel"], row["people"]) for row in ranking["common_channels"]] == [("C4", 3)]
    assert (ranking["recordings"]["doubtful"], ranking["recordings"]["unjudged"]) == ([], [])
    assert any("no longer honest" in warning for warning in ranking["warnings"])


def test_each_person_gets_their_own_electrode():
    rows = planted_rows(people=3)
    swapped = [{"C4": "O1", "O1": "C4"}.get(name, name) for name in ELECTRODES]
    for row in rows[-2:]:
        row["channels"] = swapped
    ranking = ranked(rows)
    assert [own["best_channels"] for own in ranking["people"].values()] == [["C4"], ["C4"], ["O1"]]
    assert ranking["people"]["p2"]["best_features"][0]["feature"] == "O1.alpha"
    assert ranking["common_channels"][0]["people"] == 2


@pytest.mark.parametrize("one_person", [False, True])
def test_a_mislabelled_recording_is_flagged_and_no_other(one_person):
    rows = planted_rows(people=5, seconds=12)
    rows[3]["label"] = "rest"
    if one_person:  # the protocol is then blocks, which alone would train on every recording
        rows = [{**row, "subject": "ann"} for row in rows]
    ranking = ranked(rows, search="mrmr")
    (found,) = ranking["recordings"]["doubtful"]
    assert found["path"] == str(Manifest.from_recordings(rows).entries[3].path)
    assert (found["label"], found["looks_like"]) == ("rest", "load")
    assert any("would inflate" in warning for warning in ranking["warnings"])
    assert any("'p1'" in warning for warning in ranking["warnings"]) != one_person


def test_the_only_recording_of_a_label_cannot_be_judged():
    recordings = ranked(planted_rows(people=1))["recordings"]
    assert (recordings["doubtful"], len(recordings["unjudged"])) == ([], 2)


def test_people_with_one_label_each_get_no_ranking_of_their_own():
    rows = [{**row, "subject": str(at)} for at, row in enumerate(planted_rows(people=2))]
    ranking = ranked(rows)
    assert (ranking["people"], ranking["common_channels"]) == ({}, [])
    assert ranking["channels"][0]["channel"] == "C4"


@pytest.mark.parametrize(
    ("step", "search"), [(1, "ga"), (2, "ga"), (1, "mrmr"), (2, "mutual-information")]
)
def test_a_dead_electrode_comes_last_without_a_score(step, search):
    rows = planted_rows(people=2)
    for row in rows[::step]:
        row["recording"][ELECTRODES.index("F3")] = 0
    ranking = ranked(rows, 3, search=search, robustness="on" if search == "ga" else "off")
    last = ranking["channels"][-1]
    assert (last["channel"], last["balanced_accuracy"], last["anova_f"]) == ("F3", None, None)
    assert ranking["people"]["p0"]["best_channels"] == ["C4", "O1"]
    assert ranking["features"][-1]["auc"] is None


def test_electrodes_keep_their_own_features_under_an_average_reference():
    ranking = ranked(planted_rows(people=2), reference="average", features=("bands", "plv"))
    assert sorted(row["channel"] for row in ranking["channels"]) == ["C4", "F3", "O1"]
    assert max(ranking["channels"], key=lambda row: row["anova_f"])["channel"] == "C4"


def test_features_of_pairs_alone_are_refused():
    with pytest.raises(InputError, match="no feature of one electrode"):
        ranked(planted_rows(people=2), features="plv")


def test_the_f_statistic_is_scipys_on_windows_that_do_not_overlap():
    recipe = make_recipe(**CHEAP)
    table = prepare_study(planted_manifest(), recipe, Executor()).table
    windows = table.windows
    apart = windows.time % 2 == 0
    expected = f_oneway(*(table.values[apart & (windows.label == label)] for label in (0, 1)))
    found, _ = anova_and_auc(table, recipe, windows.labelled)
    np.testing.assert_allclose(found, expected.statistic, rtol=1e-3, atol=1e-3)


def test_the_area_is_scikit_learns_with_ties_gaps_and_either_direction():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=200)
    values = np.round(rng.normal(labels[:, None] * [1, -1, 0])).astype(np.float32)
    values[rng.random(values.shape) < 0.2] = np.nan
    for column, area in zip(values.T, areas_under_curve(values, labels), strict=True):
        expected = roc_auc_score(labels[~np.isnan(column)], column[~np.isnan(column)])
        assert area == pytest.approx(max(expected, 1 - expected))


def test_the_area_of_three_labels_is_the_mean_of_their_pairs():
    values = np.array([[0], [0], [1]], dtype=np.float32)
    assert areas_under_curve(values, np.arange(3)) == pytest.approx([(0.5 + 1 + 1) / 3])
