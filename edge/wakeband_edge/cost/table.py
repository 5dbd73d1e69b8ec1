"""Predict the CPU time of features from a device's price for each kind of work."""

import json
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError, check_range
from wakeband_edge.features import parse_feature
from wakeband_edge.features.measures import series_length
from wakeband_edge.features.program import Segments
from wakeband_edge.features.recipe import Feature, Step, in_order
from wakeband_edge.fields import Fields
from wakeband_edge.signal.filters import design_cascade, design_resampler
from wakeband_edge.signal.settings import SignalSettings
from wakeband_kernels._core import Kernel

KINDS = (
    *("hop", "sample", "tap", "section", "gate", "bin", "step", "feature"),
    *(kernel.name.lower() for kernel in Kernel),
)
_PRICED_LIKE = {"residual": "cross_spectrum"}
"""Kinds that a stored table may lack, each with one that takes about as long."""

TYPICAL_RATE = 256.0
_FORMAT = "wakeband-costs"
_FORMAT_VERSION = 1
_MOST_BYTES = 65_536
_HIGHEST_PRICE = 1e6


class Work(NamedTuple):
    kind: str
    subject: Hashable = None


class Workload:
    """Counts the work of each kind that a hop takes, in units whose price is about constant."""

    def __init__(self, settings: SignalSettings, rate: float) -> None:
        self._settings = settings
        self._segments = Segments.from_settings(settings)
        outputs = settings.hop * settings.analysis_rate
        self._per_electrode = {
            "sample": settings.hop * rate,
            "tap": outputs * design_resampler(rate, settings).phases.shape[1],
            "section": outputs * len(design_cascade(settings)[0]),
            "gate": settings.window_samples,
        }

    def of(self, feature: Feature) -> dict[Work, float]:
        spatial = self._settings.spatial
        work = self.of_electrodes(spatial.electrodes if spatial else feature.channels)
        work[Work("feature", feature.name)] = 1
        for step in in_order([feature]):
            work.update(self._of_step(step))
        return work

    def of_all(self, features: Iterable[str]) -> dict[Work, float]:
        """Return the work behind these features, with what they share counted once."""
        parsed = (parse_feature(name, self._settings) for name in features)
        return {piece: amount for each in parsed for piece, amount in self.of(each).items()}

    def of_electrodes(self, electrodes: Iterable[str]) -> dict[Work, float]:
        """Return the work of reading, gating and filtering these electrodes."""
        amounts = self._per_electrode.items()
        each = {Work(kind, name): amount for name in electrodes for kind, amount in amounts}
        return {Work("hop"): 1, **each}

    def _of_step(self, step: Step) -> Iterator[tuple[Work, float]]:
        if step.kernel is Kernel.SIGNAL and self._settings.spatial is None:
            return
        yield Work("step", step), 1
        yield Work(step.kernel.name.lower(), step), self._size(step)
        for source in step.inputs:
            for hertz in step.bins if source.kernel is Kernel.SPECTRUM else ():
                yield Work("bin", (source, hertz)), self._segments.new * self._segments.length

    def _size(self, step: Step) -> float:
        settings, segments = self._settings, self._segments
        samples = settings.window_samples
        match step.kernel:
            case Kernel.SIGNAL if settings.spatial:
                return samples * len(settings.spatial.electrodes)
            case Kernel.SPECTRUM:
                return segments.new * segments.length
            case Kernel.PHASORS:  # normalising costs about as much as three bins
                return segments.new * segments.length * (len(step.bins) + 3)
            case Kernel.PHASE_LOCKING:
                return segments.count * segments.length
            case Kernel.PERIOD:
                lags = min(segments.length, samples // 2)
                return lags * (samples - lags / 2)
        if step.bins:
            return segments.count * len(step.bins)
        return series_length(step.inputs[0], settings)


@dataclass(frozen=True)
class CostTable:
    """One device's price for each kind of work."""

    device: str
    prices: Mapping[str, float]
    """Microseconds of CPU for one unit of each kind of work."""

    @classmethod
    def reference(cls) -> Self:
        """Load the table of the machine that wakeband was developed on."""
        return cls.load(Path(__file__).with_name("reference.json"))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        try:
            with Path(path).open("rb") as file:
                return cls._from_fields(Fields.parse(file.read(_MOST_BYTES), "the file"))
        except OSError as error:
            cause = error.strerror
        except InputError as error:
            cause = str(error).rstrip(".")
        raise InputError(
            f"{path}: not a usable table of costs: {cause}. "
            "Make one on the device with `wakeband bench BUNDLE --save-costs PATH`."
        )

    @classmethod
    def _from_fields(cls, fields: Fields) -> Self:
        fields.check_version(_FORMAT.removeprefix("wakeband-"), _FORMAT_VERSION)
        device, section = fields.text("device"), fields.section("prices")
        if not device.isprintable():
            raise InputError("its device's name is not plain text")
        kinds = [kind for kind in KINDS if section.has(kind) or kind not in _PRICED_LIKE]
        prices = {kind: section.number(kind) for kind in kinds}
        for kind, price in prices.items():
            check_range(f"the price of {kind!r}", price, 0, _HIGHEST_PRICE)
        return cls(device, prices)

    def save(self, path: str | os.PathLike[str]) -> None:
        content = {
            "format": _FORMAT,
            "format_version": _FORMAT_VERSION,
            "device": self.device,
            "prices": dict(self.prices),
        }
        write_atomically(Path(path), json.dumps(content, indent=1).encode() + b"\n")

    def predict(
        self, features: Sequence[str], settings: SignalSettings, rate: float = TYPICAL_RATE
    ) -> float:
        """Predict the microseconds a hop that it takes to compute these features from samples."""
        work = Workload(settings, rate).of_all(features)
        return sum(self._price(piece.kind) * amount for piece, amount in work.items())

    def matrix(
        self, features: Sequence[str], settings: SignalSettings
    ) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
        """Return the work that each feature needs, shape (n_features, n_work), and its prices.

        Pieces that the same features need are merged into one.
        """
        workload = Workload(settings, TYPICAL_RATE)
        users: dict[Work, list[int]] = {}
        amounts: dict[Work, float] = {}
        for index, name in enumerate(features):
            work = workload.of(parse_feature(name, settings))
            amounts.update(work)
            for piece in work:
                users.setdefault(piece, []).append(index)
        merged: dict[tuple[int, ...], float] = {}
        for piece, rows in users.items():
            key = tuple(rows)
            merged[key] = merged.get(key, 0) + self._price(piece.kind) * amounts[piece]
        needs = np.zeros((len(features), len(merged)), np.bool_)
        for column, key in enumerate(merged):
            needs[list(key), column] = True
        return needs, np.array(list(merged.values()), np.float64)

    def _price(self, kind: str) -> float:
        return self.prices[kind if kind in self.prices else _PRICED_LIKE[kind]]
