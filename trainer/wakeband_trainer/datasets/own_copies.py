"""Convert the user's own copy of DEAP, SEED or STEW to EDF files and a manifest."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError, require
from wakeband_bridge.text import read_text
from wakeband_trainer.datasets.folders import (
    Row,
    find_files,
    make_folder,
    require_files,
    save_manifest,
)
from wakeband_trainer.datasets.pickled_arrays import read_pickled_arrays

_FOLDER = "wakeband-edf"
_MIN_REACH, _MAX_REACH = 500, 16_000
"""Microvolts either side of a channel's median. At most, a 16-bit step is under 0.5 uV."""

_DEAP_RATE = 128
_DEAP_CHANNELS = (
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
)
_N_SIGNALS, _N_EEG, _N_RATINGS = 40, 32, 4
_BEFORE_VIDEO_SECONDS = 3
_DEAP_LABELS = ("calm", "stress")

_SEED_RATE = 200
_SEED_CHANNELS = (
    "Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 "
    "T7 C5 C3 C1 Cz C2 C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 "
    "PO7 PO5 PO3 POz PO4 PO6 PO8 CB1 O1 Oz O2 CB2"
)
_SEED_LABELS = {1: "positive", -1: "negative"}
_CLIP = re.compile(r".*eeg(\d+)")

_STEW_RATE = 128
_STEW_CHANNELS = "AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4"
_STEW_LABELS = {"lo": "rest", "hi": "load"}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trial:
    """One labelled recording of a data set, in memory."""

    name: str
    source: Path
    subject: str
    session: str
    label: str
    samples: NDArray[Any]
    """Microvolts, shape (n_channels, n_times)."""
    start: float = 0.0


def read_matlab(path: Path) -> dict[str, NDArray[Any]]:
    """Read the numeric arrays of a .mat file."""
    matlab = require("scipy.io", extra="train", purpose="Reading MATLAB files")
    try:
        with path.open("rb") as file:
            variables = matlab.loadmat(file)
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file
        raise InputError(
            f"{path} cannot be read as a MATLAB file of version 7 or older ({error}). "
            "Unpack or download it again."
        ) from error
    return {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
    }


def convert(
    trials: Iterable[Trial], rate: int, channels: Sequence[str], labels: Sequence[str], out: Path
) -> list[Path]:
    """Save each trial, and a manifest whose last row has the last of `labels`."""
    make_folder(out)
    make_folder(out / _FOLDER)
    rows: list[Row] = []
    for trial in trials:
        path = Path(_FOLDER, f"{trial.name}.edf")
        write_atomically(out / path, _edf(trial, rate, channels))
        whose = {"path": path, "subject": trial.subject, "session": trial.session}
        rows.append({**whose, "label": trial.label, "start": trial.start or None})
    if absent := [label for label in labels if all(row["label"] != label for row in rows)]:
        raise InputError(
            f"No recording was labelled {' or '.join(absent)}, so no manifest was written in "
            f"{out}. Add more of the data set's files."
        )
    rows.sort(key=lambda row: labels.index(str(row["label"])))
    return [save_manifest(out / "manifest.csv", rows)]


def _edf(trial: Trial, rate: int, channels: Sequence[str]) -> bytes:
    shape = trial.samples.shape
    if len(shape) != 2 or shape[0] != len(channels) or shape[1] < (trial.start + 1) * rate:
        raise InputError(
            f"{trial.source}: expected {len(channels)} channels and at least a second of samples, "
            f"but found the shape {shape}. Use the data set's files as they are published."
        )
    if not np.isfinite(trial.samples).all():
        raise InputError(f"{trial.source} holds samples that are not numbers. Download it again.")
    signals = []
    whole_records = trial.samples[:, : shape[1] // rate * rate].astype(np.float64)
    for name, samples in zip(channels, whole_records, strict=True):
        middle = round(float(np.clip(np.median(samples), -1e6, 1e6)))
        # With room to spare, since a sample at the edge of the range counts as clipped.
        reach = round(float(np.clip(1.1 * np.abs(samples - middle).max(), _MIN_REACH, _MAX_REACH)))
        limits = (middle - reach, middle + reach)
        signals.append(
            edfio.EdfSignal(
                samples.clip(*limits),
                rate,
                label=f"EEG {name}",
                physical_dimension="uV",
                physical_range=limits,
            )
        )
    return edfio.Edf(signals).to_bytes()


def deap(folder: Path, out: Path) -> list[Path]:
    """Convert DEAP's preprocessed files, labelled calm or stress as in Hag et al. 2021."""
    files = find_files(folder, re.compile(r"s\d\d\.(dat|mat)"))
    require_files(files, folder, "DEAP's preprocessed files, s01.dat or s01.mat and so on")
    one_each = {path.stem: path for path in reversed(files)}
    trials = (trial for subject in sorted(one_each) for trial in _deap_trials(one_each[subject]))
    return convert(trials, _DEAP_RATE, _DEAP_CHANNELS.split(), _DEAP_LABELS, out)


def deap_label(valence: float, arousal: float) -> str | None:
    if arousal < 4 and 4 < valence < 6:
        return "calm"
    return "stress" if arousal > 5 and valence < 3 else None


def _deap_trials(path: Path) -> Iterator[Trial]:
    _log.info("Converting %s", path)
    arrays = read_pickled_arrays(path) if path.suffix == ".dat" else read_matlab(path)
    data, ratings = arrays.get("data"), arrays.get("labels")
    if (
        data is None
        or ratings is None
        or data.ndim != 3
        or data.shape[1] not in (_N_SIGNALS, _N_EEG)
        or ratings.shape != (len(data), _N_RATINGS)
    ):
        raise InputError(
            f"{path}: expected `data` (videos x {_N_SIGNALS} signals x samples) and `labels` "
            f"(videos x {_N_RATINGS}). Use DEAP's preprocessed files as they are published."
        )
    labels = [deap_label(valence, arousal) for valence, arousal in ratings[:, :2]]
    if absent := [label for label in _DEAP_LABELS if label not in labels]:
        _log.info("%s is left out: no video was rated as %s.", path.stem, " or ".join(absent))
        return
    for video, (samples, label) in enumerate(zip(data, labels, strict=True), start=1):
        if label:
            name = f"{path.stem}-video{video:02}"
            yield Trial(name, path, path.stem, "1", label, samples[:_N_EEG], _BEFORE_VIDEO_SECONDS)


def seed(folder: Path, out: Path) -> list[Path]:
    """Convert SEED's preprocessed files, with its positive and negative film clips."""
    # The folders of features hold files of the same names.
    files = find_files(folder, re.compile(r"\d+_\d{8}\.mat"), skip="ExtractedFeatures")
    require_files(files, folder, "SEED's Preprocessed_EEG files, 1_20131027.mat and so on")
    emotions = _emotions(files[0].with_name("label.mat"))
    files.sort(key=lambda path: [int(part) for part in path.stem.split("_")])
    trials = (trial for path in files for trial in _seed_trials(path, emotions))
    return convert(trials, _SEED_RATE, _SEED_CHANNELS.split(), list(_SEED_LABELS.values()), out)


def _emotions(path: Path) -> list[int]:
    """Read each clip's emotion: 1 for positive, 0 for neutral and -1 for negative."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Copy it from SEED's folder Preprocessed_EEG.")
    emotions = read_matlab(path).get("label")
    if emotions is None or set(emotions.ravel().tolist()) != {-1, 0, 1}:
        raise InputError(
            f"{path}: expected `label` to hold -1, 0 or 1 for each clip. Use the file of SEED "
            "itself, not that of SEED-IV or a later set."
        )
    return [int(emotion) for emotion in emotions.ravel()]


def _seed_trials(path: Path, emotions: list[int]) -> Iterator[Trial]:
    _log.info("Converting %s", path)
    person, date = path.stem.split("_")
    subject = f"s{int(person):02}"
    arrays = read_matlab(path)
    clips = {int(found[1]): arrays[name] for name in arrays if (found := _CLIP.fullmatch(name))}
    if sorted(clips) != list(range(1, len(emotions) + 1)):
        raise InputError(
            f"{path}: expected {len(emotions)} clips, named like djc_eeg1, but found {len(clips)}. "
            "Use the files in SEED's folder Preprocessed_EEG."
        )
    for clip, emotion in enumerate(emotions, start=1):
        if label := _SEED_LABELS.get(emotion):
            yield Trial(f"{subject}-{date}-clip{clip:02}", path, subject, date, label, clips[clip])


def stew(folder: Path, out: Path) -> list[Path]:
    """Convert STEW's files, of rest and of a multitasking test."""
    files = find_files(folder, re.compile(r"sub\d\d_(lo|hi)\.txt"))
    require_files(files, folder, "STEW's files, sub01_lo.txt, sub01_hi.txt and so on")
    labels = list(_STEW_LABELS.values())
    return convert(map(_stew_trial, files), _STEW_RATE, _STEW_CHANNELS.split(), labels, out)


def _stew_trial(path: Path) -> Trial:
    _log.info("Converting %s", path)
    person, level = path.stem.removeprefix("sub").split("_")
    rows = [cells for line in read_text(path).splitlines() if (cells := line.split())]
    try:
        samples = np.array(rows, dtype=np.float64).T
    except ValueError as error:
        raise InputError(
            f"{path}: expected rows of {len(_STEW_CHANNELS.split())} numbers, parted by spaces. "
            "Use STEW's files as they are published."
        ) from error
    return Trial(path.stem, path, f"s{person}", "1", _STEW_LABELS[level], samples)
