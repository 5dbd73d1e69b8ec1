"""The unit's commands around each run, with scripts in place of systemd's tools and the speaker.

tests/boot has the real ones.
"""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from tests.support.outputs import mock_pins
from wakeband._cli import main
from wakeband_edge.outputs import rhythms, sound
from wakeband_edge.service import failure

PROGRAMS = {
    "systemctl": 'echo "$JOBS"',
    "systemd-notify": 'echo "$1" >>notified',
    "sleep": 'echo "$1" >>slept',
    "cut": 'echo "$UPTIME"',
    "aplay": 'if [ "$1" = -l ]; then echo "card 1: Speaker [USB], device 0"; else cat >>played; fi',
}


class Unit:
    def __init__(self, root):
        assert (
            main(["service", "install", "builtin:eyes-muse", "--source=sim", f"--root={root}"]) == 0
        )
        text = (root / "etc/systemd/system/wakeband.service").read_text()
        self.text = re.sub(r" (/etc/|/usr/local/)", rf" {root}\1", text).replace(" -I ", " ")
        self.root, self.uptime = root, 0
        for name, script in PROGRAMS.items():
            (root / name).write_text(f"#!/bin/sh\n{script}\n")
            (root / name).chmod(0o755)

    def run(self, key, python=sys.executable, jobs=""):
        line = re.search(rf"^{key}=-(.+)", self.text, re.M)[1].replace(sys.executable, python)
        variables = {"PATH": f"{self.root}:/usr/bin:/bin", "RUNTIME_DIRECTORY": str(self.root)}
        variables |= {"JOBS": jobs, "UPTIME": str(self.uptime)}
        subprocess.run(shlex.split(line), cwd=self.root, env=os.environ | variables, check=True)

    def fail_after(self, seconds):
        """Start, and fail with a stand-in for the announcement. Return the wait before it."""
        self.run("ExecStartPre")
        pause = int(self.take("slept") or 0)
        if pause:
            assert int(self.take("notified").split(b"=")[-1]) > 1e6 * pause
        self.uptime += seconds
        self.run("ExecStopPost", python="true")
        return pause

    def take(self, name):
        (path := self.root / name).touch()
        content = path.read_bytes()
        path.unlink()
        return content


@pytest.fixture
def unit(tmp_path):
    return Unit(tmp_path)


@pytest.mark.parametrize("damaged", [False, True])
def test_an_end_that_nobody_asked_for_is_heard(unit, damaged):
    if damaged:
        (unit.root / "etc/wakeband/wakeband.toml").write_bytes(b"\xff\0\xff")
    unit.run("ExecStopPost", jobs="7 wakeband.service start running")
    assert sound._tones(rhythms.STANDBY[:2]).tobytes() in unit.take("played")
    assert "\nRestart=always\n" in unit.text


@pytest.mark.parametrize("job", ["stop", "restart"])
def test_a_stop_by_hand_is_silent_and_ends_the_waits(unit, job):
    assert [unit.fail_after(1) for _ in range(4)][-1]
    unit.run("ExecStopPost", jobs=f"7 wakeband.service {job} running")
    assert (unit.take("played"), unit.fail_after(1)) == (b"", 0)


def test_three_falling_notes_are_heard_even_without_python(unit):
    unit.run("ExecStopPost", python="/nonexistent/python")
    samples = np.frombuffer(unit.take("played"), np.uint8) - 128.0
    notes = samples[16000:].reshape(3, -1)
    pitches = np.abs(np.fft.rfft(notes, 8000)).argmax(axis=1)
    assert pitches == pytest.approx([tone.pitch for tone in rhythms.STANDBY], rel=0.03)


def test_a_monitor_that_keeps_failing_is_started_ever_more_rarely_until_it_lasts(unit):
    pauses = [unit.fail_after(20) for _ in range(12)]
    assert pauses == [0, 0, 0, 30, 60, 120, 240, 480, 960, 1920, 3600, 3600]
    assert [unit.fail_after(300) for _ in range(5)] == [3600, 0, 0, 0, 0]


def test_the_buzzer_tells_it_too_and_a_dead_speaker_does_not_keep_it_quiet(tmp_path):
    (path := tmp_path / "wakeband.toml").write_text(
        'bundle = "none"\nsource = "sim"\nsound = {player = ["false"]}\ngpio = {buzzer = 18}'
    )
    with mock_pins() as pins:
        assert failure.announce_failure(path)
        assert sum(change.state for change in pins.pin(18).states) == len(rhythms.STANDBY)
    path.write_text(path.read_text().replace("buzzer", "led"))
    assert not failure.announce_failure(path)
