"""Play a stream's samples through whole monitors, for a bundle whose eyelid detector needs them."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from wakeband_bridge.headsets import Headset
from wakeband_bridge.stream import Chunk
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.arrays import Indices
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.data.disturbances import disturber
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.data.table import entry_seed, read_electrodes
from wakeband_trainer.data.windows import BASELINE, Windows
from wakeband_trainer.evaluation.streams import split_by


def monitor_samples(
    bundle: Bundle,
    manifest: Manifest,
    windows: Windows,
    rows: Indices,
    disturbances: Sequence[str],
    headset: Headset | None,
) -> Arrays:
    """Return the verdicts on one stream's `rows`, shape (n_disturbances, n_rows, ...).

    Each unbroken run of rows is cut from its recording, and joined to the last like a reconnection.
    """
    # Nobody in a recording can answer a vigilance check.
    monitors = [Monitor(bundle, vigilance_seconds=0) for _ in disturbances]
    shape = len(monitors), len(rows)
    probabilities, smoothed = np.full((2, *shape, len(bundle.labels)), np.nan)
    alerting, in_fallback, watching = np.zeros((3, *shape), np.bool_)
    causes = (*ARTEFACTS, *(f"without {name}" for name in bundle.channels))

    def note(index: int, place: int, decision: Decision) -> None:
        alerting[index, place] = decision.alert_level > 0
        watching[index, place] = decision.state in ("ok", "alert")
        if decision.probabilities:
            in_fallback[index, place] = any(
                each.startswith(causes) for each in decision.workarounds
            )
            probabilities[index, place] = [*decision.probabilities.values()]
            smoothed[index, place] = [each == decision.smoothed_label for each in bundle.labels]

    clock, places = 0.0, np.arange(len(rows))
    for run in split_by(places, rows - places + len(windows) * windows.recording[rows]):
        entry, ends = manifest.entries[windows.recording[rows[run[0]]]], windows.time[rows[run]]
        info, chunks = read_electrodes(entry, bundle.channels)
        start, end = float(ends[0]) - windows.length, float(ends[-1])
        calm_until = ends[windows.label[rows[run]] == BASELINE].max(initial=start)
        disturbers = [disturber(name, info, entry_seed(entry), headset) for name in disturbances]
        for monitor in monitors:
            monitor.handle(info)
        for chunk in _cut(chunks, info.rate, [start, calm_until, end]):
            is_calm = chunk.time < calm_until - 0.5 / info.rate
            for index, (monitor, disturb) in enumerate(zip(monitors, disturbers, strict=True)):
                given = chunk if is_calm else disturb(chunk)
                moved = dataclasses.replace(given, time=chunk.time - start + clock)
                for decision in monitor.handle(moved):
                    t = decision.t - clock + start
                    at = ends.searchsorted(t - windows.hop / 2)
                    if at < len(ends) and ends[at] < t + windows.hop / 2:
                        note(index, run[at], decision)
        clock += end - start
    return {
        "probabilities": probabilities,
        "smoothed": smoothed,
        "alerting": alerting,
        "in_fallback": in_fallback,
        "watching": watching,
    }


def _cut(chunks: Iterator[Chunk], rate: float, times: Sequence[float]) -> Iterator[Chunk]:
    """Yield the samples from the first time to the last, in chunks that reach across none."""
    for chunk in chunks:
        if chunk.time > times[-1]:
            return
        edges = np.ceil((np.array(times) - chunk.time) * rate - 1e-6).astype(np.intp)
        for first, last in itertools.pairwise(edges.clip(0, chunk.samples.shape[1]).tolist()):
            if first < last:
                gap = None if first else chunk.gap
                yield Chunk(chunk.samples[:, first:last], chunk.time + first / rate, gap)
