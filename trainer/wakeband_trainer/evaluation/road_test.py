"""The road test: how alerts fare under blinks, glances, muscle, lost samples and a loose lead."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.disturbances import ROAD_TEST
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.data.table import Extraction, FeatureTable, build_table
from wakeband_trainer.data.windows import BASELINE, Indices, Windows
from wakeband_trainer.evaluation.alerts import alert_scores
from wakeband_trainer.evaluation.scores import Scores, headline_scores
from wakeband_trainer.evaluation.streams import Streams

CONDITIONS = {
    "none": "As recorded",
    "blinks": "Blinks of 90-220 uV, 17 a minute",
    "glances": "Glances left and right",
    "tension": "8 uV of steady jaw tension",
    "chewing": "Chewing for a quarter of the time",
    "lost_samples": "0.2% of samples lost at random",
    "electrode_off": "One of its electrodes off",
}
_ALERT_SCORES = ("time_in_false_alert", "false_alerts_per_hour", "episodes", "episodes_caught")


def road_test_tables(
    manifest: Manifest,
    table: FeatureTable,
    rows: Indices,
    layout: InputLayout,
    reference: str | None,
) -> Iterator[FeatureTable]:
    """A table for each of CONDITIONS, in which at least `rows` and their sessions are filled in.

    Each disturbance begins after the baseline.
    """
    windows = table.windows
    sessions = np.isin(windows.session, windows.session[rows])
    extraction = Extraction(layout.features, table.signal, tuple(ROAD_TEST), reference)
    recordings = np.unique(windows.recording[sessions]).tolist()
    clean = build_table(manifest, extraction, Executor(), like=table, recordings=recordings)
    yield clean
    for disturbed in clean.disturbed.values():
        yield disturbed.with_rows_of(clean, np.flatnonzero(windows.label == BASELINE))
    yield _with_an_electrode_off(clean)


def road_test_scores(windows: Windows, streams: Mapping[str, Streams], units: Indices) -> Scores:
    """For each condition, the figures that show whether alerts survive it."""
    scores = {}
    for name, own in streams.items():
        alerts, headline = (
            alert_scores(windows, own, units, None),
            headline_scores(windows, own, units),
        )
        scores[name] = {
            "description": CONDITIONS[name],
            **{key: alerts[key] for key in (*_ALERT_SCORES, "median_delay")},
            **{key: headline[key] for key in ("coverage", "balanced_accuracy")},
        }
    return scores


def _with_an_electrode_off(table: FeatureTable) -> FeatureTable:
    """The people take turns to lose each electrode."""
    windows, levels, count = table.windows, table.levels.copy(), len(table.electrodes)
    rows = np.flatnonzero(windows.label != BASELINE)
    for offset in (0, count):
        levels[rows, offset + windows.person[rows] % count] = np.nan
    return dataclasses.replace(table, levels=levels)
