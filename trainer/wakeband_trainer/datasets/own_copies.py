"""The data sets that are converted from the user's own copy: DEAP, SEED and STEW."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import read_text
from wakeband_trainer.datasets.converting import Trial, convert, read_matlab
from wakeband_trainer.datasets.folders import find_files, require_files
from wakeband_trainer.datasets.pickled_arrays import read_pickled_arrays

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
    """For each clip, 1 for positive, 0 for neutral and -1 for negative."""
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
    return convert(
        map(_stew_trial, files),
        _STEW_RATE,
        _STEW_CHANNELS.split(),
        list(_STEW_LABELS.values()),
        out,
    )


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
