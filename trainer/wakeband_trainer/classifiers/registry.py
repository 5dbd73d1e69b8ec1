"""Fit, tune and calibrate any classifier by its name."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from sklearn.decomposition import PCA

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.classifiers import neighbours, svm
from wakeband_trainer.classifiers.classifier import Classifier, Scaling, fit_calibration
from wakeband_trainer.classifiers.machine import (
    MAX_ROWS,
    Examples,
    Learner,
    Machine,
    least_squares,
    linear_svm,
    logistic,
)
from wakeband_trainer.classifiers.sampling import balanced_rows, balanced_weights, grouped_folds

_Grid = Mapping[str, Sequence[float]]
_FOLDS = 3
_KERNEL_FOLD_ROWS = 700
_NEVER = -50.0
_WHOLE = ("degree", "neighbours")
SETTINGS = ("C", "gamma", "sigma", *_WHOLE, "pca", "tune")


@dataclass(frozen=True)
class _Kind:
    learn: Learner
    grid: Callable[[int], _Grid]
    """What `tune` tries, given the number of features. Ties go to the first, the smoothest."""
    fold_rows: int = MAX_ROWS
    """The most windows for a model that only serves to tune or calibrate. A kernel SVM gets few,
    because its time grows with their square."""


def _kernel_grid(n_features: int) -> _Grid:
    return {"C": (0.1, 0.3, 1, 10), "gamma": [each / n_features for each in (0.06, 0.25, 1)]}


def _linear_grid(n_features: int) -> _Grid:
    return {"C": [each / n_features for each in (0.01, 0.1, 1, 10)]}


_KINDS = {
    "rbf-svm": _Kind(svm.rbf_svm, _kernel_grid, _KERNEL_FOLD_ROWS),
    "linear-svm": _Kind(linear_svm, _linear_grid),
    "poly-svm": _Kind(svm.polynomial_svm, _kernel_grid, _KERNEL_FOLD_ROWS),
    "knn": _Kind(neighbours.nearest_neighbours, lambda _: {"neighbours": (41, 21, 11, 5, 3, 1)}),
    "pnn": _Kind(
        neighbours.probabilistic_network,
        lambda n_features: {"sigma": [each * n_features**0.5 for each in (0.6, 0.3, 0.15, 0.07)]},
    ),
    "logistic": _Kind(logistic, _linear_grid),
    "linear": _Kind(least_squares, _linear_grid),
}
CLASSIFIERS = tuple(_KINDS)


def check_classifier(name: str, settings: Mapping[str, float]) -> None:
    """Refuse a name or a setting before any time is spent on training."""
    if name not in _KINDS:
        raise InputError(f"Unknown classifier {name!r}. Choose from {', '.join(CLASSIFIERS)}.")
    for key, value in settings.items():
        if key not in SETTINGS:
            raise InputError(
                f"Unknown classifier setting {key!r}. Choose from {', '.join(SETTINGS)}."
            )
        if key == "tune":
            valid, wanted = value in (0, 1), "0 or 1"
        elif key == "pca":
            valid = 0 < value < 1 or (value >= 1 and value % 1 == 0)
            wanted = "a share of the variance below 1, or a whole number of components"
        elif key in _WHOLE:
            valid, wanted = value >= 1 and value % 1 == 0, "a whole number from 1"
        else:
            valid, wanted = 0 < value < math.inf, "above 0"
        if not valid:
            raise InputError(f"The classifier setting {key} is {value:g}, but must be {wanted}.")


def fit_classifier(
    name: str,
    values: ArrayLike,
    labels: Indices,
    groups: Indices,
    *,
    settings: Mapping[str, float] | None = None,
    seed: int = 0,
    n_labels: int | None = None,
    folds: Indices | None = None,
) -> Classifier:
    """Fit to the windows that lack no value. Settings meant for other classifiers are ignored.

    Labels count from 0. One below `n_labels` that has no windows gets a probability of nearly 0.
    `folds` gives each window's inner fold, where the caller needs to know them. A window in
    fold -1 is learnt from in every fold, and never scored.
    """
    chosen = dict(settings or {})
    kind, rng = _KINDS[name], np.random.default_rng(seed)
    table = np.asarray(values, dtype=np.float32)
    rows = np.flatnonzero(np.isfinite(table).all(axis=1))
    if len(np.unique(labels[rows])) < 2:
        raise InputError(
            "Fewer than two labels have windows in which every chosen electrode is good. "
            "Check the recordings' signal quality, or choose fewer electrodes."
        )
    rows = rows[balanced_rows(labels[rows], MAX_ROWS, rng)]
    present, dense = np.unique(labels[rows], return_inverse=True)
    scaling = Scaling.fit(table[rows])
    scaled = scaling(table[rows]).astype(np.float64)
    projection = _principal_axes(scaled, chosen["pca"]) if "pca" in chosen else None
    examples = Examples(scaled if projection is None else scaled @ projection, dense, len(rows))

    folds = grouped_folds(dense, groups[rows], _FOLDS, rng) if folds is None else folds[rows]
    if chosen.get("tune"):
        chosen = _tune(kind, examples, folds, chosen)
    machine = kind.learn(examples, chosen, rng)
    scores, machines = _cross_validate(kind, examples, folds, chosen, rng)
    scored = folds >= 0 if len(np.unique(dense[folds >= 0])) == len(present) else slice(None)
    calibrate = fit_calibration(scores[scored], dense[scored], len(np.unique(groups[rows][scored])))

    def finished(machine: Machine) -> Classifier:
        machine = _widen(calibrate(machine), present, n_labels or int(labels.max()) + 1)
        return Classifier(scaling, projection, machine)

    held_out = {fold: finished(each) for fold, each in machines.items()}
    return replace(finished(machine), held_out=held_out)


def _principal_axes(scaled: Doubles, amount: float) -> Doubles:
    """Return PCA axes scaled to a mean variance of one, as the default settings assume."""
    if not scaled.any():
        return np.eye(scaled.shape[1], 1)
    pca = PCA(amount if amount < 1 else min(int(amount), *scaled.shape), random_state=0).fit(scaled)
    return np.asarray(pca.components_.T / np.sqrt(pca.explained_variance_.mean()))


def _cross_validate(
    kind: _Kind,
    examples: Examples,
    folds: Indices,
    settings: Mapping[str, float],
    rng: np.random.Generator,
) -> tuple[Doubles, dict[int, Machine]]:
    """Score each window by a machine fitted without its fold. Return scores and machines."""
    n_labels = int(examples.labels.max()) + 1
    scores, machines = np.zeros((len(folds), n_labels)), {}
    for fold in np.unique(folds[folds >= 0]).tolist():
        held = folds == fold
        rows = np.flatnonzero(~held)
        if len(np.unique(examples.labels[rows])) == n_labels:
            rows = rows[balanced_rows(examples.labels[rows], kind.fold_rows, rng)]
            rest = replace(examples, values=examples.values[rows], labels=examples.labels[rows])
            machines[fold] = kind.learn(replace(rest, for_export=False), settings, rng)
            scores[held] = machines[fold].scores(examples.values[held])
    return scores, machines


def _tune(
    kind: _Kind, examples: Examples, folds: Indices, given: Mapping[str, float]
) -> dict[str, float]:
    """Search a grid for the settings not given, by balanced accuracy on held-out groups."""
    grid = {key: tries for key, tries in kind.grid(examples.n_features).items() if key not in given}

    def accuracy(settings: Mapping[str, float]) -> float:
        scores, _ = _cross_validate(kind, examples, folds, settings, np.random.default_rng(0))
        right = (scores.argmax(axis=1) == examples.labels)[folds >= 0]
        return float(balanced_weights(examples.labels[folds >= 0]) @ right)

    points = ({**given, **dict(zip(grid, each, strict=True))} for each in product(*grid.values()))
    return max(points, key=accuracy)


def _widen(machine: Machine, present: Indices, n_labels: int) -> Machine:
    weights, intercepts = np.zeros((len(machine.weights), n_labels)), np.full(n_labels, _NEVER)
    # Centred, the best of the present labels never scores below zero.
    weights[:, present] = machine.weights - machine.weights.mean(axis=1, keepdims=True)
    intercepts[present] = machine.intercepts - machine.intercepts.mean()
    return replace(machine, weights=weights, intercepts=intercepts)
