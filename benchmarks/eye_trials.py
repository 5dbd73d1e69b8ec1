"""Streams with known closures of the eyes, as each headset would deliver them."""

import itertools
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from tools.model_data import people, write_rows
from wakeband_bridge.files import open_recording
from wakeband_bridge.files.edf_writer import saving
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.data.montage import derive_montage

_JOINED_SECONDS = 60


@dataclass(frozen=True)
class Trial:
    person: str
    info: StreamInfo
    samples: np.ndarray
    closures: tuple[tuple[float, float], ...] = ()
    """The eyes are open at all other times."""

    def catches(self, alerts):
        """From the times at which alerts began: each closure's delay, and how many others came."""
        own = [[t - start for t in alerts if start < t <= end + 1] for start, end in self.closures]
        return [min(each, default=math.inf) for each in own], len(alerts) - sum(map(len, own))


def _read(row):
    recording = open_recording(Path(row["path"]))
    edges = (row.get("start"), row.get("end"))
    start, end = (round(float(at) * recording.info.rate) if at else None for at in edges)
    return recording.info, np.hstack([c.samples for c in recording.chunks()])[:, start:end]


def _derived(info, samples, headset):
    """Work out what a headset would have recorded under a laboratory cap, as training does."""
    if headset is None:
        return info, samples
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cap.edf")
        list(saving([info, Chunk(samples, 0.0)], path, live=False))
        rows = write_rows(path.with_suffix(".csv"), [{"path": path.name, "label": "any"}])
        [entry] = derive_montage(load_manifest(rows, scoring=True), headset=headset)[0].entries
        derived = np.hstack([chunk.samples for chunk in entry.recording.chunks()])
    return entry.recording.info, derived[:, : samples.shape[1]]


def join(before, after, rate):
    """Join two stretches without a step, which would look like a movement of the eyelids."""
    tenth = round(rate / 10)
    step = after[:, :tenth].mean(axis=1) - before[:, -tenth:].mean(axis=1)
    return np.hstack([before, after - np.nan_to_num(step)[:, None]])


def _by_person(rows):
    ordered = sorted(rows, key=lambda row: row["subject"])
    return [(name, list(own)) for name, own in itertools.groupby(ordered, lambda r: r["subject"])]


def spliced(data, name, *, aside, headset=None):
    """Each person's open eyes, with their first minute of closed eyes joined on."""
    for person, own in _by_person(people(data, name, aside=aside)):
        (info, opened), (_, closed) = (
            _read(next(row for row in own if row["label"] == label)) for label in ("open", "closed")
        )
        samples = join(opened, closed[:, : round(_JOINED_SECONDS * info.rate)], info.rate)
        closure = opened.shape[1] / info.rate, samples.shape[1] / info.rate
        yield Trial(person, *_derived(info, samples, headset), (closure,))


def awake(data, name, *, aside):
    """Each stretch of open eyes by itself."""
    rows = people(data, name, aside=aside)
    return (Trial(row["subject"], *_read(row)) for row in rows if row["label"] != "closed")


def whole_files(rows):
    """Each recording that a manifest's rows name, taken to have open eyes throughout."""
    owners = {row["path"]: row["subject"] for row in rows}
    return (Trial(person, *_read({"path": path})) for path, person in owners.items())


def at_work(data, *, aside, headset, high_pass=0.0):
    """Each person's rest with open eyes, for a baseline, and then their runs of a task."""
    rests = people(data, "eyes", aside=aside)
    for person, own in _by_person(people(data, "eyes-task", aside=aside)):
        cap, rest = _read(next(r for r in rests if (r["subject"], r["label"]) == (person, "open")))
        runs = [_read(row) for row in own]
        info = runs[0][0]
        samples = rest[[cap.channels.index(name) for name in info.channels]]
        for _, run in runs:
            samples = join(samples, run, info.rate)
        if high_pass:
            samples = lfilter(*butter(1, high_pass, "high", fs=info.rate), samples)
        yield Trial(person, *_derived(info, samples, headset))


def cyton_closures(data, *, aside):
    """Whole recordings of closures on a cue."""
    rows = people(data, "closures", aside=aside)
    for path, own in itertools.groupby(rows, lambda row: row["path"]):
        closed = [row for row in own if row["label"] == "closed"]
        spans = tuple((float(row["start"]), float(row["end"])) for row in closed)
        yield Trial(closed[0]["subject"], *_read({"path": path}), spans)
