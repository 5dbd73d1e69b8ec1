"""Inputs that are modelled on public bug reports."""

import numpy as np
import pytest

from tests.support.manifests import timeline
from tests.support.recordings import MUSE, samples_of, spans_of
from wakeband._cli import main
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.data.montage import derive_montage

EYES = [("baseline", 0, 60), ("open", 60, 125), ("closed", 135, 235)]


@pytest.fixture
def find(data):
    return lambda pattern: next((data / "faults").rglob(pattern))


@pytest.mark.parametrize(
    ("name", "rate", "n_samples", "labels"),
    [
        ("01a*", 256, 6912, []),
        ("05a*", 128, 5120, [("10", 4, 22), ("20", 22, 40)]),
        ("06a*intervals.csv", 128, 5120, [("Eyes_Opened", 2, 10), ("Eyes_Closed", 14, 22)]),
        ("10a*", 1000, 4000, []),
        ("11a*", 256, 3072, []),
        ("17a*", 250, 2000, []),
    ],
)
def test_recordings(find, name, rate, n_samples, labels):
    recording = open_recording(find(name))
    assert (recording.info.rate, recording.n_samples) == (rate, n_samples)
    assert (spans_of(recording), recording.timeline.gaps) == (labels, ())


@pytest.mark.parametrize(
    ("name", "expected"),
    [("02a*", [("open", 30, 1410), ("closed", 1470, 2870)]), ("12a*", EYES), ("15a*", EYES)],
)
def test_workbooks(find, name, expected):
    assert timeline(load_manifest(find(name))) == expected


def test_refusals(find, tmp_path, capsys):
    with pytest.raises(InputError, match="row 4: the label is #N/A"):
        load_manifest(find("13a*"))
    with pytest.raises(InputError, match="OpenMuse"):
        open_recording(find("16a*"))
    assert main(["dataset", "bids", str(find("03a*")), "--out", str(tmp_path)]) == 2
    assert "at 30000.0 s). Their times seem to be in milliseconds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        (
            "04a*",
            "--label awake --label tired --label asleep",
            [("awake", 0, 15), ("tired", 15, 30), ("asleep", 30, 60)],
        ),
        ("07a*", "", [("open", 0, 30), ("closed", 30, 60)]),
        (
            "08a*",
            "--column stage_human --label 0=awake --label 1=drowsy",
            [("awake", 0, 30), ("drowsy", 30, 60)],
        ),
    ],
)
def test_bids_sets(find, tmp_path, name, flags, expected):
    assert main(["dataset", "bids", str(find(name)), "--out", str(tmp_path), *flags.split()]) == 0
    assert timeline(load_manifest(tmp_path / "manifest.csv")) == expected * 2


@pytest.mark.parametrize(("name", "af7"), [("09a*.csv", [-1, 1]), ("14a*.csv", [0, 1])])
def test_a_muses_channels_under_other_names(find, name, af7):
    manifest = load_manifest(find(name))
    derived = derive_montage(manifest, headset="muse")[0].entries[0].recording
    assert {*derived.info.channels} == {*MUSE}
    expected = af7 @ samples_of(manifest.entries[0].recording)[:2]
    np.testing.assert_allclose(samples_of(derived)[derived.info.channels.index("AF7")], expected)
