"""What takes a recording through a headset's driver to an alert from `wakeband run`."""

import json
import shlex
import signal
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.pauses import WAKEBAND
from wakeband._cli import main

MUSE_RATE = 256


def muse_table(samples, *, speed=1.0, first_packet=65_500, clock=1.8e9):
    """A row for each sample. The playback board takes its pace from the timestamps."""
    indices = np.arange(samples.shape[1])
    table = np.zeros((len(indices), 8))
    table[:, 0] = (first_packet + indices // 12) % 2**16
    table[:, 1:5] = samples.T
    table[:, 6] = clock + indices / MUSE_RATE / speed
    return table


def playback(path, table):
    """Saves the table, and gives the name of the source that plays it."""
    np.savetxt(path, table, "%.6f", "\t")
    return f"brainflow:playback:{path}"


def trained_bundle(folder, headset, **recordings):
    """One wearer's bundle, from a recording for each label. It alerts on the last."""
    pytest.importorskip("sklearn")
    manifest, bundle = folder / "manifest.csv", folder / "trained.wakeband"
    rows = [f"{path},{label},0,58\n" for label, path in recordings.items()]
    manifest.write_text("path,label,start,end\n" + "".join(rows))
    flags = ["--headset", headset, "--search", "mrmr", "--robustness", "off", "--jobs", "1"]
    flags += ["--features", "bands", "--classifier", "logistic"]
    assert main(["train", str(manifest), "--out", str(bundle), *flags]) == 0
    return bundle


def muse_bundle(data, folder):
    """A bundle, and the recording that taught it to alert: a test of the path, not the model."""
    neutral, relaxed = (data / "muse" / f"subjecta-{x}-1.csv" for x in ("neutral", "relaxed"))
    return trained_bundle(folder, "muse", neutral=neutral, relaxed=relaxed), relaxed


class Run:
    def __init__(self, process):
        self.process, self.lines = process, []

    def until(self, state, reason=""):
        for text in self.process.stdout:
            self.lines.append(line := json.loads(text))
            if line["state"] == state and reason in (line.get("reason") or ""):
                return line
        raise AssertionError(f"it ended before {state}: {self.process.stderr.read()}")


@contextmanager
def emulate_command(*words):
    """`wakeband emulate`: its process, and the words that it prints for --source."""
    command = [*WAKEBAND, "emulate", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, shlex.split(process.stdout.readline())
        finally:
            process.terminate()


@contextmanager
def running(bundle, *source, wakeband=WAKEBAND):
    """`wakeband run --json`, which SIGINT must then end cleanly."""
    command = [*wakeband, "run", bundle, "--json", "--source", *source]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:
        try:
            yield Run(process)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
