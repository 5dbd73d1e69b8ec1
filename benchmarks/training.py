"""Time and memory of whole trainings on eegmat, and on ten times as many people. Linux only."""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import psutil

from benchmarks.accuracy import data_folder


def measure(title, manifest, *flags):
    """Memory is the peak of all its processes together, with shared pages counted once."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "wakeband", "train", manifest, "--no-cache", *flags]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started, peak = time.monotonic(), 0
        process = psutil.Popen([*command, "--out", Path(folder, "model.wakeband")], **quiet)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in family))
            except psutil.Error:
                continue
            time.sleep(0.5)
    if process.returncode:
        sys.exit(f"{title}: training failed.")
    seconds = time.monotonic() - started
    print(f"{title:<28}{seconds:7.0f} s{peak / 2**20:7.0f} MB", flush=True)
    return np.array([seconds, peak])


def multiplied(source, folder, times):
    """Copies of each person under new names, each with its own gains. No score is meaningful."""
    rng = np.random.default_rng(0)
    with source.open() as original, (folder / "manifest.csv").open("w", newline="") as file:
        rows = csv.DictReader(original)
        writer = csv.DictWriter(file, rows.fieldnames)
        writer.writeheader()
        for row in rows:
            signals = edfio.read_edf(source.parent / row["path"]).signals
            for copy in range(times):
                scaled = [
                    edfio.EdfSignal(
                        signal.data * rng.uniform(0.8, 1.2),
                        signal.sampling_frequency,
                        label=signal.label,
                        physical_dimension=signal.physical_dimension,
                    )
                    for signal in signals
                ]
                own = {key: f"{copy}-{row[key]}" for key in ("path", "subject")}
                edfio.Edf(scaled).write(folder / own["path"])
                writer.writerow(row | own)
    return folder / "manifest.csv"


def main():
    manifest = data_folder() / "eegmat/manifest.csv"
    print("Whole trainings with nested evaluation, on all cores, without a cache")
    once = measure("default, 24 people", manifest)
    for search in ("ga", "mrmr-pso"):
        measure(f"{search}, 24 people", manifest, "--search", search)
    with tempfile.TemporaryDirectory() as folder:
        tenfold = measure("default, 240 people", multiplied(manifest, Path(folder), 10))
    print(
        "Ten times the data: {:.1f} times the time, {:.1f} times the memory".format(*tenfold / once)
    )


if __name__ == "__main__":
    main()
