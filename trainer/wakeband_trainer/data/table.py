"""The features of every window, as the edge's own streaming code computes them."""

import dataclasses
import itertools
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.headsets import Headset
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle.inputs import InputLayout, level_names
from wakeband_edge.features import electrodes_read
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.monitor.calibration import Rows, baseline_means
from wakeband_edge.signal.quality import Fault
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.arrays import Flags, Indices
from wakeband_trainer.compute.cache import Arrays, code_version, key_of
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.disturbances import disturber
from wakeband_trainer.data.manifest import BASELINE_LABEL, Entry, Manifest
from wakeband_trainer.data.windows import (
    LEAD_IN_SECONDS,
    Windows,
    baseline_length,
    label_windows,
    place_in_spans,
    without_future_baselines,
)
from wakeband_trainer.searches.problem import Progress

_BATCH_SECONDS = 300.0


@dataclass(frozen=True)
class FeatureTable:
    """A row for each window of a manifest, and a column for each feature."""

    windows: Windows
    signal: SignalSettings
    names: tuple[str, ...]
    electrodes: tuple[str, ...]
    values: Rows
    """Shape (n_windows, n_features), before any baseline. NaN where an electrode was gated."""
    levels: Rows
    """Shape (n_windows, 2 * n_electrodes): the gate's levels of eye and muscle activity."""
    faults: NDArray[np.uint8]
    """Shape (n_windows, n_electrodes): the quality gate's verdicts, 0 for good."""
    amplitudes: Rows
    """Shape (n_windows, n_electrodes): log peak to peak, which shows artefacts that passed."""
    baseline_seconds: float
    """0 if features are not taken relative to a baseline."""
    key: str
    """A digest of all that the table was made from."""
    disturbed: "Mapping[str, FeatureTable]" = field(default_factory=dict)
    """The same windows with each of some disturbances added."""

    @cached_property
    def reads(self) -> Flags:
        """Shape (n_features, n_electrodes): the electrodes that each feature needs."""
        position = {name: index for index, name in enumerate(self.electrodes)}
        reads = np.zeros((len(self.names), len(self.electrodes)), dtype=np.bool_)
        for row, name in zip(reads, self.names, strict=True):
            row[[position[electrode] for electrode in electrodes_read([name], self.signal)]] = True
        return reads

    @cached_property
    def baselines(self) -> Rows:
        """For each session, the calm means of the features and then of the levels, or zeros."""
        windows = self.windows
        own = np.eye(len(self.electrodes), dtype=np.bool_)
        reads = np.vstack([self.reads, own, own])
        means = np.zeros((windows.session.max() + 1, len(reads)), np.float32)
        for session in range(len(means) if self.baseline_seconds else 0):
            rows = windows.baseline_of(session)
            calm = np.hstack([self.values[rows], self.levels[rows]])
            means[session] = baseline_means(calm, self.levels[rows], reads, robust=True)
        return means

    def inputs(self, rows: Indices, columns: Indices | None = None) -> Rows:
        """Return what a model is trained on: features less the wearer's baseline, if any."""
        chosen = slice(len(self.names)) if columns is None else columns
        values = self.values[rows] if columns is None else self.values[np.ix_(rows, columns)]
        return np.asarray(values - self.baselines[:, chosen][self.windows.session[rows]])

    def relative_levels(self, rows: Indices) -> Rows:
        """Shape (n_rows, 2, n_electrodes), less the baseline like `inputs`."""
        baselines = self.baselines[self.windows.session[rows], len(self.names) :]
        return np.asarray(self.levels[rows] - baselines).reshape(-1, 2, len(self.electrodes))

    def in_layout(self, rows: Indices, layout: InputLayout) -> Rows:
        """Return the rows as a monitor has them before it subtracts its baseline."""
        features = {name: index for index, name in enumerate(self.names)}
        levels = [level_names(self.electrodes).index(name) for name in layout.names[layout.levels]]
        values = self.values[rows[:, None], [features[name] for name in layout.features]]
        main, extras = np.hsplit(values, [layout.levels.start])
        return np.hstack([main, self.levels[rows[:, None], levels], extras])


@dataclass(frozen=True)
class Extraction:
    """What to compute of each recording."""

    names: tuple[str, ...]
    signal: SignalSettings
    disturbances: tuple[str, ...] = ()
    headset: Headset | None = None
    """Its reference and coupling shape the disturbances."""
    lead_in: float = LEAD_IN_SECONDS


def build_table(
    manifest: Manifest,
    extraction: Extraction,
    executor: Executor,
    *,
    use_baseline: bool = True,
    like: FeatureTable | None = None,
    subject: str | None = None,
) -> FeatureTable:
    """Stream each recording through the edge, one at a time, and label its windows.

    Parameters
    ----------
    like
        A table of the same manifest whose windows this one takes over, by the time of their end.
    subject
        The person whom a personal model is for.
    """
    signal, entries = extraction.signal, dict(enumerate(manifest.entries))
    code = code_version("wakeband_kernels", "wakeband_bridge", "wakeband_edge", __package__)
    plan = key_of(code, extraction)
    keys = {index: key_of(plan, entry.digest, _extents(entry)) for index, entry in entries.items()}
    jobs = {keys[index]: entry for index, entry in entries.items()}
    parts = executor.compute("Features", partial(extract, extraction), jobs)
    if like:
        windows, baseline_seconds = like.windows, like.baseline_seconds
    else:
        baseline_seconds = baseline_length(manifest, signal) if use_baseline else 0.0
        times = [parts[key]["times"] for key in keys.values()]
        elapsed = np.concatenate([parts[key]["elapsed"] for key in keys.values()])
        windows = label_windows(manifest, times, elapsed, signal)
        if baseline_seconds:
            windows = without_future_baselines(windows)
        if subject is not None:
            windows = dataclasses.replace(windows, subject=windows.people.index(subject))

    electrodes = electrodes_read(extraction.names, signal)
    n_copies, n_names = 1 + len(extraction.disturbances), len(extraction.names)
    rows = np.full((n_copies, len(windows), n_names + 3 * len(electrodes)), np.nan, np.float32)
    faults = np.full((n_copies, len(windows), len(electrodes)), Fault.NOT_FINITE, np.uint8)
    for index, key in keys.items():
        own, part = np.flatnonzero(windows.recording == index), parts[key]
        ends = windows.time[own].round(6), part["times"].round(6)
        _, ours, theirs = np.intersect1d(*ends, return_indices=True)
        rows[:, own[ours]], faults[:, own[ours]] = (part[k][:, theirs] for k in ("rows", "faults"))
    groups = windows.label, windows.person, windows.session, windows.labels, windows.sessions
    key = key_of([*keys.values()], *groups, baseline_seconds)

    def table(copy: int) -> FeatureTable:
        values, amplitudes, levels = np.hsplit(rows[copy], [n_names, n_names + len(electrodes)])
        return FeatureTable(
            windows, signal, extraction.names, electrodes,
            values, levels, faults[copy], amplitudes, baseline_seconds, key,
        )  # fmt: skip

    disturbed = {name: table(copy) for copy, name in enumerate(extraction.disturbances, start=1)}
    return dataclasses.replace(table(0), disturbed=disturbed)


def _extents(entry: Entry) -> list[tuple[float, float, bool]]:
    return [(span.start, span.end, span.label == BASELINE_LABEL) for span in entry.spans]


def extract(
    extraction: Extraction, entry: Entry, progress: Progress = lambda share: None
) -> Arrays:
    """Compute rows of features, amplitudes and levels: as recorded, and under each disturbance."""
    signal, recording = extraction.signal, entry.recording
    electrodes = electrodes_read(extraction.names, signal)
    names = [*extraction.names, *(f"{electrode}.peak_to_peak" for electrode in electrodes)]
    Extractor(names, signal, recording.info)  # which refuses a recording that cannot serve them
    info, chunks = read_electrodes(entry, electrodes)
    copies = [
        disturber(name, info, entry_seed(entry), extraction.headset)
        for name in ("none", *extraction.disturbances)
    ]
    extractors = [Extractor(names, signal, info, electrodes=electrodes) for _ in copies]
    end, previous, pieces = max(span.end for span in entry.spans), np.empty(0), []
    for batch in _batches(chunks, info.rate):
        found = [
            extractor.extract(map(copy, batch), with_levels=True)
            for extractor, copy in zip(extractors, copies, strict=True)
        ]
        times, rows, faults = (np.array(each) for each in zip(*found, strict=True))
        previous = np.r_[previous[-1:] if len(previous) else times[0, :1] - signal.hop, times[0]]
        elapsed = np.maximum(np.diff(previous), signal.hop)[None]
        kept = place_in_spans(times[0], signal.window, entry.spans, extraction.lead_in)[0] >= 0
        pieces.append([each[:, kept] for each in (times, elapsed, rows, faults)])
        progress(batch[-1].time / end if batch else 1.0)
    times, elapsed, rows, faults = (np.concatenate(each, 1) for each in zip(*pieces, strict=True))
    return {"times": times[0], "elapsed": elapsed[0], "rows": rows, "faults": faults}


def entry_seed(entry: Entry) -> int:
    return zlib.crc32(entry.digest.encode())


def read_electrodes(entry: Entry, names: tuple[str, ...]) -> tuple[StreamInfo, Iterator[Chunk]]:
    """Stream only these electrodes of a recording, up to the end of its last span."""
    info, end = entry.recording.info, max(span.end for span in entry.spans)
    rows = [info.channels.index(name) for name in names]
    rails = info.rails and tuple(info.rails[row] for row in rows)
    chunks = itertools.takewhile(lambda chunk: chunk.time <= end, entry.recording.chunks())
    picked = (Chunk(chunk.samples[rows], chunk.time, chunk.gap) for chunk in chunks)
    return dataclasses.replace(info, channels=names, rails=rails), picked


def _batches(chunks: Iterator[Chunk], rate: float) -> Iterator[list[Chunk]]:
    """Yield a few minutes of chunks at a time, so that unlabelled hours cost no memory."""
    batch: list[Chunk] = []
    for chunk in chunks:
        batch.append(chunk)
        if chunk.time + chunk.samples.shape[1] / rate - batch[0].time >= _BATCH_SECONDS:
            yield batch
            batch = []
    yield batch
