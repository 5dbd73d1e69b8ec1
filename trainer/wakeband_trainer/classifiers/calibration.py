"""From a machine's scores to probabilities under equal priors."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from wakeband_trainer.classifiers.machine import Machine
from wakeband_trainer.classifiers.sampling import Indices, Matrix, balanced_weights

_SLOPES = (0.1, 30.0)
_SHIFT_PRIOR = 2.0


def fit_calibration(
    held_out: Matrix, labels: Indices, n_groups: int
) -> Callable[[Machine], Machine]:
    """Platt's scaling for any number of labels, fitted to scores from held-out groups.

    The slope is positive, so a fold that happens to be wrong can flatten the model but never
    invert it. Shifts are held near zero unless many groups agree on them.
    """
    n_labels = held_out.shape[1]
    held_out = held_out - held_out.mean(axis=1, keepdims=True)
    spread = float(held_out.std()) or 1.0
    weights = balanced_weights(labels)[:, None]
    doubt = 1 / (len(labels) / n_labels + 2)  # Platt's targets, which keep the slope finite
    targets = np.eye(n_labels)[labels] * (1 - doubt) + doubt / n_labels
    prior = _SHIFT_PRIOR / n_groups

    def loss(parameters: Matrix) -> tuple[float, Matrix]:
        slope, shifts = parameters[0], parameters[1:]
        shifted = held_out / spread + shifts
        logs = log_softmax(slope * shifted, axis=1)
        errors = weights * (np.exp(logs) - targets)
        gradient = np.r_[(errors * shifted).sum(), slope * errors.sum(axis=0) + 2 * prior * shifts]
        return prior * shifts @ shifts - (weights * targets * logs).sum(), gradient

    start, bounds = np.r_[1, np.zeros(n_labels)], [_SLOPES] + [(None, None)] * n_labels
    slope, *shifts = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    return lambda machine: replace(
        machine,
        weights=slope / spread * machine.weights,
        intercepts=slope * (machine.intercepts / spread + shifts),
    )
