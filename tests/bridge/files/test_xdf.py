import numpy as np
import pytest

from tests.support.recordings import eeg, gaps_of, said, samples_of, saved, spans_of, xdf_stream
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording

pytest.importorskip("pyxdf")

SAMPLES = eeg(3, 2560)
TIMES = 500 + np.arange(2560) / 256
LABELS = ("TP9", "AF7", "Right AUX")
EEG = xdf_stream(1, "EEG", 256, TIMES, SAMPLES, labels=LABELS)
MOTION = xdf_stream(2, "Accelerometer", 256, TIMES, eeg(9, 2560))


def opened(folder, *streams, **options):
    return open_recording(saved(folder, b"XDF:" + b"".join(streams), "a.xdf"), **options)


def test_markers_from_another_clock_label_the_eeg_across_a_gap(tmp_path):
    times = TIMES + 20 * (TIMES >= 505)
    stream = xdf_stream(1, "EEG", 256, times, SAMPLES / 1e3, labels=LABELS, unit="millivolts")
    markers = xdf_stream(3, "Markers", 0, [499, 502, 526], ["calm", "task", "müde"], offset=-9000)
    recording = opened(tmp_path, MOTION, markers, stream)
    assert recording.info.channels == ("TP9", "AF7")
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:2], rtol=1e-6)
    assert gaps_of(recording) == [(1280, pytest.approx(25))]
    assert spans_of(recording) == [("calm", 0, 2), ("task", 2, 26), ("müde", 26, 30)]


def test_numeric_markers_are_labels(tmp_path):
    markers = xdf_stream(3, "Markers", 0, [501, 503], np.array([[1, 2]]))
    assert spans_of(opened(tmp_path, EEG, markers)) == [("1", 1, 3), ("2", 3, 10)]


def test_of_two_eeg_streams_the_fuller_is_read_and_the_other_named(tmp_path):
    recording = opened(tmp_path, xdf_stream(4, "EEG", 256, TIMES, SAMPLES[:1]), EEG)
    assert "'stream 1' is read, and not 'stream 4'" in said(recording)


def test_unlabelled_channels_take_the_names_given(tmp_path):
    stream = xdf_stream(1, "EEG", 256, TIMES, SAMPLES)
    assert opened(tmp_path, stream).info.channels == ("Ch1", "Ch2", "Ch3")
    assert opened(tmp_path, stream, channels=["Fz", "-", "Oz"]).info.channels == ("Fz", "Oz")


def test_a_long_file_is_replayed_whole_in_pieces(tmp_path):
    samples = eeg(64, 5000)
    recording = opened(tmp_path, xdf_stream(1, "EEG", 500, np.arange(5000) / 500, samples))
    np.testing.assert_allclose(samples_of(recording), samples, rtol=1e-6)


def test_a_cut_file_keeps_its_whole_chunks(tmp_path):
    recording = opened(tmp_path, EEG[:-100])
    np.testing.assert_allclose(samples_of(recording), SAMPLES[:2, :-128], rtol=1e-6)
    assert "cut off" in said(recording)


def test_a_chunk_that_claims_billions_of_markers_ends_the_file(tmp_path):
    markers = xdf_stream(3, "Markers", 0, [501], ["a"])
    recording = opened(tmp_path, EEG, markers[:-16] + b"\xff" * 4 + markers[-12:])
    assert (recording.n_samples, recording.annotations) == (2560, ())
    assert "damaged" in said(recording)


def test_a_file_without_eeg_names_its_streams(tmp_path):
    with pytest.raises(InputError, match=r"a.xdf.*type EEG.*stream 2 \(Accelerometer\)"):
        opened(tmp_path, MOTION)


def test_zero_is_a_marker_like_any_other(tmp_path):
    markers = xdf_stream(3, "Markers", 100, [501, 503, 504], np.array([[1.1, 0, 0]]))
    assert spans_of(opened(tmp_path, EEG, markers)) == [("1.1", 1, 3), ("0", 3, 4), ("0", 4, 10)]


def test_a_stream_with_a_number_for_each_sample_rests_at_zero(tmp_path):
    pulses = np.select([TIMES == 501, TIMES == 503], [1, 2])[np.newaxis]
    recording = opened(
        tmp_path,
        EEG,
        xdf_stream(3, "Markers", 256, TIMES, pulses),
        xdf_stream(4, "Markers", 256, TIMES, SAMPLES[:1]),
    )
    assert spans_of(recording) == [("1", 1, 3), ("2", 3, 10)]
    assert "'stream 4': it changes from sample to sample" in said(recording)


def test_a_markers_value_is_its_label_and_not_its_time(tmp_path):
    values = np.array([[1.7e9, 1.7e9], [1, 2], [1.7e9, 1.7e9]])
    labels = ("MarkerTime", "MarkerValue", "CurrentTime")
    markers = xdf_stream(3, "Markers", 0, [501, 503], values, labels=labels)
    assert spans_of(opened(tmp_path, EEG, markers)) == [("1", 1, 3), ("2", 3, 10)]


def test_a_marker_lasts_until_the_next_of_its_own_stream(tmp_path):
    task = xdf_stream(3, "Markers", 0, [500, 505], ["rest", "load"])
    keys = xdf_stream(4, "Markers", 0, [501], ["space"])
    assert spans_of(opened(tmp_path, EEG, task, keys)) == [
        ("rest", 0, 5),
        ("space", 1, 10),
        ("load", 5, 10),
    ]


@pytest.mark.parametrize(("first", "clock"), [(1, "1.0 to 5.0 s"), (1.7e9, "(Unix time)")])
def test_markers_on_another_clock_label_nothing_and_both_clocks_are_named(tmp_path, first, clock):
    markers = xdf_stream(3, "Markers", 0, [first, first + 4], ["rest", "load"])
    recording = opened(tmp_path, EEG, markers)
    assert recording.annotations == ()
    assert clock in said(recording)
    assert "the EEG from 500.0 to 510.0 s (uptime" in said(recording)


def test_markers_outside_the_recording_are_named(tmp_path):
    markers = xdf_stream(3, "Markers", 0, [470, 504, 520], ["early", "load", "late"])
    recording = opened(tmp_path, EEG, markers)
    assert spans_of(recording) == [("early", 0, 4), ("load", 4, 10)]
    assert "'early' at -30.0 s, 'late' at 20.0 s" in said(recording)


def test_markers_within_a_gap_keep_their_order(tmp_path):
    stream = xdf_stream(1, "EEG", 256, TIMES + 20 * (TIMES >= 505), SAMPLES, labels=LABELS)
    markers = xdf_stream(3, "Markers", 0, [510, 520], ["rest", "load"])
    assert spans_of(opened(tmp_path, stream, markers)) == [("rest", 10, 20), ("load", 20, 30)]
