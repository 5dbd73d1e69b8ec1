import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext

import numpy as np
import pytest
import serial

from tests.support.outputs import wait_until
from tests.support.pauses import short_pauses
from tests.support.streams import reading
from wakeband_bridge.emulators.cyton import ELECTRODE_OFFSETS, CytonEmulator
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import from_array
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source
from wakeband_bridge.sources.cyton import Cyton
from wakeband_bridge.stream import Chunk, Silence, StreamInfo


@pytest.fixture
def port(tmp_path):
    return tmp_path / "cyton"


@contextmanager
def emulating(port, model="cyton", speed=8.0, rate=None, real_pauses=False):
    """A board whose every input climbs by 1 uV a sample, from 100 uV times its number."""
    headset = HEADSETS[model]
    ramps = np.arange(20_000.0) + 100 * np.arange(len(headset.electrodes))[:, None]
    rate = rate or headset.rate
    recording = from_array(ramps, rate, headset.electrodes)
    performance = EmulatedSignal(headset.electrodes, rate, [recording])
    with (
        nullcontext() if real_pauses else short_pauses(),
        CytonEmulator(port, performance, speed=speed) as emulator,
    ):
        yield emulator


def check_ramps(reader, inputs):
    """No sample is false or from another input, and every loss is marked."""
    last = None
    for chunk in (event for event in reader.seen if isinstance(event, Chunk)):
        ramps = chunk.samples - (ELECTRODE_OFFSETS[inputs] + 100 * np.array(inputs))[:, None]
        first = round(ramps[0, 0])
        expected = np.broadcast_to(first + np.arange(ramps.shape[1]), ramps.shape)
        np.testing.assert_allclose(ramps, expected, atol=0.1)
        assert last is None or chunk.gap or first == last + 1
        last = expected[0, -1]
    assert last


@pytest.mark.parametrize(
    ("model", "wanted", "inputs", "gain"),
    [
        ("cyton", None, [*range(8)], None),
        ("cyton", ("O1", "C3"), [2, 6], 8),
        ("daisy", None, [*range(16)], None),
        ("daisy", ("Fp2", "T7"), [1, 12], 12),
    ],
)
def test_only_the_wanted_inputs_are_powered_and_read(port, model, wanted, inputs, gain):
    headset = HEADSETS[model]
    with emulating(port, model) as emulator:
        with reading(f"cyton:{port}", wanted=wanted, gain=gain) as reader:
            info = reader.until(StreamInfo)
            reader.unbroken(150)
        board = emulator.board
        wait_until(lambda: not board.streaming)
    assert (info.rate, info.coupling) == (headset.rate, 0)
    assert info.channels == tuple(headset.electrodes[index] for index in inputs)
    assert np.flatnonzero(board.powered[: len(headset.electrodes)]).tolist() == inputs
    assert set(board.gains[inputs]) == {gain or 24}
    check_ramps(reader, inputs)


@pytest.mark.parametrize(("model", "wanted"), [("cyton", ("C3", "O1")), ("daisy", None)])
def test_fifteen_of_fifteen_starts_stream_behind_a_dongle_that_wipes_commands(
    tmp_path, model, wanted
):
    def start(index):
        port = tmp_path / str(index)
        with emulating(port, model, speed=1, real_pauses=True) as emulator:
            stream = open_source(f"cyton:{port}").connect(wanted, threading.Event())
            with closing(stream):
                wait_until(lambda: emulator.link.n_wiped or stream.read())
                powered = emulator.board.powered[: len(HEADSETS[model].electrodes)]
                return not emulator.link.n_wiped and powered.sum() == len(stream.info.channels)

    with ThreadPoolExecutor(15) as pool:
        assert sum(pool.map(start, range(15))) == 15


def test_a_montage_of_eight_inputs_names_them_and_switches_a_daisy_off(port):
    montage = ("none", "t3", "", "Fz")
    with emulating(port, "daisy", rate=250), reading(f"cyton:{port}", channels=montage) as reader:
        info = reader.until(StreamInfo)
        reader.unbroken(50)
    assert (info.rate, info.channels) == (250, ("T7", "Fz"))
    check_ramps(reader, [1, 3])


def test_a_board_that_was_left_streaming_is_reset(port):
    with emulating(port, speed=1) as emulator:
        with serial.Serial(str(port)) as earlier:
            earlier.write(b"3x1000110Xb")
            earlier.read(500)
        with reading(f"cyton:{port}") as reader:
            reader.unbroken(20)
            assert emulator.board.powered.all()
    check_ramps(reader, [*range(8)])


@pytest.mark.parametrize(
    ("fault", "at_the_start", "reason"),
    [
        ("off", True, "same radio channel"),
        ("unplug", True, "no such port"),
        ("silence", True, "no Cyton answers"),
        ("off", False, "cannot reach the Cyton"),
        ("unplug", False, "Plug the dongle in"),
        ("silence", False, "no Cyton answers"),
    ],
)
def test_an_outage_is_reported_until_it_ends(port, monkeypatch, fault, at_the_start, reason):
    monkeypatch.setattr(Cyton, "reconnect_after", 0.3)
    monkeypatch.setattr("wakeband_bridge.sources.cyton.port._REPLY_SECONDS", 0.3)
    with emulating(port) as emulator, reading(f"cyton:{port}", wanted=("C4",), gain=8) as reader:
        if not at_the_start:
            reader.unbroken(20)
        emulator.faults.begin(fault)
        wait_until(lambda: port.exists() != (fault == "unplug"))
        assert reader.silence(reason).time < reader.until(Silence).time
        emulator.faults.clear()
        assert reader.until(Chunk).gap
        reader.unbroken(20)
    check_ramps(reader, [3])


@pytest.mark.parametrize("model", ["cyton", "daisy"])
@pytest.mark.parametrize(
    ("fault", "gap"), [("drop", "13 samples lost"), ("cut", "lost"), ("garbage", "lost")]
)
def test_damage_is_marked_and_gives_no_false_sample(port, model, fault, gap):
    with emulating(port, model, speed=16) as emulator, reading(f"cyton:{port}") as reader:
        emulator.faults.begin(fault)
        for _ in range(4):
            reader.until(Chunk, lambda chunk: (chunk.gap or "").endswith(gap))
    check_ramps(reader, [*range(len(HEADSETS[model].electrodes))])


@pytest.mark.parametrize("gain", [24, 6])
def test_a_loose_electrode_lies_beyond_the_rail(port, gain):
    with emulating(port) as emulator, reading(f"cyton:{port}", gain=gain) as reader:
        emulator.faults.begin("loose", electrode="C3")
        highest = np.array(reader.until(StreamInfo).rails)[:, 1]
        railed = reader.unbroken(20) >= highest[:, None]
    assert railed.sum(axis=1).tolist() == [0, 0, 20, 0, 0, 0, 0, 0]


def test_a_port_in_use_is_left_alone_until_it_is_free(port):
    with emulating(port), reading(f"cyton:{port}") as second:
        with reading(f"cyton:{port}") as first:
            first.unbroken(20)
            second.silence("another program")
            first.unbroken(20)
        second.unbroken(20)
    assert sum(isinstance(event, StreamInfo) for event in first.seen) == 1


@pytest.mark.parametrize(
    ("wanted", "channels", "complaint"),
    [
        (("TP9",), None, "lacks TP9.*--channels"),
        (("C3",), ("Fp1", "Fp2"), "lacks C3.*Fp1, Fp2"),
        (("C3", "F3"), None, "no Daisy, whose inputs carry F3"),
        (None, HEADSETS["epoc"].electrodes, "no Daisy"),
    ],
)
def test_electrodes_that_the_board_lacks_are_refused(port, wanted, channels, complaint):
    with emulating(port):
        with (
            pytest.raises(InputError, match=complaint),
            reading(f"cyton:{port}", wanted=wanted, channels=channels) as reader,
        ):
            reader.until(Chunk)
        serial.Serial(str(port), exclusive=True).close()


@pytest.mark.parametrize("name", ["notes.txt", "."])
def test_what_is_no_port_is_refused_and_left_as_it_is(tmp_path, name):
    (tmp_path / "notes.txt").write_text("mine")
    with (
        pytest.raises(InputError, match="is no serial port"),
        reading(f"cyton:{tmp_path / name}") as reader,
    ):
        reader.until(Chunk)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.skipif(os.geteuid() == 0, reason="root may open any port")
def test_a_forbidden_port_names_the_group_to_join(port):
    with emulating(port):
        port.chmod(0)
        with pytest.raises(InputError, match="dialout"), reading(f"cyton:{port}") as reader:
            reader.until(Chunk)


@pytest.mark.parametrize(
    ("spec", "options", "complaint"),
    [
        ("cyton", {}, "needs the dongle's port"),
        ("cyton:p", {"gain": 0}, "no gain of 0"),
        ("cyton:p", {"channels": ("Fp1", "nose")}, "'nose' is no electrode"),
        ("cyton:p", {"channels": ("T3", "T7")}, "T7 is named twice"),
        ("cyton:p", {"channels": ("none",)}, "names no electrode"),
        ("cyton:p", {"channels": ("-",) * 16 + ("Fz",)}, "names 17 inputs"),
    ],
)
def test_wrong_options_are_refused_before_connecting(spec, options, complaint):
    with pytest.raises(InputError, match=complaint):
        open_source(spec, SourceOptions(**options))
