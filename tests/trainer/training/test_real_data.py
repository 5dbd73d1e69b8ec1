"""The floors below lie under the measured figures. They catch a fault, and are no benchmark."""

import numpy as np
import pytest

import wakeband
from tests.support.studies import with_less_work, without_all_features
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk
from wakeband_edge.monitor.monitor import Monitor
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation import folds
from wakeband_trainer.training.export import export
from wakeband_trainer.training.pipeline import fit
from wakeband_trainer.training.presets import PRESETS, make_recipe
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("no_road_test")
HOP = 1.0
"""Twice the default, which halves the work and hardly changes a score."""


def eegmat_of(data, people, seconds):
    rows = [
        {"recording": data / f"eegmat/Subject{person}_{part}.edf", "subject": person}
        | {"label": label, "end": seconds}
        for person in people
        for part, label in ((1, "rest"), (2, "load"))
    ]
    return wakeband.Manifest.from_recordings(rows)


def test_the_default_tells_load_from_rest_in_unseen_people(data, monkeypatch):
    monkeypatch.setattr(folds, "N_FOLDS", 3)
    people = sorted(path.name[7:9] for path in data.glob("eegmat/Subject*_1.edf"))
    with without_all_features():
        eegmat = wakeband.train(eegmat_of(data, people, 30), hop=2 * HOP, jobs=1, cache=False)
    assert len(eegmat.channels) <= 4
    assert len(eegmat.features) <= 24
    assert eegmat.scores["balanced_accuracy"] >= 0.64
    assert eegmat.scores["coverage"] >= 0.95
    assert len(eegmat.scores["people"]) == 24


def test_the_edge_gives_the_trainers_probabilities_for_any_chunking(data):
    recipe = make_recipe(hop=HOP)
    study = prepare_study(eegmat_of(data, ("00", "01"), 60), recipe, Executor())
    windows = study.table.windows
    rows = np.flatnonzero(windows.recording == 1)
    with with_less_work():
        fitted = fit(study, recipe, windows.labelled, lambda share: None)
    bundle = export(fitted, windows.labelled)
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
        monitor = Monitor(bundle)
        monitor.handle(recording.info)
        found = [
            list(decision.probabilities.values())
            for start, piece in zip(starts, np.hsplit(samples, starts[1:]), strict=True)
            for decision in monitor.handle(Chunk(piece, start / 500))
            if decision.t <= 60
        ]
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_muse_trains_with_three_labels_and_shows_its_artefacts(data):
    rows = [
        {"recording": data / f"muse/subject{person}-{label}-1.csv", "subject": person}
        | {"label": label}
        for person in "acd"
        for label in ("relaxed", "neutral", "concentrating")
    ]
    with with_less_work(), without_all_features():
        bundle = wakeband.train(wakeband.Manifest.from_recordings(rows), hop=2 * HOP, jobs=1)
    assert len(bundle.labels) == 3
    assert bundle.scores["balanced_accuracy"] > 0.5
    assert any("Artefacts" in warning for warning in bundle.scores["warnings"])


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_trains_exports_and_runs(data, tmp_path, preset):
    manifest, path = eegmat_of(data, ("00", "01"), 20), tmp_path / "model.wakeband"
    electrodes = ("Fp1", "F8", "T7", "Cz", "O1", "O2")
    with with_less_work(), without_all_features():
        wakeband.train(manifest, path, preset=preset, electrodes=electrodes, hop=HOP, jobs=1)
    assert wakeband.inspect(path)["training"]["search"] == PRESETS[preset]["search"]
    labels = [each.label for each in wakeband.run(path, manifest.entries[1].path) if each.t <= 20]
    assert labels.count("load") > 0.6 * len(labels)


def test_the_640_feature_problem_runs_on_64_channels(data):
    rows = [
        {"recording": data / f"eegmmidb/S001R0{run}.edf", "subject": "S001"}
        | {"label": label, "end": 30}
        for run, label in ((1, "open"), (2, "closed"))
    ]
    manifest = wakeband.Manifest.from_recordings(rows)
    with with_less_work():
        bundle = wakeband.train(manifest, preset="sheikhian", hop=2 * HOP, jobs=1)
    assert bundle.scores["all_features"]["features"] == 640
    assert bundle.scores["protocol"] == "blocks"
    assert bundle.scores["balanced_accuracy"] > 0.8
