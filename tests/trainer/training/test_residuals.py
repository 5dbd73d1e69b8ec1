from dataclasses import replace

import numpy as np
import pytest

import wakeband
from tests.support.studies import ELECTRODES, QUICK
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.training import nested
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.residuals import extract_residuals, with_residuals
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("no_road_test")


@pytest.fixture(scope="module")
def manifest():
    """C3 and C4 share loud noise, which the load swells. It also doubles C4's own."""
    rng, rows = np.random.default_rng(0), []
    for person, label in np.ndindex(3, 2):
        samples = rng.normal(0, 1.5, (len(ELECTRODES), 20 * 128))
        samples[5] *= 1 + label
        samples[4:6] += rng.normal(0, 15 + 3 * label, samples.shape[1])
        names = {"subject": f"p{person}", "label": ("rest", "load")[label]}
        rows.append({"recording": samples, "rate": 128, "channels": ELECTRODES, **names})
    return wakeband.Manifest.from_recordings(rows)


def test_residuals_are_chosen_where_shared_noise_masks_a_change(manifest):
    bundle = wakeband.train(manifest, **QUICK, search="beam", robustness="off", max_features=3)
    assert set(bundle.channels) == {"C3", "C4"}
    assert all(name.endswith("_residual") for name in bundle.features)
    assert bundle.scores["balanced_accuracy"] > 0.95


def test_the_residuals_of_other_folds_change_nothing(manifest):
    recipe = make_recipe(classifier="pnn", search="beam")
    study = prepare_study(manifest, recipe, Executor())
    fold = make_split(study.table.windows, "auto", 0).folds[0]
    groups = [ELECTRODES[:4], ELECTRODES[2:6], ELECTRODES[4:]]
    shared = extract_residuals(study, groups, Executor())
    alone, together = (with_residuals(each, recipe, groups[1]).table for each in (study, shared))
    assert alone.names == together.names
    for name, copy in alone.disturbed.items():
        np.testing.assert_array_equal(copy.values, together.disturbed[name].values)
    prepared = nested.with_fold_residuals(study, recipe, [fold], Executor())
    result = nested.fit_fold(prepared, recipe, fold, lambda share: None)
    expected = nested.fit_fold(study, recipe, fold, lambda share: None)
    np.testing.assert_array_equal(result["bundle"], expected["bundle"])


@pytest.mark.parametrize(("limit", "electrodes"), [(4, 4), (6, 8), (None, 8)])
def test_the_other_electrodes_stay_on_offer_under_a_wider_limit(manifest, limit, electrodes):
    recipe = make_recipe(robustness="off", search="beam")
    study = prepare_study(manifest, recipe, Executor())
    table = with_residuals(study, replace(recipe, max_channels=limit), ELECTRODES[2:6]).table
    assert len(table.names) == 17 * electrodes + 80
