"""Support vector machines with a kernel, reduced to a bounded number of vectors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics.pairwise import polynomial_kernel
from sklearn.svm import SVC

from wakeband_trainer.arrays import Doubles
from wakeband_trainer.classifiers.machine import MAX_VECTORS, Examples, Graph, Machine, per_label
from wakeband_trainer.classifiers.sampling import balanced_weights, prototypes

DEFAULT_C = 0.3
DEFAULT_SPREAD = 0.25
"""The default gamma, times the number of features."""
_RIDGE = 1e-7


@dataclass(frozen=True)
class Radial:
    """The radial kernel, in the precision of its vectors. Float32 is several times quicker."""

    vectors: NDArray[Any]
    gamma: float

    def __call__(self, values: Doubles) -> Doubles:
        """Compute it in one product and one pass, where scikit-learn's makes six."""
        points, vectors = values.astype(self.vectors.dtype), self.vectors
        left = np.c_[points, (points**2).sum(axis=1), np.ones_like(points[:, :1])]
        right = np.c_[2 * vectors, -np.ones_like(vectors[:, :1]), -(vectors**2).sum(axis=1)]
        kernel: Doubles = left @ (self.gamma * right).T
        return np.exp(kernel, out=kernel)

    def export(self, node: Graph, values: str) -> str:
        lengths = node("ReduceSumSquare", values, axes=[1])
        offsets = -self.gamma * (self.vectors**2).sum(axis=1)
        cross = node("Gemm", values, 2 * self.gamma * self.vectors.T, offsets)
        return node("Exp", node("Sub", cross, node("Mul", lengths, np.array([self.gamma]))))


@dataclass(frozen=True)
class Polynomial:
    vectors: NDArray[Any]
    gamma: float
    degree: int

    def __call__(self, values: Doubles) -> Doubles:
        return np.asarray(polynomial_kernel(values, self.vectors, self.degree, self.gamma, coef0=1))

    def export(self, node: Graph, values: str) -> str:
        base = node("Gemm", values, self.gamma * self.vectors.T, np.ones(len(self.vectors)))
        return node("Pow", base, np.array([float(self.degree)]))


def rbf_svm(examples: Examples, settings: Mapping[str, float], rng: np.random.Generator) -> Machine:
    return _fit(Radial(examples.values, _gamma(examples, settings)), examples, settings, rng)


def polynomial_svm(
    examples: Examples, settings: Mapping[str, float], rng: np.random.Generator
) -> Machine:
    kernel = Polynomial(examples.values, _gamma(examples, settings), int(settings.get("degree", 3)))
    return _fit(kernel, examples, settings, rng)


def _solve_duals(gram: Doubles, examples: Examples, penalty: float) -> tuple[Doubles, Doubles]:
    """Fit each label against the rest. Return the dual coefficients and the intercepts."""
    n_labels = int(examples.labels.max()) + 1
    targets = [1] if n_labels == 2 else range(n_labels)
    duals, intercepts = np.zeros((len(gram), len(targets))), np.zeros(len(targets))
    for column, label in enumerate(targets):
        sides = (examples.labels == label).astype(np.intp)
        weights = examples.weights
        weights = weights * examples.strength / (2 * np.bincount(sides, weights)[sides])
        svm = SVC(C=penalty, kernel="precomputed").fit(gram, sides, sample_weight=weights)
        duals[svm.support_, column], intercepts[column] = svm.dual_coef_[0], svm.intercept_[0]
    return per_label(duals), per_label(intercepts)


def _gamma(examples: Examples, settings: Mapping[str, float]) -> float:
    return settings.get("gamma", DEFAULT_SPREAD / examples.n_features)


def _fit(
    kernel: Radial | Polynomial,
    examples: Examples,
    settings: Mapping[str, float],
    rng: np.random.Generator,
) -> Machine:
    values, rough = examples.values, examples.values.astype(np.float32)
    gram = replace(kernel, vectors=rough)(values).astype(np.float64)  # libsvm rounds it anyway
    duals, intercepts = _solve_duals(gram, examples, settings.get("C", DEFAULT_C))
    pull = np.abs(duals).sum(axis=1)
    support = np.flatnonzero(pull)
    if len(support) <= MAX_VECTORS or not examples.for_export:
        kept = (values if examples.for_export else rough)[support]
        return Machine(duals[support], intercepts, replace(kernel, vectors=kept))

    # Means weighted by the duals keep the machine's linear part, in any number of dimensions.
    vectors, _, _ = prototypes(
        values[support], examples.labels[support], pull[support], MAX_VECTORS, rng
    )
    reduced = replace(kernel, vectors=vectors)
    shares = balanced_weights(examples.labels)
    basis, wanted = reduced(values), gram @ duals + intercepts
    centre = shares @ basis
    basis -= centre
    weighted = basis.T * shares
    normal = weighted @ basis
    normal += _RIDGE * (np.trace(normal) / len(normal) + _RIDGE) * np.eye(len(normal))
    weights = np.linalg.solve(normal, weighted @ wanted).astype(np.float64)
    return Machine(weights, shares @ wanted - centre @ weights, reduced)
