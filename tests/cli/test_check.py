import json

import pytest

from tests.support.recordings import save_stream
from tests.support.signal_path import unworn_recording
from wakeband._cli import main
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, StreamInfo


@pytest.fixture
def source(tmp_path):
    """TP9 comes off after 6 s of 10."""
    wearer = Wearer(0)
    samples = wearer.samples(10, 0)
    samples[0, 6 * 256 :] = 0
    events = [StreamInfo(256, wearer.channels), Chunk(samples, 0)]
    save_stream(tmp_path / "loose.edf", *events)
    return f"file:{tmp_path / 'loose.edf'}"


def test_json_names_the_loose_electrode_and_stops_in_time(source, capsys):
    assert main(["check", "--source", source, "--json", "--seconds", "8"]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [line["state"] for line in lines] == ["ok"] * 9 + ["bad_signal"] * 4
    assert lines[-1]["t"] == 8
    assert lines[-1]["contact"] == {"TP9": "flat", "AF7": "good", "AF8": "good", "TP10": "good"}


def test_without_a_terminal_it_prints_changes_and_a_summary(source, capsys):
    assert main(["check", "--source", source]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == ["0:02  all electrodes are good", "0:06  bad signal: TP9: flat"]
    assert lines[2:4] == [
        "TP9   good in  52% of windows; otherwise flat",
        "AF7   good in 100% of windows",
    ]


def test_an_absent_headset_is_reported_until_the_time_is_up(tmp_path, capsys):
    assert main(["check", "--source", f"cyton:{tmp_path}/absent", "--seconds", "2"]) == 0
    assert "At the end: no signal" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words", [["sim:1"], ["sim", "--seconds", "nan"], ["sim", "--seconds", "0"]]
)
def test_too_short_a_check_is_refused(words):
    assert main(["check", "--source", *words]) == 2


def test_an_unworn_headset_is_said_to_be_so(tmp_path, capsys):
    source = f"file:{unworn_recording(tmp_path)}"
    assert main(["check", "--source", source, "--json"]) == 0
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert (last["state"], last["worn"]) == ("bad_signal", False)
    assert main(["check", "--source", source]) == 0
    assert "At the end: bad signal: the headset is not being worn" in capsys.readouterr().out
