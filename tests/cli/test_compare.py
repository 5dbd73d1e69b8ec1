import csv
import json
import shlex

import pytest
from matplotlib.image import imread

from tests.support.problems import shortened
from wakeband._cli import main
from wakeband_bridge.simulation import write_study
from wakeband_trainer.searches.registry import SEARCHES

QUICK = ["--classifier", "linear", "--jobs", "1"]


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("a study"), people=3, seconds=20, seed=0)


def printed(capsys, *words, status=0):
    assert main([*map(str, words), *QUICK]) == status
    return capsys.readouterr()


def test_compare_gives_a_table_a_csv_and_a_plot(manifest, tmp_path, capsys):
    files = ["--csv", tmp_path / "c.csv", "--plot", tmp_path / "c.png"]
    words = ["compare", manifest, "--methods", "mrmr,pca", "--max-channels", 1, "--shuffled"]
    words += ["--robustness", "off", "--features", "bands", "--hop", 2]
    output = printed(capsys, *words, *files).out
    lines = {line.split()[0]: line for line in reversed(output.splitlines()) if line}
    mrmr, pca = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    assert "LEAKY" in lines["Method"]
    for key in ("balanced_accuracy", "leaky_shuffled_balanced_accuracy"):
        assert f"{float(mrmr[key]):.2f}" in lines["mrmr"]
    assert "1/24" in lines["mrmr"]
    assert "exempt" in lines["pca"]
    assert (float(mrmr["channels"]), float(pca["channels"])) == (1, 4)
    assert "flatters" in output
    assert mrmr["command"] in output
    assert imread(tmp_path / "c.png").std() > 0


@pytest.mark.parametrize("method", ["mrmr+knn", "pca", "preset:niu"])
def test_the_printed_command_trains_what_was_compared(
    manifest, tmp_path, capsys, monkeypatch, method
):
    monkeypatch.setitem(SEARCHES, "cross-level", shortened("cross-level", crowd=6, steps=3))
    flags = "--bands slow=4-7.5,fast=13-30 --electrodes AF7,TP9 --passband 1.5-40 --hop 2"
    flags += " --max-features 3 --seed 3 --classifier-settings C=0.05 --json"
    output = printed(capsys, "compare", manifest, "--methods", method, *flags.split()).out
    (row,) = json.loads(output)["methods"]
    monkeypatch.chdir(tmp_path)
    assert main([*shlex.split(row["command"])[1:], "--json", "--jobs", "1", "--no-cache"]) == 0
    trained = json.loads(capsys.readouterr().out)
    assert trained["training"]["classifier"] == row["classifier"]
    assert trained["signal"]["bands"] == {"slow": [4, 7.5], "fast": [13, 30]}
    for key in ("balanced_accuracy", "balanced_accuracy_interval", "smoothed_balanced_accuracy"):
        assert trained["scores"][key] == row[key]


def test_a_failed_method_loses_nothing_but_shows_in_the_status(manifest, tmp_path, capsys):
    words = ["compare", manifest, "--methods", "preset:hag,mrmr", "--electrodes", "AF7"]
    words += ["--robustness", "off", "--hop", 2]
    files = ["--csv", tmp_path / "c.csv", "--plot", tmp_path / "c.svg"]
    output = printed(capsys, *words, *files, status=2)
    assert "mrmr scores highest" in output.out
    assert "preset:hag: An average reference" in output.err
    hag, mrmr = csv.DictReader((tmp_path / "c.csv").read_text().splitlines())
    assert "two electrodes" in hag["error"]
    assert float(mrmr["balanced_accuracy"]) > 0.5
    assert "failed" in (tmp_path / "c.svg").read_text()


def test_destinations_are_refused_before_any_work(manifest, tmp_path, capsys):
    before = manifest.read_bytes()
    for flag, path, complaint in (
        ("--csv", manifest, "already an input"),
        ("--csv", tmp_path / "no" / "c.csv", "does not exist"),
        ("--plot", tmp_path / "c.doc", ".png"),
    ):
        output = printed(capsys, "compare", manifest, flag, path, status=2)
        assert complaint in output.err
        assert "Method 1" not in output.err
    assert manifest.read_bytes() == before


def test_rank_prints_what_its_json_holds(manifest, capsys):
    words = ["rank", manifest, "--best", 3, "--features", "bands", "--hop", 2]
    ranking = json.loads(printed(capsys, *words, "--json").out)
    output = printed(capsys, *words).out
    electrodes = [row["channel"] for row in ranking["channels"]]
    assert [line.split()[0] for line in output.splitlines()[3:7]] == electrodes
    assert ranking["features"][0]["feature"] in output
    assert [len(own["best_channels"]) for own in ranking["people"].values()] == [3, 3, 3]
    assert "Among the best of all 3 people" in output
    assert "use all the data" in output
    assert "--best is 0" in printed(capsys, "rank", manifest, "--best", 0, status=2).err
