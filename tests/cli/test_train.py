import inspect
import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace

import pytest

import wakeband
from tests.support.bundles import small_bundle
from tests.support.studies import once
from wakeband._cli import build_parser, main
from wakeband_bridge.simulation import write_study

QUICK = ["--search=mrmr", "--classifier=linear", "--features=bands", "--robustness=off", "--jobs=1"]


def train_on_a_simulated_study(folder):
    manifest, path = write_study(folder, people=3, seconds=20, seed=0), folder / "m.wakeband"
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        assert (
            main(["train", str(manifest), "--out", str(path), "--shuffled", "--no-cache", *QUICK])
            == 0
        )
    return SimpleNamespace(manifest=manifest, path=path, out=out.getvalue(), err=err.getvalue())


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return once(tmp_path_factory, "command", train_on_a_simulated_study)


@pytest.fixture
def manifest(trained):
    return trained.manifest


@pytest.fixture
def bundle(trained):
    return trained.path


def printed(capsys, *words):
    assert main(list(map(str, words))) == 0
    return capsys.readouterr().out


def test_the_demo_keeps_its_files_only_in_an_empty_folder(manifest, capsys):
    assert main(["demo", "--keep", str(manifest.parent)]) == 2
    assert "is not empty" in capsys.readouterr().err


def test_train_prints_scores_and_names_the_label_that_alerts(trained):
    assert "on 'overloaded'" in trained.out
    assert "3 folds that hold out whole people" in trained.out
    assert "LEAKY" in trained.out
    verdict = wakeband.Bundle.load(trained.path).scores["verdict"]
    assert " ".join(trained.out.split()).endswith(verdict)
    assert "100%|" in trained.err


def test_flags_reach_the_bundle(manifest, tmp_path, capsys):
    flags = "--bands slow=4-8,fast=13-30 --features bands --electrodes af7,TP9 --window 4 --hop 1"
    flags += " --alert-on CALM --alert-kind sleep --smoothing 5 --search none --json"
    facts = json.loads(
        printed(capsys, "train", manifest, "--out", tmp_path / "m", *QUICK, *flags.split())
    )
    assert facts == wakeband.inspect(tmp_path / "m")
    assert facts["features"] == ["TP9.slow", "TP9.fast", "AF7.slow", "AF7.fast"]
    assert (facts["signal"]["window"], facts["signal"]["hop"]) == (4, 1)
    assert (facts["alert"]["label"], facts["alert"]["smoothing"]) == ("calm", 5)
    assert (facts["kinds"].pop("calm"), set(facts["kinds"].values())) == ("sleep", {"other"})


def test_every_option_is_a_flag_a_described_keyword_and_a_fact_of_the_bundle(bundle):
    flags = vars(build_parser("train").parse_args(["train", "m.csv", "--out", "m"]))
    keywords = set(inspect.signature(wakeband.train).parameters)
    assert keywords - flags.keys() == {"cache", "progress", "unknown"}
    assert flags.keys() - keywords == {"no_cache", "json", "handler", "version"}
    assert set(re.findall(r"^(?:\*\*)?(\w+)\n    ", wakeband.train.__doc__, re.M)) >= keywords
    assert "each decision (default 2 s)" in wakeband.train.__doc__
    facts = wakeband.inspect(bundle)["training"]
    assert (facts["search"], facts["max_channels"], facts["preset"]) == ("mrmr", 4, None)
    assert {"feature_sets", "cost_device", "time_in_false_alert"} <= facts.keys()


def test_inspect_and_evaluate_keep_the_contract(bundle, manifest, capsys):
    facts = json.loads(printed(capsys, "inspect", bundle, "--json"))
    assert facts["labels"] == ["calm", "overloaded"]
    assert {site for name in facts["features"] for site in name.split(".")[0].split("-")} == set(
        facts["channels"]
    )
    scores = json.loads(printed(capsys, "evaluate", bundle, manifest, "--json"))
    for key in ("balanced_accuracy", "smoothed_balanced_accuracy", "coverage"):
        assert 0.6 < facts["scores"][key] <= scores[key] <= 1
    assert "Episodes caught" in printed(capsys, "evaluate", bundle, manifest)

    recording = manifest.with_name("person01-calm.edf")
    facts = json.loads(printed(capsys, "inspect", recording, "--json"))
    assert (facts["rate"], facts["samples"], facts["good_windows"]) == (256, 5120, 10)
    assert facts["channels"] == ["TP9", "AF7", "AF8", "TP10"]
    assert "256 Hz" in printed(capsys, "inspect", recording)


def test_a_label_cannot_steer_the_terminal(capsys, tmp_path):
    small_bundle(labels=("calm", "\x1b[2Jload")).save(tmp_path / "m.wakeband")
    output = printed(capsys, "inspect", tmp_path / "m.wakeband")
    assert "\x1b" not in output
    assert "\\x1b[2Jload" in output


def test_a_label_that_the_terminal_cannot_show_is_escaped(tmp_path):
    small_bundle(labels=("calm", "müde")).save(tmp_path / "m.wakeband")
    command = [sys.executable, "-m", "wakeband", "inspect", tmp_path / "m.wakeband"]
    output = subprocess.check_output(command, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert b"m\\xfcde" in output


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("manifest.csv", "already an input"),
        ("person01-calm.edf", "already an input"),
        ("nowhere/m.wakeband", "does not exist"),
        (".", "is a folder"),
    ],
)
def test_a_bad_destination_is_refused_before_any_work(manifest, capsys, out, cause):
    assert main(["train", str(manifest), "--out", str(manifest.parent / out)]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert "Features" not in error


def test_the_api_and_the_command_decide_alike(bundle, manifest, capfd):
    recording = manifest.with_name("person02-overloaded.edf")
    lines = printed(capfd, "run", bundle, "--source", f"file:{recording}", "--json").splitlines()
    decisions = [decision.to_dict() for decision in wakeband.run(bundle, recording)]
    assert len(decisions) == len(lines)
    for decision, line in zip(decisions, map(json.loads, lines), strict=True):
        assert decision == {key: line[key] for key in decision}  # the outputs add keys of their own
    assert len(decisions) == 37


def test_the_public_names_are_these_and_import_no_trainer():
    assert " ".join(wakeband.__all__) == (
        "Bundle Decision InputError Manifest Profile evaluate inspect run train"
    )
    code = "from wakeband import *; import sys; print({'scipy', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    assert wakeband.SearchSelector("ga").get_params()["search"] == "ga"
