"""The input and the result of every search."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wakeband_trainer.arrays import Doubles, Flags, Indices

Progress = Callable[[float], None]
"""Called with the share of a search that is done, from 0 to 1."""


@dataclass(frozen=True)
class Limits:
    """Hard limits, which every candidate meets by construction. None is no limit."""

    max_channels: int | None = None
    max_features: int | None = None
    max_cost: float | None = None


@dataclass(frozen=True)
class Costs:
    """What features cost on the edge, with work that they share counted once."""

    needs: Flags
    """Shape (n_features, n_work): which pieces of work each feature needs."""
    prices: Doubles
    """Microseconds a hop for each piece of work."""

    def of(self, subset: Indices) -> float:
        return float(self.prices[self.needs[subset].any(axis=0)].sum())


@dataclass(frozen=True)
class Problem:
    """A table of training windows, and the limits on what may be chosen from it."""

    values: NDArray[np.float32]
    """Shape (n_windows, n_features), unscaled. NaN where the quality gate refused a channel."""
    labels: Indices
    """0 to n_labels - 1 for each window."""
    groups: Indices
    """The person, session or block of each window. Inner folds hold out whole groups."""
    names: tuple[str, ...]
    channels: Flags
    """Shape (n_features, n_channels): the electrodes that each feature reads."""
    limits: Limits = Limits()
    costs: Costs | None = None
    cost_weight: float = 0.0
    """Trades accuracy for CPU time: each microsecond a hop adds this share of chance-level loss."""


@dataclass(frozen=True)
class Selection:
    """The features that a search chose, and how it got there."""

    features: Indices
    """The chosen columns, in ascending order."""
    history: tuple[float, ...] = ()
    """The best loss after each step. It guides the search and is no estimate of accuracy."""
    classifier_settings: Mapping[str, float] = field(default_factory=dict)
    """Hyperparameters, where the search tunes them together with the subset."""
    evaluations: int = 0
    """How many distinct candidates were scored."""


Search = Callable[[Problem, np.random.Generator, Progress], Selection]
