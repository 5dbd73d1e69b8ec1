"""Run the monitor through a day of simulated EEG with injected faults, as fast as it goes.

usage: python benchmarks/soak.py BUNDLE [--hours 24] [--faults 1000]

Faults enter as a source's events, so this covers the loop from there on: the gate, the model,
the alerts, the queues, JSON, the log and the page. It needs Linux, and exits with 1 on a failure.
"""

import argparse
import bisect
import contextlib
import os
import tempfile
import threading
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

from wakeband_bridge.simulation import Wearer
from wakeband_bridge.sources import open_source
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import LogSettings, WebSettings
from wakeband_edge.runtime import loop
from wakeband_edge.runtime.settings import RunSettings

RATE, PACE, RAIL = 256, 0.25, 1000.0
STEP = int(RATE * PACE)
TAPE_SECONDS = 600
RECOVERY = 5.0
"""Seconds, beyond one window, within which classifying must resume after a fault."""
LONGEST_HOLE = 2.0
MOST_GROWTH_MB = 3.0
ONE_ELECTRODE = {
    "flat": lambda row, rng: np.full_like(row, 12.5),
    "railed": lambda row, rng: np.full_like(row, RAIL),
    "NaN": lambda row, rng: np.full_like(row, np.nan),
    "infinite": lambda row, rng: np.full_like(row, np.inf),
    "garbage": lambda row, rng: rng.uniform(-RAIL, RAIL, row.shape),
}
KINDS = (*ONE_ELECTRODE, "silence", "reconnect", "lost samples")


@dataclass(frozen=True)
class Fault:
    kind: str
    start: float
    end: float
    row: int


def plan_faults(seconds, count, bundle, rng):
    first = bundle.baseline_seconds + 10
    slot = (seconds - first) / count
    room = slot - bundle.signal.window - RECOVERY - 2
    if room < 4:
        raise SystemExit("The faults would overlap. Ask for more hours or fewer faults.")
    faults = []
    for index in range(count):
        kind = KINDS[index % len(KINDS)]
        start = round((first + index * slot + rng.uniform(0, room / 2)) / PACE) * PACE
        length = PACE if kind == "lost samples" else round(rng.uniform(1, room / 2) / PACE) * PACE
        faults.append(Fault(kind, start, start + length, rng.integers(len(bundle.channels))))
    return faults


def faulty_stream(seconds, faults, channels, rng, usage):
    wearer = Wearer(0, rate=RATE, channels=channels)
    tape = np.hstack([wearer.samples(TAPE_SECONDS / 3, load) for load in (0, 1, 0)])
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
            if fault.kind not in ONE_ELECTRODE:
                gap = fault.kind
                if t - fault.start >= 1:
                    yield Silence(t, fault.kind)
                continue
            samples[fault.row] = ONE_ELECTRODE[fault.kind](samples[fault.row], rng)
        yield Chunk(samples, t, gap)
        gap = None


def measure_usage():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    descriptors = len(list(Path("/proc/self/fd").iterdir()))
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, descriptors, threading.active_count()


class Auditor(Output):
    """Holds each decision against the plan of faults."""

    name = "the auditor"
    takes = "everything"

    def __init__(self, faults, window):
        self.faults, self.window = faults, window
        self.starts = [fault.start for fault in faults]
        self.states, self.failures = Counter(), Counter()
        self.recoveries = {}
        self.alerts = 0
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
        index = bisect.bisect_left(self.starts, now.t) - 1
        if classified and index >= 0:
            fault = self.faults[index]
            overlap = min(now.t, fault.end) - max(now.t - self.window, fault.start)
            self.failures["verdicts on dead or stale signal"] += overlap > 0
            if now.t > fault.end:
                self.recoveries.setdefault(index, now.t - fault.end)


def soak(path, hours, count):
    """The auditor, and (megabytes, descriptors, threads) at 24 moments of the run."""
    bundle, rng, usage = Bundle.load(path), np.random.default_rng(0), []
    faults = plan_faults(hours * 3600, count, bundle, rng)
    auditor = Auditor(faults, bundle.signal.window)
    events = faulty_stream(hours * 3600, faults, bundle.channels, rng, usage)
    with (
        tempfile.TemporaryDirectory() as folder,
        Path(os.devnull).open("w") as nowhere,
        contextlib.redirect_stdout(nowhere),
        mock.patch.object(loop, "stream_events", return_value=events),
    ):
        log = LogSettings(Path(folder, "log.jsonl"), max_megabytes=5)
        settings = RunSettings(path, "soak", json=True, log=log, web=WebSettings("0"))
        loop.run_monitor(settings, open_source("sim:1"), threading.Event(), [auditor])
    in_time = sum(late <= auditor.window + RECOVERY for late in auditor.recoveries.values())
    auditor.failures["missed recoveries"] = count - in_time
    (megabytes, *handles), (last_megabytes, *last_handles) = usage[2], usage[-1]
    auditor.failures["memory growth"] = int(last_megabytes - megabytes > MOST_GROWTH_MB)
    # One descriptor fewer is the log caught in mid-rotation.
    auditor.failures["leaked descriptors or threads"] = int(sum(last_handles) > sum(handles) + 1)
    return auditor, usage


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bundle", type=Path)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--faults", type=int, default=1000)
    arguments = parser.parse_args()
    started = time.process_time()
    auditor, usage = soak(arguments.bundle, arguments.hours, arguments.faults)
    cpu = time.process_time() - started
    print(f"{arguments.hours:g} h with {arguments.faults} faults in {cpu:.0f} s of CPU")
    print(f"decisions: {dict(auditor.states)}; alerts: {auditor.alerts}")
    print(f"slowest recovery: {max(auditor.recoveries.values(), default=np.inf):.2f} s")
    for name, (megabytes, descriptors, threads) in [("early", usage[2]), ("last", usage[-1])]:
        print(f"{name}: {megabytes:.1f} MB, {descriptors} descriptors, {threads} threads")
    for name, failures in auditor.failures.items():
        print(f"{name}: {failures}")
    raise SystemExit(any(auditor.failures.values()))


if __name__ == "__main__":
    main()
