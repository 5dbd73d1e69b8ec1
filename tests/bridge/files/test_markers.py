"""Whatever looks like a label, a time or a rate is used, or named in a warning."""

import edfio
import numpy as np
import pytest

from tests.support.recordings import (
    EPOCH,
    eeg,
    said,
    saved,
    spans_of,
    table_text,
    xdf_stream,
)
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import from_mne, open_recording

RATE, INDEX = 128, np.arange(1280)
SAMPLES = eeg(1, len(INDEX))
PULSES = 7.0 * (INDEX == 256) + 9.0 * (INDEX == 640)
MARKED = [("7", 2, 5), ("9", 5, 10)]
INTERVALS = "latency,duration,type,marker_value,key\n2.0,1.5,Eyes_Opened,7,-1\n"


def edf(folder, name="a.edf", annotations=None, **others):
    kind, signal = edfio.Edf, edfio.EdfSignal
    if name.endswith("bdf"):
        kind, signal = edfio.Bdf, edfio.BdfSignal
    signals = [signal(SAMPLES[0], RATE, label="Cz")]
    for label, values in others.items():
        signals.append(signal(values, len(values) / 10, label=label, physical_range=(0, 1000)))
    kind(signals, annotations=annotations).write(folder / name)
    return folder / name


def table(folder, name="a.csv", **others):
    return saved(folder, table_text({"time": INDEX / RATE, "Cz": SAMPLES[0], **others}), name)


@pytest.mark.parametrize("name", ["MarkerValueInt", "MARKER_HARDWARE", "Event", "TRIG", "Stim 1"])
@pytest.mark.parametrize("kind", ["a.edf", "a.bdf", "a.csv", "a.xdf", "MNE"])
def test_markers_beside_the_samples_are_read_alike_in_every_format(tmp_path, kind, name):
    columns = {"MarkerIndex": PULSES * 2, "MarkerType": np.sign(PULSES), name: PULSES}
    names, values = ["Cz", *columns], np.vstack([SAMPLES, *columns.values()])
    if kind == "MNE":
        mne = pytest.importorskip("mne")
        info = mne.create_info(names, RATE, ["eeg", "misc", "misc", "stim"])
        values[0] /= 1e6
        recording = from_mne(mne.io.RawArray(values, info, verbose="error"))
    elif kind == "a.xdf":
        content = b"XDF:" + xdf_stream(1, "EEG", RATE, INDEX / RATE, values, labels=names)
        recording = open_recording(saved(tmp_path, content, kind))
    else:
        recording = open_recording((table if "csv" in kind else edf)(tmp_path, kind, **columns))
    assert (spans_of(recording), recording.warnings) == (MARKED, ())


@pytest.mark.parametrize("pulses", [PULSES[::8], np.roll(np.kron(PULSES, [1.0, 0, 0, 0]), 1)])
def test_a_signal_of_markers_may_have_another_rate(tmp_path, pulses):
    assert spans_of(open_recording(edf(tmp_path, Marker=pulses))) == MARKED


def test_an_annotation_of_one_sample_is_a_marker(tmp_path):
    notes = [edfio.EdfAnnotation(start, 1 / RATE, label) for label, start, _ in MARKED]
    assert spans_of(open_recording(edf(tmp_path, annotations=notes))) == MARKED


def test_labels_that_are_not_used_are_named(tmp_path):
    recording = open_recording(edf(tmp_path, annotations=[edfio.EdfAnnotation(10, None, "late")]))
    assert "get no time" in said(recording)
    assert "'late'" in said(recording)
    halves = {"label": np.where(INDEX < 640, "calm", "#N/A"), "stage": INDEX // 320}
    recording = open_recording(table(tmp_path, **halves))
    assert spans_of(recording) == [("calm", 0, 5)]
    assert "'#N/A'" in said(recording)
    assert "'stage' may hold labels" in said(recording)


@pytest.mark.parametrize("name", ["a.csv", "a.md.pm.bp.csv", "A.md.edf"])
def test_emotivpros_marker_file_replaces_the_markers_that_it_describes(tmp_path, name):
    path = (table if "csv" in name else edf)(tmp_path, name, MarkerValueInt=PULSES)
    saved(tmp_path, INTERVALS, "a_intervalMarker.csv")
    saved(tmp_path, INTERVALS.replace("Opened", "Other"), "a2_intervalMarker.csv")
    recording = open_recording(path)
    assert (spans_of(recording), recording.warnings) == ([("Eyes_Opened", 2, 3.5), MARKED[1]], ())
    with pytest.raises(InputError, match="Name the recording beside it"):
        open_recording(tmp_path / "a_intervalMarker.csv")


@pytest.mark.parametrize(
    ("name", "content", "warning"),
    [
        ("a_intervalMarker.csv", "", ""),
        ("a_intervalMarker.csv", INTERVALS.splitlines()[0], ""),
        ("a_intervalMarker.csv", INTERVALS.replace("1.5", "x"), "line 2: duration is 'x'"),
        ("a_intervalMarker.csv", INTERVALS.replace("2.0,1.5", "4000,1500"), "milliseconds"),
        ("a_markers.csv", "2,rest\n", "a_markers.csv beside it is not read"),
        ("a.json", '{"Markers": [{"label": "rest"}]}', "a.json beside it is not read"),
        ("a.json", '{"Markers": []}', ""),
    ],
)
def test_a_marker_file_that_is_not_used_is_named(tmp_path, name, content, warning):
    saved(tmp_path, content, name)
    recording = open_recording(table(tmp_path, MarkerValueInt=PULSES))
    assert spans_of(recording) == MARKED
    assert warning in said(recording) if warning else not recording.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_rate_may_stand_in_a_footer_or_a_column(tmp_path, encoding):
    below = table_text({"Cz": SAMPLES[0]}) + "# Sampling rate: 200 Hz\n"
    beside = table_text({"Cz": SAMPLES[0], "sampling_rate": INDEX * 0 + 200})
    for text in (below, beside):
        assert open_recording(saved(tmp_path, text.encode(encoding))).info.rate == 200


def test_advice_to_name_the_channels_is_given_only_where_it_works(tmp_path):
    columns = {"time": EPOCH + INDEX / RATE, "who": ["ann"] * 1280, "left": SAMPLES[0]}
    path = saved(tmp_path, table_text(columns))
    with pytest.raises(InputError, match=r"it has 'left'\).*--channels"):
        open_recording(path)
    assert open_recording(path, channels=["Fp1"]).info.channels == ("Fp1",)
    with pytest.raises(InputError, match="export it with a column for each electrode"):
        open_recording(saved(tmp_path, table_text(columns | {"left": ["[1 2]"] * 1280})))
