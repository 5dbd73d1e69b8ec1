"""`wakeband run` and `wakeband emulate` as processes, with a pseudo-terminal between them."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.headsets import trained_bundle
from tests.support.outputs import wait_until
from tests.support.pauses import WAKEBAND
from tests.support.streams import emulated_cyton
from wakeband._cli import main
from wakeband_bridge.files import open_recording


@contextmanager
def started(*words, wakeband=WAKEBAND):
    with subprocess.Popen([*wakeband, *words], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def read_until(process, states, words=""):
    """The JSON lines up to the next that has one of these states, and these words."""
    lines = []
    for line in map(json.loads, process.stdout):
        lines.append(line)
        assert line["t"] < 600, f"the state never became {states}"
        if line["state"] in states.split() and words in str([line["reason"], line["workarounds"]]):
            return lines
    raise AssertionError(f"the monitor ended with status {process.wait()}")


@pytest.fixture
def bundle(tmp_path):
    small_bundle(channels=("Fp2", "O1")).save(tmp_path / "model.wakeband")
    return tmp_path / "model.wakeband"


def test_each_fault_shows_as_its_state_and_no_window_is_judged_twice(bundle, tmp_path):
    unpatched = (sys.executable, "-m", "wakeband")
    with (
        emulated_cyton(tmp_path, speed=4, real_pauses=True) as cyton,
        started(
            "run", bundle, "--source", f"cyton:{cyton.port}", "--json", wakeband=unpatched
        ) as monitor,
    ):
        lines = read_until(monitor, "ok alert")
        for fault, state, words in [
            ("loose", "bad_signal", "O1: railed"),
            ("drop", "ok alert", "lost samples filled in"),
            ("silence", "no_signal", "no samples"),
        ]:
            cyton.faults.begin(fault, electrode="O1")
            lines += read_until(monitor, state, words)
            cyton.faults.clear()
            lines += read_until(monitor, "ok alert")
        monitor.send_signal(signal.SIGSTOP)
        with pytest.raises(subprocess.TimeoutExpired):
            monitor.wait(1.5)
        monitor.send_signal(signal.SIGCONT)
        lines += read_until(monitor, "no_signal", "skipped to the present")
        lines += read_until(monitor, "ok alert")
    times = [line["t"] for line in lines]
    assert times == sorted(times)
    judged = [line["t"] for line in lines if line["label"]]
    assert len(judged) == len(set(judged))
    assert all(bool(line["label"]) == (line["state"] in ("ok", "alert")) for line in lines)


def test_a_signal_stops_the_board(bundle, tmp_path):
    with (
        emulated_cyton(tmp_path, speed=4) as cyton,
        started("run", bundle, "--source", f"cyton:{cyton.port}", "--json") as monitor,
    ):
        read_until(monitor, "ok alert")
        monitor.send_signal(signal.SIGTERM)
        assert monitor.wait(60) == 0
        wait_until(lambda: not cyton.board.streaming)


def test_the_emulate_command_prints_its_source_and_removes_its_port(bundle, tmp_path):
    port, wiring = tmp_path / "port", ["--channels", "O1,none,Fp2" + ",none" * 6]
    words = ["daisy", "--port", port, "--speed", "4", "--fault", "loose:Fp2", *wiring]
    with started("emulate", *words) as emulator:
        source = emulator.stdout.readline().strip()
        with started("run", bundle, "--source", source, "--json", *wiring) as monitor:
            assert (
                read_until(monitor, "bad_signal", "rail")[-1]["reason"] == "Fp2: railed or clipped"
            )
        emulator.terminate()
        assert emulator.wait(60) == 0
    assert source == f"cyton:{port}"
    assert not port.is_symlink()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--speed", "nan"], "Give 0.1 to 100"),
        (["--fault", "fire"], "is no fault"),
        (["--channels", "Fz" + ",none" * 8], "names 9 inputs"),
        (["nowhere.edf"], "nowhere.edf"),
    ],
)
def test_wrong_input_to_emulate_ends_with_one_message(capfd, words, complaint):
    assert main(["emulate", "cyton", *words]) == 2
    output = capfd.readouterr()
    assert complaint in output.err
    assert not output.out


def test_a_real_recording_raises_the_same_alert_through_the_emulator(data, tmp_path, capfd):
    rest, load = (data / "eegmat" / f"Subject00_{part}.edf" for part in (1, 2))
    bundle = str(trained_bundle(tmp_path, "cyton", rest=rest, load=load))

    def mean_probability(lines):
        return np.mean([line["probabilities"]["load"] for line in lines if line["label"]])

    capfd.readouterr()
    assert main(["run", bundle, "--source", f"file:{load}", "--json"]) == 0
    from_file = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    with (
        emulated_cyton(tmp_path, [open_recording(load)], speed=40) as cyton,
        started("run", bundle, "--source", f"cyton:{cyton.port}", "--json") as monitor,
    ):
        lines = read_until(monitor, "alert")
        while sum(bool(line["label"]) for line in lines) < len(from_file):
            lines += read_until(monitor, "ok alert")
    assert mean_probability(lines) == pytest.approx(mean_probability(from_file), abs=0.05)
