"""Label recordings as GALoRIS does, by cutting mean band power halfway along its range."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.classifiers.classifier import Scaling
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.manifest import Manifest, Span
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.cautions import THRESHOLD_LABELS
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

_WINDOW_SECONDS = 2.0
_SMOOTHED_WINDOWS = 5
_LEAST_WINDOWS = 3


@dataclass(frozen=True)
class Labelling:
    rows: list[dict[str, Any]]
    """A manifest's rows. The high ones come last, so that alerts are on them by default."""
    seconds: dict[Path, dict[str, float]]
    """How much of each recording got each label."""


def label_by_threshold(
    recordings: Sequence[Mapping[str, object]], electrodes: Sequence[str] | None = None
) -> Labelling:
    """Label `recordings`, a manifest's rows without label and times. Each is its own session."""
    sources = {
        str(number): {**row, "session": str(number)} for number, row in enumerate(recordings, 1)
    }
    whole = [{**row, "label": "unlabelled"} for row in sources.values()]
    manifest = Manifest.from_recordings(whole, scoring=True)
    longest = max(manifest.entries, key=lambda entry: entry.recording.duration)
    if longest.recording.duration < _LEAST_WINDOWS * _WINDOW_SECONDS:
        raise InputError(
            f"{longest.path}: lasts only {longest.recording.duration:.1f} s, which is too short "
            "to label. Give recordings of a minute or more."
        )
    if len(manifest.entries) == 1:
        manifest = dataclasses.replace(manifest, path=longest.path)
    recipe = make_recipe(
        "galoris",
        features="galoris",
        electrodes=electrodes,
        window=_WINDOW_SECONDS,
        hop=_WINDOW_SECONDS,
    )
    table = prepare_study(manifest, recipe, Executor()).table
    spans: list[list[Span]] = [[] for _ in manifest.entries]
    for recording, label, start, end in _stretches(table):
        whose = manifest.entries[recording].spans[0]
        spans[recording].append(dataclasses.replace(whose, label=label, start=start, end=end))
    _check_trainable(manifest, spans, table.electrodes)
    rows = [
        {**sources[span.session], "label": label, "start": span.start, "end": span.end}
        for label in THRESHOLD_LABELS
        for span in chain(*spans)
        if span.label == label
    ]
    seconds = {
        entry.path: _seconds(own) for entry, own in zip(manifest.entries, spans, strict=True)
    }
    return Labelling(rows, seconds)


def _stretches(table: FeatureTable) -> Iterator[tuple[int, str, float, float]]:
    """Yield the recording, label, start and end of each stretch on one side of the threshold."""
    windows = table.windows
    for person in np.unique(windows.person):
        rows = windows.labelled_of(person)
        rows = rows[np.isfinite(table.values[rows]).any(axis=1)]
        runs = [run for run in _unbroken(windows, rows) if len(run) >= _LEAST_WINDOWS]
        if not runs:
            continue
        scaling = Scaling.fit(table.values[rows])
        levels = [_level(table, run, scaling) for run in runs]
        threshold = (min(map(np.min, levels)) + max(map(np.max, levels))) / 2
        for run, level in zip(runs, levels, strict=True):
            high = level > threshold
            cuts = np.flatnonzero(np.diff(high)) + 1
            for part, side in zip(np.split(run, cuts), high[[0, *cuts]], strict=True):
                if len(part) >= _LEAST_WINDOWS:
                    start, end = windows.time[part[[0, -1]]].tolist()
                    label = THRESHOLD_LABELS[int(side)]
                    yield windows.recording[part[0]], label, max(0.0, start - windows.length), end


def _level(table: FeatureTable, run: Indices, scaling: Scaling) -> Doubles:
    """Compute the mean scaled power, with a median filter against blinks and flicker."""
    values = table.values[run]
    means = np.mean(scaling(values), axis=1, where=np.isfinite(values))
    return np.asarray(median_filter(means, _SMOOTHED_WINDOWS, mode="mirror"))


def _unbroken(windows: Windows, rows: Indices) -> list[Indices]:
    gaps = ~np.isclose(np.diff(windows.time[rows]), windows.hop, atol=0.05)
    return np.split(rows, np.flatnonzero(gaps | (np.diff(windows.recording[rows]) != 0)) + 1)


def _seconds(spans: Sequence[Span]) -> dict[str, float]:
    return {
        label: sum(span.end - span.start for span in spans if span.label == label)
        for label in THRESHOLD_LABELS
    }


def _check_trainable(
    manifest: Manifest, spans: Sequence[Sequence[Span]], electrodes: Sequence[str]
) -> None:
    totals = _seconds([*chain(*spans)])
    scarce = min(totals, key=totals.__getitem__)
    refusal = InputError(
        f"Only {totals[scarce]:.0f} s of {manifest.path} come out as {scarce}, in stretches of "
        f"{_LEAST_WINDOWS * _WINDOW_SECONDS:g} s or more. That is too little to train on. Give "
        "longer recordings, or more of them."
    )
    if not totals[scarce]:
        raise refusal
    pairs = zip(manifest.entries, spans, strict=True)
    entries = tuple(dataclasses.replace(entry, spans=tuple(own)) for entry, own in pairs if own)
    labelled = Manifest(
        manifest.path, THRESHOLD_LABELS, THRESHOLD_LABELS[-1], manifest.channels, entries
    )
    recipe = make_recipe(features="bands", electrodes=electrodes)
    windows = prepare_study(labelled, recipe, Executor()).table.windows
    try:
        make_split(windows, recipe.protocol, recipe.seed)
    except InputError as error:
        raise refusal from error
