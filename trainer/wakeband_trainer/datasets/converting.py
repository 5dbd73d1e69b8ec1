"""Read MATLAB files, and save a data set's trials as EDF."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError, require
from wakeband_trainer.datasets.folders import Row, make_folder, save_manifest

_FOLDER = "wakeband-edf"
_MIN_REACH, _MAX_REACH = 500, 16_000
"""Microvolts either side of a channel's median. At most, a 16-bit step is under 0.5 uV."""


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
    """The numeric arrays of a .mat file."""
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
        rows.append(
            {
                "path": path,
                "subject": trial.subject,
                "session": trial.session,
                "label": trial.label,
                "start": trial.start or None,
            }
        )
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
