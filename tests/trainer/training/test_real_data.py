"""The floors below lie under the measured figures. They catch a fault, and are no benchmark."""

import dataclasses

import numpy as np
import pytest

import wakeband
from tests.support.studies import once, without_all_features
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk
from wakeband_edge.monitor.monitor import Monitor
from wakeband_trainer.compute.executor import open_executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.training import pipeline
from wakeband_trainer.training.pipeline import fit
from wakeband_trainer.training.presets import PRESETS, make_recipe
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("no_road_test")
HOP = 1.0
"""Twice the default, which halves the work and hardly changes a score."""


@pytest.fixture(scope="module")
def eegmat(data, tmp_path_factory):
    manifest = data / "eegmat/manifest.csv"
    with without_all_features():
        return once(tmp_path_factory, "eegmat", lambda _: wakeband.train(manifest, hop=HOP, jobs=1))


@pytest.fixture
def short_searches(monkeypatch):
    """Stop after a few small generations. Whether the optimisers converge is tested elsewhere."""

    def shortened(*names):
        search = find_search(*names)
        sizes = {"generations": 4, "steps": 4, "population": 12}
        counts = {name: size for name, size in sizes.items() if hasattr(search, name)}
        return dataclasses.replace(search, **counts)

    monkeypatch.setattr(pipeline, "find_search", shortened)


def test_the_default_tells_load_from_rest_in_unseen_people(eegmat):
    assert len(eegmat.channels) <= 4
    assert len(eegmat.features) <= 24
    assert eegmat.scores["balanced_accuracy"] >= 0.68
    assert eegmat.scores["coverage"] >= 0.95
    assert len(eegmat.scores["people"]) == 24


def test_the_edge_gives_the_trainers_probabilities_for_any_chunking(data, eegmat):
    recipe = make_recipe(hop=HOP)
    with open_executor(jobs=1) as executor:
        study = prepare_study(load_manifest(data / "eegmat/manifest.csv"), recipe, executor)
    windows = study.table.windows
    rows = np.flatnonzero(windows.recording == 1)
    fitted = fit(study, recipe, windows.labelled, lambda share: None)
    inputs = fitted.study.table.in_layout(rows, fitted.layout)
    answers = [
        model.classifier.predict_proba(inputs[:, columns])
        for model, columns in zip(fitted.models, fitted.layout.columns, strict=True)
    ]
    expected = np.array(answers)[fitted.layout.usable(inputs).argmax(axis=1), np.arange(len(rows))]

    recording = open_recording(study.manifest.entries[1].path)
    samples = np.hstack([chunk.samples for chunk in recording.chunks()])
    for most in (3, 700, 40_000):
        cuts = np.cumsum(np.random.default_rng(most).integers(1, most, 40_000))
        starts = [0, *cuts[cuts < samples.shape[1]]]
        monitor = Monitor(eegmat)
        monitor.handle(recording.info)
        found = [
            list(decision.probabilities.values())
            for start, piece in zip(starts, np.hsplit(samples, starts[1:]), strict=True)
            for decision in monitor.handle(Chunk(piece, start / 500))
            if decision.t <= 60
        ]
        np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.usefixtures("short_searches")
def test_muse_trains_with_three_labels_and_shows_its_artefacts(data):
    bundle = wakeband.train(data / "muse/manifest.csv", hop=2 * HOP, jobs=1)
    assert len(bundle.labels) == 3
    assert bundle.scores["balanced_accuracy"] > 0.55
    assert any("Artefacts" in warning for warning in bundle.scores["warnings"])


@pytest.mark.usefixtures("short_searches")
@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_trains_exports_and_runs(data, tmp_path, preset):
    rows = [
        {"recording": data / f"eegmat/Subject{person}_{part}.edf", "subject": person}
        | {"label": label, "end": 20}
        for person in ("00", "01")
        for part, label in ((1, "rest"), (2, "load"))
    ]
    path = tmp_path / "model.wakeband"
    wakeband.train(wakeband.Manifest.from_recordings(rows), path, preset=preset, hop=HOP, jobs=1)
    assert wakeband.inspect(path)["training"]["search"] == PRESETS[preset]["search"]
    labels = [each.label for each in wakeband.run(path, rows[1]["recording"]) if each.t <= 20]
    assert labels.count("load") > 0.6 * len(labels)


@pytest.mark.usefixtures("short_searches")
def test_the_640_feature_problem_runs_on_64_channels(data):
    bundle = wakeband.train(data / "eegmmidb/manifest.csv", preset="sheikhian", hop=2 * HOP, jobs=1)
    assert bundle.scores["all_features"]["features"] == 640
    assert bundle.scores["protocol"] == "blocks"
    assert bundle.scores["balanced_accuracy"] > 0.8
