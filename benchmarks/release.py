"""This checkout beside release 0.1.0, in one run: training time, CPU a hop, and closures caught.

It needs the git history. Name `cost` or `closures` to run only that part.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

from benchmarks.accuracy import data_folder
from tools.build_models import eyes_rows, read_rows, write_rows

RELEASE = "d54e452"
ROOT = Path(__file__).parents[1]
PACKAGES = ("", "trainer", "edge", "firmware_bridge", "cython_ext")
MONTAGES = {
    "Pz - Oz": {"Pz-Oz": (["Pz"], "Oz")},
    "Muse": {
        "TP9": (["T9", "TP7"], "Fpz"),
        "AF7": (["AF7"], "Fpz"),
        "AF8": (["AF8"], "Fpz"),
        "TP10": (["T10", "TP8"], "Fpz"),
    },
}
HOP = """
import sys, time, numpy as np, wakeband
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import Chunk
from wakeband_edge.monitor.monitor import Monitor
from pathlib import Path
recording, times = open_recording(Path(sys.argv[2])), []
samples = np.hstack([chunk.samples for chunk in recording.chunks()])
chunks = [Chunk(samples[:, at : at + 250].copy(), at / 500) for at in range(0, 85000, 250)]
for _ in range(10):
    monitor = Monitor(wakeband.Bundle.load(sys.argv[1]))
    monitor.handle(recording.info)
    for chunk in chunks[:80]:
        monitor.handle(chunk)
    started = time.process_time()
    for chunk in chunks[80:]:
        monitor.handle(chunk)
    times.append((time.process_time() - started) / len(chunks[80:]))
print(1e6 * min(times))
"""
FIRST_ALERTS = """
import json, sys, wakeband
def onsets(path):
    decisions = list(wakeband.run(sys.argv[1], f"file:{path}"))
    return [b.t for a, b in zip(decisions, decisions[1:]) if b.alert_level and not a.alert_level]
print(json.dumps([onsets(path) for path in sys.argv[2:]]))
"""


def python(tree, *words):
    """Run Python with the packages of one tree, and return what it printed."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(str(tree / p) for p in PACKAGES)}
    command = [sys.executable, *map(str, words)]
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    return done.stdout if done.returncode == 0 else sys.exit(done.stderr)


def build_release(folder):
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    python(folder, "setup.py", "build_ext", "--inplace")
    return folder


def print_pair(title, old, new, unit):
    print(f"  {title:<44}{old:6.0f} {unit} then, {new:.0f} now: {new / old:.2f} times", flush=True)


def cost(trees, folder):
    """Each version trains its default bundle, which then monitors a clean recording of rest."""
    for name in ("manifest.csv", "manifest-baseline.csv"):
        bundles, walls, cpus = [folder / "old.wakeband", folder / "new.wakeband"], [], []
        for tree, bundle in zip(trees, bundles, strict=True):
            started, used = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            python(
                tree,
                "-m",
                "wakeband",
                "train",
                data_folder() / "eegmat" / name,
                "--no-cache",
                "--out",
                bundle,
            )
            walls.append(time.monotonic() - started)
            cpus.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used)
        print_pair(f"Training on {name}", *walls, "s")
        print_pair("  its CPU time", *cpus, "s")
        rests = [
            row for row in read_rows(data_folder() / "eegmat" / name) if row["label"] == "rest"
        ][:5]
        # The versions take turns, and each keeps its best time, since the machine's speed varies.
        hops = [
            [
                [
                    float(python(tree, "-c", HOP, bundle, row["path"]))
                    for tree, bundle in zip(trees, bundles, strict=True)
                ]
                for _ in range(3)
            ]
            for row in rests
        ]
        print_pair("  a hop, mean of five people", *np.min(hops, axis=1).mean(axis=0), "us")


def derived(path, montage):
    signals = {signal.label: signal.data for signal in edfio.read_edf(path).signals}
    return np.array(
        [
            np.mean([signals[s] for s in sites], axis=0) - signals[minus]
            for sites, minus in montage.values()
        ]
    )


def save(path, samples, names):
    pairs = zip(samples, names, strict=True)
    signals = [
        edfio.EdfSignal(row, 160, label=name, physical_dimension="uV") for row, name in pairs
    ]
    edfio.Edf(signals).write(path)
    return path


def closures(trees, folder):
    """Each half of the eyes set trains a model for the other, whose two runs are joined."""
    rows = list(eyes_rows(data_folder()))
    people = sorted({row["subject"] for row in rows})
    for title, montage in MONTAGES.items():
        runs = {(row["subject"], row["label"]): derived(row["path"], montage) for row in rows}
        own = [row | {"path": folder / Path(row["path"]).name} for row in rows]
        for row in own:
            save(row["path"], runs[row["subject"], row["label"]], montage)
        joined = {
            person: save(
                folder / f"{person}.edf",
                np.hstack([runs[person, "open"], runs[person, "closed"]]),
                montage,
            )
            for person in people
        }
        for version, tree in zip(("then", "now"), trees, strict=True):
            delays, bundle = [], folder / "eyes.wakeband"
            for half in (people[::2], people[1::2]):
                manifest = write_rows(
                    folder / "half.csv", [r for r in own if r["subject"] not in half]
                )
                flags = "--passband", "1-30", "--smoothing", "2", "--alert-on", "closed"
                python(tree, "-m", "wakeband", "train", manifest, *flags, "--out", bundle)
                found = json.loads(python(tree, "-c", FIRST_ALERTS, bundle, *map(joined.get, half)))
                for person, onsets in zip(half, found, strict=True):
                    delays.append(np.array(onsets) - runs[person, "open"].shape[1] / 160)
            counts = [
                sum(((low < d) & (d <= high)).any() for d in delays)
                for low, high in ((0, 10), (0, 99), (-99, 0))
            ]
            print(
                f"  {title}, {version}: of {len(people)} closures, {counts[0]} caught within 10 s "
                f"and {counts[1]} in all; {counts[2]} people alerted too early",
                flush=True,
            )


def main(names):
    parts = {part.__name__: part for part in (cost, closures)}
    with tempfile.TemporaryDirectory() as folder:
        trees = build_release(Path(folder, "release")), ROOT
        for name in names or parts:
            print(name, flush=True)
            parts[name](trees, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
