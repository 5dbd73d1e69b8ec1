"""Run the monitor through a day of simulated EEG with injected faults, as fast as it goes.

usage: python -m benchmarks.soak [BUNDLE] [--hours 24] [--faults 300]

Faults enter as a source's events, so this covers the loop from there on: the gate, the model,
the alerts, the queues, JSON, the log and the page. It needs Linux, and exits with 1 on a failure.

While an electrode is dead, a verdict is right only from a model that does not read it. The soak
watches which model runs, rather than trusting what the decision says.
"""

import argparse
import bisect
import contextlib
import functools
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from wakeband_bridge.simulation import Wearer, write_study
from wakeband_bridge.sources import open_source
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.features import electrodes_read
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import LogSettings, WebSettings
from wakeband_edge.runtime import loop
from wakeband_edge.runtime.settings import RunSettings

RATE, PACE, RAIL = 256, 0.25, 1000.0
STEP = int(RATE * PACE)
TAPE_SECONDS = 1500
LOAD = 1.5
RECOVERY = 5.0
"""Seconds, beyond one window, within which every electrode must be good again after a fault."""
LONGEST_FAULT = 240.0
MOST_OK_UNDER_LOAD = 0.05
"""The share of verdicts that may be `ok` once the wearer's load has lasted for a minute."""
LONGEST_HOLE = 2.0
MOST_GROWTH_MB = 3.0
ONE_ELECTRODE = {
    "flat": lambda row, rng: np.full_like(row, 12.5),
    "railed": lambda row, rng: np.full_like(row, RAIL),
    "NaN": lambda row, rng: np.full_like(row, np.nan),
    "infinite": lambda row, rng: np.full_like(row, np.inf),
    "garbage": lambda row, rng: rng.uniform(-RAIL, RAIL, row.shape),
}
NO_SAMPLES = ("silence", "reconnect", "lost samples")
KINDS = (*ONE_ELECTRODE, "all flat", *NO_SAMPLES)


@dataclass(frozen=True)
class Fault:
    kind: str
    start: float
    end: float
    rows: int | slice
    """The electrodes that it spoils."""


def plan_faults(seconds, count, bundle, rng):
    first = bundle.baseline_seconds + 10
    slot = (seconds - first) / count
    room = slot - bundle.signal.window - RECOVERY - 2
    if room < 4:
        raise SystemExit("The faults would overlap. Ask for more hours or fewer faults.")
    faults = []
    for index in range(count):
        kind = KINDS[index % len(KINDS)]
        length = round(rng.uniform(1, min(0.8 * room, LONGEST_FAULT)) / PACE) * PACE
        start = round((first + index * slot + rng.uniform(0, room - length)) / PACE) * PACE
        end = start + (PACE if kind == "lost samples" else length)
        rows = rng.integers(len(bundle.channels)) if kind in ONE_ELECTRODE else slice(None)
        faults.append(Fault(kind, start, end, rows))
    return faults


def faulty_stream(seconds, cycle, faults, channels, rng, usage):
    """The wearer is under load for the middle third of each `cycle` of seconds."""
    wearer = Wearer(0, rate=RATE, channels=channels)
    tape = np.hstack([wearer.samples(cycle / 3, load) for load in (0, LOAD, 0)])
    info = StreamInfo(RATE, channels, ((-RAIL, RAIL),) * len(channels))
    steps = int(seconds / PACE)
    upcoming = iter(faults)
    fault, gap = next(upcoming), None
    yield info
    for step in range(steps):
        t = step * PACE
        if step % (steps // 24) == 0:
            usage.append(measure_usage())
        if fault and t >= fault.end:
            if fault.kind == "reconnect":
                yield info
            fault = next(upcoming, None)
        offset = step * STEP % tape.shape[1]
        samples = tape[:, offset : offset + STEP].copy()
        if fault and t >= fault.start:
            if fault.kind in NO_SAMPLES:
                gap = fault.kind
                if t - fault.start >= 1:
                    yield Silence(t, fault.kind)
                continue
            spoil = ONE_ELECTRODE[fault.kind.removeprefix("all ")]
            samples[fault.rows] = spoil(samples[fault.rows], rng)
        yield Chunk(samples, t, gap)
        gap = None


def measure_usage():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, descriptors, threading.active_count()


class ModelWatch:
    """Notes which electrodes the bundle's models read in each step of the stream."""

    def __init__(self, bundle, seconds):
        self._step = 0
        # It is written to at once, or the memory would seem to grow as its pages came into use.
        self._read = np.full((int(seconds / PACE) + 1, len(bundle.channels)), False)
        for model, part in zip(bundle.verified_models, bundle.models, strict=True):
            electrodes = np.isin(bundle.channels, electrodes_read(part.features, bundle.signal))
            model.run = functools.partial(self._run, model.run, electrodes)

    def follow(self, events):
        for event in events:
            if isinstance(event, Chunk):
                self._step = round(event.time / PACE)
            yield event

    def did_without(self, rows, t):
        """Whether a model answered the window that ends at `t`, and read none of these rows."""
        read = self._read[math.ceil(t / PACE - 1e-6) - 1]
        return bool(read.any() and not read[rows].any())

    def _run(self, run, electrodes, features):
        self._read[self._step] |= electrodes
        return run(features)


class Auditor(Output):
    """Holds each decision against the plan of faults."""

    name = "the auditor"
    takes = "everything"

    def __init__(self, faults, window, models, cycle):
        self.faults, self.window, self.models, self.cycle = faults, window, models, cycle
        self.under_load = Counter()
        self.starts = [fault.start for fault in faults]
        self.states, self.failures = Counter(), Counter()
        self.recoveries = {}
        self.alerts = self.worked_around = 0
        self.last, self.classified_at = None, -1.0

    def send(self, notice):
        if notice.stopped:
            return
        now, last = notice.decision, self.last or notice.decision
        self.last = now
        self.states[now.state] += 1
        self.alerts += "alert" in notice.events
        classified = now.state in ("ok", "alert")
        self.failures["holes over 2 s, or steps back"] += not 0 <= now.t - last.t <= LONGEST_HOLE
        self.failures["windows classified twice"] += classified and now.t <= self.classified_at
        self.classified_at = now.t if classified else self.classified_at
        self.failures["alerts lowered by lost signal"] += (
            not classified and now.alert_level < last.alert_level
        )
        if classified and self.cycle / 3 + 60 < now.t % self.cycle < 2 * self.cycle / 3:
            self.under_load[now.state] += 1
        index = bisect.bisect_left(self.starts, now.t) - 1
        if classified and index >= 0:
            fault = self.faults[index]
            overlap = min(now.t, fault.end) - max(now.t - self.window, fault.start)
            worked_around = overlap > 0 and self.models.did_without(fault.rows, now.t)
            self.worked_around += worked_around
            self.failures["verdicts on dead or stale signal"] += overlap > 0 and not worked_around
            self.failures["workarounds kept quiet"] += worked_around and not now.workarounds
            if now.t > fault.end and not now.faults:
                self.recoveries.setdefault(index, now.t - fault.end)


def soak(path, hours, count):
    """The auditor, and (megabytes, descriptors, threads) at 24 moments of the run."""
    bundle, rng, usage = Bundle.load(path), np.random.default_rng(0), []
    faults = plan_faults(hours * 3600, count, bundle, rng)
    models = ModelWatch(bundle, hours * 3600)
    cycle = min(TAPE_SECONDS, hours * 3600)
    auditor = Auditor(faults, bundle.signal.window, models, cycle)
    events = models.follow(faulty_stream(hours * 3600, cycle, faults, bundle.channels, rng, usage))
    with (
        tempfile.TemporaryDirectory() as folder,
        Path(os.devnull).open("w") as nowhere,
        contextlib.redirect_stdout(nowhere),
        mock.patch.object(loop, "stream_events", return_value=events),
        mock.patch.object(Bundle, "load", return_value=bundle),
    ):
        log = LogSettings(Path(folder, "log.jsonl"), max_megabytes=5)
        settings = RunSettings((path,), "soak", json=True, log=log, web=WebSettings("0"))
        loop.run_monitor(settings, open_source("sim:1"), threading.Event(), [auditor])
    in_time = sum(late <= auditor.window + RECOVERY for late in auditor.recoveries.values())
    auditor.failures["missed recoveries"] = count - in_time
    asleep = auditor.under_load["ok"] > MOST_OK_UNDER_LOAD * auditor.under_load.total()
    auditor.failures["`ok` under a lasting load"] = int(asleep)
    (megabytes, *handles), (last_megabytes, *last_handles) = usage[2], usage[-1]
    auditor.failures["memory growth"] = int(last_megabytes - megabytes > MOST_GROWTH_MB)
    # One descriptor fewer is the log caught in mid-rotation.
    auditor.failures["leaked descriptors or threads"] = int(sum(last_handles) > sum(handles) + 1)
    return auditor, usage


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "bundle", type=Path, nargs="?", help="default: one trained on the simulator"
    )
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--faults", type=int, default=300)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not (path := arguments.bundle):
            path = Path(folder, "model.wakeband")
            # In another process, which keeps the trainer's libraries out of this one's memory.
            study = write_study(Path(folder), people=8, seconds=60, seed=0)
            command = [sys.executable, "-m", "wakeband", "train", study, "--out", path]
            subprocess.run(command, check=True, capture_output=True)
        started = time.process_time()
        auditor, usage = soak(path, arguments.hours, arguments.faults)
    cpu = time.process_time() - started
    print(f"{arguments.hours:g} h with {arguments.faults} faults in {cpu:.0f} s of CPU")
    print(f"decisions: {dict(auditor.states)}; alerts: {auditor.alerts}")
    print(f"verdicts from a fallback that did without the dead electrode: {auditor.worked_around}")
    print(f"verdicts once a load had lasted for a minute: {dict(auditor.under_load)}")
    print(f"slowest recovery: {max(auditor.recoveries.values(), default=np.inf):.2f} s")
    for name, (megabytes, descriptors, threads) in [("early", usage[2]), ("last", usage[-1])]:
        print(f"{name}: {megabytes:.1f} MB, {descriptors} descriptors, {threads} threads")
    for name, failures in auditor.failures.items():
        print(f"{name}: {failures}")
    raise SystemExit(any(auditor.failures.values()))


if __name__ == "__main__":
    main()
