"""DEAP, SEED and STEW, on synthetic files of their published layouts."""

import pickle

import numpy as np
import pytest
import scipy.io

from tests.support.manifests import noise, spans
from wakeband._cli import main
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.datasets.own_copies import deap_label

STRESS, CALM, NEITHER = [2, 8, 5, 5], [5, 2, 5, 5], [8, 8, 5, 5]
SEED_EMOTIONS = [1, 0, -1, -1, 0, 1, -1, 0, 1, 1, 0, -1, 0, 1, -1]


def prepare(name, folder, out):
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    assert main(["dataset", name, str(folder), "--out", str(out)]) == 0
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == before
    return load_manifest(out / "manifest.csv")


def refusal(name, folder, capsys):
    assert main(["dataset", name, str(folder)]) == 2
    assert not (folder / "manifest.csv").exists()
    return capsys.readouterr().err


def samples_of(manifest, name):
    (entry,) = [entry for entry in manifest.entries if entry.path.stem == name]
    assert not entry.recording.warnings
    return np.hstack([chunk.samples for chunk in entry.recording.chunks()])


@pytest.fixture
def copy(tmp_path):
    (tmp_path / "copy").mkdir()
    return tmp_path / "copy"


def deap_person(seed, *ratings):
    data = noise(seed, channels=40 * len(ratings), seconds=8).reshape(len(ratings), 40, -1)
    return {"data": data, "labels": np.array(ratings, dtype=float)}


def test_deap_keeps_the_people_who_were_both_calm_and_stressed(copy, tmp_path, capsys):
    first = deap_person(1, STRESS, NEITHER, CALM)
    (copy / "s01.dat").write_bytes(pickle.dumps(first, protocol=2))
    scipy.io.savemat(copy / "s01.mat", first)
    scipy.io.savemat(copy / "s02.mat", deap_person(2, CALM, STRESS))
    scipy.io.savemat(copy / "s03.mat", deap_person(3, CALM, NEITHER))
    manifest = prepare("deap", copy, tmp_path / "out")
    assert spans(manifest) == [
        ("s01-video03.edf", "s01", "1", "calm", 3, 8),
        ("s02-video01.edf", "s02", "1", "calm", 3, 8),
        ("s01-video01.edf", "s01", "1", "stress", 3, 8),
        ("s02-video02.edf", "s02", "1", "stress", 3, 8),
    ]
    assert "s03 is left out" in capsys.readouterr().err
    assert (manifest.entries[0].rate, len(manifest.channels)) == (128, 32)
    np.testing.assert_allclose(
        samples_of(manifest, "s01-video03"), first["data"][2, :32], atol=0.02
    )


def test_deaps_bounds_are_exclusive():
    assert [deap_label(4.01, 3.99), deap_label(5.99, 1), deap_label(2.99, 5.01)] == [
        "calm",
        "calm",
        "stress",
    ]
    assert {deap_label(*ratings) for ratings in [(4, 2), (6, 2), (5, 4), (3, 8), (2, 5)]} == {None}


def test_deap_of_another_layout_is_refused(copy, capsys):
    scipy.io.savemat(copy / "s01.mat", {"data": np.zeros((2, 900, 40)), "labels": np.ones((2, 4))})
    assert "s01.mat: expected `data`" in refusal("deap", copy, capsys)
    (copy / "s01.mat").write_bytes(b"<html>Please sign in</html>")
    assert "s01.mat cannot be read as a MATLAB file" in refusal("deap", copy, capsys)
    scipy.io.savemat(copy / "s01.mat", deap_person(1, NEITHER))
    assert "No recording was labelled calm or stress" in refusal("deap", copy, capsys)


def seed_session(path, seed, n_clips=15):
    clips = {
        f"ab_eeg{clip}": noise([seed, clip], channels=62, seconds=2, rate=200)[:, :201]
        for clip in range(1, n_clips + 1)
    }
    path.parent.mkdir(exist_ok=True)
    scipy.io.savemat(path, dict(sorted(clips.items())))  # eeg10 comes before eeg2
    return clips


def test_seed_sets_positive_against_negative_clips(copy, tmp_path):
    clips = seed_session(copy / "Preprocessed_EEG/1_20131027.mat", 1)
    seed_session(copy / "Preprocessed_EEG/1_20131030.mat", 2)
    seed_session(copy / "ExtractedFeatures/1_20131027.mat", 3, n_clips=1)
    scipy.io.savemat(copy / "Preprocessed_EEG/label.mat", {"label": [SEED_EMOTIONS]})
    manifest = prepare("seed", copy, tmp_path / "out")
    first = [span for span in spans(manifest) if span[1:3] == ("s01", "20131027")]
    assert {int(span[0][-6:-4]): span[3] for span in first} == {
        **dict.fromkeys([1, 6, 9, 10, 14], "positive"),
        **dict.fromkeys([3, 4, 7, 12, 15], "negative"),
    }
    assert (len(manifest.entries), len(manifest.channels), manifest.last_label) == (
        20,
        62,
        "negative",
    )
    converted = samples_of(manifest, "s01-20131027-clip10")
    np.testing.assert_allclose(converted, clips["ab_eeg10"][:, :200], atol=0.02)


def test_seed_needs_its_own_labels_and_every_clip(copy, capsys):
    seed_session(copy / "1_20131027.mat", 1, n_clips=3)
    assert "label.mat does not exist" in refusal("seed", copy, capsys)
    scipy.io.savemat(copy / "label.mat", {"label": [0, 1, 2]})
    assert "not that of SEED-IV" in refusal("seed", copy, capsys)
    scipy.io.savemat(copy / "label.mat", {"label": SEED_EMOTIONS})
    assert "expected 15 clips" in refusal("seed", copy, capsys)


def test_stew_keeps_its_offset_and_is_not_blunted_by_a_spike(copy, tmp_path):
    rest, load = (4200 + noise(seed, channels=14, seconds=20) for seed in (1, 2))
    load[3, 100] = 700_000
    for name, samples in (("sub01_lo.txt", rest), ("sub01_hi.txt", load)):
        np.savetxt(copy / name, samples.T, fmt="%16.7e", delimiter="", newline="\r\n")
    (copy / "ratings.txt").write_text("1, 2, 8\n")
    manifest = prepare("stew", copy, tmp_path / "out")
    assert spans(manifest) == [
        ("sub01_lo.edf", "s01", "1", "rest", 0, 20),
        ("sub01_hi.edf", "s01", "1", "load", 0, 20),
    ]
    assert manifest.channels[:4] == ("AF3", "F7", "F3", "FC5")
    np.testing.assert_allclose(samples_of(manifest, "sub01_lo"), rest, atol=0.02)
    np.testing.assert_allclose(samples_of(manifest, "sub01_hi")[:, 101:], load[:, 101:], atol=0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "expected 14 channels"),
        ("1 2 3\n" * 200, "expected 14 channels"),
        ("1 2\n1\n", "expected rows of 14 numbers"),
        (("nan " * 14 + "\n") * 200, "not numbers"),
    ],
    ids=["empty", "narrow", "ragged", "nan"],
)
def test_stew_of_another_layout_is_refused(copy, capsys, text, cause):
    (copy / "sub01_lo.txt").write_text(text)
    assert cause in refusal("stew", copy, capsys)


@pytest.mark.parametrize("name", ["deap", "seed", "stew"])
def test_a_folder_without_the_set_says_what_it_should_hold(copy, capsys, name):
    assert f"holds none of {name.upper()}'s" in refusal(name, copy, capsys)
    assert "is not a folder" in refusal(name, copy / "absent", capsys)


def test_two_copies_in_one_folder_are_refused(copy, capsys):
    (copy / "again").mkdir()
    for folder in (copy, copy / "again"):
        (folder / "sub01_lo.txt").touch()
    assert "holds sub01_lo.txt twice" in refusal("stew", copy, capsys)
