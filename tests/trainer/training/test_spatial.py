import dataclasses

import numpy as np
import pytest

import wakeband
from tests.support.studies import ELECTRODES, QUICK, planted_rows
from wakeband_edge.cost.table import CostTable
from wakeband_trainer.training.spatial import blink_projection

SPREAD = np.array([1, 0.9, 0.4, 0.4, 0.15, 0.15, 0.02, 0.02])


def blinks(rng, n_times):
    starts = (rng.random(n_times) < 0.003).astype(float)
    return np.convolve(starts, 200 * np.hanning(35), "same")


def test_blinks_are_removed_and_the_rest_is_kept():
    rng = np.random.default_rng(0)
    brain = rng.laplace(0, 7, (8, 20_000))
    projection = blink_projection(brain + np.outer(SPREAD, blinks(rng, 20_000)), ELECTRODES, 0)
    assert np.abs(projection @ SPREAD).max() < 0.03
    assert np.corrcoef(projection[-1] @ brain, brain[-1])[0, 1] > 0.99


def test_bursts_at_the_back_of_the_head_are_no_blinks():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 10, (8, 20_000)) + np.outer(SPREAD[::-1], blinks(rng, 20_000))
    np.testing.assert_array_equal(blink_projection(samples, ELECTRODES, 0), np.eye(8))


@pytest.mark.usefixtures("no_road_test")
def test_the_bundle_carries_both_maps_and_reads_every_electrode():
    rows, rng = planted_rows(people=2, seconds=60), np.random.default_rng(0)
    for row in rows:
        row["recording"] += np.outer(SPREAD, blinks(rng, 60 * 128))
    manifest = wakeband.Manifest.from_recordings(rows)
    bundle = wakeband.train(
        manifest, reference="average", blinks="remove", search="mrmr", features="bands", **QUICK
    )
    matrix = np.array(bundle.signal.spatial.matrix)
    assert bundle.channels == ELECTRODES
    assert np.abs(matrix.sum(axis=0)).max() < 1e-9
    assert np.abs(matrix @ SPREAD).max() < 0.05
    unmixed = dataclasses.replace(bundle.signal, spatial=None)
    assert bundle.training["cost"] > CostTable.reference().predict(bundle.features, unmixed)
    assert wakeband.evaluate(bundle, manifest)["balanced_accuracy"] > 0.95
