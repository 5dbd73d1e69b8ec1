import dataclasses

import numpy as np
import pytest

import wakeband
from tests.support.studies import (
    ELECTRODES,
    QUICK,
    once,
    planted_manifest,
    planted_rows,
    planted_signal,
    without_all_features,
)
from wakeband import InputError, Manifest
from wakeband_bridge.stream import Chunk
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.registry import CLASSIFIERS
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.table import Extraction, build_table

pytestmark = pytest.mark.usefixtures("no_road_test", "less_work")
PLAIN = {**QUICK, "robustness": "off"}
QUICKEST = {**PLAIN, "search": "mrmr"}


@pytest.fixture(scope="module")
def manifest():
    return planted_manifest()


@pytest.fixture(scope="module")
def bundle(manifest, tmp_path_factory):
    options = {"max_channels": 2, "max_features": 3, "jobs": 1, "cache": False}
    return once(tmp_path_factory, "planted", lambda _: wakeband.train(manifest, **options))


def verdicts(bundle, samples, rate=128):
    return [each.label for each in wakeband.run(bundle, samples, rate=rate, channels=ELECTRODES)]


def test_a_planted_rhythm_is_found_and_little_else(bundle):
    assert bundle.channels == ("C4",)
    assert "alpha" in bundle.band_mask["C4"]
    assert bundle.scores["balanced_accuracy"] > 0.97
    assert bundle.scores["protocol"] == "people"
    assert bundle.scores["all_features"]["features"] == 17 * len(ELECTRODES)
    assert bundle.alert.label == "load"


def test_the_bundle_serves_a_new_person_whose_other_electrodes_are_dead(bundle):
    samples = planted_signal(np.random.default_rng(9), 10, tone=8)
    samples[np.array(ELECTRODES) != "C4"] = np.nan
    assert set(verdicts(bundle, samples)) == {"load"}


def test_labels_unrelated_to_the_signal_score_at_chance_unless_folds_leak():
    noise = planted_manifest(people=12, tone=0, seed=1)
    with without_all_features():
        scores = wakeband.train(noise, **PLAIN | {"classifier": "logistic"}, shuffled=True).scores
    low, high = scores["balanced_accuracy_interval"]
    assert low < 0.5 < high
    assert any("not clearly above chance" in warning for warning in scores["warnings"])
    assert scores["leaky_shuffled"]["balanced_accuracy"] > max(0.6, scores["balanced_accuracy"])


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_every_classifier_exports_a_bundle_that_tells_three_labels_apart(classifier, tmp_path):
    three = planted_manifest(people=3, seconds=15, labels=("low", "some", "high"))
    path = tmp_path / "model.wakeband"
    options = {"electrodes": ["C4"], "features": "bands", "search": "mrmr", "max_features": 3}
    with without_all_features():
        wakeband.train(three, path, **options, **{**QUICK, "classifier": classifier})
    for tone, label in [(0, "low"), (16, "high")]:
        found = verdicts(path, planted_signal(np.random.default_rng(9), 10, tone=tone))
        assert found.count(label) > 0.7 * len(found)


def test_blocks_of_one_episode_count_as_one():
    scores = wakeband.train(planted_manifest(people=1, seconds=60), **QUICKEST).scores
    assert scores["protocol"] == "blocks"
    assert (scores["alerts"]["episodes"], scores["alerts"]["episodes_caught"]) == (1, 1)


def test_a_headset_confines_electrodes_and_frequencies():
    fast = planted_manifest(people=2, rate=500)
    bundle = wakeband.train(fast, headset="epoc", passband=(1, 100), search="none", **PLAIN)
    assert set(bundle.channels) == {"F3", "F4", "O1", "O2"}
    assert bundle.signal.passband == (1, 45)


def test_a_cap_on_cost_holds():
    weak = planted_manifest(people=2, tone=2)
    free = wakeband.train(weak, **PLAIN).training["cost"]
    assert wakeband.train(weak, max_cost=0.7 * free, **PLAIN).training["cost"] <= 0.7 * free


def test_the_front_writes_a_bundle_for_each_point(tmp_path):
    manifest, limits = (
        planted_manifest(people=3, seconds=12, tone=5),
        {"max_channels": 2, "max_features": 12},
    )
    bundle = wakeband.train(manifest, front=tmp_path, **limits, **PLAIN)
    points = {path.stem: wakeband.Bundle.load(path) for path in tmp_path.iterdir()}
    assert points[f"2ch-{len(bundle.features)}f"].fingerprint == bundle.fingerprint
    assert points["1ch-3f"].channels == ("C4",)
    assert points["1ch-3f"].training["cost"] < bundle.training["cost"]
    again = wakeband.train(manifest, max_channels=1, max_features=3, **PLAIN)
    assert again.to_dict() == points["1ch-3f"].to_dict()


def test_a_baseline_removes_what_differs_between_people():
    rng, rows = np.random.default_rng(0), []
    for person, gain in enumerate([0.15, 0.3, 0.6, 1.2]):
        samples = gain * planted_signal(rng, 50, tone=0)
        samples[:, 30 * 128 :] *= 1.5
        own = {"recording": samples, "rate": 128, "channels": ELECTRODES, "subject": f"p{person}"}
        spans = [("baseline", 0, 10), ("rest", 10, 30), ("load", 30, 50)]
        rows.append([{**own, "label": name, "start": a, "end": b} for name, a, b in spans])
    plain = Manifest.from_recordings([row for own in rows for row in own[1:]])
    calibrated = Manifest.from_recordings([row for own in rows for row in own])
    assert wakeband.train(plain, features="bands", **QUICKEST).scores["balanced_accuracy"] < 0.8
    bundle = wakeband.train(calibrated, features="bands", search="mrmr", max_channels=1, **QUICK)
    assert bundle.baseline_seconds == 10
    assert bundle.scores["balanced_accuracy"] > 0.97
    assert bundle.scores["windows"] == 4 * 2 * 37

    decisions = list(wakeband.run(bundle, samples, rate=128, channels=ELECTRODES))
    assert [each.t for each in decisions if each.state == "calibrating"][-1] == 10
    assert decisions[-1].state == "alert"
    with pytest.raises(InputError, match="needs each wearer's baseline"):
        wakeband.evaluate(bundle, plain)


def test_evaluate_scores_what_run_decides(bundle):
    rows = planted_rows(people=2, tone=3.5, seed=7)
    rows[1]["recording"][ELECTRODES.index("C4"), 500:900] = 0
    scores = wakeband.evaluate(bundle, Manifest.from_recordings(rows))
    found = [
        [v for row in rows[own::2] for v in verdicts(bundle, row["recording"])] for own in (0, 1)
    ]
    assert scores["confusion_matrix"] == [[own.count("rest"), own.count("load")] for own in found]
    assert scores["labels"]["load"]["dropped"] == found[1].count(None) > 0
    assert scores["faults"] == {"C4": {"flat": found[1].count(None)}}
    assert not any("was trained on" in warning for warning in scores["warnings"])


@pytest.mark.parametrize("hop", [0.5, 0.3])
def test_a_long_recording_gives_the_trainer_the_windows_that_the_edge_sees(hop):
    samples = planted_signal(np.random.default_rng(0), 700, tone=3)
    row = {"recording": samples, "rate": 128, "channels": ELECTRODES, "label": "rest"}
    manifest = Manifest.from_recordings([row], scoring=True)
    names, signal = ["C4.alpha", "O1.mobility"], SignalSettings(hop=hop)
    table = build_table(manifest, Extraction(tuple(names), signal), Executor())
    edge = Extractor(names, signal, manifest.entries[0].recording.info)
    times, values, _ = edge.extract([Chunk(samples, 0.0)])
    np.testing.assert_array_equal(table.windows.time, times)
    np.testing.assert_array_equal(table.values, values)


def test_evaluate_knows_its_training_data_in_a_derived_montage():
    manifest = planted_manifest(people=2)
    bundle = wakeband.train(manifest, **QUICKEST, electrodes=["C4_C3", "O1_O2"], max_channels=1)
    assert "trained on 4 of these" in wakeband.evaluate(bundle, manifest)["warnings"][0]


def test_evaluate_derives_the_headsets_montage_however_its_name_was_spelt():
    rows = [row | {"channels": ("P3", *ELECTRODES[1:])} for row in planted_rows(people=2)]
    manifest = Manifest.from_recordings(rows)
    bundle = wakeband.train(manifest, **QUICKEST, headset="EPOC")
    assert any(
        "P3 was subtracted" in note for note in wakeband.evaluate(bundle, manifest)["montage"]
    )


def test_the_folds_of_an_accurate_model_replace_a_bad_baseline_as_its_monitor_does():
    rng, rows = np.random.default_rng(1), planted_rows(people=8, seconds=60, tone=7)
    baselines = [
        row | {"label": "baseline", "recording": planted_signal(rng, 12, tone=tone)}
        for row, tone in zip(rows[::2], [3.5, *[0] * 7], strict=True)
    ]
    options = {"electrodes": ["C4"], "features": "bands", "max_features": 2}
    options |= QUICKEST | {"classifier": "logistic"}
    with without_all_features():
        scores = wakeband.train(Manifest.from_recordings(baselines + rows), **options).scores
    assert scores["people"]["p0"]["balanced_accuracy"] > 0.9  # and 0.74 if it is kept


def test_evaluate_knows_its_own_training_data_and_labels(bundle, manifest):
    assert "trained on 8 of these" in wakeband.evaluate(bundle, manifest)["warnings"][0]
    with pytest.raises(InputError, match="does not know the label 'sleep'"):
        wakeband.evaluate(bundle, planted_manifest(people=1, labels=("REST", "sleep")))


def test_artefacts_that_differ_by_label_are_reported():
    rows = planted_rows(people=3, tone=0)
    for row in rows[1::2]:
        row["recording"] *= 4
        row["recording"][:, :800] = 0
    warnings = " ".join(
        wakeband.train(Manifest.from_recordings(rows), **QUICKEST).scores["warnings"]
    )
    assert "the quality gate dropped" in warnings
    assert "times as large during 'load'" in warnings


def test_a_bundle_that_would_hardly_ever_alert_says_so(bundle, manifest):
    deaf = dataclasses.replace(bundle, alert=dataclasses.replace(bundle.alert, min_duration=60))
    assert any("only 0 of 4" in text for text in wakeband.evaluate(deaf, manifest)["warnings"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"search": "gaa"}, "Unknown search 'gaa'"),
        ({"max_chanels": 2}, "Unknown option 'max_chanels'"),
        ({"max_channels": 0}, "--max-channels is 0"),
        ({"seed": -1}, "--seed is -1"),
        ({"false_alerts_per_hour": float("nan")}, "--false-alerts-per-hour is nan"),
        ({"alert_on": "sleep"}, "no label 'sleep'"),
        ({"headset": "muse"}, "none of the muse headset's electrodes"),
        ({"electrodes": ["C4", "Pz"]}, "not every recording has Pz"),
        ({"reference": "average", "max_channels": 4}, "read all 8 electrodes"),
        ({"window": 30}, "no span of label 'rest' holds a whole window"),
        ({"passband": (70, 90)}, "carries nothing of the passband"),
        ({"search": "none", "max_features": 3}, "keeps all 136 features"),
    ],
)
def test_a_wrong_option_is_refused_with_the_cause(manifest, options, cause):
    with pytest.raises(InputError, match=cause):
        wakeband.train(manifest, **QUICK, **options)


def test_a_label_without_good_signal_is_refused_with_the_reason():
    rows = planted_rows(people=2)
    for row in rows[1::2]:
        row["recording"] *= 1e-6
    with pytest.raises(InputError, match=r"'load' fails the quality gate \(Fp1: flat"):
        wakeband.train(Manifest.from_recordings(rows), **QUICK)
