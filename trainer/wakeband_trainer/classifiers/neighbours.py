"""Classifiers that remember examples: nearest neighbours and the probabilistic neural network."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from wakeband_trainer.arrays import Doubles
from wakeband_trainer.classifiers.machine import MAX_VECTORS, Examples, Graph, Machine
from wakeband_trainer.classifiers.sampling import balanced_weights, prototypes

DEFAULT_WIDTH = 0.3
"""The default sigma, over the square root of the number of features."""
_TIE = 1e-6


def _nearness(values: Doubles, vectors: Doubles) -> Doubles:
    """Return minus the squared distances, up to a constant for each row, as the exports do."""
    return np.asarray(2 * values @ vectors.T - (vectors**2).sum(axis=1))


@dataclass(frozen=True)
class Nearest:
    """Weighs the k nearest neighbours by how much nearer each is than the first one left out.

    Unlike equal votes, these do not jump when two neighbours tie, so rounding changes no verdict.
    """

    vectors: Doubles
    count: int

    def __call__(self, values: Doubles) -> Doubles:
        nearness = _nearness(values, self.vectors)
        edge = np.partition(nearness, -self.count - 1, axis=1)[:, [-self.count - 1]]
        votes = np.maximum(nearness - edge, 0)
        return np.asarray(votes / (votes.sum(axis=1, keepdims=True) + _TIE))

    def export(self, node: Graph, values: str) -> str:
        nearness = node("Gemm", values, 2 * self.vectors.T, -(self.vectors**2).sum(axis=1))
        nearest = node("TopK", nearness, np.array([self.count + 1], dtype=np.int64))
        votes = node("Relu", node("Sub", nearness, node("ReduceMin", nearest, axes=[1])))
        total = node("ReduceSum", votes, np.array([1], dtype=np.int64))
        return node("Div", votes, node("Add", total, np.array([_TIE])))


@dataclass(frozen=True)
class Parzen:
    """Weighs the stored patterns by their shares of a Gaussian (Parzen) density estimate."""

    vectors: Doubles
    masses: Doubles
    sigma: float

    def __call__(self, values: Doubles) -> Doubles:
        nearness = _nearness(values, self.vectors)
        return np.asarray(softmax(np.log(self.masses) + nearness / (2 * self.sigma**2), axis=1))

    def export(self, node: Graph, values: str) -> str:
        offsets = np.log(self.masses) - (self.vectors**2).sum(axis=1) / (2 * self.sigma**2)
        return node("Softmax", node("Gemm", values, self.vectors.T / self.sigma**2, offsets))


def nearest_neighbours(
    examples: Examples, settings: Mapping[str, float], rng: np.random.Generator
) -> Machine:
    vectors, labels, _ = prototypes(
        examples.values, examples.labels, examples.weights, MAX_VECTORS, rng
    )
    count = min(int(settings.get("neighbours", 5)), len(vectors) - 1)
    votes = np.eye(labels.max() + 1)[labels] * len(labels) * balanced_weights(labels)[:, None]
    return Machine(votes, np.zeros(votes.shape[1]), Nearest(vectors, count))


def probabilistic_network(
    examples: Examples, settings: Mapping[str, float], rng: np.random.Generator
) -> Machine:
    vectors, labels, masses = prototypes(
        examples.values, examples.labels, examples.weights, MAX_VECTORS, rng
    )
    sigma = settings.get("sigma", DEFAULT_WIDTH * examples.n_features**0.5)
    votes = np.eye(labels.max() + 1)[labels]
    return Machine(votes, np.zeros(votes.shape[1]), Parzen(vectors, masses, sigma))
