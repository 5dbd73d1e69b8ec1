"""The learnt parts of a bundle: its models, and what it knows about baselines."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.inputs import ArtefactLimits
from wakeband_edge.fields import Fields
from wakeband_edge.signal.quality import ARTEFACTS

MAX_FEATURES = 20_000
_LARGEST_NUMBER = 1e6


@dataclass(frozen=True, eq=False)
class StoredModel:
    """The main model, or a fallback for the windows that the models before it cannot use."""

    features: tuple[str, ...]
    onnx: bytes = field(repr=False)
    limits: ArtefactLimits = field(default_factory=dict)
    without: tuple[str, ...] = ()
    """The electrodes that a fallback does not read, or the artefacts that do not move it."""
    threshold_offset: float = 0.0
    """How far its threshold lies above the main model's."""
    weight: float = 1.0
    """How much one of its answers moves the score, as a share of what the main model's does."""
    can_alert: bool = True
    """False if it seldom reaches its threshold. It then only bridges short artefacts."""
    scores: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def purpose(self) -> str:
        """When it is used, such as "without O1, during muscle activity"."""
        lost = " and ".join(name for name in self.without if name not in ARTEFACTS)
        kinds = " and ".join(name for name in self.without if name in ARTEFACTS)
        return ", ".join(filter(None, [lost and f"without {lost}", kinds and f"during {kinds}"]))

    @classmethod
    def from_fields(cls, fields: Fields, onnx: bytes, *, has_limits: bool = True) -> Self:
        features = fields.texts("features")
        if not 1 <= len(features) <= MAX_FEATURES:
            raise InputError(f"a model has 1 to {MAX_FEATURES} features, not {len(features)}")
        return cls(features, onnx, fields.get("limits", ArtefactLimits) if has_limits else {})


@dataclass(frozen=True, eq=False)
class Drift:
    """The arrays that tell a change of state from drift, of shape (n_labels - 1, n_names)."""

    directions: NDArray[np.float64]
    """How far the mean of each label lies from that of the first."""
    weights: NDArray[np.float64]
    """What measures how far a row has moved along each of those."""

    def toward(self, label: int) -> NDArray[np.float64]:
        """Return the weights that give 1 for a move from any other label to this one."""
        return np.asarray(self.weights[label - 1] if label else -self.weights.sum(axis=0))

    @classmethod
    def from_fields(cls, fields: Fields, shape: tuple[int, int]) -> Self:
        arrays = fields.array("directions", shape), fields.array("weights", shape)
        if np.abs(arrays).max() > _LARGEST_NUMBER:
            raise InputError("its drift holds a number that no feature can call for")
        return cls(*arrays)


@dataclass(frozen=True, eq=False)
class BaselineRange:
    """The baselines that resemble those of the training wearers."""

    lowest: NDArray[np.float64]
    highest: NDArray[np.float64]
    """For each value of a row."""
    furthest: float
    """The most that `Drift.toward` the alert's label may give for a baseline."""

    @classmethod
    def from_fields(cls, fields: Fields, n_names: int) -> Self:
        lowest, highest = (fields.array(key, (n_names,)) for key in ("lowest", "highest"))
        return cls(lowest, highest, fields.number("furthest"))
