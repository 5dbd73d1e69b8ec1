"""Rows that only set the alert thresholds."""

import pytest

from tests.support.manifests import load, noise, refusal, write_edf
from wakeband_trainer.data.manifest import Manifest

TRAINED = "path,subject,label,thresholds_only\na.edf,ann,rest,\nb.edf,ann,load,No\n"


@pytest.mark.parametrize("yes", ["yes", "TRUE", "1", "1.0"])
def test_they_bring_neither_labels_nor_electrodes(folder, yes, caplog):
    write_edf(folder / "muse.edf", 7, channels=("AF7", "AF8"), rate=256)
    manifest = load(folder, f"{TRAINED}muse.edf,bob,calm,{yes}\n")
    assert [entry.spans[0].thresholds_only for entry in manifest.entries] == [False, False, True]
    assert (manifest.labels, manifest.last_label) == (("rest", "load"), "load")
    assert manifest.channels == ("F3", "F4")
    assert not caplog.records


def test_another_answer_is_refused(folder):
    assert "row 4: thresholds_only is 'maybe'" in refusal(
        folder, f"{TRAINED}sub/c.edf,bob,rest,maybe\n"
    )


def test_they_are_not_enough(folder):
    assert "for thresholds only" in refusal(folder, "path,label,thresholds only\na.edf,rest,yes\n")


def test_a_column_of_thresholds_is_something_else(folder):
    assert load(folder, "path,label,thresholds\na.edf,rest,3\nb.edf,load,4\n").last_label == "load"


def test_in_memory():
    rows = [
        {"recording": noise(seed), "label": label, "rate": 128, "channels": "F3 F4"}
        | {"thresholds_only": only}
        for seed, (label, only) in enumerate([("rest", False), ("load", None), ("rest", True)])
    ]
    entries = Manifest.from_recordings(rows).entries
    assert [entry.spans[0].thresholds_only for entry in entries] == [False, False, True]
