"""Files that earlier releases wrote. They are never regenerated: a new format gets a new folder."""

import json
import zipfile

import numpy as np
import pytest

import wakeband
from tests.support.bundles import FIXTURES, ROBUST, robust_bundle
from tests.support.signal_path import thermal_noise
from wakeband_bridge.simulation import NoddingWearer
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle.archive import pack
from wakeband_edge.bundle.selftest import features_of
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.fields import Fields
from wakeband_edge.signal.settings import SignalSettings

VERSION_1 = FIXTURES / "bundle-v1"
VERSION_2 = FIXTURES / "bundle-v2"
VERSION_3 = FIXTURES / "bundle-v3"


@pytest.mark.parametrize(("name", "profile"), [("plain", None), ("calibrated", "profile.json")])
def test_version_1_opens_whole_and_decides_as_it_did(name, profile):
    path = VERSION_1 / f"{name}.wakeband"
    with zipfile.ZipFile(path) as archive:
        stored = json.loads(archive.read("bundle.json"))
    facts = wakeband.inspect(path)
    assert {key: facts[key] for key in stored} == stored

    decisions = wakeband.run(
        path, VERSION_1 / "wearer.edf", profile=profile and VERSION_1 / profile
    )
    expected = json.loads((VERSION_1 / "probabilities.json").read_text())[name]
    assert [each.probabilities["overloaded"] for each in decisions] == pytest.approx(
        expected, abs=1e-4
    )


def test_version_1_learns_its_baseline_as_it_did(tmp_path):
    path, profile = VERSION_1 / "calibrated.wakeband", tmp_path / "me.json"
    decisions = list(wakeband.run(path, VERSION_1 / "wearer.edf", save_profile=profile))
    stored = json.loads((VERSION_1 / "probabilities-without-profile.json").read_text())
    found = [each.probabilities and each.probabilities["overloaded"] for each in decisions]
    assert found == pytest.approx(stored["calibrated"], abs=1e-4)
    means = wakeband.Profile.load(VERSION_1 / "profile.json").means
    assert wakeband.Profile.load(profile).means == pytest.approx(means, abs=1e-4)


def test_version_1_stays_version_1_when_it_is_saved_again(tmp_path):
    wakeband.Bundle.load(VERSION_1 / "calibrated.wakeband").save(tmp_path / "copy.wakeband")
    copy = wakeband.Bundle.load(tmp_path / "copy.wakeband")
    assert copy.format_version == 1
    wakeband.Profile.load(VERSION_1 / "profile.json").rows_for([copy])


def test_version_2_opens_whole_and_decides_as_it_did():
    with zipfile.ZipFile(ROBUST) as archive:
        stored = json.loads(archive.read("bundle.json"))
    facts = wakeband.inspect(ROBUST)
    assert {key: facts[key] for key in stored} == stored
    assert stored["format_version"] == 2

    profile = VERSION_2 / "profile.json"
    decisions = list(wakeband.run(ROBUST, VERSION_2 / "wearer.edf", profile=profile))
    expected = json.loads((VERSION_2 / "probabilities.json").read_text())["robust"]
    found = [each.probabilities["overloaded"] for each in decisions]
    assert found == pytest.approx(expected, abs=1e-4)
    workarounds = {phrase for each in decisions for phrase in each.workarounds}
    assert workarounds >= {"eye movement at F3", "muscle activity at O1", "without O1"}


def test_version_3_opens_whole_and_decides_as_it_did_beside_another_bundle():
    path = VERSION_3 / "eyelids.wakeband"
    with zipfile.ZipFile(path) as archive:
        stored = json.loads(archive.read("bundle.json"))
    assert wakeband.inspect(path) == stored
    assert stored["format_version"] == 3

    bundles = [path, VERSION_1 / "calibrated.wakeband"]
    decisions = wakeband.run(bundles, VERSION_3 / "wearer.edf", profile=VERSION_3 / "profile.json")
    found = [each.detectors[1].score for each in decisions]
    alpha = json.loads((VERSION_3 / "scores.json").read_text())[1::3]
    # Drift is followed only from the first blink on, which moves alpha's score a little.
    assert found == pytest.approx(alpha, abs=3e-3)


@pytest.mark.parametrize(
    ("electrodes", "coupling", "rhythms"),
    [(["TP9", "TP10"], 1.5, ("TP9", "TP10")), (["Fp1", "Fp2"], 0.0, ("O1", "O2"))],
)
def test_version_3s_eyelids_become_the_network_with_their_electrodes(electrodes, coupling, rhythms):
    with zipfile.ZipFile(VERSION_3 / "eyelids.wakeband") as archive:
        stored = json.loads(archive.read("bundle.json"))["eyelids"]
        stored |= {"electrodes": electrodes, "coupling": coupling}
        for channels, expected in ((["O1", "O2"], rhythms), (["O1"], tuple(electrodes))):
            model = EyelidModel.from_fields(Fields(stored, "eyelids"), archive.read, channels)
            assert (model.channels, model.coupling) == ((*electrodes, *expected), coupling)
            assert model.onnx == wakeband.Bundle.load("builtin:eyes-muse").eyelids.onnx


def test_version_3_alerts_after_its_own_wait_and_is_saved_as_it_was(tmp_path):
    with zipfile.ZipFile(VERSION_3 / "eyelids.wakeband") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    stored = json.loads(members["bundle.json"])
    stored["eyelids"]["closed_seconds"] = 4.0
    (tmp_path / "old.wakeband").write_bytes(
        pack(members | {"bundle.json": json.dumps(stored).encode()})
    )
    bundle = wakeband.Bundle.load(tmp_path / "old.wakeband")
    wearer = NoddingWearer(0, channels=bundle.channels, reference="Fpz", coupling=1.5)
    wearer.act("closed", 20)
    decisions = wakeband.run(bundle, wearer.samples(26, 0), rate=256, channels=bundle.channels)
    alert = next(each for each in decisions if each.alert_level)
    assert (alert.detector, 24 <= alert.t <= 25) == ("eyelids", True)

    bundle.save(tmp_path / "again.wakeband")
    with zipfile.ZipFile(tmp_path / "again.wakeband") as archive:
        assert json.loads(archive.read("bundle.json")) == stored
        assert archive.read("eyelids.onnx") == members["eyelids.onnx"]


def test_version_4_opens_whole_and_its_network_answers_as_it_did():
    folder = VERSION_3.with_name("bundle-v4")
    with zipfile.ZipFile(folder / "network.wakeband") as archive:
        stored = json.loads(archive.read("bundle.json"))
    assert wakeband.inspect(folder / "network.wakeband") == stored
    assert stored["format_version"] == 4

    decisions = wakeband.run(folder / "network.wakeband", folder / "wearer.edf")
    expected = json.loads((folder / "scores.json").read_text())
    assert [each.detectors[0].score for each in decisions] == pytest.approx(expected, abs=1e-3)
    assert max(expected) == 1


def test_a_profile_of_an_earlier_built_in_model_still_starts_and_alerts(caplog):
    profile = VERSION_2 / "profile-of-eyes-muse.json"
    decisions = wakeband.run("builtin:eyes-muse", "sim:50", profile=profile)
    assert [*dict.fromkeys(each.state for each in decisions)] == ["calibrating", "ok", "alert"]
    assert "earlier built-in model" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_opens_however_an_editor_saved_it(tmp_path, encoding):
    original = VERSION_2 / "profile.json"
    (tmp_path / "me.json").write_text(original.read_text(), encoding, newline="\r\n")
    profile = wakeband.Profile.load(tmp_path / "me.json")
    profile.rows_for([robust_bundle()])
    assert profile == wakeband.Profile.load(original)


def test_a_self_test_does_not_depend_on_what_the_gate_makes_of_its_signal():
    hiss, names = thermal_noise(256, 0, 1), ["O1.alpha"]
    info = StreamInfo(256, ("O1",))
    _, gated, _ = Extractor(names, SignalSettings(), info).extract([Chunk(hiss, 0.0)])
    assert np.isnan(gated).any()
    assert np.isfinite(features_of(hiss, 256, names, SignalSettings())).all()
