"""Reasons to doubt a score, in plain words."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from wakeband_trainer.arrays import Indices
from wakeband_trainer.data.manifest import name_key
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.schema import AlertScores, ConditionScores, Scores, WindowScores

THRESHOLD_LABELS = ("threshold-low", "threshold-high")
"""What `wakeband label` calls its labels, so that every score on them carries a warning."""
_LONG_IN_FALSE_ALERT = 0.1
"""An alert that never ends counts once, so a budget alone can be met by always alerting."""
LOW_COVERAGE = 0.9
_FEW_CATCHES = 0.25
_UNEVEN_DROPS = 0.1
_UNEVEN_AMPLITUDE = 2.0


def beats_chance(scores: WindowScores) -> bool:
    interval = scores["balanced_accuracy_interval"]
    return interval is not None and interval[0] > (scores["chance"] or 1)


def misses_most(alerts: AlertScores) -> bool:
    return 2 * alerts["episodes_caught"] < alerts["episodes"]


def exceeds_budget(alerts: AlertScores) -> bool:
    return (alerts["false_alerts_per_hour"] or 0) > (alerts["budget"] or math.inf)


def lasts_long(scores: AlertScores | ConditionScores) -> bool:
    """Whether false alerts stood for too much of the time."""
    return (scores["time_in_false_alert"] or 0) > _LONG_IN_FALSE_ALERT


def cautions(table: FeatureTable, electrodes: Indices, scores: Scores) -> list[str]:
    """List what a reader of `scores` must know. `electrodes` index those that the model reads."""
    alerts = scores["alerts"]
    return [
        *window_cautions(table, electrodes, scores),
        *_budget(alerts),
        *_failings(alerts),
        *_road_test(scores["road_test"]),
    ]


def window_cautions(table: FeatureTable, electrodes: Indices, scores: WindowScores) -> list[str]:
    """List those that concern the windows' scores, and not the alerts."""
    return [
        *label_cautions(table.windows.labels),
        *_chance(scores),
        *_confounds(table.windows),
        *_gate(scores),
        *_amplitudes(table, electrodes),
    ]


def label_cautions(labels: Iterable[str]) -> Iterator[str]:
    if any(name_key(label) in map(name_key, THRESHOLD_LABELS) for label in labels):
        yield (
            "The threshold labels were made from the EEG's own features, so a score on them "
            "proves nothing: it shows only that a model can find the threshold again, not that "
            "it knows the wearer's state."
        )


def _chance(scores: WindowScores) -> Iterator[str]:
    if (chance := scores["chance"] or 1) < 1 and not beats_chance(scores):
        yield (
            f"The score is not clearly above chance ({chance:.2f}). Do not rely on this model "
            "until more people or sessions bear it out."
        )


def _confounds(windows: Windows) -> Iterator[str]:
    rows = windows.labelled
    if len(np.unique(windows.label[rows])) < 2:
        return
    for one, many, groups in (
        ("person", "people", windows.person),
        ("session", "sessions", windows.session),
        ("recording", "recordings", windows.recording),
    ):
        pairs = np.unique(np.column_stack([groups[rows], windows.label[rows]]), axis=0)
        if len(pairs) == len(np.unique(pairs[:, 0])):
            yield (
                f"Labels coincide with {many}: each {one} has only one. Whatever else differs "
                f"between {many}, such as electrode fit or drift, can pass for the label."
            )
            return


def _gate(scores: WindowScores) -> Iterator[str]:
    if scores["coverage"] < LOW_COVERAGE:
        yield (
            f"Only {scores['coverage']:.0%} of the windows passed the quality gate. The scores "
            "say nothing of the rest."
        )
    shares = {
        name: label["dropped"] / label["windows"]
        for name, label in scores["labels"].items()
        if label["windows"]
    }
    most, least = max(shares, key=shares.__getitem__), min(shares, key=shares.__getitem__)
    if shares[most] - shares[least] > _UNEVEN_DROPS:
        yield (
            f"Artefacts differ by label: the quality gate dropped {shares[most]:.0%} of {most!r} "
            f"but {shares[least]:.0%} of {least!r}."
        )


def _amplitudes(table: FeatureTable, electrodes: Indices) -> Iterator[str]:
    """Brain states change amplitude by tens of percent; eyes and muscles multiply it."""
    findings = []
    for electrode in electrodes:
        column, medians = table.amplitudes[:, electrode], {}
        for index, name in enumerate(table.windows.labels):
            if (good := column[(table.windows.label == index) & np.isfinite(column)]).size:
                medians[name] = float(np.median(good))
        if medians:
            most, least = (
                max(medians, key=medians.__getitem__),
                min(medians, key=medians.__getitem__),
            )
            ratio = math.exp(medians[most] - medians[least])
            findings.append((ratio, table.electrodes[electrode], most, least))
    if findings and max(findings)[0] > _UNEVEN_AMPLITUDE:
        ratio, electrode, most, least = max(findings)
        yield (
            f"Artefacts may differ by label: the signal at {electrode} is {ratio:.1f} times as "
            f"large during {most!r} as during {least!r}. The model may have learnt eye or muscle "
            "activity, not brain activity."
        )


def _failings(alerts: AlertScores) -> Iterator[str]:
    if lasts_long(alerts):
        yield (
            f"A false alert stood for {alerts['time_in_false_alert']:.0%} of the time. One that "
            "never clears counts only once toward the budget."
        )
    if misses_most(alerts):
        yield (
            f"Alerts caught only {alerts['episodes_caught']} of {alerts['episodes']} episodes of "
            f"{alerts['label']!r}, so silence from this model says little. A baseline, more data "
            "or a larger --false-alerts-per-hour may help."
        )


def _road_test(conditions: dict[str, ConditionScores]) -> Iterator[str]:
    failed = [name.replace("_", " ") for name, own in conditions.items() if lasts_long(own)]
    if failed and not lasts_long(conditions["none"]):
        yield (
            f"In the road test, a false alert stood for over {_LONG_IN_FALSE_ALERT:.0%} of the "
            f"time under these disturbances: {', '.join(failed)}. Expect the same in use."
        )
    usual = _FEW_CATCHES * conditions["none"]["episodes_caught"]
    if deaf := [
        name.replace("_", " ")
        for name, own in conditions.items()
        if own["episodes_caught"] < usual * own["coverage"] and usual >= 1
    ]:
        yield (
            "In the road test, the monitor went on showing `ok` but missed most of the episodes "
            f"that it otherwise catches, under these disturbances: {', '.join(deaf)}."
        )


def _budget(alerts: AlertScores) -> Iterator[str]:
    budget, rate = alerts["budget"], alerts["false_alerts_per_hour"]
    if alerts["calm_hours"] < (needed := alerts["calm_hours_needed"] or 0):
        yield (
            f"The data is too short to support a budget of {budget:g} false alerts an hour: that "
            f"takes {60 * needed:.0f} minutes without {alerts['label']!r}, "
            f"and there are {60 * alerts['calm_hours']:.0f}."
        )
    if exceeds_budget(alerts):
        yield f"False alerts came {rate:.1f} times an hour, above the budget of {budget:g}."
