import pickle

import numpy as np
import pytest

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.data.montage import derive_montage

RATE = 160
MUSE = HEADSETS["muse"].electrodes
LAB = ("Fpz", "AF7", "AF8", "T7", "T9", "T10", "TP7", "TP8", "P7", "P3", "Pz", "Oz", "O1")
TEN_TWENTY = ("Fp1", "Fp2", "F7", "F3", "F4", "F8", "T7", "Cz", "T8", "P7", "Pz", "P8")


def noise(channels, seed=0):
    rows = np.random.default_rng(seed).normal(0, 8, (len(channels), 20 * RATE + 7))
    return dict(zip(channels, rows, strict=True))


def manifest_of(*recordings):
    rows = [
        {"recording": [*each.values()], "rate": RATE, "channels": [*each], "label": "open"}
        for each in recordings
    ]
    return Manifest.from_recordings([row | {"subject": "ann"} for row in rows], scoring=True)


def read(entry):
    samples = np.hstack([chunk.samples for chunk in entry.recording.chunks()])
    return dict(zip(entry.recording.info.channels, samples, strict=True))


def faulty_windows(entry, electrode):
    extractor = Extractor([], SignalSettings(), entry.recording.info, electrodes=[electrode])
    return np.flatnonzero(extractor.extract(entry.recording.chunks())[2]).tolist()


def test_a_muse_is_measured_against_fpz_with_the_nearest_sites_behind_the_ears():
    lab = noise(LAB)
    derived, notes = derive_montage(manifest_of(lab), headset="muse")
    muse = read(derived.entries[0])
    assert {*derived.channels} == {*muse} == {*MUSE}
    np.testing.assert_allclose(muse["AF7"], lab["AF7"] - lab["Fpz"])
    np.testing.assert_allclose(muse["TP10"], (lab["T10"] + lab["TP8"]) / 2 - lab["Fpz"])
    assert notes == [
        "TP9 was not recorded, so the mean of T9 and TP7 stands in for it.",
        "TP10 was not recorded, so the mean of T10 and TP8 stands in for it.",
        "The muse headset measures against Fpz, so Fpz was subtracted.",
    ]


def test_the_ten_twenty_system_can_stand_in_for_a_muse():
    lab = noise(TEN_TWENTY)
    muse = read(derive_montage(manifest_of(lab), headset="muse")[0].entries[0])
    reference = (lab["Fp1"] + lab["Fp2"]) / 2
    np.testing.assert_allclose(muse["AF8"], (lab["Fp2"] + lab["F8"]) / 2 - reference)
    np.testing.assert_allclose(muse["TP9"], (lab["T7"] + lab["P7"]) / 2 - reference)


def test_a_recording_from_the_headset_passes_unchanged_beside_a_derived_one():
    manifest = manifest_of(noise(LAB), noise(MUSE, 1))
    derived, notes = derive_montage(manifest, headset="muse")
    assert derived.entries[1] is manifest.entries[1]
    assert derived.entries[0].digest != manifest.entries[0].digest
    assert {*derived.channels} == {*MUSE}
    assert all(note.endswith("(1 of 2 recordings).") for note in notes)
    assert derive_montage(derived, headset="muse") == (derived, [])


@pytest.mark.parametrize("dead_reference", [{}, {"P3": np.zeros(20 * RATE + 7)}])
def test_without_a_working_reference_the_shared_electrodes_are_still_used(dead_reference):
    manifest = manifest_of(noise(["O2", "O1", "Cz"]) | dead_reference)
    derived, notes = derive_montage(manifest, headset="epoc")
    assert (derived.channels, derived.entries) == (("O2", "O1"), manifest.entries)
    assert "the reference is unchanged" in notes[0]
    assert notes[1].startswith("Left out")


def test_pairs_are_differences_whatever_their_spelling_or_direction():
    lab, sleep = noise(LAB), noise(["Oz_Pz", "O1"], 1)
    derived, _ = derive_montage(manifest_of(lab, sleep), electrodes=["pz-oz", "O1"])
    first, second = map(read, derived.entries)
    np.testing.assert_allclose(first["Pz_Oz"], lab["Pz"] - lab["Oz"])
    np.testing.assert_array_equal(first["O1"], lab["O1"])
    np.testing.assert_array_equal(second["Pz_Oz"], -sleep["Oz_Pz"])


@pytest.mark.parametrize("source", ["Fpz", "T9"])
@pytest.mark.parametrize(
    ("seconds", "value"), [((8, 11), 3.0), ((0, 3), 3.0), ((8, 8.01), 600.0), ((19, 21), np.inf)]
)
def test_a_fault_on_a_source_spoils_the_same_windows_of_its_channels(source, seconds, value):
    lab = noise(LAB)
    lab[source][slice(*(round(time * RATE) for time in seconds))] = value
    manifest = manifest_of(lab)
    entry = derive_montage(manifest, headset="muse")[0].entries[0]
    expected = faulty_windows(manifest.entries[0], source)
    assert expected
    assert faulty_windows(entry, "TP9") == expected
    assert faulty_windows(entry, "AF8") == (expected if source == "Fpz" else [])


def test_derived_entries_can_be_sent_to_workers():
    entry = derive_montage(manifest_of(noise(LAB)), headset="insight")[0].entries[0]
    assert pickle.loads(pickle.dumps(entry)).digest == entry.digest


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"headset": "muse"}, "none of the muse headset's electrodes"),
        ({"headset": "muse", "electrodes": ["Cz"]}, "none of the muse headset's electrodes"),
        ({"electrodes": ["Cz", "CPz"]}, "not every recording has CPz"),
        ({"electrodes": ["Fpz_Cz"]}, "not every recording has Fpz_Cz"),
        ({"electrodes": []}, "an electrode named"),
    ],
)
def test_what_cannot_be_derived_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        derive_montage(manifest_of(noise(["Cz", "Pz"])), **options)


def paired(lab, pairs):
    return {pair: np.subtract(*map(lab.get, pair.split("-"))) for pair in pairs.split()}


@pytest.mark.parametrize(
    "pairs",
    [
        "Fpz-Cz AF7-Cz AF8-Cz TP9-Cz TP10-Cz",
        "TP9-Fpz AF7-Fpz AF8-Fpz TP10-Fpz",
        "Fpz-TP9 AF7-TP9 AF8-TP9 TP10-TP9",
        "Cz-Fpz Cz-AF7 Cz-AF8 Cz-TP9 Cz-TP10",
        "Fpz-AF7 AF7-TP9 Fpz-AF8 AF8-TP10",
    ],
)
def test_pairs_that_share_sites_give_a_headsets_channels(pairs):
    lab = noise([*MUSE, "Fpz", "Cz"])
    derived, notes = derive_montage(manifest_of(paired(lab, pairs)), headset="muse")
    muse = read(derived.entries[0])
    for name in MUSE:
        np.testing.assert_allclose(muse[name], lab[name] - lab["Fpz"], atol=1e-9)
    assert notes[-1] == "The muse headset measures against Fpz, so Fpz was subtracted."


def test_pairs_that_share_no_site_give_no_single_electrode():
    manifest = manifest_of(paired(noise(LAB), "Fpz-AF7 Pz-Oz"))
    with pytest.raises(InputError, match="none of the muse headset's"):
        derive_montage(manifest, headset="muse")


def test_a_2014_muse_is_a_muse_and_a_forehead_alone_is_not():
    old = noise(["TP9", "Fp1", "Fp2", "TP10"])
    derived, notes = derive_montage(manifest_of(old, noise(MUSE, 1)), headset="muse")
    np.testing.assert_array_equal([read(derived.entries[0])[n] for n in MUSE], [*old.values()])
    assert {*derived.channels} == {*MUSE}
    assert [note[:3] for note in notes] == ["Fp1", "Fp2"]
    with pytest.raises(InputError, match="none of the muse headset's"):
        derive_montage(manifest_of(noise(["Fp1", "Fp2"])), headset="muse")
