"""Learning how a change of state differs from drift, so that a baseline can follow only drift."""

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift
from wakeband_edge.bundle.selftest import features_of
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.sampling import Matrix
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Indices

_GAIN_SPREAD = 0.3
"""The standard deviation of an electrode's log amplitude over a shift, as its contact changes."""
_SHRINKAGE = 0.5


def learn_drift(table: FeatureTable, rows: Indices, layout: InputLayout) -> Drift | None:
    """A linear discriminant of the labels that ignores what changes over hours.

    No short study shows such changes, so two things stand in for them: how windows and baselines
    differ from session to session, and a change of gain on each electrode.
    """
    if not table.baseline_seconds:
        return None
    windows = table.windows
    columns = np.array([table.names.index(name) for name in layout.features])
    values, labels = table.inputs(rows, columns).astype(np.float64), windows.label[rows]
    means = np.array([_mean(values[labels == label]) for label in range(len(windows.labels))])
    directions = means[1:] - means[0]
    baselines = table.baselines[np.ix_(np.unique(windows.session[rows]), columns)].astype(
        np.float64
    )
    spread = _covariance(values - means[labels]) + _covariance(baselines - _mean(baselines))
    spread = (1 - _SHRINKAGE) * spread + _SHRINKAGE * np.diag(spread.diagonal() + 1e-6)
    gains = _GAIN_SPREAD * _effects_of_gain(layout, table.signal)
    weights = np.linalg.solve(spread + gains.T @ gains, directions.T).T
    weights = np.linalg.pinv(weights @ directions.T, rcond=1e-3) @ weights
    # Levels have no part in telling the labels apart, so all their drift is followed.
    places = [layout.names.index(name) for name in layout.features]
    padded = np.zeros((2, len(directions), len(layout.names)))
    padded[:, :, places] = directions, weights
    return Drift(*padded.round(6))


def _mean(values: Matrix) -> Matrix:
    return np.asarray(np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1))


def _covariance(centred: Matrix) -> Matrix:
    centred = np.nan_to_num(centred)
    return np.asarray(centred.T @ centred / max(len(centred) - 1, 1))


def _effects_of_gain(layout: InputLayout, signal: SignalSettings) -> Matrix:
    """Shape (n_electrodes, n_features): the change for each unit of log amplitude."""
    count, rate = len(layout.electrodes), signal.analysis_rate
    noise = np.random.default_rng(0).normal(0, 10, (count, signal.window_samples + 1))
    gains = np.vstack([np.ones(count), np.exp(np.eye(count))])
    rows = np.array(
        [features_of(gain[:, None] * noise, rate, layout.features, signal)[0] for gain in gains]
    )
    return np.asarray(np.nan_to_num(rows[1:] - rows[0]), np.float64)
