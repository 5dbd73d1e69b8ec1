"""Collect every model's answers on windows that it was not fitted to, for the threshold search."""

from collections.abc import Sequence

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift
from wakeband_edge.monitor.calibration import Rows, baseline_means
from wakeband_edge.monitor.drift import SAMPLE_EVERY, Reference
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import BASELINE
from wakeband_trainer.evaluation.streams import split_by
from wakeband_trainer.training.models import FittedModel, TrainingSet
from wakeband_trainer.training.study import Study
from wakeband_trainer.training.thresholds import ValidationStream


def validation_streams(
    study: Study,
    training: TrainingSet,
    models: Sequence[FittedModel],
    layout: InputLayout,
    drift: Drift | None,
    calm: tuple[FeatureTable, Indices] | None,
) -> list[ValidationStream]:
    """Return the inner folds as recorded and under each disturbance, and any calm recordings."""

    def stream(
        table: FeatureTable,
        rows: Indices,
        allowance: tuple[float, float] = (1, 1),
        *,
        trained_on: bool = True,
    ) -> ValidationStream:
        def answers(rows: Indices) -> Doubles:
            relative = relative_rows(table, rows, layout, drift, study.target)
            found = np.full((len(models), len(rows), len(table.windows.labels)), np.nan)
            for own, model, columns, usable in zip(
                found, models, layout.columns, layout.usable(relative).T, strict=True
            ):
                values = relative[np.ix_(usable, columns)]
                own[usable] = (
                    training.held_out(model.classifier, rows[usable], values)
                    if trained_on
                    else model.classifier.predict_proba(values)
                )
            return found

        return ValidationStream(table.windows, rows, study.target, answers, allowance=allowance)

    rows = training.validation_rows
    streams = [stream(study.table, rows)]
    for name, copy in study.table.disturbed.items():
        streams.append(stream(copy, rows, _allowance(name, bool(copy.baseline_seconds))))
    if calm:
        streams.append(stream(*calm, trained_on=False))
    return streams


def _allowance(disturbance: str, has_baseline: bool) -> tuple[float, float]:
    """Return how many times the budget's alerts, and its time in alert, a disturbed copy may have.

    No drive is as disturbed as the copies, but the eyes do move throughout, so their copy gets no
    more time. Without a baseline it does, as a few unusual wearers already use up the budget.
    """
    return 5, 1 if disturbance == "eyes" and has_baseline else 3


def relative_rows(
    table: FeatureTable, rows: Indices, layout: InputLayout, drift: Drift | None, target: int
) -> Rows:
    """Subtract from each row, in playing order, its session's baseline and the drift until then.

    The detector follows drift while the wearer seems calm. Here the labels say when that is.
    """
    windows, values = table.windows, table.in_layout(rows, layout)
    if not table.baseline_seconds:
        return values
    step = max(round(SAMPLE_EVERY / windows.hop), 1)
    is_baseline = windows.label[rows] == BASELINE
    for own in split_by(np.arange(len(rows)), is_baseline):
        if is_baseline[own[0]]:
            calm = values[own]
            means = baseline_means(calm, calm[:, layout.levels], layout.reads, robust=True)
            reference, values[own] = Reference(layout, means, drift), np.nan
            continue
        for start in range(own[0], own[-1] + 1, step):
            if windows.label[rows[start]] != target:
                reference.follow(values[start])
            values[start : min(start + step, own[-1] + 1)] -= reference.values
    return values
