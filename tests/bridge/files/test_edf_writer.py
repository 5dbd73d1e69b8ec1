import errno
import os
import tempfile
import threading
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.outputs import wait_until
from tests.support.recordings import save_stream
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import edf_writer, open_recording
from wakeband_bridge.files.edf_writer import Saver
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, Silence, StreamInfo

RATE = 250
INFO = StreamInfo(RATE, ("Fp1", "O2", "Fpz_Cz"))
CYTON = StreamInfo(RATE, INFO.channels, ((-187_500, 187_500),) * 3)
EEG = Wearer(0, rate=RATE, channels=INFO.channels).samples(60, 0)
HALF_STEP = 0.0626


@pytest.fixture
def path(tmp_path):
    return tmp_path / "drive.edf"


def piece(first, last, gap=None, samples=EEG):
    return Chunk(samples[:, first:last], first / RATE, gap)


def on_timeline(path):
    """Each sample at its own time, and NaN between."""
    recording = open_recording(path)
    rate = recording.info.rate
    placed = np.full((len(recording.info.channels), round(recording.duration * rate)), np.nan)
    for chunk in recording.chunks():
        first = round(chunk.time * rate)
        placed[:, first : first + chunk.samples.shape[1]] = chunk.samples
    return placed


def marks(path, prefix):
    return [mark for mark in edfio.read_edf(path).annotations if mark.text.startswith(prefix)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "error"), [(".edf", HALF_STEP), (".bdf", 0.012)])
def test_offsets_gaps_and_labels_reach_every_reader(path, suffix, error):
    path, samples = path.with_suffix(suffix), EEG + np.array([[60_000], [-41_234], [4200]])
    with Saver(path, live=False) as writer:
        for event in [CYTON, piece(0, 600, samples=samples), piece(900, 1400, "lost", samples)]:
            writer.add(event)
        writer.annotate("Müde\x14=1", 0.5, 2.25)
    expected = samples[:, :1400].copy()
    expected[:, 600:900] = np.nan
    np.testing.assert_allclose(on_timeline(path), expected, atol=error, rtol=0)
    assert open_recording(path).info.channels == INFO.channels
    assert all("gap" in warning for warning in open_recording(path).warnings)

    edf = (edfio.read_edf if suffix == ".edf" else edfio.read_bdf)(path)
    assert edf.is_continuous
    np.testing.assert_allclose(
        edf.signals[1].data[900:1400], samples[1, 900:1400], atol=error, rtol=0
    )
    labelled = [(0.5, 1.75, "Müde =1"), (2.4, 1.2, "BAD_ACQ_SKIP"), (5.6, 0.4, "BAD_ACQ_SKIP")]
    assert list(edf.annotations) == labelled

    raw = pytest.importorskip("mne").io.read_raw(path, verbose="warning")
    kept = raw.get_data(reject_by_annotation="NaN", units="uV")[:, :1400]
    np.testing.assert_allclose(kept, expected, atol=error, rtol=0)


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(130, 600)), min_size=1, max_size=10))
def test_every_sample_keeps_its_time(runs):
    events, expected, at = [INFO], np.full_like(EEG, np.nan), 0
    for lost, count in runs:
        first, at = at + lost, at + lost + count
        events.append(piece(first, at, "lost" if lost else None))
        expected[:, first:at] = EEG[:, first:at]
    with tempfile.TemporaryDirectory() as folder:
        save_stream(Path(folder, "a.edf"), *events)
        saved = on_timeline(Path(folder, "a.edf"))
    np.testing.assert_allclose(saved, expected[:, :at], atol=HALF_STEP, rtol=0)


def test_a_storm_of_gaps_leaves_no_filling_unmarked(path):
    save_stream(
        path,
        INFO,
        *(piece(at, at + 3, "lost") for at in range(0, 2500, 5)),
        piece(2500, 3000, "lost"),
    )
    saved = on_timeline(path)
    assert np.nanmax(np.abs(saved - EEG[:, :3000])) < HALF_STEP
    assert np.isfinite(saved[:, 2500:]).all()


@pytest.mark.parametrize("rate", [173.61, 255.98, 2048])
def test_the_rate_is_kept(path, rate):
    save_stream(path, StreamInfo(rate, INFO.channels), piece(0, 5000))
    assert open_recording(path).info.rate == pytest.approx(rate, rel=1e-6)


def test_drift_beyond_the_range_is_taken_out_and_can_be_put_back(path):
    samples = EEG + np.outer([20_000, 0, -9000], np.linspace(0, 1, EEG.shape[1])) + 50_000
    save_stream(path, CYTON, *(piece(at, at + 50, samples=samples) for at in range(0, 15_000, 50)))
    offsets = np.zeros_like(samples)
    for mark in marks(path, "BAD_offset"):
        for name, offset in (change.split("=") for change in mark.text.split()[1:]):
            offsets[INFO.channels.index(name), round(mark.onset * RATE) :] = float(offset)
    assert len(np.unique(offsets[0])) in range(4, 8)
    np.testing.assert_allclose(on_timeline(path) + offsets, samples, atol=HALF_STEP, rtol=0)


@pytest.mark.filterwarnings("error")
def test_what_the_format_cannot_hold_is_marked(path):
    samples = EEG.copy()
    samples[0, :300], samples[1, 800], samples[2, 1100:1102] = np.nan, np.inf, [1e308, -1e308]
    save_stream(path, INFO, piece(0, 1500, samples=samples))
    assert [mark[:2] for mark in marks(path, "BAD_missing")] == [(0, 1), (1, 0.2), (3.2, 0.004)]
    assert [mark[:2] for mark in marks(path, "BAD_clipped")] == [(4.4, 0.008)]
    sound = np.abs(samples[:, :1500]) < 1000
    np.testing.assert_allclose(on_timeline(path)[sound], EEG[:, :1500][sound], atol=HALF_STEP)


def test_a_devices_rails_are_the_files(path):
    save_stream(path, StreamInfo(RATE, INFO.channels, ((-1000, 999.5),) * 3), piece(0, 500))
    np.testing.assert_allclose(open_recording(path).info.rails, [(-1000, 999.5)] * 3, atol=0.02)


def test_no_file_is_overwritten(path):
    for first in (0, 500, 1000):
        save_stream(path, INFO, Chunk(EEG[:, first : first + 250], 0.0))
    for first, name in [(0, "drive.edf"), (500, "drive-2.edf"), (1000, "drive-3.edf")]:
        saved = on_timeline(path.with_name(name))
        np.testing.assert_allclose(saved, EEG[:, first : first + 250], atol=HALF_STEP)


def test_other_electrodes_or_a_long_silence_begin_a_new_file(path):
    other = StreamInfo(RATE, ("C3",))
    events = [INFO, piece(0, 250), Silence(2, "off"), INFO, piece(750, 1000)]
    events += [other, Chunk(EEG[:1, :250], 5), Chunk(EEG[:1, :250], 1e6, "off")]
    with Saver(path, live=False) as writer:
        for event in events:
            writer.add(event)
    assert [(file.start, file.end) for file in writer.saved] == [(0, 4), (5, 6), (1e6, 1e6 + 1)]
    assert [on_timeline(file.path).shape for file in writer.saved] == [
        (3, 1000),
        (1, 250),
        (1, 250),
    ]


def test_no_samples_leave_no_file(path):
    save_stream(path, INFO, Silence(1, "off"))
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("name", ["drive.csv", "missing/drive.edf"])
def test_a_bad_path_is_refused_at_once(tmp_path, name):
    with pytest.raises(InputError, match="drive"):
        Saver(tmp_path / name, live=True)


@pytest.mark.parametrize("lost_bytes", [1, 700, 2500])
def test_a_power_cut_in_the_middle_of_a_record_costs_only_the_end(path, lost_bytes):
    save_stream(path, INFO, piece(0, 2500))
    os.truncate(path, path.stat().st_size - lost_bytes)
    np.testing.assert_allclose(on_timeline(path)[:, :2000], EEG[:, :2000], atol=HALF_STEP)


@pytest.fixture
def room(monkeypatch):
    """The bytes to which a file can grow. A write beyond them is cut short, as on a full disk."""
    room, write = {"bytes": 8000}, edf_writer.AppendOnlyFile._write

    def limited(file, position, content):
        write(file, position, content[: max(room["bytes"] - position, 0)])
        if position + len(content) > room["bytes"]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(edf_writer.AppendOnlyFile, "_write", limited)
    monkeypatch.setattr(edf_writer, "_SYNC_SECONDS", 0.01)
    return room


@pytest.mark.filterwarnings("error")
def test_a_full_disk_keeps_whole_records_and_saving_resumes(path, room, monkeypatch, caplog):
    monkeypatch.setattr(edf_writer, "_RETRY_SECONDS", 0)
    with Saver(path, live=True) as writer:
        writer.add(INFO)
        writer.add(piece(0, 2500))
        wait_until(lambda: writer.problem)
        room["bytes"] = 10**9
        writer.add(piece(2500, 3000))
    assert "No space left" in caplog.text
    assert edfio.read_edf(path).duration == 3
    assert [(file.start, file.end) for file in writer.saved] == [(0, 3), (10, 12)]
    resumed = on_timeline(path.with_name("drive-2.edf"))
    np.testing.assert_allclose(resumed, EEG[:, 2500:3000], atol=HALF_STEP)


def test_a_full_disk_fails_a_finite_stream_and_leaves_no_empty_file(path, room):
    room["bytes"] = 100
    with pytest.raises(InputError, match="No space left"):
        save_stream(path, INFO, piece(0, 2500))
    assert not path.exists()


def test_a_disk_that_hangs_holds_up_no_live_stream(path, monkeypatch, caplog):
    hanging, released = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (hanging.set(), released.wait()))
    monkeypatch.setattr(edf_writer, "_SYNC_SECONDS", 0.01)
    monkeypatch.setattr(edf_writer, "_MOST_WAITING_BYTES", 30_000)
    with Saver(path, live=True) as writer:
        writer.add(INFO)
        writer.add(piece(0, 250))
        assert hanging.wait(30)
        for first in range(250, 10_000, 250):
            writer.add(piece(first, first + 250))
        released.set()
        wait_until(lambda: writer.saved and writer.saved[0].end > 1)
        writer.add(piece(10_000, 10_500))
    saved = on_timeline(path)
    assert np.isnan(saved[:, 5000:10_000]).all()
    assert np.isfinite(saved[:, :1000]).all()
    np.testing.assert_allclose(saved[:, 10_000:], EEG[:, 10_000:10_500], atol=HALF_STEP)
    assert "too slow" in caplog.text
