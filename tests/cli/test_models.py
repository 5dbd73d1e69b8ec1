import dataclasses
import json

import pytest

import wakeband
from tests.support.bundles import small_bundle
from tests.support.costs import one_round_of_timing
from wakeband._cli import main
from wakeband_bridge.simulation import write_study
from wakeband_edge.bundle import builtin


@pytest.fixture(autouse=True)
def shipped(tmp_path, monkeypatch):
    """One small model in place of those that ship."""
    monkeypatch.setattr(builtin, "FOLDER", tmp_path)
    scores = {"balanced_accuracy": 0.75, "smoothed_balanced_accuracy": 0.875}
    training = {"description": "Simulated load.", "credit": "Nobody et al."}
    bundle = dataclasses.replace(small_bundle(), scores=scores, training=training)
    bundle.save(tmp_path / "load.wakeband")
    return bundle


def test_models_are_listed_with_their_scores_and_credit(capsys, shipped):
    assert main(["models"]) == 0
    text = capsys.readouterr().out
    for fact in ("builtin:load", "Simulated load.", "AF7, TP9", "0.75 a window", "Nobody et al."):
        assert fact in text
    assert main(["models", "--json"]) == 0
    [model] = json.loads(capsys.readouterr().out)
    assert (model["name"], model["scores"]) == ("builtin:load", shipped.scores)


@one_round_of_timing()
def test_a_builtin_name_works_wherever_a_bundle_is_named(tmp_path, capsys, shipped):
    manifest = write_study(tmp_path / "study", people=1, seconds=10, seed=0)
    [recording] = manifest.parent.glob("*overloaded.edf")
    (costs := tmp_path / "costs.json").touch()
    for words, key in [
        (["inspect", "builtin:load"], "features"),
        (["run", "builtin:load", f"--source=file:{recording}"], "state"),
        (["evaluate", "builtin:load", str(manifest)], "balanced_accuracy"),
        (["bench", "builtin:load", f"--save-costs={costs}"], "step_us"),
    ]:
        assert main([*words, "--json"]) == 0, words
        assert key in json.loads(capsys.readouterr().out.splitlines()[-1])
    assert wakeband.Bundle.load("builtin:Load").fingerprint == shipped.fingerprint
    assert wakeband.inspect("builtin:load")["features"] == list(shipped.features)
    assert "overloaded" in {each.label for each in wakeband.run("builtin:load", recording)}


@pytest.mark.parametrize("name", ["builtin:lod", "builtin:", "builtin:../models/load"])
@pytest.mark.parametrize(
    "words", [["inspect"], ["bench"], ["run", "--source=sim"]], ids=lambda words: words[0]
)
def test_an_unknown_name_is_answered_with_the_known_ones(capsys, words, name):
    assert main([*words, name]) == 2
    assert "no built-in model has this name. Choose from builtin:load." in capsys.readouterr().err
