import csv
import json

import numpy as np
import pytest
from scipy.signal import lfilter

from wakeband._cli import main
from wakeband_trainer.data.manifest import load_manifest

RATE = 128
READING = ["--rate", str(RATE), "--channels", "F3,F4"]
QUICK = ["--classifier=linear", "--features=bands", "--jobs=1"]
WARNING = "proves nothing"


def noise(*stretches, seed=0):
    """Noise, from pairs of seconds and microvolts. White would pass for unworn."""
    sizes = np.concatenate([np.full(seconds * RATE, size) for seconds, size in stretches])
    white = np.random.default_rng(seed).normal(size=(len(sizes), 2))
    return lfilter([0.6], [1, -0.8], white, axis=0) * sizes[:, None]


def saved(path, samples):
    np.savetxt(path, samples, "%.3f", ",")
    return path


def labelled(out, *words):
    assert main(["label", *map(str, words), "--out", str(out), *READING]) == 0
    return [
        [(span.label.removeprefix("threshold-"), span.start, span.end) for span in entry.spans]
        for entry in load_manifest(out).entries
    ]


def test_the_loud_stretch_is_high_and_a_burst_moves_nothing(tmp_path, capsys):
    samples = noise((30, 10), (30, 20), (30, 10))
    samples[10 * RATE : 11 * RATE] *= 4
    (tmp_path / "out").mkdir()
    spans = labelled(tmp_path / "out" / "m.csv", saved(tmp_path / "a.csv", samples))
    assert spans == [[("low", 0, 30), ("high", 30, 60), ("low", 60, 90)]]
    assert "../a.csv" in (tmp_path / "out" / "m.csv").read_text()
    assert WARNING in " ".join(capsys.readouterr().out.split())


def test_bad_signal_gets_no_label_but_one_dead_electrode_does_no_harm(tmp_path):
    samples = noise((40, 10), (40, 20))
    samples[:, 1] = samples[14 * RATE : 20 * RATE] = 0
    (spans,) = labelled(tmp_path / "m.csv", saved(tmp_path / "a.csv", samples))
    assert [label for label, _, _ in spans] == ["low", "low", "high"]
    assert spans[0][2] <= 14
    assert spans[1][1] >= 20


def test_each_person_has_a_threshold_of_their_own(tmp_path):
    quiet = saved(tmp_path / "a.csv", noise((30, 5), (30, 8)))
    loud = saved(tmp_path / "b.csv", noise((30, 20), (30, 32), seed=1))
    assert labelled(tmp_path / "one.csv", quiet, loud) == [[("low", 0, 60)], [("high", 0, 60)]]
    apart = labelled(tmp_path / "two.csv", quiet, loud, "--subjects", "ann,bob")
    assert apart == [[("low", 0, 30), ("high", 30, 60)]] * 2


def test_the_manifest_trains_and_every_score_on_it_carries_the_warning(tmp_path, capsys):
    manifest, bundle = tmp_path / "m.csv", tmp_path / "m.wakeband"
    labelled(manifest, saved(tmp_path / "a.csv", noise((30, 20), (30, 10))))
    files = ["--csv", tmp_path / "c.csv", "--plot", tmp_path / "c.svg"]
    for words in (
        ["train", manifest, "--out", bundle, "--search", "mrmr", "--robustness", "off", *QUICK],
        ["inspect", bundle],
        ["evaluate", bundle, manifest],
        ["compare", manifest, "--methods", "mrmr", "--robustness", "off", *files, *QUICK],
        ["rank", manifest, *QUICK],
    ):
        for style in ([], ["--json"]):
            capsys.readouterr()
            assert main([*map(str, words), *style]) == 0
            output = capsys.readouterr().out
            assert WARNING in " ".join(output.split()), words
        if words[0] == "train":
            assert json.loads(output)["alert"]["label"] == "threshold-high"
    (row,) = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    assert WARNING in row["warnings"]
    assert WARNING in (tmp_path / "c.svg").read_text()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("a.csv --out a.csv", "a.csv: exists already"),
        ("a.csv ./a.csv --out m.csv", "given twice"),
        ("a.csv --subjects ann,bob --out m.csv", "2 names for 1"),
        ("lost.csv --out m.csv", "lost.csv does not exist"),
        ("a.csv --out m.csv", "s of a.csv come out as threshold-high"),
        ("a.csv --electrodes Cz --out m.csv", "Cz"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(
    tmp_path, monkeypatch, capsys, words, complaint
):
    monkeypatch.chdir(tmp_path)
    before = saved(tmp_path / "a.csv", noise((30, 10), (6, 20))).read_bytes()
    assert main(["label", *words.split(), *READING]) == 2
    assert complaint in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_recording_shorter_than_a_stretch_is_refused(tmp_path, capsys):
    path = saved(tmp_path / "a.csv", noise((1, 10)))
    assert main(["label", str(path), "--out", str(tmp_path / "m.csv"), *READING]) == 2
    assert "a.csv: lasts only 1.0 s" in capsys.readouterr().err
