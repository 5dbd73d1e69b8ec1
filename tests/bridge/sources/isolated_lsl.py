"""The LSL source against real outlets. Only test_lsl.py may start these."""

import threading

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.headsets import running
from tests.support.outlets import BLOCK, assert_isolated, emotiv_pro, muse_lsl, outlet
from tests.support.pauses import short_pauses
from tests.support.recordings import MUSE, samples_of
from tests.support.streams import reading
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import from_array, open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.sources import SourceOptions, open_source
from wakeband_bridge.sources.device import Unavailable
from wakeband_bridge.stream import Chunk, StreamInfo

assert_isolated()


@pytest.fixture
def _short_pauses():
    with short_pauses({"sources.lsl._SEARCH_SECONDS": 0.2, "sources.lsl._PROBE_SECONDS": 0.2}):
        yield


quick = pytest.mark.usefixtures("_short_pauses")


def connect(spec, wanted=None, **options):
    return open_source(spec, SourceOptions(**options)).connect(wanted, threading.Event())


def square_waves(amplitude):
    return lambda first: amplitude * np.outer([1, 2], (-1) ** np.arange(BLOCK))


@quick
def test_muse_lsl_from_absence_through_every_fault_and_back():
    with reading("lsl") as reader:
        reader.silence("no EEG stream is on the network")
        with outlet("Muse", ("X", "Y"), 52, square_waves(1), kind="ACC"), muse_lsl() as faults:
            info = reader.until(StreamInfo)
            assert (info.rate, info.channels) == (256, HEADSETS["muse"].electrodes)
            assert info.rails == ((-999.5, 999.5),) * 4
            assert info.coupling == 1.5
            reader.unbroken(512)
            faults.begin("drop")
            reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")
            faults.begin("silence")
            reader.silence("no samples from lsl")
            faults.clear()
            reader.until(Chunk)
        reader.silence("its outlet has gone")
        with muse_lsl(address="00:55:DA:B0:00:02"):
            reader.silence("only Muse (EEG)")
        with muse_lsl():
            assert reader.until(Chunk).gap


@quick
def test_an_athena_through_muse_lsl_has_its_own_rails():
    with outlet("Muse", ("TP9", "AF7"), 256, square_waves(725)), reading("lsl") as reader:
        assert reader.until(StreamInfo).rails == ((-724.8, 724.8),) * 2


@quick
def test_emotiv_pro_s_other_channels_are_set_aside_and_its_counter_is_used():
    stamps = {"clock": lambda seconds: 7.0 + seconds // 3}
    with emotiv_pro(interpolated=range(5, 8), **stamps) as faults, reading("lsl") as reader:
        assert reader.until(StreamInfo).channels == HEADSETS["epoc"].electrodes
        chunk = reader.until(Chunk, lambda chunk: chunk.gap == "3 samples lost")
        assert np.abs(chunk.samples - 4200).max() < 1000
        reader.unbroken(120)
        faults.begin("drop")
        reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")


@pytest.mark.parametrize(
    ("unit", "amplitude", "clock"),
    [("-3", 0.02, lambda seconds: 3 + seconds), ("", 2e-5, lambda seconds: 1.8e12 + 1e3 * seconds)],
    ids=["stated millivolts, uptime", "evident volts, Unix milliseconds"],
)
@quick
def test_units_and_clocks_are_converted(unit, amplitude, clock):
    timing = {"unit": unit, "clock": clock}
    with (
        outlet("Amp", ("EEG T3", "ECG"), 250, square_waves(amplitude), **timing),
        reading("lsl:Amp") as reader,
    ):
        assert reader.until(StreamInfo).channels == ("T7",)
        np.testing.assert_allclose(np.abs(reader.unbroken(300)), 20, rtol=1e-5)


@quick
def test_an_unlabelled_stream_takes_flags_and_is_never_taken_at_a_false_rate():
    options = {"channels": ("none", "Cz"), "unit": "mV"}
    with (
        outlet("Slow", ("", ""), 250, square_waves(0.01), speed=0.2),
        reading("lsl", **options) as reader,
    ):
        assert reader.until(StreamInfo).channels == ("Cz",)
        chunk = reader.until(Chunk, lambda chunk: "of 250 samples a second" in (chunk.gap or ""))
    np.testing.assert_allclose(np.abs(chunk.samples), 20, rtol=1e-5)


def test_the_wrong_outlet_is_never_guessed():
    with muse_lsl(address="A"), muse_lsl(address="B"):
        with pytest.raises(InputError, match="Name one: lsl:MuseA or lsl:MuseB"):
            connect("lsl")
        with pytest.raises(InputError, match="lacks F3"):
            connect("lsl:MuseB", wanted=("F3",))
        with pytest.raises(Unavailable, match="no EEG stream 'Other'"):
            connect("lsl:Other")


def test_a_simulated_wearer_raises_an_alert_and_a_loose_electrode_is_named(tmp_path):
    small_bundle().save(tmp_path / "small.wakeband")
    overloaded = [from_array(Wearer(0).samples(30, 1), 256, MUSE)]
    with (
        muse_lsl(overloaded, speed=10) as faults,
        running(tmp_path / "small.wakeband", "lsl") as run,
    ):
        run.until("alert")
        faults.begin("loose")
        run.until("bad_signal", "TP9: railed")


@quick
def test_a_real_recording_comes_through_unchanged(data):
    recording = open_recording(data / "muse" / "subjecta-relaxed-1.csv")
    with muse_lsl([recording]), reading("lsl:Muse") as reader:
        samples = reader.unbroken(512)
    played = np.tile(samples_of(recording), 2)  # the outlet starts over at the end
    starts = np.flatnonzero(np.abs(played[:, :-512] - samples[:, :1]).max(axis=0) < 1e-3)
    assert any(np.allclose(samples, played[:, at : at + 512], atol=1e-3) for at in starts)
