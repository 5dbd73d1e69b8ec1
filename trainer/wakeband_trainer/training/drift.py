"""Learn what a bundle knows about baselines: their usual range, and how they drift."""

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import BaselineRange, Drift
from wakeband_edge.monitor.calibration import baseline_means
from wakeband_edge.monitor.gain import effects_of_gain
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.data.table import FeatureTable

_GAIN_SPREAD = 0.3
"""The standard deviation of an electrode's log amplitude over a shift, as its contact changes."""
_SHRINKAGE = 0.5
_RANGE_MARGIN = 3.0
"""Standard deviations by which a baseline may lie beyond those of all the training sessions."""
_STATE_MARGIN = 1.0
"""The same margin in the direction of the alert's label, where it must be tighter."""
_LEVEL_SPREAD = 0.5
_FEW_SESSIONS = 8
"""With this many training sessions the margins grow by a quarter, and with fewer by more."""


def learn_drift(table: FeatureTable, rows: Indices, layout: InputLayout) -> Drift:
    """Fit a linear discriminant of the labels that ignores what changes over hours.

    No short study shows such changes, so they are estimated from two things: how windows and
    baselines differ from session to session, and a change of gain on each electrode.
    """
    windows = table.windows
    columns = np.array([table.names.index(name) for name in layout.features])
    values, labels = table.inputs(rows, columns).astype(np.float64), windows.label[rows]
    means = np.array([_mean(values[labels == label]) for label in range(len(windows.labels))])
    directions = means[1:] - means[0]
    sessions = np.unique(windows.session[rows])
    baselines = table.baselines[np.ix_(sessions, columns)].astype(np.float64)
    spread = _covariance(values - means[labels]) + _covariance(baselines - _mean(baselines))
    spread = (1 - _SHRINKAGE) * spread + _SHRINKAGE * np.diag(spread.diagonal() + 1e-6)
    places = [layout.names.index(name) for name in layout.features]
    gains = _GAIN_SPREAD * effects_of_gain(layout, table.signal)[:-1, places]
    weights = np.linalg.solve(spread + gains.T @ gains, directions.T).T
    weights = np.linalg.pinv(weights @ directions.T, rcond=1e-3) @ weights
    # Levels have no part in telling the labels apart, so all their drift is followed.
    padded = np.zeros((2, len(directions), len(layout.names)))
    padded[:, :, places] = directions, weights
    return Drift(*padded.round(6))


def learn_baseline_range(
    table: FeatureTable,
    rows: Indices,
    layout: InputLayout,
    drift: Drift,
    target: int,
    calm: tuple[FeatureTable, Indices] | None,
) -> BaselineRange:
    """Widen the range of the training baselines by how sessions, windows and gains vary.

    The baselines of `calm`, the recordings that only set thresholds, count too.
    """
    baselines = [
        source.in_layout(source.windows.baseline_of(session), layout)
        for source, own in ([(table, rows), calm] if calm else [(table, rows)])
        for session in np.unique(source.windows.session[own])
    ]
    means = np.array(
        [
            baseline_means(own, own[:, layout.levels], layout.reads, robust=True)
            for own in baselines
        ],
        np.float64,
    )
    within = _covariance(
        np.vstack([own - mean for own, mean in zip(baselines, means, strict=True)])
    )
    means = np.where(np.isnan(means), _mean(means), means)
    gains = _GAIN_SPREAD * effects_of_gain(layout, table.signal)[:-1]
    spread = within + _covariance(means - means.mean(axis=0)) + gains.T @ gains
    deviations = np.sqrt(spread.diagonal())
    deviations[layout.levels] = np.maximum(deviations[layout.levels], _LEVEL_SPREAD)
    widening = 1 + _FEW_SESSIONS / len(baselines) / 4
    margins, toward = _RANGE_MARGIN * widening * deviations, drift.toward(target)
    furthest = (means @ toward).max() + _STATE_MARGIN * widening**2 * (
        toward @ spread @ toward
    ) ** 0.5
    return BaselineRange(
        (means.min(axis=0) - margins).round(3),
        (means.max(axis=0) + margins).round(3),
        round(float(furthest), 3),
    )


def _mean(values: Doubles) -> Doubles:
    return np.asarray(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))


def _covariance(centred: Doubles) -> Doubles:
    centred = np.nan_to_num(centred)
    return np.asarray(centred.T @ centred / max(len(centred) - 1, 1))
