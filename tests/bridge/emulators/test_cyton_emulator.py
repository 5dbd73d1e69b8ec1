import os

import numpy as np
import pytest

from tests.support.outputs import wait_until
from tests.support.pauses import short_pauses
from tests.support.streams import reading
from tests.support.tools import unavailable
from wakeband_bridge.emulators.cyton import FAULTS, CommandLink, CytonEmulator
from wakeband_bridge.emulators.faults import FaultSchedule, InjectedFault, parse_fault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import from_array
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources.brainflow.boards import load_brainflow


def emulator(port, model="cyton"):
    headset = HEADSETS[model]
    return CytonEmulator(port, EmulatedSignal(headset.electrodes, headset.rate), speed=8)


def read_with_brainflow(port, board_id, commands, until):
    """The EEG up to the sample that equals `until`."""
    from brainflow import BoardShim, BrainFlowInputParams

    try:
        load_brainflow()
    except InputError:
        unavailable("BrainFlow's native library does not load on this machine")
    parameters = BrainFlowInputParams()
    parameters.serial_port = str(port)
    board = BoardShim(board_id, parameters)

    def up_to_the_sample():
        eeg = board.get_current_board_data(100_000)[BoardShim.get_eeg_channels(board_id)]
        matches = np.flatnonzero(np.abs(eeg.T - until).max(axis=1) < 0.001)
        return [eeg[:, : index + 1] for index in matches]

    board.prepare_session()
    try:
        if commands:
            board.config_board(commands)
        board.start_stream()
        return wait_until(up_to_the_sample)[0]
    finally:
        board.release_session()


@pytest.mark.parametrize(
    ("model", "board_id", "gain"), [("cyton", 0, 24), ("daisy", 2, 24), ("cyton", 0, 6)]
)
def test_brainflows_driver_and_ours_decode_the_same_microvolts(tmp_path, model, board_id, gain):
    port = tmp_path / "port"
    commands = "".join(f"x{n}030110X" for n in range(1, 9)) if gain == 6 else ""
    with short_pauses(), emulator(port, model), reading(f"cyton:{port}", gain=gain) as reader:
        ours = reader.unbroken(300)
    with emulator(port, model):
        theirs = read_with_brainflow(port, board_id, commands, until=ours[:, -1])
    np.testing.assert_allclose(ours, theirs[:, -300:], rtol=1e-12)
    assert ours.std(axis=1).min() > 3


@pytest.mark.parametrize(("second_at", "arrives"), [(20, b"12"), (60, b"1"), (100, b"12")])
def test_the_dongle_wipes_what_comes_between_queueing_and_sending(second_at, arrives):
    link, writes = CommandLink(), {10: b"1", second_at: b"2"}
    relayed = [link.relay(writes.get(ms, b""), ms / 1000, streaming=False) for ms in range(300)]
    assert b"".join(relayed) == arrives
    assert relayed.index(arrives[: 1 + (second_at < 48)]) == 96


@pytest.mark.parametrize("rate", [128, 250, 256, 500, 2048])
def test_a_recording_keeps_its_frequency_and_size_at_the_headsets_rate(rate):
    times = np.arange(10 * rate) / rate
    too_fast = 30 * np.sin(2 * np.pi * 220 * times) * (rate > 440)
    signal = 4000 + 50 * np.sin(2 * np.pi * 35 * times) + too_fast
    performance = EmulatedSignal(["C3", None, "O1"], 250, [from_array(signal[None], rate, ["O1"])])
    samples = np.hstack([performance.take(n_times) for n_times in (1, 0, 999, 1000)])
    assert np.isnan(samples[:2]).all()
    amplitudes = np.abs(np.fft.rfft(samples[2])) / 1000
    assert amplitudes[[0, 35 * 8]] == pytest.approx([2 * 4000, 50], rel=0.002)
    assert np.delete(amplitudes, [0, 35 * 8]).max() < 0.1


def test_recordings_play_in_order_and_start_over():
    ramps = np.arange(500.0).reshape(2, 1, 250)
    performance = EmulatedSignal(["Fz"], 250, [from_array(ramp, 250, ["Fz"]) for ramp in ramps])
    np.testing.assert_array_equal(performance.take(1200)[0], np.arange(1200) % 500)


def test_a_recording_for_another_headset_is_refused():
    with pytest.raises(InputError, match="--channels TP9"):
        EmulatedSignal(["C3"], 250, [from_array(np.arange(500.0)[None], 250, ["TP9"])])


def test_faults_are_read_and_keep_their_times():
    texts = ["cut", "Loose:t3@0+3600", "unplug@3600.5"]
    faults = [parse_fault(text, FAULTS, ["T7", "Fz"]) for text in texts]
    assert faults == [
        InjectedFault("cut"),
        InjectedFault("loose", 0, 3600, "T7"),
        InjectedFault("unplug", 3600.5),
    ]
    schedule = FaultSchedule([*faults, InjectedFault("drop", 0, 0)])
    assert schedule.current() == faults[:2]
    assert np.isnan(schedule.loosened(np.zeros((2, 1)), ("T7", "Fz"))).tolist() == [[True], [False]]


@pytest.mark.parametrize("text", ["", "fire", "cut@", "cut@-1", "cut:Fz", "loose:O1", "loose:nose"])
def test_a_wrong_fault_is_refused(text):
    with pytest.raises(InputError, match="is no fault"):
        parse_fault(text, FAULTS, ["Fz"])


def test_the_port_replaces_nothing_but_a_killed_emulators_link(tmp_path):
    notes, link, stale = tmp_path / "notes", tmp_path / "link", tmp_path / "stale"
    notes.write_text("mine")
    link.symlink_to(notes)
    for port in (notes, link, tmp_path / "nowhere" / "port"):
        with pytest.raises(InputError, match="cannot be made a port"), emulator(port):
            pass
    assert link.read_text() == "mine"
    ends = os.openpty()
    stale.symlink_to(os.ttyname(ends[1]))
    for end in ends:
        os.close(end)
    with emulator(stale):
        assert stale.is_char_device()
    assert not stale.is_symlink()
