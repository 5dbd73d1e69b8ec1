"""Lay out the inputs of a bundle's models, and find the models that a window can use."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from wakeband_edge.features import electrodes_read
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_edge.signal.settings import SignalSettings

ArtefactLimits = Mapping[str, tuple[float, float]]
"""For each electrode, the highest levels of eye and muscle activity that a model tolerates.

Like the features, they are relative to the wearer's baseline if the bundle has one.
"""


class Inputs(Protocol):
    """The features and artefact limits of a main model or a fallback."""

    @property
    def features(self) -> tuple[str, ...]: ...
    @property
    def limits(self) -> ArtefactLimits: ...


def level_names(electrodes: Sequence[str]) -> tuple[str, ...]:
    """Name the artefact levels of these electrodes, in the order of `Extractor.levels`."""
    return tuple(f"{name}.{kind}_level" for kind in ("eye", "muscle") for name in electrodes)


class InputLayout:
    """One row of values that serves the main model and all its fallbacks.

    A row holds the main model's features, then the artefact levels of its electrodes, and then the
    extra features that only fallbacks read.
    """

    def __init__(self, models: Sequence[Inputs], signal: SignalSettings) -> None:
        main = models[0].features
        self.features = tuple(dict.fromkeys(name for each in models for name in each.features))
        self.electrodes = electrodes = electrodes_read(self.features, signal)
        self.extras = self.features[len(main) :]
        self.names = (*main, *level_names(electrodes), *self.extras)
        self.levels = slice(len(main), len(self.names) - len(self.extras))
        place = {name: index for index, name in enumerate(self.names)}
        self.columns = [np.array([place[name] for name in each.features]) for each in models]
        """For each model, where its features lie in a row."""
        extras = np.arange(self.levels.stop, len(self.names))
        self.extra_columns = [extras, *(own[own >= self.levels.stop] for own in self.columns[1:])]
        """Where all the extras lie, and then those of each fallback."""
        self.reads = np.zeros((len(self.names), len(electrodes)), np.bool_)
        """The electrodes behind each value of a row."""
        self.reads[self.levels] = np.tile(np.eye(len(electrodes)), (len(ARTEFACTS), 1))
        for name in self.features:
            read = electrodes_read([name], signal)
            self.reads[place[name]] = [electrode in read for electrode in electrodes]
        self.uses = np.array([np.isin(np.arange(len(self.names)), own) for own in self.columns])
        """Shape (n_models, n_names)."""
        self.needs = self.uses @ self.reads
        """Shape (n_models, n_electrodes)."""
        self._unread = ~np.tile(self.needs, len(ARTEFACTS))
        unlimited = (math.inf,) * len(ARTEFACTS)
        limits = [[each.limits.get(name, unlimited) for name in electrodes] for each in models]
        self.limits = np.array([np.transpose(own).ravel() for own in limits])
        """Shape (n_models, n_levels)."""

    def usable(self, rows: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Mark the models whose electrodes are good and within limits, shape (..., n_models).

        A level is NaN where the gate refused the electrode or its baseline is unknown.
        """
        within = rows[..., None, self.levels] <= self.limits
        return np.asarray((within | self._unread).all(axis=-1))
