"""Files as their tools wrote them."""

import functools
import pickle

import edfio
import numpy as np
import pytest

from tests.support.recordings import MUSE, gaps_of, said, samples_of
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings

CYTON, EPOC = HEADSETS["cyton"].electrodes, HEADSETS["epoc"].electrodes
NUMBERED = tuple(f"Ch{number}" for number in range(1, 9))
CLINICAL = ("Fp2", "Fp1", "F4", "F3", "C4", "C3", "P4", "P3", "O2", "O1", "F8", "F7")
CLINICAL += ("T8", "T7", "P8", "P7", "Fz", "Cz", "Pz")


@pytest.fixture
def formats(data):
    return data / "formats"


@pytest.fixture(scope="module")
def nameless(data, tmp_path_factory):
    """Opens a file once, from a copy whose name tells nothing."""

    @functools.cache
    def opened(name):
        copy = tmp_path_factory.mktemp("copy") / "nameless"
        copy.write_bytes((data / "formats" / name).read_bytes())
        return open_recording(copy)

    return opened


@pytest.mark.parametrize(
    ("name", "channels", "n_samples", "rate"),
    [
        ("openbci-v4.txt", CYTON, 2500, 250),
        ("openbci-v5.txt", CYTON, 2500, 250),
        ("openbci-v6.txt", CYTON, 2500, 250),
        ("openbci-2016.txt", CYTON, 2500, 250),
        ("muselsl-marker.csv", MUSE, 2560, 256),
        ("muselsl-uptime-clock.csv", MUSE, 2560, 256),
        ("mindmonitor-256hz.zip", MUSE, 3804, 256),
        ("emotivpro-v2.csv", EPOC, 5, 128),
        ("emotiv-legacy.csv", EPOC, 1280, 128),
        ("brainflow-ganglion.csv", NUMBERED[:4], 2000, 200),
        ("mixed-rates.edf", ("Fpz_Cz", "Pz_Oz"), 30_000, 100),
        ("EDF-PLUS-D.EDF", CLINICAL, 5800, 200),
        ("status-channel.bdf", ("C3", "C4", "Cz"), 5000, 500),
        ("clock-resets.xdf", NUMBERED, 27_815, pytest.approx(93, abs=0.2)),
    ],
)
def test_a_file_is_known_by_its_content(nameless, name, channels, n_samples, rate):
    pickled = pickle.dumps(nameless(name))
    recording = pickle.loads(pickled)
    assert (recording.info.channels, recording.info.rate) == (channels, rate)
    assert samples_of(recording).shape == (len(channels), n_samples)
    assert recording.n_samples == n_samples
    assert len(pickled) < 20_000


@pytest.mark.parametrize(
    ("name", "coupling"),
    [
        ("openbci-2016.txt", 0),
        ("openbci-v5.txt", 0),
        ("muselsl-marker.csv", 1.5),
        ("mindmonitor-256hz.zip", 1.5),
        ("emotivpro-v2.csv", 0.16),
        ("emotiv-legacy.csv", 0.16),
        ("brainflow-ganglion.csv", 0.38),
        ("status-channel.bdf", None),
        ("clock-resets.xdf", None),
    ],
)
def test_a_file_has_its_devices_coupling(nameless, name, coupling):
    assert nameless(name).info.coupling == coupling


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("openbci-header-only.txt", {}, "no samples"),
        ("muselsl-25hz.csv", {}, "about 25 Hz"),
        ("muselsl-25hz.csv", {"rate": 256}, "about 25 Hz"),
        ("mindmonitor-1hz.csv", {}, "one row a second.*Recording Interval"),
        ("emotiv-eye-state.csv", {}, "--rate or the manifest's `rate` column"),
        ("annotations-only.edf", {}, "no signals"),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(formats, name, options, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        open_recording(formats / name, **options)


def test_three_versions_of_the_openbci_gui_give_the_same_samples(formats, nameless):
    expected = np.loadtxt(
        formats / "openbci-v4.txt", delimiter=",", comments="%", usecols=range(1, 9)
    )
    for version in (4, 5, 6):
        recording = nameless(f"openbci-v{version}.txt")
        np.testing.assert_array_equal(samples_of(recording), expected.T)
        assert not gaps_of(recording)


def test_railed_channels_are_reported(nameless):
    (warning,) = (w for w in nameless("openbci-2016.txt").warnings if "railed" in w)
    assert [name for name in CYTON if name in warning] == ["C3", "C4", "P7", "P8", "O2"]


@pytest.mark.parametrize(
    "name", ["muselsl-uptime-clock.csv", "mindmonitor-256hz.zip", "emotiv-legacy.csv"]
)
def test_bursts_and_wrapping_counters_are_not_gaps(nameless, name):
    assert nameless(name).warnings == ()


def test_the_eye_state_table_has_labels_and_its_spikes_are_bad_signal(formats):
    recording = open_recording(formats / "emotiv-eye-state.csv", rate=128)
    table = np.loadtxt(formats / "emotiv-eye-state.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(samples_of(recording), table[:, :14].T)
    closed = sum(span.end - span.start for span in recording.annotations if span.label == "1")
    assert closed * 128 == pytest.approx(table[:, 14].sum())
    extractor = Extractor(["AF3.alpha"], SignalSettings(), recording.info)
    times, _, faults = extractor.extract(recording.chunks())
    spike = np.argmax(table[:, 0]) / 128
    assert faults[(times > spike) & (times < spike + 1)].all()
    assert faults.astype(bool).mean() < 0.3


def test_an_xdf_with_a_reset_clock_reports_its_gap_and_its_real_rate(nameless):
    recording = nameless("clock-resets.xdf")
    ((index, time),) = gaps_of(recording)
    assert time - index / recording.info.rate == pytest.approx(274, abs=1)
    assert "states 100 Hz, but its timestamps show about 93 Hz" in said(recording)


def test_long_gaps_in_a_muse_recording_leave_its_rate_alone(data):
    recording = open_recording(data / "muse" / "subjectb-relaxed-2.csv")
    stamps = np.loadtxt(recording.info.name, delimiter=",", skiprows=1, usecols=0)
    after = np.flatnonzero(np.diff(stamps) > 1) + 1
    indices, times = zip(*gaps_of(recording), strict=True)
    assert (recording.info.rate, list(indices)) == (256, after.tolist())
    np.testing.assert_allclose(times, stamps[after] - stamps[0], atol=1)


@pytest.mark.parametrize(
    ("name", "n_channels"),
    [
        ("eegmat/Subject00_2.edf", 19),
        ("eegmmidb/S001R01.edf", 64),
        ("formats/EDF-PLUS-D.EDF", 19),
        ("formats/mixed-rates.edf", 2),
        ("formats/status-channel.bdf", 3),
    ],
)
def test_samples_agree_with_edfio(data, name, n_channels):
    reference = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(data / name)
    expected = [signal.data for signal in reference.signals[:n_channels]]
    np.testing.assert_allclose(samples_of(open_recording(data / name)), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "rate", "n_channels", "labels", "warning"),
    [
        ("muse-late-marker.csv", 256, 4, {"1": 1, "2": 3.5}, "does not name"),
        ("markers-on-another-clock.xdf", 256, 4, {}, "Unix time"),
        ("gyro-y-beats-label.csv", 128, 4, {"rest": 0, "load": 5}, ""),
        ("noisy-trigger.bdf", 256, 4, {"rest": 0, "load": 5}, "'Trigger'"),
        ("emotiv-marker-stream.xdf", 256, 4, {"1": 1, "2": 5}, ""),
        ("cyton-short-trial.txt", 250, 8, {}, "a break of unknown length"),
        ("marker-value-column.csv", 256, 8, {"rest": 0.4, "load": 2.7}, ""),
        ("mind-monitor-markers.csv", 256, 4, {"/Marker/1": 0.4, "/Marker/2": 1.6}, ""),
        ("cyton-sd-card.TXT", 250, 8, {}, "gain"),
        ("muse-direct.csv", 256, 4, {}, ""),
        ("muse-player.csv", 256, 4, {}, ""),
        ("emokit.csv", 128, 4, {}, ""),
    ],
)
def test_files_that_invite_a_misreading(data, name, rate, n_channels, labels, warning):
    recording = open_recording(data / "faults" / name)
    assert (recording.info.rate, len(recording.info.channels)) == (rate, n_channels)
    assert {span.label: round(span.start, 1) for span in recording.annotations} == labels
    assert warning in said(recording) if warning else not recording.warnings
