"""Streams with known closures of the eyes, as each headset would deliver them."""

import itertools
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter, resample_poly

from tools.model_data import people, read_rows, write_rows
from wakeband_bridge.files import open_recording
from wakeband_bridge.files.edf_writer import Saver
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.data.montage import derive_montage

_JOINED_SECONDS = 60
_TRIAL_SAMPLES = 510  # of each blink in the Muse files
_LEAD_IN_SECONDS, _HELD_SECONDS = 30, 4
LOOKS_A_BLOCK = 10


@dataclass(frozen=True)
class Trial:
    person: str
    info: StreamInfo
    samples: np.ndarray
    closures: tuple[tuple[float, float], ...] = ()
    openings: tuple[float, ...] = ()
    """The ends of those closures after which the eyes are known to open."""
    complete: bool = True
    """Whether the eyes are known to be open outside the closures."""

    def is_open(self, t):
        return self.complete and not any(start <= t < end for start, end in self.closures)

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
    """Work out what a headset would have recorded under a laboratory cap, through its high-pass."""
    if headset is None:
        return info, samples
    if coupling := HEADSETS[headset].coupling:
        samples = lfilter(*butter(1, coupling, "high", fs=info.rate), samples - samples[:, :1])
    if headset == "cyton":
        samples = -samples  # its standard wiring puts the electrodes on the inverting inputs
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cap.edf")
        with Saver(path, live=False) as saver:
            saver.add(info)
            saver.add(Chunk(samples, 0.0))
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


def at_work(data, *, aside, headset):
    """Each person's rest with open eyes, for a baseline, and then their runs of a task."""
    rests = people(data, "eyes", aside=aside)
    for person, own in _by_person(people(data, "eyes-task", aside=aside)):
        cap, rest = _read(next(r for r in rests if (r["subject"], r["label"]) == (person, "open")))
        runs = [_read(row) for row in own]
        info = runs[0][0]
        samples = rest[[cap.channels.index(name) for name in info.channels]]
        for _, run in runs:
            samples = join(samples, run, info.rate)
        yield Trial(person, *_derived(info, samples, headset))


def real_closures(data, name, *, aside):
    """Whole recordings of people who close their eyes when asked."""
    for path, own in itertools.groupby(people(data, name, aside=aside), lambda row: row["path"]):
        rows = list(own)
        opens = {float(row["start"]) for row in rows if row["label"] == "open"}
        spans = [(float(r["start"]), float(r["end"])) for r in rows if r["label"] == "closed"]
        openings = tuple(end for _, end in spans if end in opens)
        yield Trial(
            rows[0]["subject"], *_read({"path": path}), tuple(spans), openings, name == "closures"
        )


def gaze(data):
    """Yield each recording of real looks, with its manifest's rows.

    The EOG stands in for a Cyton's Fp1 and Fp2, beside the O1 and O2 of a waking person.
    """
    cap, waking = _read(people(data, "eyes-task", aside=True)[0])
    waking = waking[[cap.channels.index(name) for name in ("O1", "O2")]]
    for path, own in itertools.groupby(read_rows(data / "gaze/manifest.csv"), lambda r: r["path"]):
        rows, eog = list(own), edfio.read_edf(path).get_signal("vertical")
        rate = round(eog.sampling_frequency)
        back = resample_poly(waking, rate, round(cap.rate), axis=1)
        back = back.take(range(len(eog.data)), 1, mode="wrap")
        info = StreamInfo(rate, ("Fp1", "Fp2", "O1", "O2"))
        yield Trial(rows[0]["subject"], info, np.vstack([eog.data, eog.data, back])), rows


def _muse_files(data, length, aside):
    for path in sorted(data.glob(f"closures/muse-*-{length}-*.edf")):
        if ((person := path.name.split("-")[1]) != "k1") == aside:
            recording = open_recording(path)
            info = StreamInfo(recording.info.rate, recording.info.channels)
            yield Trial(person, info, np.hstack([chunk.samples for chunk in recording.chunks()]))


def ordinary_blinks(data, *, aside):
    """Real Muse recordings of 50 short blinks each."""
    return _muse_files(data, "short", aside)


def held_blinks(data, *, aside):
    """Real long blinks in a Muse, each held for 4 s more by splicing in the file's closed eyes.

    The same quiet signal leads in, so no ordinary blink shows the wearer's size beforehand.
    """
    for trial in _muse_files(data, "long", aside):
        rate, rows = trial.info.rate, [trial.info.channels.index(name) for name in ("TP9", "TP10")]
        blinks = []
        for end in range(_TRIAL_SAMPLES, trial.samples.shape[1] + 1, _TRIAL_SAMPLES):
            blink = trial.samples[:, end - _TRIAL_SAMPLES : end]
            lids = gaussian_filter1d(blink[rows].mean(axis=0), rate / 50)
            if lids.argmax() - lids.argmin() > rate / 2:
                blinks.append((blink, lids.argmin(), lids.argmax()))
        quiet = np.hstack(
            [x[:, a + round(0.28 * rate) : b - round(0.16 * rate)] for x, a, b in blinks]
        )
        parts, closures = [quiet.take(range(round(_LEAD_IN_SECONDS * rate)), 1, mode="wrap")], []
        for blink, closes, opens in blinks:
            start, cut = sum(part.shape[1] for part in parts), (2 * closes + 3 * opens) // 5
            held = quiet.take(start + np.arange(round(_HELD_SECONDS * rate)), 1, mode="wrap")
            parts += [blink[:, :cut], held, blink[:, cut:]]
            # The lids begin to fall a tenth of a second before the pulse peaks.
            closures.append(((start + closes) / rate - 0.1, (start + opens) / rate + _HELD_SECONDS))
        yield Trial(trial.person, trial.info, np.hstack(parts), tuple(closures))


def filmed_closures(data):
    """One EPOC wearer's closures of over 2 s, which the set's authors labelled from video."""
    path, rate = data / "formats/emotiv-eye-state.csv", 128
    table = np.genfromtxt(path, delimiter=",", names=True)
    *channels, label = table.dtype.names
    spans = np.flatnonzero(np.diff(table[label], prepend=0, append=0)).reshape(-1, 2) / rate
    closures = tuple((start, end) for start, end in spans if end - start > 2)
    samples = np.array([table[name] for name in channels])
    info, openings = StreamInfo(rate, tuple(channels)), tuple(end for _, end in closures)
    return [Trial("eye-state", info, samples, closures, openings)]
