"""The decision function that all classifiers share, and the learners of the linear ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.svm import LinearSVC

from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.classifiers.sampling import balanced_weights

MAX_ROWS = 2400
"""A machine is fitted to at most this many windows, so that time does not grow with the data."""
MAX_VECTORS = 256
"""A machine stores at most this many vectors, so that a bundle does not grow either."""

Operand = str | Doubles | NDArray[np.int64]


class Graph(Protocol):
    def __call__(self, operator: str, *operands: Operand, **attributes: object) -> str:
        """Add an ONNX node, and name its first output."""


class Expansion(Protocol):
    """A feature map such as a kernel, both in Python and as ONNX nodes."""

    def __call__(self, values: Doubles) -> Doubles: ...

    def export(self, node: Graph, values: str) -> str: ...


@dataclass(frozen=True)
class Machine:
    """A decision function: an optional expansion of the features, then a linear layer."""

    weights: Doubles
    """Shape (n_expanded, n_labels)."""
    intercepts: Doubles
    expansion: Expansion | None = None

    def scores(self, values: Doubles) -> Doubles:
        """Return decision values, shape (n_windows, n_labels). The highest wins at equal priors."""
        expanded = self.expansion(values) if self.expansion else values
        return expanded @ self.weights.astype(expanded.dtype) + self.intercepts


@dataclass(frozen=True)
class Examples:
    """Standardised rows, in which every label from 0 up appears."""

    values: Doubles
    labels: Indices
    strength: float
    """What the weights sum to. A fold keeps that of the whole, so that C means the same in both."""
    for_export: bool = True
    """False for a fold's model, which need be neither small nor exact."""

    @property
    def weights(self) -> Doubles:
        return self.strength * balanced_weights(self.labels)

    @property
    def n_features(self) -> int:
        return int(self.values.shape[1])


Learner = Callable[[Examples, Mapping[str, float], np.random.Generator], Machine]


def per_label(columns: Doubles) -> Doubles:
    """Turn scikit-learn's single column for two labels into a column for each."""
    return np.concatenate([-columns, columns], axis=-1) / 2 if columns.shape[-1] == 1 else columns


def linear_svm(
    examples: Examples, settings: Mapping[str, float], _: np.random.Generator
) -> Machine:
    return _fit_linear(LinearSVC(C=_penalty(examples, settings, 0.25), dual=False), examples)


def logistic(examples: Examples, settings: Mapping[str, float], _: np.random.Generator) -> Machine:
    return _fit_linear(
        LogisticRegression(C=_penalty(examples, settings, 1), max_iter=1000), examples
    )


def least_squares(
    examples: Examples, settings: Mapping[str, float], _: np.random.Generator
) -> Machine:
    return _fit_linear(RidgeClassifier(alpha=1 / _penalty(examples, settings, 1)), examples)


def _penalty(examples: Examples, settings: Mapping[str, float], default: float) -> float:
    """Return C. By default, more features are penalised more."""
    return settings.get("C", default / examples.n_features)


def _fit_linear(model: BaseEstimator, examples: Examples) -> Machine:
    model.fit(examples.values, examples.labels, sample_weight=examples.weights)
    weights, intercepts = np.atleast_2d(model.coef_).T, np.atleast_1d(model.intercept_)
    return Machine(per_label(weights), per_label(intercepts))
