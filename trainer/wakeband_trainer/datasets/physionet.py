"""The data sets that are downloaded from PhysioNet: eegmat, eegmmidb and Sleep-EDF."""

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import edfio

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import open_recording
from wakeband_trainer.data.manifest import BASELINE_LABEL
from wakeband_trainer.datasets.download import gather
from wakeband_trainer.datasets.folders import Row, make_folder, relative, save_manifest

_URL = "https://physionet.org/files/{}/1.0.0/"
_EEGMAT = re.compile(r"Subject(?P<person>\d\d)_[12]\.edf", re.ASCII)
_EEGMMIDB = re.compile(r"S(?P<person>\d{3})R0[12]\.edf", re.ASCII)
_SLEEP_EDF = re.compile(r"SC4(?P<person>\d\d)\d\w\w-(PSG|Hypnogram)\.edf", re.ASCII)
_EEGMAT_PADDING_SECONDS = 2
_STAGES = {
    "Sleep stage W": ("awake", "W"),
    "Sleep stage 1": ("drowsy", "N1"),
    "Sleep stage 2": ("drowsy", "N2"),
}
_AROUND_ONSET_SECONDS = 1800.0
_log = logging.getLogger(__name__)


def eegmat(folder: Path, out: Path, url: str | None, people: int | None) -> list[Path]:
    """Write the manifests of EEG During Mental Arithmetic Tasks: rest, then subtracting."""
    make_folder(out)
    rows: list[Row] = []
    for path in gather(folder, _EEGMAT, url or _URL.format("eegmat"), people):
        person, task = path.stem.removeprefix("Subject").split("_")
        end = open_recording(path).duration - _EEGMAT_PADDING_SECONDS
        rows.append(_row(path, out, f"s{person}", 1, "rest" if task == "1" else "load", 0, end))
    return _save_with_baselines(rows, folder, out, calm="rest", seconds=30)


def eegmmidb(folder: Path, out: Path, url: str | None, people: int | None) -> list[Path]:
    """Write the manifests of the Motor Movement/Imagery set's runs with open and closed eyes."""
    make_folder(out)
    rows: list[Row] = []
    for path in gather(folder, _EEGMMIDB, url or _URL.format("eegmmidb"), people):
        person, run = path.stem.split("R")
        recording = open_recording(path)
        # One annotation covers the run. Zeros fill the rest of the last second.
        end = max((mark.end for mark in recording.annotations), default=recording.duration)
        rows.append(_row(path, out, person, 1, "open" if run == "01" else "closed", 0, end))
    return _save_with_baselines(rows, folder, out, calm="open", seconds=20)


def sleep_edf(folder: Path, out: Path, url: str | None, people: int | None) -> list[Path]:
    """Write the manifests of Sleep-EDF's cassette study: whole nights, and falling asleep."""
    make_folder(out)
    files = gather(folder, _SLEEP_EDF, url or _URL.format("sleep-edfx"), people)
    # The letters after the night's number name the recorder and the scorer, and so differ.
    hypnograms = {path.name[:6]: path for path in files if "Hypnogram" in path.name}
    nights: list[Row] = []
    onsets: list[Row] = []
    for path in (path for path in files if "PSG" in path.name):
        if (hypnogram := hypnograms.get(path.name[:6])) is None:
            _log.warning("%s is left out, as its hypnogram is missing.", path)
            continue
        stages, duration = _read_hypnogram(hypnogram), open_recording(path).duration
        nights += _stage_rows(path, out, stages, 0, duration)
        asleep = (each.onset for each in stages if re.fullmatch("Sleep stage [1-4R]", each.text))
        if (onset := min(asleep, default=None)) is not None:
            end = min(onset + _AROUND_ONSET_SECONDS, duration)
            onsets += _stage_rows(path, out, stages, max(onset - _AROUND_ONSET_SECONDS, 0), end)
    if len({row["label"] for row in onsets}) < 2:
        raise InputError(
            f"{folder} holds no night with both waking and light sleep. Each needs its two files, "
            "such as SC4001E0-PSG.edf and SC4001EC-Hypnogram.edf. Add them, or name an empty "
            "folder to download the whole set."
        )
    return [
        # Training alerts on the label of the last row.
        save_manifest(out / name, sorted(rows, key=lambda row: row["label"] == "drowsy"), ["stage"])
        for name, rows in [("manifest.csv", nights), ("manifest-onset.csv", onsets)]
    ]


def _row(
    path: Path, out: Path, subject: str, session: int, label: str, start: float, end: float
) -> dict[str, object]:
    whose = {"path": relative(path, out), "subject": subject, "session": session}
    return {**whose, "label": label, "start": start, "end": end}


def _save_with_baselines(
    plain: list[Row], folder: Path, out: Path, *, calm: str, seconds: float
) -> list[Path]:
    """Save the rows, and again with the start of each person's calm recording as a baseline."""
    if len({row["label"] for row in plain}) < 2:
        raise InputError(
            f"{folder} holds only {plain[0]['label']} recordings. Add the others, or name an "
            "empty folder to download the whole set."
        )
    while plain[-1]["label"] == calm:  # training alerts on the label of the last row
        plain.insert(0, plain.pop())
    with_calm = {row["subject"] for row in plain if row["label"] == calm}
    rows: list[Row] = []
    for row in plain:
        if row["label"] == calm:
            rows += [{**row, "label": BASELINE_LABEL, "end": seconds}, {**row, "start": seconds}]
        elif row["subject"] in with_calm:
            rows.append(row)
    return [
        save_manifest(out / "manifest.csv", plain),
        save_manifest(out / "manifest-baseline.csv", rows),
    ]


def _read_hypnogram(path: Path) -> Sequence[edfio.EdfAnnotation]:
    try:
        with warnings.catch_warnings(action="error"):  # edfio only warns of a file cut short
            stages = edfio.read_edf(path).annotations
    except Exception as error:  # edfio raises many kinds for a damaged file
        raise InputError(
            f"{path} cannot be read as a hypnogram ({error}). Download or copy it again."
        ) from error
    if not any(stage.text.startswith("Sleep stage") for stage in stages):
        raise InputError(f"{path} holds no sleep stages. Download or copy it again.")
    return stages


def _stage_rows(
    path: Path, out: Path, stages: Sequence[edfio.EdfAnnotation], first: float, last: float
) -> Iterator[Row]:
    """Yield a row for each stretch of waking or light sleep between two times."""
    subject, night = f"p{path.name[3:5]}", int(path.name[5])
    for stage in stages:
        start, end = max(stage.onset, first), min(stage.onset + (stage.duration or 0), last)
        if start < end and stage.text in _STAGES:
            label, name = _STAGES[stage.text]
            yield _row(path, out, subject, night, label, start, end) | {"stage": name}
