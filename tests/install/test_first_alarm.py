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
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.support import pauses
from tests.support.bluetooth import need_bluetooth
from tests.support.environments import Environment, dependencies
from tests.support.manual import PROJECT, blocks, commands
from wakeband_edge.outputs import rhythms, sound
from wakeband_edge.review.drives import review_log

FIRST_ALARM, README = (
    (PROJECT / name).read_text() for name in ("docs/first-alarm.md", "README.md")
)
[LISTING], *ROUTES, [ANSWERING] = filter(None, map(commands, blocks(FIRST_ALARM, "sh")))
PATIENCE = 900
"""Seconds after which a command counts as hung."""
LOG = "var/log/wakeband/decisions.jsonl"
SPEAKER = '#!/bin/sh\ncat > "$0.$$.wav"\n'
# On a busy machine an emulator can stall for longer than a driver waits for a real headset.
PATIENT_DRIVERS = dict.fromkeys(
    [
        "sources.device.SILENT_AFTER",
        "sources.device.Device.reconnect_after",
        "sources.cyton.port._REPLY_SECONDS",
        "sources.muse._REPLY_SECONDS",
        "sources.emotiv.client._OPEN_SECONDS",
        "sources.emotiv.client._SEND_SECONDS",
    ],
    30.0,
)


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """The programs of an environment with the extras that the page installs."""
    need_bluetooth()
    extras = re.search(r'pip install "\.\[(.+)\]"', FIRST_ALARM)[1].split(",")
    environment = Environment(tmp_path_factory.mktemp("installed") / "environment")
    environment.borrow(dependencies("wakeband", extras))
    environment.install(f"{wheel}[{','.join(extras)}]")
    # Every program in it starts with short pauses in the drivers, and skips no late samples.
    hook = Path(pauses.__file__).read_text()
    hook += f"\nkept = short_pauses({PATIENT_DRIVERS})\nkept.__enter__()\n"
    (environment.packages / "short_pauses.py").write_text(hook)
    (environment.packages / "short_pauses.pth").write_text("import short_pauses\n")
    return environment.folder / "bin"


def value_of(flag, words):
    return words[words.index(flag) + 1]


class Pi:
    """Runs commands in a folder of its own, which also holds /etc and /var."""

    def __init__(self, programs, root, *, with_phone=False):
        self.programs, self.root, self.with_phone = programs, root, with_phone
        self.etc, self.speaker = root / "etc/wakeband", root / "bin/aplay"
        for folder in (self.etc, self.speaker.parent):
            folder.mkdir(parents=True)
        self.speaker.write_text(SPEAKER)
        self.speaker.chmod(0o755)
        self.variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        self.variables["PATH"] = f"{self.speaker.parent}:{os.environ['PATH']}"
        self.variables["XDG_STATE_HOME"] = str(root / "state")
        self.variables["GPIOZERO_PIN_FACTORY"] = "mock"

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
        """Whether the speaker has played its first tone, in which all rhythms differ."""
        tone = sound._tones(rhythm[:1]).tobytes().rstrip(b"\0")
        return any(tone in path.read_bytes() for path in self.speaker.parent.glob("*.wav"))

    @contextmanager
    def plugged_in(self, headset, words, speed):
        """Switch an emulator on, and give a function that points a command at it."""
        wiring = ["--channels", value_of("--channels", words)] if "--channels" in words else []
        with self.started("wakeband", "emulate", headset, f"--speed={speed}", *wiring) as lines:
            source = shlex.split(lines.readline())
            if headset == "epoc":  # the page has the reader put these two files in place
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
        for group, speed in (steps[:-1], 4), (steps[-1:], 5 if headset == "epoc" else 12):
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
        assert any(self.speaker.parent.glob("*.wav"))

    def run(self, words):
        with self.until_the_alarm("wakeband", *words):
            pass

    def service(self, words):
        """Install it, and then start its unit's command as systemd would at a boot."""
        self.output(*words, "--root", self.root)
        url = self.answering() if self.with_phone else None
        units = self.root / "etc/systemd/system"
        assert (units / "multi-user.target.wants/wakeband.service").is_symlink()
        unit = (units / "wakeband.service").read_text().replace("/etc/wakeband", str(self.etc))
        settings = self.etc / "wakeband.toml"
        settings.write_text(settings.read_text().replace('"/var/', f'"{self.root}/var/'))
        for folder in ("var/lib/wakeband", "var/log/wakeband"):
            (self.root / folder).mkdir(parents=True)
        secrets = Path(re.search(r"^EnvironmentFile=-(.+)", unit, re.M)[1]).read_text()
        python, *command = re.search(r"^ExecStart=(.+)", unit, re.M)[1].split()
        assert Path(python).parent == self.programs
        with self.until_the_alarm(python, *command, **dict(re.findall(r"(\w+)=(\S+)", secrets))):
            if url:
                with closing(HTTPConnection(url.netloc)) as phone:
                    phone.request("POST", f"/acknowledge?{url.query}", headers={"X-Wakeband": "1"})
                    assert phone.getresponse().status == 200
        review = review_log(self.root / LOG).to_dict()
        assert review["drives"][-1]["alerts"][0]["cause"] == "Eyes closed"

    def answering(self):
        """Add the button and the page to the service, and return the page's address."""
        with socket.create_server(("127.0.0.1", 0)) as unused:
            page = f"--web=127.0.0.1:{unused.getsockname()[1]}"
        return urlsplit(self.output(*ANSWERING, page, "--root", self.root).split()[-1])

    @contextmanager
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
            yield
        assert self.heard(rhythms.STARTED)


def test_each_headset_goes_from_a_bare_pi_to_the_alarm(installed, tmp_path):
    headsets = ("muse", "cyton", "ganglion", "epoc")
    pi = Pi(installed, tmp_path)
    assert "builtin:eyes-cyton" in pi.output(*LISTING)

    def follow(headset, steps):
        assert [words[0] for words in steps] == ["check", "doctor", "service"]
        # The page is the same for all, and only an EPOC has secrets that its token must join.
        Pi(installed, tmp_path / headset, with_phone=headset == "epoc").follow(headset, steps)

    with ThreadPoolExecutor(len(headsets)) as pool:  # they spend most of their time waiting
        for route in [pool.submit(follow, *pair) for pair in zip(headsets, ROUTES, strict=True)]:
            route.result()
    assert "Eyes closed: lasted" in pi.output("review", tmp_path / "muse" / LOG)


def test_the_readmes_ready_made_alarm_sounds(installed, tmp_path):
    [words] = commands(blocks(README, "sh")[-1])
    pi = Pi(installed, tmp_path)
    pi.follow(value_of("--source", words), [words])
    # The README also offers `--source sim`. This is the same wearer, without the wait.
    assert re.search(r" OK .*\n0:00:[45]\d +ALERT", pi.output(*words, "--source=sim:70"))


def test_the_ganglions_wiring_names_what_no_emulator_can_show():
    """OpenBCI's "Ganglion Specs": it ships with its switches up, which disconnects REF."""
    wiring = " ".join(FIRST_ALARM.partition("### Ganglion")[2].partition("```")[0].split())
    assert re.search(r"SW1 to SW4 \W*down.*upper row.*`REF`.*`D_G`", wiring)
