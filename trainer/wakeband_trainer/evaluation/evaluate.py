"""Score a finished bundle on a manifest's recordings."""

import contextlib
import dataclasses
import math

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.disturbances import worn_headset
from wakeband_trainer.data.manifest import Manifest, name_key
from wakeband_trainer.data.montage import derive_montage
from wakeband_trainer.data.table import Extraction, FeatureTable, build_table
from wakeband_trainer.data.windows import Windows, split_by_use
from wakeband_trainer.evaluation.assessment import assess
from wakeband_trainer.evaluation.folds import independent_units
from wakeband_trainer.evaluation.playback import Playback
from wakeband_trainer.evaluation.road_test import road_test_conditions
from wakeband_trainer.evaluation.schema import Scores


def evaluate_bundle(bundle: Bundle, manifest: Manifest) -> Scores:
    """Score a bundle with the edge's own filters, gate and detectors."""
    manifest = recorded = split_by_use(manifest)[0]
    device = HEADSETS.get(str(bundle.training.get("headset")).strip().lower())
    headset = device.name if device else None
    notes: list[str] = []
    # Bundles of format 1 were trained on their recordings' own reference, whatever the headset.
    if bundle.format_version > 1 and (headset or any("_" in name for name in bundle.channels)):
        manifest, notes = derive_montage(manifest, headset=headset, electrodes=bundle.channels)
    table = _table(bundle, manifest)
    windows, target = table.windows, bundle.labels.index(bundle.alert.label)
    conditions = road_test_conditions(windows, [bundle])
    worn = worn_headset(bundle.channels, headset)
    playback = Playback(manifest, windows, [np.arange(len(windows))], target, conditions, worn)
    played = [(places, playback.play({0: bundle}, places)) for places in playback.parts()]
    streams, units = playback.streams([bundle], played), independent_units(windows)
    scores = assess(table, bundle.channels, streams, units, _budget_of(bundle))
    scores["montage"] = notes
    if count := _count_trained_on(bundle, recorded, headset):
        scores["warnings"].insert(
            0, f"The bundle was trained on {count} of these recordings, which flatters the scores."
        )
    return scores


def _count_trained_on(bundle: Bundle, manifest: Manifest, headset: str | None) -> int:
    """Count the recordings that the bundle knows. It holds their digests in training's montage."""
    seen, named = bundle.training.get("recordings"), bundle.training.get("electrodes")
    if not isinstance(seen, list):
        return 0
    if bundle.format_version > 1:
        electrodes = list(map(str, named)) if isinstance(named, list) else None
        with contextlib.suppress(InputError):  # then training could not have used them
            manifest = derive_montage(manifest, headset=headset, electrodes=electrodes)[0]
    return sum(entry.digest in seen for entry in manifest.entries)


def _table(bundle: Bundle, manifest: Manifest) -> FeatureTable:
    """Find every window up to each recording's last span, and what the gate makes of it."""
    extraction = Extraction(bundle.features, bundle.signal, lead_in=math.inf)
    table = build_table(
        manifest, extraction, Executor(), use_baseline=bool(bundle.baseline_seconds)
    )
    windows = _in_labels_of(bundle, table.windows, manifest)
    if bundle.baseline_seconds and not table.baseline_seconds:
        raise InputError(
            f"{manifest.path}: this bundle needs each wearer's baseline. Add a `baseline` row "
            f"of {bundle.baseline_seconds:g} calm seconds for each session."
        )
    if not len(windows.labelled):
        raise InputError(
            f"{manifest.path}: no span holds a whole window of {windows.length:g} s. "
            "List longer ones."
        )
    return dataclasses.replace(table, windows=windows)


def _in_labels_of(bundle: Bundle, windows: Windows, manifest: Manifest) -> Windows:
    position = {name_key(name): index for index, name in enumerate(bundle.labels)}
    if unknown := [name for name in windows.labels if name_key(name) not in position]:
        raise InputError(
            f"{manifest.path}: the bundle does not know the label {unknown[0]!r}. "
            f"Use its labels: {', '.join(map(repr, bundle.labels))}."
        )
    label = windows.label.copy()
    for index, name in enumerate(windows.labels):
        label[windows.label == index] = position[name_key(name)]
    return dataclasses.replace(windows, label=label, labels=bundle.labels)


def _budget_of(bundle: Bundle) -> float | None:
    alerts = bundle.scores.get("alerts")
    budget = alerts.get("budget") if isinstance(alerts, dict) else None
    return float(budget) if isinstance(budget, int | float) and 0 < budget < 1e6 else None
