import pickle
import sys

import numpy as np
import pytest

from tests.support.recordings import eeg, gaps_of, said, samples_of, saved, spans_of
from wakeband_bridge.errors import InputError, MissingExtraError
from wakeband_bridge.files import from_mne, open_recording

mne = pytest.importorskip("mne")

SAMPLES = eeg(4, 1000)
NAMES = ["Fp1", "T3", "Cz", "VEOG"]


@pytest.fixture
def raw():
    info = mne.create_info(NAMES, 250, ["eeg", "eeg", "eeg", "eog"])
    raw = mne.io.RawArray(SAMPLES / 1e6, info, first_samp=500, verbose="error")
    return raw.set_annotations(mne.Annotations([1, 2], [0, 1], ["calm", "task"]))


def assert_is_the_original(recording):
    recording = pickle.loads(pickle.dumps(recording))
    assert (recording.info.rate, recording.info.channels) == (250, ("Fp1", "T7", "Cz"))
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:3], rtol=1e-6)
    assert spans_of(recording) == [("calm", 1, 2), ("task", 2, 3)]


def test_a_raw_object_is_read_and_later_changes_to_it_are_not(raw):
    recording = from_mne(raw)
    raw.crop(0, 1)
    assert_is_the_original(recording)


def test_bad_channels_are_left_out_and_joins_are_gaps(raw):
    raw.info["bads"] = ["Cz"]
    recording = from_mne(mne.concatenate_raws([raw, raw.copy()]))
    assert (recording.info.channels, gaps_of(recording)) == (("Fp1", "T7"), [(1000, 4)])
    assert "marked bad: Cz" in said(recording)


def test_microvolts_stored_as_volts_are_reported(raw):
    assert "Implausible scale" in said(
        from_mne(mne.io.RawArray(SAMPLES, raw.info, verbose="error"))
    )


def test_epochs_are_refused(raw):
    with pytest.raises(InputError, match=r"mne.io.Raw.*Epochs"):
        from_mne(mne.make_fixed_length_epochs(raw, verbose="error"))


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz"])
def test_fif(raw, tmp_path, name):
    raw.save(tmp_path / name, verbose="error")
    assert_is_the_original(open_recording(tmp_path / name))


def test_without_mne_the_message_names_the_extra(raw, tmp_path, monkeypatch):
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(MissingExtraError, match=r"a_raw.fif.*\[mne\]"):
        open_recording(tmp_path / "a_raw.fif")


def test_brainvision(tmp_path):
    channels = "".join(f"Ch{number}={name},,1,µV\n" for number, name in enumerate(NAMES, 1))
    header = saved(
        tmp_path,
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        "NumberOfChannels=4\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n"
        f"[Channel Infos]\n{channels}",
        "a.vhdr",
    )
    markers = (
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0\nMk2=Stimulus,S  1,251,1,0\n"
    )
    parts = [
        saved(tmp_path, markers, "a.vmrk"),
        saved(tmp_path, SAMPLES.T.astype("<f4").tobytes(), "a.eeg"),
    ]
    recording = open_recording(header)
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:3], rtol=1e-6)
    assert spans_of(recording) == [("Stimulus/S  1", 1, 4)]
    saved(tmp_path, f"{markers}Mk3=Response,R  1,501,1,0\nMk4=Stimulus,S  2,9000,1,0\n", "a.vmrk")
    recording = open_recording(header)
    assert spans_of(recording) == [("Stimulus/S  1", 1, 4), ("Response/R  1", 2, 4)]
    assert "1 annotation(s) that were outside data range" in said(recording)
    for part in parts:
        with pytest.raises(InputError, match=r"Name the .vhdr"):
            open_recording(part)
    (tmp_path / "renamed").mkdir()
    for part in (header, *parts):
        saved(tmp_path / "renamed", part.read_bytes(), f"b{part.suffix}")
    renamed = open_recording(tmp_path / "renamed/b.vhdr")
    np.testing.assert_array_equal(samples_of(renamed), samples_of(recording))
    assert (spans_of(renamed), "b.eeg and b.vmrk" in said(renamed)) == (spans_of(recording), True)
    parts[0].unlink()
    assert "'a.vmrk' not found" in said(open_recording(header))
    parts[1].unlink()
    with pytest.raises(InputError, match=r"a.vhdr.*a.eeg"):
        open_recording(header)


def test_eeglab(tmp_path):
    scipy_io = pytest.importorskip("scipy.io")
    events = [("calm", 251.0, 0.0), ("task", 501.0, 250.0)]
    fields = {
        "data": SAMPLES,
        "srate": 250.0,
        "nbchan": 4,
        "pnts": 1000,
        "trials": 1,
        "xmin": 0.0,
        "chanlocs": np.rec.fromarrays([NAMES], names=["labels"]),
        "event": np.rec.fromrecords(events, names=["type", "latency", "duration"]),
    }
    scipy_io.savemat(tmp_path / "a.set", {"EEG": fields}, appendmat=False)
    assert_is_the_original(open_recording(tmp_path / "a.set"))


def test_eeglab_saved_as_matlab_7_3(tmp_path):
    h5py = pytest.importorskip("h5py")
    pytest.importorskip("pymatreader")

    def store(group, name, value):
        """As MATLAB does: transposed, text as UTF-16, and an array of structs by reference."""
        if isinstance(value, list):
            parts = [
                store(file.require_group("#refs#"), f"{name}{n}", v) for n, v in enumerate(value)
            ]
            return group.create_dataset(name, data=[[p.ref] for p in parts], dtype=h5py.ref_dtype)
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field in value:
                store(item, field, value[field])
        else:
            kind = "char" if isinstance(value, str) else "double"
            array = np.uint16(list(map(ord, value))) if kind == "char" else np.float64(value)
            item = group.create_dataset(name, data=np.atleast_2d(array).T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    fields = {"data": SAMPLES, "srate": 250, "nbchan": 4, "pnts": 1000, "trials": 1, "xmin": 0}
    events = {"type": ["calm", "task"], "latency": [251, 501], "duration": [0, 250]}
    with h5py.File(tmp_path / "a.set", "w", userblock_size=512) as file:
        store(file, "EEG", fields | {"chanlocs": {"labels": NAMES}, "event": events})
    with (tmp_path / "a.set").open("r+b") as start:
        start.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_is_the_original(open_recording(tmp_path / "a.set"))


@pytest.mark.parametrize("fields", [{"data": SAMPLES, "fs": 250}, {"x": SAMPLES}, {"EEG": SAMPLES}])
def test_a_matlab_file_that_is_not_eeglabs_says_so(tmp_path, fields):
    pytest.importorskip("scipy.io").savemat(tmp_path / "a.mat", fields)
    with pytest.raises(InputError, match=r"MATLAB file, but no EEGLAB data set.*CSV"):
        open_recording(tmp_path / "a.mat")
