"""BrainFlow's real driver, on its playback and synthetic boards and on the emulated Cyton."""

import os
import re
import signal
import threading

import numpy as np
import pytest

from tests.support.bluetooth import emulated, performance_of
from tests.support.headsets import muse_table, playback
from tests.support.outputs import wait_until
from tests.support.pauses import short_pauses
from tests.support.streams import emulated_cyton, reading
from wakeband_bridge.emulators.cyton import ELECTRODE_OFFSETS
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import from_array
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, Silence, StreamInfo

pytest.importorskip("brainflow")

AS_MUSE = SourceOptions(brainflow=("master_board=muse_s",))


def board(tmp_path, model):
    return emulated_cyton(tmp_path, speed=8, model=model)


@pytest.fixture
def _no_release(monkeypatch):
    """BrainFlow sleeps for seconds while it releases a Bluetooth headset."""
    monkeypatch.setattr("wakeband_bridge.sources.brainflow._RELEASE_SECONDS", 0)


def driver_pid(source):
    return source._driver._process.pid


def test_a_muse_s_losses_are_found_by_its_counter_alone(tmp_path):
    samples = Wearer(0).samples(3, 0)
    kept = np.delete(np.arange(768), np.r_[240:252, 600:624])
    table = muse_table(samples, clock=12.0)[kept]
    table[:, 6] = muse_table(samples[:, kept], speed=4, clock=12.0)[:, 6]
    source = open_source(playback(tmp_path / "muse.tsv", table), AS_MUSE)
    with reading(source) as reader:
        info = reader.until(StreamInfo)
        reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")
        after = reader.until(Chunk, lambda chunk: chunk.gap == "24 samples lost")
        reader.silence("no samples from brainflow:playback")
    assert (info.rate, info.channels) == (256, ("TP9", "AF7", "AF8", "TP10"))
    assert info.rails == ((-999.5, 999.5),) * 4
    np.testing.assert_allclose(after.samples[:, 0], samples[:, 624], atol=1e-5)


@pytest.mark.parametrize(("block", "offset"), [(4, 0.0), (2, 8192 * 1450 / 16383)])
def test_an_athena_s_losses_and_rails_hold_for_any_preset_and_build(tmp_path, block, offset):
    samples, indices = Wearer(0).samples(5, 0), np.arange(1280)
    table = np.zeros((1280, 11))
    table[:, 0] = indices // 20 * 256 + indices // block % 256
    table[:, 1:5] = samples.T + offset
    table = np.delete(table, np.s_[1100:1112], axis=0)
    table[:, 9] = 1 + np.arange(len(table)) / 2000
    source = playback(tmp_path / "athena.tsv", table)
    with reading(source, brainflow=("master_board=athena",)) as reader:
        assert reader.until(StreamInfo).rails == ((-724.8, 724.8),) * 4
        after = reader.until(Chunk, lambda chunk: re.search(r"^\d|counter", chunk.gap or ""))
    assert after.gap == "12 samples lost"
    np.testing.assert_allclose(after.samples[:, 0], samples[:, 1112], atol=1e-5)


def test_a_real_ganglion_s_two_lost_packets_are_its_only_losses(tmp_path, data):
    table = np.loadtxt(data / "formats" / "brainflow-ganglion.csv")
    table[:, 13] = 1 + np.arange(len(table)) / 2000
    options = {"brainflow": ("master_board=ganglion",), "channels": ("Fp1", "none", "T3")}
    with reading(playback(tmp_path / "ganglion.tsv", table), **options) as reader:
        assert reader.until(StreamInfo).channels == ("Fp1", "T7")
        for _ in range(2):
            chunk = reader.until(Chunk, lambda chunk: re.search(r"^\d|counter", chunk.gap or ""))
            assert chunk.gap == "2 samples lost"
            assert chunk.samples[:, 0].tolist() in table[[708, 1438]][:, [1, 3]].tolist()


def test_the_cyton_is_set_up_survives_every_fault_and_is_released(tmp_path):
    options = {"wanted": ("C3", "O2"), "gain": 8}
    with board(tmp_path, "cyton") as cyton:
        cyton.faults.begin("unplug")
        with reading(f"brainflow:cyton:{cyton.port}", **options) as reader:
            reader.until(Silence)
            cyton.faults.clear()
            info = reader.until(StreamInfo)
            assert info.channels == ("C3", "O2")
            offsets = reader.unbroken(100).mean(axis=1)
            np.testing.assert_allclose(offsets, ELECTRODE_OFFSETS[[2, 7]], atol=300)
            assert np.flatnonzero(cyton.board.powered[:8]).tolist() == [2, 7]
            for fault, gap in [("drop", "12 samples lost"), ("cut", "lost"), ("garbage", "lost")]:
                cyton.faults.begin(fault)
                reader.until(Chunk, lambda chunk, gap=gap: gap in (chunk.gap or ""))
                cyton.faults.clear()
                reader.unbroken(300)
            cyton.faults.begin("loose", electrode="O2")
            reader.until(Chunk, lambda chunk: chunk.samples[1].min() >= info.rails[1][1])
            cyton.faults.begin("silence")
            reader.silence("no samples from")
            cyton.faults.clear()
            reader.until(Chunk)
            cyton.faults.begin("unplug")
            reader.silence("Plug in the dongle")
            cyton.faults.clear()
            assert reader.until(Chunk).gap
        wait_until(lambda: not cyton.board.streaming)


def test_a_daisy_s_counter_steps_by_two(tmp_path):
    with board(tmp_path, "daisy") as daisy, reading(f"brainflow:daisy:{daisy.port}") as reader:
        assert reader.until(StreamInfo).channels == HEADSETS["daisy"].electrodes
        np.testing.assert_allclose(reader.unbroken(150).mean(axis=1), ELECTRODE_OFFSETS, atol=300)
        daisy.faults.begin("drop")
        reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")


def test_a_cyton_is_not_taken_for_a_daisy(tmp_path):
    with (
        board(tmp_path, "cyton") as cyton,
        pytest.raises(InputError, match="has no Daisy"),
        reading(f"brainflow:daisy:{cyton.port}") as reader,
    ):
        reader.until(Chunk)


@short_pauses()
def test_a_driver_that_crashes_or_hangs_is_replaced():
    source = open_source("brainflow:synthetic")
    source.reconnect_after = 1.2
    with reading(source) as reader:
        reader.until(Chunk)
        os.kill(driver_pid(source), signal.SIGKILL)
        reader.silence("CRASHED")
        reader.until(Chunk)
        os.kill(hung := driver_pid(source), signal.SIGSTOP)
        reader.until(StreamInfo)
        reader.until(Chunk)
        assert driver_pid(source) != hung


def test_a_driver_that_blocks_while_connecting_holds_up_neither_silence_nor_a_stop(tmp_path):
    stop = threading.Event()
    with board(tmp_path, "cyton") as cyton:
        cyton.faults.begin("silence")  # BrainFlow waits 6 s for its greeting
        source = open_source(f"brainflow:cyton:{cyton.port}")
        for event in stream_events(source, stop=stop):
            assert event.reason.startswith("connecting to brainflow:cyton")
            pid = driver_pid(source)
            stop.set()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


@pytest.mark.usefixtures("_no_release")
def test_a_ganglion_with_firmware_2_is_found_in_lower_case_and_read_at_its_true_size():
    with emulated("ganglion-2", speed=4) as bluez:
        address = bluez.headsets[0].address
        assert address != address.lower()
        with reading(f"brainflow:ganglion:{address.lower()}") as reader:
            samples = reader.unbroken(800)[:, 400:]
    played = performance_of("ganglion-2").take(4000)
    assert samples.std(axis=1) == pytest.approx(played.std(axis=1), rel=0.5)


@pytest.mark.usefixtures("_no_release")
def test_an_athena_streams_with_its_led_off_and_its_losses_counted():
    with (
        emulated("athena", speed=4, faults=["drop"]) as bluez,
        reading("brainflow:athena") as reader,
    ):
        reader.until(Chunk, lambda chunk: chunk.gap == "12 samples lost")
        assert bluez.headsets[0].preset == "p21"


@pytest.mark.usefixtures("_no_release")
def test_a_muse_s_channels_are_never_out_of_step_for_a_reader_that_compares_them():
    same = np.tile(np.random.default_rng(0).normal(0, 30, 5120), (4, 1))
    recording = from_array(same, 256, HEADSETS["muse"].electrodes)
    source = open_source("brainflow:muse_2")
    with emulated("muse-2", recordings=[recording]) as bluez, reading(source) as reader:
        reader.until(Chunk)
        bluez.faults.begin("skip")
        reader.silence("out of step")
    delivered = np.hstack([event.samples for event in reader.seen if isinstance(event, Chunk)])
    assert np.ptp(delivered, axis=0).max() == 0
