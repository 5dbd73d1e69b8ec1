"""What a bundle's models read, and which of them a window's artefacts leave usable."""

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
    """A bundle or a fallback, or a model on its way to becoming one."""

    @property
    def features(self) -> tuple[str, ...]: ...
    @property
    def limits(self) -> ArtefactLimits: ...


def level_names(electrodes: Sequence[str]) -> tuple[str, ...]:
    """In the order of `Extractor.levels`."""
    return tuple(f"{name}.{kind}_level" for kind in ("eye", "muscle") for name in electrodes)


class InputLayout:
    """One row of values that serves the main model and all its fallbacks.

    A row holds the main model's features, then the artefact levels of its electrodes, and then the
    extra features that only fallbacks read.

    Attributes
    ----------
    names
        Of the values in a row.
    columns
        For each model, where its features lie.
    reads
        Shape (n_names, n_electrodes): the electrodes behind each value.
    limits
        Shape (n_models, n_levels).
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
        self.reads = np.zeros((len(self.names), len(electrodes)), np.bool_)
        self.reads[self.levels] = np.tile(np.eye(len(electrodes)), (len(ARTEFACTS), 1))
        for name in self.features:
            read = electrodes_read([name], signal)
            self.reads[place[name]] = [electrode in read for electrode in electrodes]
        self.needs = np.array([self.reads[columns].any(axis=0) for columns in self.columns])
        """Shape (n_models, n_electrodes)."""
        self._unread = ~np.tile(self.needs, len(ARTEFACTS))
        unlimited = (math.inf,) * len(ARTEFACTS)
        self.limits = np.array(
            [
                np.transpose([each.limits.get(name, unlimited) for name in electrodes]).ravel()
                for each in models
            ]
        )

    def usable(self, rows: NDArray[np.float32]) -> NDArray[np.bool_]:
        """Shape (..., n_models): whether each model's electrodes are good and within its limits.

        A level is NaN where the gate refused the electrode or its baseline is unknown.
        """
        within = rows[..., None, self.levels] <= self.limits
        return np.asarray((within | self._unread).all(axis=-1))
