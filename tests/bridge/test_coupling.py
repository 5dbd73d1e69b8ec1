"""Each source states its high-pass, or states that it does not know."""

import edfio
import numpy as np
import pytest
from scipy import signal

import wakeband
from tests.support.recordings import MUSE, eeg, save_stream, saved, table_text, xdf_stream
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.files import from_array, from_mne, open_recording
from wakeband_bridge.headsets import GANGLION, HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, StreamInfo

LAB = ("Fp1", "Fp2")


def edf_with(folder, prefiltering="", labels=LAB, reach=1000):
    signals = [
        edfio.EdfSignal(
            np.arange(1024.0) % 128 if label == "COUNTER" else row,
            128,
            label=label,
            physical_dimension="uV",
            physical_range=(-reach, reach),
            prefiltering=prefiltering,
        )
        for label, row in zip(labels, eeg(len(labels)), strict=True)
    ]
    return saved(folder, edfio.Edf(signals).to_bytes(), "recording.edf")


@pytest.mark.parametrize(
    ("field", "labels", "coupling", "warned"),
    [
        ("", LAB, None, None),
        ("", MUSE, None, None),
        ("HP:0Hz LP:0Hz N:0Hz", LAB, None, None),
        ("HP:NaN LP:70", LAB, None, None),
        ("HP: DC; LP: 417 Hz", LAB, 0, None),
        ("HP:0.1Hz LP:75Hz N:50Hz", LAB, 0.1, None),
        ("HP:0,3Hz", LAB, 0.3, None),
        ("HP:0.3s LP:70Hz", LAB, 0.531, None),
        ("HP:0.1Hz", MUSE, None, None),
        ("HP:1Hz LP:50Hz", MUSE, None, "1 Hz"),
        ("HP:0.500000Hz LP:45.000000Hz", LAB, None, "0.5 Hz"),
        ("BP:5-50Hz", LAB, None, "5 Hz"),
        ("HP:1.5Hz (order 1) HP:2", MUSE, None, "2 Hz"),
    ],
)
def test_an_edf_header_gives_the_coupling_or_a_warning(tmp_path, field, labels, coupling, warned):
    facts = wakeband.inspect(edf_with(tmp_path, field, labels))
    assert facts["coupling"] == coupling
    assert [f"filter at {warned}," in each for each in facts["warnings"]] == [True] * bool(warned)


def test_run_warns_of_a_filter_that_hides_closures(tmp_path, caplog):
    open_source(f"file:{edf_with(tmp_path, 'HP:1Hz')}")
    assert "high-pass filter at 1 Hz" in caplog.text


def test_mne_knows_of_a_filter(caplog):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(eeg() / 1e6, mne.create_info(list(MUSE), 128, "eeg"), verbose="error")
    assert (from_mne(raw).info.coupling, from_mne(raw).eyelid_warnings) == (None, ())
    list(wakeband.run("builtin:eyes-muse", raw.filter(2, None, verbose="error")))
    assert "high-pass filter at 2 Hz" in caplog.text


@pytest.mark.parametrize(
    ("labels", "reach", "coupling"),
    [
        (LAB, 187_500, 0),
        (LAB, 15_686, 0.38),
        (("COUNTER", "INTERPOLATED", *HEADSETS["epoc"].electrodes), 1000, 0.16),
        (("COUNTER", "INTERPOLATED", *HEADSETS["insight"].electrodes), 1000, 0.5),
        (HEADSETS["epoc"].electrodes, 1000, None),
    ],
)
def test_a_vendors_edf_has_its_headsets_coupling(tmp_path, labels, reach, coupling):
    assert open_recording(edf_with(tmp_path, "", labels, reach)).info.coupling == coupling


@pytest.mark.parametrize(
    ("board", "inputs", "coupling"),
    [
        ("BoardGanglionNative", 4, 0.38),
        ("BoardCytonSerialDaisy", 16, 0),
        ("BoardBrainFlowSynthetic", 8, None),
        (None, 4, 0.38),
        (None, 8, 0),
    ],
)
def test_the_openbci_guis_file_has_its_boards_coupling(tmp_path, board, inputs, coupling):
    title = f"%OpenBCI Raw EXG Data\n%Number of channels = {inputs}\n%Sample Rate = 200 Hz\n"
    title += f"%Board = OpenBCI_GUI${board}\n" if board else ""
    columns = {f"EXG Channel {index}": row for index, row in enumerate(eeg(inputs))}
    text = title + table_text({"Sample Index": np.arange(1024) % 256, **columns})
    assert open_recording(saved(tmp_path, text)).info.coupling == coupling


@pytest.mark.parametrize(("name", "coupling"), [(b"MuseS-12", 1.5), (b"stream 1", None)])
def test_an_xdf_stream_is_told_by_its_name(tmp_path, name, coupling):
    stream = xdf_stream(1, "EEG", 256, np.arange(1024) / 256, eeg(), labels=MUSE)
    path = saved(tmp_path, b"XDF:" + stream.replace(b"stream 1", name), "recording.xdf")
    assert open_recording(path).info.coupling == coupling


@pytest.mark.parametrize("coupling", [None, 0, 0.38, 1.5])
def test_our_own_recording_keeps_the_coupling(tmp_path, coupling):
    events = [StreamInfo(256, MUSE, coupling=coupling), Chunk(eeg(), 0)]
    save_stream(tmp_path / "saved.edf", *events)
    recording = open_recording(tmp_path / "saved.edf")
    assert (recording.info.coupling, recording.eyelid_warnings) == (coupling, ())


@pytest.mark.parametrize(
    ("source", "coupling"),
    [
        ("ganglion", 0.38),
        ("muse", 1.5),
        ("brainflow:ganglion", 0.38),
        ("brainflow:athena", 1.5),
        ("brainflow:daisy:/dev/null", 0),
        ("brainflow:synthetic", None),
    ],
)
def test_a_driver_states_its_headsets_coupling(source, coupling):
    pytest.importorskip("brainflow" if ":" in source else "bleak")
    assert [each.coupling for each in open_source(source).possible_streams(None)] == [coupling]


@pytest.mark.parametrize(("headset", "coupling"), [("epoc-mastoid", 0.16), ("insight", 0.5)])
def test_headsets_with_one_reference_keep_their_own_coupling(headset, coupling):
    source = open_source("sim:1", SourceOptions())
    source.act_out(["open", "closed"], {"headset": headset})
    assert next(stream_events(source, wanted=["AF3", "AF4"])).coupling == coupling


def test_an_emulated_ganglion_filters_what_it_plays():
    step = 5000 + 300.0 * (np.arange(2000) >= 400)
    recording = from_array(step[None], 200, ["Fp1"])
    played = EmulatedSignal(["Fp1", None], 200, [recording], headset=GANGLION).take(2000)
    expected = signal.lfilter(*signal.butter(1, 0.38, "high", fs=200), step - 5000)
    np.testing.assert_allclose(played[0], expected, atol=2)
    assert np.isnan(played[1]).all()
    assert EmulatedSignal(MUSE, 200, nodding=True, headset=GANGLION).wearer.coupling == 0.38
