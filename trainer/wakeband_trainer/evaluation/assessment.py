"""All the scores of a set of streams, whether from folds or from a finished bundle."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.disturbances import reference_of
from wakeband_trainer.data.manifest import Manifest, name_key
from wakeband_trainer.data.montage import derive_montage
from wakeband_trainer.data.table import Extraction, FeatureTable, build_table
from wakeband_trainer.data.windows import BASELINE, Indices, Windows, split_by_use
from wakeband_trainer.evaluation.alerts import alert_scores
from wakeband_trainer.evaluation.cautions import cautions
from wakeband_trainer.evaluation.folds import independent_units
from wakeband_trainer.evaluation.road_test import CONDITIONS, road_test_scores, road_test_tables
from wakeband_trainer.evaluation.scores import Scores, as_json, gate_reasons, window_scores
from wakeband_trainer.evaluation.streams import Streams, classify, relative_rows, replay


def assess(
    table: FeatureTable,
    electrodes: Sequence[str],
    streams: Mapping[str, Streams],
    units: Indices,
    budget: float | None,
) -> Scores:
    """Score the streams of each road test condition. Artefacts are looked for on `electrodes`."""
    windows, clean = table.windows, streams["none"]
    read = np.flatnonzero(np.isin(table.electrodes, electrodes))
    scores = as_json(
        {
            **window_scores(windows, clean, units),
            "smoothing": float(np.median([alert.smoothing for alert in clean.alerts])),
            "faults": gate_reasons(
                table.faults[np.ix_(windows.labelled, read)],
                [table.electrodes[index] for index in read],
            ),
            "alerts": alert_scores(windows, clean, units, budget),
            "road_test": road_test_scores(windows, streams, units),
        }
    )
    return {**scores, "warnings": cautions(table, read, scores)}


def evaluate_bundle(bundle: Bundle, manifest: Manifest) -> Scores:
    """Score a bundle with the edge's own filters, gate, models, smoothing and alert logic."""
    manifest, headset = split_by_use(manifest)[0], bundle.training.get("headset")
    headset = headset if isinstance(headset, str) and headset in HEADSETS else None
    notes: list[str] = []
    # Bundles of format 1 were trained on their recordings' own reference, whatever the headset.
    if bundle.format_version > 1 and (headset or any("_" in name for name in bundle.channels)):
        manifest, notes = derive_montage(manifest, headset=headset, electrodes=bundle.channels)
    layout, alert = bundle.layout, bundle.alert_in_force()
    extraction = Extraction(layout.features, bundle.signal)
    table = build_table(
        manifest, extraction, Executor(), use_baseline=bool(bundle.baseline_seconds)
    )
    table = dataclasses.replace(table, windows=_in_labels_of(bundle, table.windows, manifest))
    windows = table.windows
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
    rows, target = np.flatnonzero(windows.label != BASELINE), bundle.labels.index(alert.label)
    predictors = [model.predict_proba for model in bundle.verified_models]
    tables = road_test_tables(manifest, table, rows, layout, reference_of(bundle.channels, headset))
    streams = {}
    for name, own in zip(CONDITIONS, tables, strict=True):
        robust = bundle.format_version > 1
        relative = relative_rows(own, rows, layout, bundle.drift, target, robust=robust)
        answers = classify(
            relative,
            layout,
            predictors,
            np.array([each.threshold_offset for each in bundle.models]),
            len(bundle.labels),
        )
        streams[name] = replay(windows, [rows], [answers], [alert])
    units = independent_units(windows)
    scores = {
        **assess(table, bundle.channels, streams, units, _budget_of(bundle)),
        "montage": notes,
    }
    seen = bundle.training.get("recordings")
    if isinstance(seen, list) and (count := sum(e.digest in seen for e in manifest.entries)):
        scores["warnings"].insert(
            0, f"The bundle was trained on {count} of these recordings, which flatters the scores."
        )
    return scores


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
