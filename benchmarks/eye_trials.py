"""Streams with known closures of the eyes, as each headset would deliver them."""

import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tools.model_data import people, write_rows
from wakeband_bridge.files import open_recording
from wakeband_bridge.stream import StreamInfo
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


def _reader(rows, headset):
    """Return a function that gives a row's layout and samples, derived for `headset` if any."""
    derived = {}
    if headset:
        with tempfile.TemporaryDirectory() as folder:
            manifest = load_manifest(write_rows(Path(folder, "m.csv"), rows), scoring=True)
        manifest = derive_montage(manifest, headset=headset)[0]
        derived = {entry.path.resolve(): entry.recording for entry in manifest.entries}

    def read(row):
        path = Path(row["path"])
        recording = derived[path] if headset else open_recording(path)
        edges = (row.get("start"), row.get("end"))
        start, end = (round(float(at) * recording.info.rate) if at else None for at in edges)
        samples = np.hstack([chunk.samples for chunk in recording.chunks()])
        channels = manifest.channels if headset else recording.info.channels
        own = [recording.info.channels.index(name) for name in channels]
        return StreamInfo(recording.info.rate, channels), samples[own, start:end]

    return read


def _join(before, after, rate):
    """Join two stretches without a step, which would look like a movement of the eyelids."""
    tenth = round(rate / 10)
    step = after[:, :tenth].mean(axis=1) - before[:, -tenth:].mean(axis=1)
    return np.hstack([before, after - np.nan_to_num(step)[:, None]])


def _by_person(rows):
    ordered = sorted(rows, key=lambda row: row["subject"])
    return [(name, list(own)) for name, own in itertools.groupby(ordered, lambda r: r["subject"])]


def spliced(data, name, *, aside, headset=None):
    """Each person's open eyes, with their first minute of closed eyes joined on."""
    rows = people(data, name, aside=aside)
    read = _reader(rows, headset)
    for person, own in _by_person(rows):
        (info, opened), (_, closed) = (
            read(next(row for row in own if row["label"] == label)) for label in ("open", "closed")
        )
        samples = _join(opened, closed[:, : round(_JOINED_SECONDS * info.rate)], info.rate)
        closure = opened.shape[1] / info.rate, samples.shape[1] / info.rate
        yield Trial(person, info, samples, (closure,))


def awake(data, name, *, aside):
    """Each stretch of open eyes by itself."""
    rows = [row for row in people(data, name, aside=aside) if row["label"] != "closed"]
    read = _reader(rows, None)
    return (Trial(row["subject"], *read(row)) for row in rows)


def at_work(data, *, aside, headset):
    """Each person's rest with open eyes, for a baseline, and then their runs of a task."""
    rows = people(data, "eyes-task", aside=aside)
    names = {row["subject"] for row in rows}
    rests = [row for row in people(data, "eyes", aside=aside) if row["label"] == "open"]
    rows = [row for row in rests if row["subject"] in names] + rows
    read = _reader(rows, headset)
    for person, own in _by_person(rows):
        info, samples = read(own[0])
        for row in own[1:]:
            samples = _join(samples, read(row)[1], info.rate)
        yield Trial(person, info, samples)


def cyton_closures(data, *, aside):
    """Whole recordings of closures on a cue."""
    rows = people(data, "closures", aside=aside)
    for path, own in itertools.groupby(rows, lambda row: row["path"]):
        closed = [row for row in own if row["label"] == "closed"]
        spans = tuple((float(row["start"]), float(row["end"])) for row in closed)
        yield Trial(closed[0]["subject"], *_reader([], None)({"path": path}), spans)
