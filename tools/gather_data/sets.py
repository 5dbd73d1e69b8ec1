"""Turn each download into a folder of recordings, and list them.

Each function reads `source`, writes to `folder` and yields the rows of that folder's manifest.
"""

import json
import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import edfio
import numpy as np

from tools.gather_data import edges
from tools.model_data import Row, read_table
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, open_recording
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.stream import Samples
from wakeband_trainer.datasets.download import gather
from wakeband_trainer.datasets.folders import find_files, require_files

CAP_PEOPLE = [number for number in range(1, 110) if number % 3]
_MUSE, _EPOC = HEADSETS["muse"], HEADSETS["epoc"]
_EEGMMIDB = "https://physionet.org/files/eegmmidb/1.0.0/"
_EPOC_PEOPLE = (
    "2 5 11 12 18 21 28 35 49 57 59 62 68 69 72 74 77 78 80 81 83 84 86 87 89 90 92 93 95 96"
)
_MUSE_PEOPLE = {
    "N170": "1 2 3 10 11",
    "P300": "1 2 3 4 5",
    "go_no_go": "3 10",
    "cueing": "102 105 109 202 205 209 301 304 307 1102 1105 1108 1110 1202 1206 1211 1302 1313 "
    "1403 1407 1411 1414",
}
_ATHENA_TASKS = {
    "leer": ("reading", (1, 2, 8)),
    "tetris": ("tetris", (1, 5)),
    "tiktok": ("phone", (2, 8)),
    "documental": ("documentary", (5,)),
}
_NBACK_PEOPLE = ("cho", "choi", "jung")
_GAZE_LOGS = {"p01": ("dyf", (1, 2)), "p03": ("zyn", (1, 2, 3))}
_DASPS_WRAP = 690.0
_log = logging.getLogger(__name__)


def cap(people: list[int], labels: dict[int, str], source: Path, folder: Path) -> Iterator[Row]:
    """Download some runs of eegmmidb. `labels` says what the eyes do in each."""
    numbers, runs = "|".join(f"{n:03}" for n in people), "|".join(f"{n:02}" for n in labels)
    pattern = re.compile(rf"S(?P<person>{numbers})R({runs})\.edf")
    for path in gather(source, pattern, _EEGMMIDB, None):
        person, run = path.stem.split("R")
        end = max(mark.end for mark in open_recording(path).annotations)  # zeros follow it
        yield _row(os.path.relpath(path, folder), person, labels[int(run)]) | {"end": f"{end:g}"}


def daytime(source: Path, folder: Path) -> Iterator[Row]:
    """Take the first hours of three people's Sleep-EDF recordings, which begin by day."""
    for path in _find(source, r"SC40[012]1E0-PSG\.edf"):
        samples = _samples(open_recording(path, channels=["Pz_Oz"]), seconds=10_000)
        person = f"p{path.name[3:5]}"
        yield _row(_save(folder / f"{person}-1.edf", samples, 100, ["Pz-Oz"]), person, "awake")


def epoc_eyes(source: Path, folder: Path) -> Iterator[Row]:
    """The eyes change state at 180 s, after a minute of fitting."""
    metadata = read_table(_find(source, r"metadata_guineabissau\.csv")[0])
    order = {row["subject.id"]: row["Eyes.condition"] for row in metadata}
    for path in _find(source, rf"signal-({_EPOC_PEOPLE.replace(' ', '|')})\.csv\.gz"):
        number = path.name.removeprefix("signal-").removesuffix(".csv.gz")
        table = np.genfromtxt(path, delimiter=",", names=True)
        samples = np.array([table[name] for name in _EPOC.electrodes])
        person = f"g{int(number):02}"
        name = _save(folder / f"{person}.edf", samples, _EPOC.rate, _EPOC.electrodes)
        first, second = ("closed", "open") if order[number][0] == "c" else ("open", "closed")
        end = min(len(table) // _EPOC.rate - 1, 295)
        yield from _rows(name, person, 1, [(first, 60, 170), (second, 195, end)])


def epoc_closures(source: Path, folder: Path) -> Iterator[Row]:
    """Find the clear closures in DASPS's raw EDF files. In some copies the channels wrap."""
    names = ["AF3", "F7", "P7", "O1", "O2", "P8", "F8", "AF4"]
    for path in _find(source, r"S(02|06|10|12|14|16|18|22)\.edf"):
        samples = _samples(open_recording(path, channels=names))
        wraps = np.ptp(samples, axis=1) <= _DASPS_WRAP + 1
        samples[wraps] = np.unwrap(samples[wraps], period=_DASPS_WRAP)
        person = f"d{path.stem[1:]}"
        spans = edges.clear_closures(samples[[0, -1]].mean(0), _EPOC.rate, samples[2:6].mean(0))
        name = _save(folder / f"{person}.edf", samples, _EPOC.rate, names)
        yield from _rows(name, person, 1, spans)


def muse_awake(source: Path, folder: Path) -> Iterator[Row]:
    """List the recordings of eeg-notebooks_v0.1 where they are, each as a session of its own."""
    found = {
        path.name: (path, f"{task.lower().replace('_', '')}-{number}")
        for task, numbers in _MUSE_PEOPLE.items()
        for number in numbers.split()
        for path in sorted(source.glob(f"**/visual/{task}/subject{number}/session*/*.csv"))
    }
    require_files([path for path, _ in found.values()], source, "the Muse recordings")
    for path, person in found.values():
        if (recording := _muse_recording(path)) and recording.duration >= 60:
            yield _row(os.path.relpath(path, folder), person, "awake", path.stem)


def muse_states(source: Path, folder: Path) -> Iterator[Row]:
    for path in _find(source, r"subject[a-d]-\w+-[12]\.csv"):
        person, label, session = path.stem.removeprefix("subject").split("-")
        shutil.copyfile(path, folder / path.name)
        yield _row(path.name, person, label, session)


def muse_eyes(source: Path, folder: Path) -> Iterator[Row]:
    """Join each person's two files. The pause before the second one is at its start."""
    people = sorted(path for path in (source / "dataset").glob("*") if path.is_dir())
    require_files(people, source, "the folders in `dataset`")
    for number, home in enumerate(people, start=1):
        parts = []
        for label, pattern in (("closed", "*_EC*.csv"), ("open", "*_EO*.csv")):
            for path in sorted(home.glob(pattern))[:1]:
                if (recording := _muse_recording(path)) and recording.n_samples >= 177 * _MUSE.rate:
                    began = np.loadtxt(path, delimiter=",", skiprows=1, max_rows=1, usecols=0)
                    parts.append((float(began), label, _samples(recording)))
        if len(parts) == 2:
            _, labels, pieces = zip(*sorted(parts, key=lambda part: part[0]), strict=True)
            ends = np.cumsum([piece.shape[1] for piece in pieces]) // _MUSE.rate
            person = f"p{number:02}"
            name = _save(folder / f"{person}-1.edf", np.hstack(pieces), _MUSE.rate)
            yield from _rows(name, person, 1, zip(labels, ends - 177, ends, strict=True))


def athena(source: Path, folder: Path) -> Iterator[Row]:
    for word, (task, numbers) in _ATHENA_TASKS.items():
        for number in numbers:
            [path] = _find(source / "Datos", rf"{word}_{number:03}\.csv")
            recording = open_recording(path, channels=_MUSE.electrodes, unit="uV")
            name = _save(folder / f"a{number:02}-{task}.edf", _samples(recording), _MUSE.rate)
            yield _row(name, f"a{number:02}", "awake", task)


def nback(source: Path, folder: Path) -> Iterator[Row]:
    """Each run has three blocks, which end at a marker of value 2. They get harder."""
    for path in _find(source, rf"({'|'.join(_NBACK_PEOPLE)})_nback_[123]\.edf"):
        who, _, run = path.stem.split("_")
        person, times = f"n{_NBACK_PEOPLE.index(who) + 1}", list[float]()
        for marker in read_table(path.with_name(f"{path.stem}_intervalMarker.csv")):
            if (marker["marker_value"] == "2") == len(times) % 2:
                times.append(float(marker["latency"]))
        samples = _samples(open_recording(path, channels=_EPOC.electrodes))
        name = _save(folder / f"{person}-{run}.edf", samples, _EPOC.rate, _EPOC.electrodes)
        spans = zip(("0-back", "2-back", "3-back"), times[::2], times[1::2], strict=True)
        yield from _rows(name, person, run, spans)


def closures(source: Path, folder: Path) -> Iterator[Row]:
    """List a Cyton's cued closures. A Muse's files of blinks are only converted."""
    people, counts = list[str](), Counter[str]()
    blinks = _find(source, r"(Long|Short)Blink\d*\.json")
    for path in sorted(blinks, key=lambda path: (path.name[0], len(path.name), path.name)):
        content = json.loads(path.read_text("utf-8"))
        people += [content["name"]] * (content["name"] not in people)
        kind = f"muse-k{people.index(content['name']) + 1}-{content['blinkType']}"
        counts[kind] += 1
        _save(folder / f"{kind}-{counts[kind]}.edf", np.array(content["data"]).T, _MUSE.rate)
    for path in _find(source, r"EyesSubject[12]Session[12]\.csv"):
        person, session = f"s{path.stem[11]}", path.stem[-1]
        recording = open_recording(path)
        samples, info = _samples(recording)[:, 1:], recording.info  # the first is all zeros
        name = _save(folder / f"cyton-{person}-{session}.bdf", samples, info.rate, info.channels)
        whole = samples[:2, : int(samples.shape[1] // info.rate * info.rate)]
        # With the standard wiring a closing is negative.
        yield from _rows(name, person, session, edges.cued_closures(-whole.mean(0), info.rate))


def gaze(source: Path, folder: Path) -> Iterator[Row]:
    """Read a debugger's logs of an EOG at 250 Hz. Half a count is about a forehead's uV."""
    for person, (initials, sessions) in _GAZE_LOGS.items():
        for session in sessions:
            [path] = _find(source / "data", rf"{initials}6070{session}\.log")
            counts = re.findall(r"(?m)^01> (-?\d+)\s*$", path.read_text("ascii", "replace"))
            values = np.array(counts[500 : len(counts) // 2 * 2], float)  # stale ones lead
            vertical = values.reshape(-1, 2).mean(1) / 2
            vertical -= np.median(vertical)
            name = _save(folder / f"{person}-{session}.edf", vertical[None], 125, ["vertical"])
            yield from _rows(name, person, session, edges.blocks_of_looks(vertical, 125))


def hum(source: Path, folder: Path) -> Iterator[Row]:
    """Copy the first four of a Cyton's recordings with closed eyes that have strong hum."""
    found = 0
    for path in _find(source / "Counting Closed/raw", r".*\.txt"):
        try:
            steps = np.diff(_samples(open_recording(path))[:2])
        except InputError:
            continue
        if found < 4 and (steps.std(axis=1) > 600).all():
            found += 1
            shutil.copyfile(path, folder / f"cyton-{found}.txt")
            yield _row(f"cyton-{found}.txt", f"h{found}", "closed")


def formats(source: Path, folder: Path) -> Iterator[Row]:
    """Copy two single recordings, each of which has real closures."""
    [path] = _find(source, r"OpenBCI_GUI-v6-blinks-jawClench-alpha\.txt")
    shutil.copyfile(path, folder / "openbci-blinks-jaw-alpha.txt")
    yield _row("openbci-blinks-jaw-alpha.txt", "openbci", "mixed")
    header, _, table = _find(source, r"EEG Eye State\.arff")[0].read_text().partition("@DATA")
    names = re.findall(r"(?m)^@ATTRIBUTE (\w+)", header)
    (folder / "emotiv-eye-state.csv").write_text(f"{','.join(names)}\n{table.strip()}\n")
    yield _row("emotiv-eye-state.csv", "eye-state", "mixed")


def _find(source: Path, name: str) -> list[Path]:
    found = find_files(source, re.compile(name))
    require_files(found, source, f"the files that match {name}")
    return found


def _muse_recording(path: Path) -> Recording | None:
    try:
        recording = open_recording(path)
    except InputError as error:
        _log.warning("Left out: %s", error)
        return None
    return recording if recording.info.channels == _MUSE.electrodes else None


def _samples(recording: Recording, seconds: float | None = None) -> Samples:
    """Return the samples end to end, without their gaps."""
    samples = np.hstack([chunk.samples for chunk in recording.chunks()])
    return samples[:, : seconds and round(seconds * recording.info.rate)]


def _save(
    path: Path, samples: Samples, rate: float, names: Sequence[str] = _MUSE.electrodes
) -> str:
    """Write whole seconds, of which the last is filled up. Return the file's name."""
    bdf, second = path.suffix == ".bdf", round(rate)
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = []
    for name, row in zip(names, np.nan_to_num(samples), strict=True):
        whole = np.pad(row, (0, -len(row) % second), "reflect")
        limits = np.floor(row.min()) - 100, np.ceil(row.max()) + 100  # so that none seems a rail
        signals.append(
            signal(whole, second, label=name, physical_dimension="uV", physical_range=limits)
        )
    file(signals).write(path)
    return path.name


def _row(path: str, person: str, label: str, session: object = 1) -> Row:
    return {"path": path, "subject": person, "session": str(session), "label": label}


def _rows(
    path: str, person: str, session: object, spans: Iterable[tuple[str, float, float]]
) -> Iterator[Row]:
    for label, start, end in spans:
        times = {"start": f"{round(start, 2):g}", "end": f"{round(end, 2):g}"}
        yield _row(path, person, label, session) | times
