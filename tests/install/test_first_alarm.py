"""The commands that a newcomer types first lead to an alarm, from an installed package.

They are taken from the README and the manual. An emulator stands in for the headset, a script for
the speaker, and a folder for the Pi's root. Commands other than `wakeband` are not run.
"""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import time
import wave
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.bluetooth import need_bluetooth
from tests.support.environments import Environment, dependencies
from tests.support.manual import PROJECT, blocks, commands, typed_commands
from wakeband_edge.outputs import rhythms

FIRST_ALARM, OWN_MODEL, README = (
    (PROJECT / name).read_text()
    for name in ("docs/first-alarm.md", "docs/own-model.md", "README.md")
)
CORTEX = ("epoc", "insight")
PATIENCE = 120
"""Seconds after which a command counts as hung."""
# It keeps each sound that it is given, under a name that appears only once the copy is whole.
SPEAKER = """#!/bin/sh
for sound; do :; done
cp "$sound" "$0.$$" && mv "$0.$$" "$0.$$.wav"
"""


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The programs of an environment with the extras that the page installs, and the trainer."""
    need_bluetooth()
    extras = [*re.search(r'pip install "\.\[(.+)\]"', FIRST_ALARM)[1].split(","), "train"]
    environment = Environment(tmp_path_factory.mktemp("installed") / "environment")
    environment.borrow(dependencies("wakeband", extras))
    environment.install(f"{wheel}[{','.join(extras)}]")
    return environment.folder / "bin"


def value_of(flag, words):
    return words[words.index(flag) + 1]


class Pi:
    """Runs commands in a folder of its own, which also holds /etc and /var."""

    def __init__(self, programs, root):
        self.programs, self.root = programs, root
        self.etc, self.speaker = root / "etc/wakeband", root / "bin/aplay"
        for folder in (self.etc, self.speaker.parent):
            folder.mkdir(parents=True)
        self.speaker.write_text(SPEAKER)
        self.speaker.chmod(0o755)
        self.variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        self.variables["PATH"] = f"{self.speaker.parent}:{os.environ['PATH']}"
        self.variables["XDG_STATE_HOME"] = str(root / "state")

    @contextmanager
    def started(self, program, *words, **variables):
        """The lines that a program prints. Ctrl-C must then end it cleanly."""
        with subprocess.Popen(
            ["timeout", "--foreground", str(PATIENCE), self.programs / program, *words],
            cwd=self.root,
            env=self.variables | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process.stdout
            finally:
                process.send_signal(signal.SIGINT)
                process.communicate()
        assert process.returncode == 0, words

    def output(self, *words):
        result = subprocess.run(
            [self.programs / "wakeband", *words],
            cwd=self.root,
            env=self.variables,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def heard(self, rhythm):
        """Whether the speaker has played it. No two rhythms are equally long."""
        for path in self.speaker.parent.glob("*.wav"):
            with wave.open(str(path)) as sound:
                seconds = sound.getnframes() / sound.getframerate()
            if seconds == pytest.approx(rhythms.duration(rhythm), abs=0.005):
                return True
        return False

    @contextmanager
    def plugged_in(self, headset, words, speed):
        """Switch an emulator on, and give a function that points a command at it."""
        wiring = ["--channels", value_of("--channels", words)] if "--channels" in words else []
        with self.started("wakeband", "emulate", headset, f"--speed={speed}", *wiring) as lines:
            source = shlex.split(lines.readline())
            if headset in CORTEX:  # the page has the reader put these two files in place
                shutil.copy(value_of("--emotiv-ca", source), self.etc / "rootCA.pem")
                shutil.copy(value_of("--emotiv-credentials", source), self.etc / "secrets.env")
                source = source[:3]

            def redirected(words):
                assert value_of("--source", words).split(":")[0] == source[0].split(":")[0]
                words = [word.replace("/etc/wakeband", str(self.etc)) for word in words]
                return [*words, "--source", *source]

            yield redirected

    def follow(self, headset, steps):
        """Run the commands in order. The last one monitors, so its wearer starts afresh."""
        # Cortex sends a message for each sample, which a busy machine cannot read so fast.
        for group, speed in (steps[:-1], 2), (steps[-1:], 3 if headset in CORTEX else 8):
            if not group:
                continue
            with self.plugged_in(headset, group[0], speed) as redirected:
                for words in group:
                    getattr(self, words[0])(redirected(words))

    def check(self, words):
        with self.started("wakeband", *words) as lines:
            assert any("all electrodes are good" in line for line in lines)

    def doctor(self, words):
        output = self.output(*words)
        assert output.splitlines()[-1].startswith("Ready"), output
        assert self.heard(rhythms.TEST)

    def run(self, words):
        self.until_the_alarm("wakeband", *words)

    def service(self, words):
        """Install it, and then start its unit's command as systemd would at a boot."""
        self.output(*words, "--root", self.root)
        units = self.root / "etc/systemd/system"
        assert (units / "multi-user.target.wants/wakeband.service").is_symlink()
        unit = (units / "wakeband.service").read_text().replace("/etc/wakeband", str(self.etc))
        with socket.create_server(("127.0.0.1", 0)) as unused:
            port = unused.getsockname()[1]
        settings = self.etc / "wakeband.toml"
        text = settings.read_text().replace('"/var/', f'"{self.root}/var/')
        settings.write_text(text.replace('127.0.0.1:8765"', f'127.0.0.1:{port}"'))
        for folder in ("var/lib/wakeband", "var/log/wakeband"):
            (self.root / folder).mkdir(parents=True)
        secrets = Path(re.search(r"^EnvironmentFile=-(.+)", unit, re.M)[1]).read_text()
        python, *command = re.search(r"^ExecStart=(.+)", unit, re.M)[1].split()
        assert Path(python).parent == self.programs
        self.until_the_alarm(python, *command, **dict(re.findall(r"(\w+)=(\S+)", secrets)))
        assert '"alert"' in (self.root / "var/log/wakeband/decisions.jsonl").read_text()

    def until_the_alarm(self, program, *words, **variables):
        with self.started(program, *words, **variables) as lines:
            seen = ""
            for line in lines:
                seen += line
                if "ALERT" in line:
                    break
            assert re.search(r"CALIBRATING.* OK .* ALERT +closed", seen, re.S), seen
            deadline = time.monotonic() + PATIENCE
            while not any(map(self.heard, rhythms.ALERTS.values())):
                assert time.monotonic() < deadline, "the alert was never heard"
                time.sleep(0.1)
        assert self.heard(rhythms.STARTED)


def test_each_headset_goes_from_a_bare_pi_to_the_alarm(installed, tmp_path):
    headsets = ("muse", "cyton", "ganglion", *CORTEX)
    [listing], *routes = filter(None, map(commands, blocks(FIRST_ALARM, "sh")))
    assert "builtin:eyes-cyton" in Pi(installed, tmp_path).output(*listing)

    def follow(headset, steps):
        assert [words[0] for words in steps] == ["check", "doctor", "service"]
        Pi(installed, tmp_path / headset).follow(headset, steps)

    with ThreadPoolExecutor(len(headsets)) as pool:  # they spend most of their time waiting
        for route in [pool.submit(follow, *pair) for pair in zip(headsets, routes, strict=True)]:
            route.result()


def test_the_readmes_first_command_raises_the_alarm(installed, tmp_path):
    [words] = commands(blocks(README, "sh")[0])
    pi = Pi(installed, tmp_path)
    pi.follow(value_of("--source", words), [words])
    # The README also offers `--source sim`. This is the same wearer, without the wait.
    assert re.search(r" OK .*\n0:00:[45]\d +ALERT", pi.output(*words, "--source=sim:70"))


def test_ones_own_recordings_make_a_model_that_raises_the_alarm(installed, tmp_path):
    pi = Pi(installed, tmp_path)
    both, ordinary, train, evaluate, *on_the_pi = typed_commands(OWN_MODEL)
    # An emulator's wearer cannot read the prompts, so the simulated one closes their eyes.
    for session in range(2):
        wearer = ["--source=sim:200", "--channels=TP9,AF7,AF8,TP10", f"--wearer={session}"]
        assert "of closed" in pi.output(*both, *wearer, "--rounds=2", "--seconds=12")
    with pi.plugged_in("muse", ordinary, speed=8) as redirected:
        assert "of open" in pi.output(*redirected(ordinary), "--seconds=10")
    quickly = ["--jobs=1", "--robustness=off"]  # fallback models nearly double the time
    assert "on 'closed'" in pi.output(*train, *quickly)
    assert "Episodes caught" in pi.output(*evaluate)
    pi.follow("muse", on_the_pi)
