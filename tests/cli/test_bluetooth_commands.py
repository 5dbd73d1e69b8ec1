"""`wakeband emulate muse` and `emulate ganglion`, with the commands that read them."""

import signal
from pathlib import Path

import pytest

from tests.support.bluetooth import need_bluetooth, rehearse
from tests.support.headsets import emulate_command
from tests.support.outputs import wait_until
from wakeband._cli import main


@pytest.fixture(autouse=True)
def _bluetooth():
    need_bluetooth()


def test_an_athena_goes_from_check_to_an_alert(tmp_path):
    rehearse(tmp_path, "muse", "--model", "athena")


def test_a_killed_emulator_leaves_no_daemon(tmp_path):
    bus = tmp_path.parent / "a, bus"
    with emulate_command("muse", "--port", bus) as (process, source):
        assert source == ["muse", "--bluetooth-bus", str(bus)]
        assert bus.is_socket()
        process.send_signal(signal.SIGKILL)
        wait_until(lambda: not bus.exists())


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("muse --model 3", "2016, 2, s, athena"),
        ("ganglion --model athena", "2 or 3"),
        ("cyton --model 2", "is for muse and ganglion"),
        ("muse --channels F3", "electrodes are fixed"),
        ("ganglion --channels F3,F4,C3,C4,O1", "A ganglion has 4"),
        ("ganglion --fault battery", "is no fault"),
        ("muse --model athena --fault skip", "is no fault"),
        ("muse --port taken", "exists already"),
        ("muse --port missing/bus", "cannot be made a socket"),
    ],
)
def test_wrong_flags_are_refused(words, complaint, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("taken").write_text("mine")
    assert main(["emulate", *words.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert Path("taken").read_text() == "mine"
