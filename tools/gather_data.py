"""Fetch and list the recordings that the built-in models learn from. See docs/models.md.

usage: python -m tools.gather_data DATA
"""

import logging
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tools.model_data import Row, read_table, write_rows
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_bridge.files.edf_writer import saving
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_trainer.datasets import physionet
from wakeband_trainer.datasets.download import gather
from wakeband_trainer.datasets.folders import find_files, require_files

_EEGMMIDB = "https://physionet.org/files/eegmmidb/1.0.0/"
_CAP_PEOPLE = [number for number in range(1, 110) if number % 3]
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
_log = logging.getLogger(__name__)


def cap_rows(folder: Path, people: list[int], labels: dict[int, str]) -> Iterator[Row]:
    """Download some runs of eegmmidb. `labels` says what the eyes do in each."""
    numbers, runs = "|".join(f"{n:03}" for n in people), "|".join(f"{n:02}" for n in labels)
    pattern = re.compile(rf"S(?P<person>{numbers})R({runs})\.edf")
    for path in gather(folder, pattern, _EEGMMIDB, None):
        person, run = path.stem.split("R")
        end = max(mark.end for mark in open_recording(path).annotations)  # zeros follow it
        yield _row(path, folder, person, labels[int(run)]) | {"end": f"{end:g}"}


def epoc_rows(folder: Path) -> Iterator[Row]:
    """Convert the recordings. The eyes change state at 180 s, after a minute of fitting."""
    found = find_files(folder, re.compile(r"metadata_guineabissau\.csv"))
    require_files(found, folder, "metadata_guineabissau.csv")
    order = {row["subject.id"]: row["Eyes.condition"] for row in read_table(found[0])}
    epoc, names = HEADSETS["epoc"], _EPOC_PEOPLE.replace(" ", "|")
    sources = find_files(folder, re.compile(rf"signal-({names})\.csv\.gz"))
    require_files(sources, folder, "the files of EEGs_Guinea-Bissau.zip")
    for source in sources:
        number = source.name.removeprefix("signal-").removesuffix(".csv.gz")
        table = np.genfromtxt(source, delimiter=",", names=True)
        samples = np.array([table[name] for name in epoc.electrodes])
        path = folder / f"g{int(number):02}.edf"
        path.unlink(missing_ok=True)
        list(saving([StreamInfo(epoc.rate, epoc.electrodes), Chunk(samples, 0)], path, live=False))
        labels = ("closed", "open") if order[number].startswith("closed") else ("open", "closed")
        spans = (60, 170), (195, min(len(table) // epoc.rate - 1, 295))
        for label, (start, end) in zip(labels, spans, strict=True):
            yield _row(path, folder, path.stem, label) | {"start": str(start), "end": f"{end:g}"}


def muse_rows(folder: Path) -> Iterator[Row]:
    """List the recordings of a clone of eeg-notebooks_v0.1, each as a session of its own."""
    found = {
        path.name: (path, f"{task.lower().replace('_', '')}-{number}")
        for task, numbers in _MUSE_PEOPLE.items()
        for number in numbers.split()
        for path in sorted(folder.glob(f"**/visual/{task}/subject{number}/session*/*.csv"))
    }
    require_files([path for path, _ in found.values()], folder, "the Muse recordings")
    for path, person in found.values():
        try:
            recording = open_recording(path)
        except InputError as error:
            _log.warning("Left out: %s", error)
            continue
        if recording.duration >= 60 and recording.info.channels == HEADSETS["muse"].electrodes:
            yield _row(path, folder, person, "awake") | {"session": path.stem}


def _row(path: Path, folder: Path, person: str, label: str) -> Row:
    place = str(path.relative_to(folder))
    return {"path": place, "subject": person, "session": "1", "label": label}


def main(data: Path) -> None:
    """Leave alone each set that has its manifest."""
    sets = {
        "epoc-eyes": epoc_rows(data / "epoc-eyes"),
        "muse-awake": muse_rows(data / "muse-awake"),
        "eyes": cap_rows(data / "eyes", _CAP_PEOPLE, {1: "open", 2: "closed"}),
        "eyes-task": cap_rows(
            data / "eyes-task", _CAP_PEOPLE[1:16], dict.fromkeys((3, 8, 12), "open")
        ),
    }
    for name, rows in sets.items():
        if not (manifest := data / name / "manifest.csv").exists():
            write_rows(manifest, list(rows))
    if not (data / "sleep-onset/manifest.csv").exists():
        physionet.sleep_edf(data / "sleep-onset", data / "sleep-onset", None, 14)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        main(Path(sys.argv[1]))
    except InputError as error:
        sys.exit(str(error))
