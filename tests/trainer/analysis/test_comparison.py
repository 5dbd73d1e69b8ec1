import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.studies import planted_manifest, planted_rows
from wakeband_bridge.errors import InputError
from wakeband_trainer.analysis import comparison
from wakeband_trainer.analysis.comparison import LEVEL, compare, holm, paired_p_value, units_needed
from wakeband_trainer.analysis.comparison_files import comparison_csv
from wakeband_trainer.analysis.methods import find_methods
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.searches.registry import SEARCHES
from wakeband_trainer.training.presets import PRESETS

pytestmark = pytest.mark.usefixtures("less_work")
CHEAP = {"classifier": "pnn", "features": ["bands"], "robustness": "off"}


def compared(manifest, names, **options):
    methods = find_methods(names, CHEAP | options)
    return compare(manifest, methods, Executor())


def confusions(hits):
    return np.array([[[hit, 20 - hit], [20 - hit, hit]] for hit in hits], dtype=float)


def test_all_is_every_search_baseline_and_preset_once():
    methods = find_methods(["mrmr", "all"], {})
    assert methods[0].name == "mrmr"
    assert len(methods) == len(SEARCHES) + 1 + len(PRESETS)
    assert {each.recipe.search for each in methods if not each.recipe.preset} == set(SEARCHES)
    assert {each.recipe.preset for each in methods} == {None, *PRESETS}


def test_galoris_is_the_search_unless_it_says_preset():
    search, preset, niu = find_methods(["galoris", "preset:galoris", "Niu+KNN"], {})
    assert (search.recipe.preset, search.recipe.search) == (None, "galoris")
    assert preset.recipe.preset == "galoris"
    assert (niu.name, niu.recipe.classifier) == ("preset:niu+knn", "knn")


def test_only_the_baselines_that_keep_everything_are_exempt_from_the_limits():
    mrmr, pca, none = find_methods(["mrmr", "pca", "none"], {"max_channels": 2, "max_cost": 5.0})
    assert (mrmr.exempt, mrmr.recipe.max_channels, mrmr.recipe.max_cost) == (False, 2, 5)
    for baseline in (pca, none):
        recipe = baseline.recipe
        assert (baseline.exempt, recipe.max_channels, recipe.max_cost) == (True, None, None)
    assert "pca" in pca.recipe.classifier_settings
    assert "pca" not in none.recipe.classifier_settings


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        (["mrmr", "genetic"], "Unknown method 'genetic'.*preset:hag"),
        (["preset:ga"], "Unknown method"),
        (["ga+forest"], "Unknown classifier"),
        (["ga+"], "names no classifier"),
        ([], "names no method"),
    ],
)
def test_a_wrong_name_is_refused(names, complaint):
    with pytest.raises(InputError, match=complaint):
        find_methods(names, {})


@pytest.mark.parametrize("protocol", ["people", "sessions", "blocks"])
def test_methods_with_other_hops_and_passbands_hold_out_the_same_windows(monkeypatch, protocol):
    rows = planted_rows(people=7 if protocol == "people" else 2, seconds=23.5)
    if protocol == "sessions":
        rows = [{**row, "subject": "ann", "session": row["subject"]} for row in rows]
    if protocol == "people":  # someone with a window at a hop of 0.5 s, but none at 1 s
        rows.insert(0, {**planted_rows(seed=1)[0], "subject": "brief", "start": 0.4, "end": 2.6})
    seen, cross_validate = {}, comparison.cross_validate

    def watching(study, recipe, split, executor, title):
        windows = study.table.windows
        moments = list(zip(windows.recording.tolist(), windows.time.round(3).tolist(), strict=True))
        seen[title] = [
            {moments[row] for row in part}
            for fold in split.folds
            for part in (fold.train, fold.test)
        ]
        return cross_validate(study, recipe, split, executor, title)

    monkeypatch.setattr(comparison, "cross_validate", watching)
    options = CHEAP | {"protocol": protocol, "electrodes": ["C4", "O1"]}
    methods = [
        *find_methods(["firpi", "sheikhian"], options | {"search": "mrmr"}),
        *find_methods(["mrmr"], options),
    ]
    assert len({(each.recipe.signal.hop, each.recipe.signal.passband) for each in methods}) == 3
    assert not compare(Manifest.from_recordings(rows), methods, Executor()).failures
    assert seen["preset:sheikhian"] == seen["mrmr"]
    on_whole_seconds = [{each for each in part if each[1] % 1 == 0} for part in seen["mrmr"]]
    assert seen["preset:firpi"] == on_whole_seconds
    assert all(on_whole_seconds)


def test_a_method_that_sees_the_planted_electrode_beats_one_that_cannot():
    methods = [
        *find_methods(["mrmr"], {**CHEAP, "max_channels": 1, "max_features": 2}),
        *find_methods(["none"], {**CHEAP, "electrodes": ["O1", "O2"]}),
    ]
    scores = compare(planted_manifest(people=8, seconds=10), methods, Executor()).scores
    seeing, blind = scores["methods"]
    assert seeing["balanced_accuracy"] > 0.95
    assert (seeing["channels"], seeing["features"]) == (1, 2)
    assert (blind["channels"], blind["features"]) == (2, 10)
    assert blind["cost"] > seeing["cost"] > 0
    assert blind["difference"] < -0.3
    assert blind["p_value"] == pytest.approx(2 / 2**8, abs=1e-6)
    assert (scores["best"], scores["against"], scores["units"]) == ("mrmr", "mrmr", 8)
    assert not any("too few" in warning for warning in scores["warnings"])


def test_too_few_people_for_the_test_are_owned_up_to():
    warnings = compared(planted_manifest(people=3, seconds=8), ["mrmr", "none"]).scores["warnings"]
    assert any("3 people are too few" in warning for warning in warnings)
    assert any("flatters" in warning for warning in warnings)


def test_a_crash_in_the_first_method_leaves_the_others(monkeypatch):
    def crash(*_):
        raise MemoryError("no room")

    monkeypatch.setitem(SEARCHES, "ga", crash)
    result = compared(planted_manifest(people=3, seconds=8), ["ga", "mrmr", "none"])
    failed, first, second = result.scores["methods"]
    assert (failed["error"], failed["balanced_accuracy"]) == ("MemoryError: no room", None)
    assert list(failed) == list(first)
    assert (result.scores["against"], first["p_value"]) == ("mrmr", None)
    assert second["p_value"] > 0
    assert list(result.failures) == ["ga"]


def test_when_every_method_fails_the_cause_is_raised():
    with pytest.raises(InputError, match="Cannot hold out people"):
        compared(planted_manifest(people=1), ["mrmr", "none"], protocol="people")


def test_the_csv_keeps_numbers_as_numbers_and_text_from_running():
    row = {"method": "ga", "difference": -0.25, "balanced_accuracy_interval": None}
    row |= {"error": "=HYPERLINK(1).csv: is \u00e9", "warnings": ["@a", "b"]}
    text = comparison_csv({"methods": [row]}).decode("utf-8-sig")
    (read,) = csv.DictReader(io.StringIO(text))
    assert float(read["difference"]) == -0.25
    assert read["balanced_accuracy_low"] == ""
    assert read["error"][1:] == row["error"]
    assert read["warnings"][1:] == "@a b"


@pytest.mark.parametrize("n_comparisons", [1, 4, 15])
def test_the_units_needed_are_the_fewest_at_which_a_clean_sweep_counts(n_comparisons):
    def corrected(n_units):
        sweep = paired_p_value(confusions([18] * n_units), confusions([12] * n_units), 0)
        return holm([sweep] + [1.0] * (n_comparisons - 1))[0]

    needed = units_needed(n_comparisons)
    assert corrected(needed) <= LEVEL < corrected(needed - 1)


def test_many_windows_of_one_lucky_person_are_no_evidence():
    first, second = confusions([14] * 8), confusions([20] + [14] * 7)
    assert paired_p_value(1000 * first, 1000 * second, 0) == 1


def test_equally_good_methods_seldom_differ():
    rng = np.random.default_rng(0)
    skills = rng.uniform(0.5, 0.9, (50, 7))
    p_values = [
        paired_p_value(confusions(rng.binomial(20, own)), confusions(rng.binomial(20, own)), 0)
        for own in skills
    ]
    assert np.mean(np.array(p_values) <= LEVEL) <= 0.1


def test_holm_on_a_worked_example():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@given(st.lists(st.floats(0, 1), max_size=8))
def test_holm_lies_between_no_correction_and_bonferroni(p_values):
    for raw, corrected in zip(p_values, holm(p_values), strict=True):
        assert raw <= corrected <= min(1, raw * len(p_values))
