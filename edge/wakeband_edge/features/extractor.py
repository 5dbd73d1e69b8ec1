"""Compute the features of a stream's windows. Training and monitoring both use this."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Samples, StreamInfo
from wakeband_edge.features import Feature, electrodes_read, parse_feature
from wakeband_edge.features.program import compile_program
from wakeband_edge.signal.filters import design_cascade, design_resampler, usable_frequency
from wakeband_edge.signal.quality import ARTEFACTS, LONGEST_FILLED, Fault, build_gate
from wakeband_edge.signal.settings import MOST_ELECTRODES, SignalSettings
from wakeband_kernels._core import Cascade, Engine, Resampler

_LOWEST_RATE = 20.0
_HIGHEST_RATE = 50_000.0
_NO_FAULTS: Mapping[str, str] = MappingProxyType({})
_FLOAT64 = np.dtype(np.float64)


@dataclass(slots=True)
class Window:
    t: float
    """Stream time at the window's end."""
    faults: Mapping[str, str]
    """Why the gate refused each electrode that it did. Empty when the window is good."""
    filled: bool = False
    """Whether lost samples were filled in."""
    unworn: bool = False
    """Whether no electrode touches the skin. Each then has a fault; `quality.UNWORN` says why."""


class Extractor:
    """Computes the named features of a stream, and gates the electrodes that they read.

    `electrodes` are gated too, whether or not a feature reads them, and come first in
    `self.electrodes`. Each list in `on_demand` is computed only for the windows for which
    `compute` asks. One thread at a time may use an extractor.
    """

    def __init__(
        self,
        features: Sequence[str],
        settings: SignalSettings,
        info: StreamInfo,
        *,
        electrodes: Sequence[str] = (),
        on_demand: Sequence[Sequence[str]] = (),
    ) -> None:
        lists = [features, *on_demand]
        read = electrodes_read([name for names in lists for name in names], settings)
        parsed, *further = [[parse_feature(name, settings) for name in names] for names in lists]
        self.electrodes = tuple(dict.fromkeys((*electrodes, *read)))
        _check_electrodes(self.electrodes, info)
        _check_rate([feature for each in (parsed, *further) for feature in each], info)
        self.row = np.zeros(len(parsed) + len(ARTEFACTS) * len(self.electrodes), np.float32)
        """The latest window's `features` and then its `levels`. It is reused."""
        self.features = self.row[None, : len(parsed)]
        """Shape (1, n_features). NaN for those of a gated electrode."""
        self.levels = self.row[len(parsed) :].reshape(len(ARTEFACTS), len(self.electrodes))
        """Logarithms of microvolts for each of ARTEFACTS. NaN for a gated electrode."""
        self._faults = np.zeros(len(self.electrodes), np.uint8)
        self._readers = _readers(parsed, self.electrodes, settings)
        self._further = []
        for each in further:
            out = np.zeros(len(each), np.float32)
            self._further.append((compile_program(each, self.electrodes, settings, out), out))
        self._rate = info.rate
        self._start = 0.0
        self._end: float | None = None
        rows = [info.channels.index(name) for name in self.electrodes]
        polyphase = design_resampler(info.rate, settings)
        self._engine = Engine(
            gate=build_gate(info, rows, settings),
            resampler=Resampler(
                polyphase.phases, polyphase.lag, info.rate / settings.analysis_rate
            ),
            cascade=Cascade(*design_cascade(settings)),
            program=compile_program(parsed, self.electrodes, settings, self.features[0]),
            rows=np.array(rows, np.intc),
            n_rows=len(info.channels),
            rate=info.rate,
            window=settings.window,
            hop=settings.hop,
            faults=self._faults,
            levels=self.levels,
        )

    def fillable(self, chunk: Chunk) -> int:
        """Count the samples lost before a chunk, if they are few enough to fill in. Else 0."""
        lost = 0 if self._end is None else round((chunk.time - self._end) * self._rate)
        return lost if 0 < lost <= LONGEST_FILLED * self._rate else 0

    def restart(self) -> None:
        """Let no window reach from the samples so far into the next chunk."""
        self._end = None

    def push(self, chunk: Chunk) -> Iterator[Window]:
        """Yield each window that the chunk completes. Iterate to the end, or samples are lost."""
        engine, samples = self._engine, chunk.samples
        if samples.dtype is not _FLOAT64:
            samples = samples.astype(np.float64)
        if self._end is None or chunk.gap is not None:
            samples = self._cross_gap(chunk, samples)
        self._end = chunk.time + chunk.samples.shape[-1] / self._rate
        position, end = 0, samples.shape[-1]
        while position < end:
            position = engine.advance(samples, position)
            if engine.ready:
                faults = self._gate() if engine.faulty else _NO_FAULTS
                yield Window(self._start + engine.elapsed, faults, engine.filled, engine.unworn)

    def compute(self, index: int) -> NDArray[np.float32]:
        """Compute a list of `on_demand` for the latest window, whatever the gate said."""
        program, out = self._further[index]
        self._engine.run(program)
        return out

    def extract(
        self, chunks: Iterable[Chunk], *, with_levels: bool = False
    ) -> tuple[NDArray[np.float64], NDArray[np.float32], NDArray[np.uint8]]:
        """Return the times, features and faults of all the windows that these chunks complete."""
        times, row = [], self.row if with_levels else self.features[0]
        values, faults = bytearray(), bytearray()
        for chunk in chunks:
            for window in self.push(chunk):
                times.append(window.t)
                values += row.data
                faults += self._faults.data
        return (
            np.array(times, np.float64),
            np.frombuffer(values, np.float32).reshape(len(times), row.size),
            np.frombuffer(faults, np.uint8).reshape(len(times), len(self.electrodes)),
        )

    def _cross_gap(self, chunk: Chunk, samples: Samples) -> Samples:
        """Stand NaN in for a short loss, which the gate fills in. After any other, start afresh."""
        if self._end is not None and (lost := self.fillable(chunk)):
            # A file's clock need not put the gap at a whole number of samples.
            self._start += round(chunk.time - self._end - lost / self._rate, 9)
            return np.hstack([np.full((len(samples), lost), np.nan), samples])
        self._start = chunk.time
        self._engine.reset()
        return samples

    def _gate(self) -> dict[str, str]:
        faults = {}
        for index, code in enumerate(self._faults.tolist()):
            if code:
                faults[self.electrodes[index]] = Fault(code).reason
                self.features[0, self._readers[index]] = self.levels[:, index] = np.nan
        return faults


def _readers(
    features: Sequence[Feature], electrodes: Sequence[str], settings: SignalSettings
) -> list[NDArray[np.intp]]:
    """List, for each electrode, the features that its faults spoil."""
    readers: dict[str, list[int]] = {name: [] for name in electrodes}
    for index, feature in enumerate(features):
        for name in settings.spatial.electrodes if settings.spatial else feature.channels:
            readers[name].append(index)
    return [np.array(indices, np.intp) for indices in readers.values()]


def _check_electrodes(electrodes: Sequence[str], info: StreamInfo) -> None:
    if not 1 <= len(electrodes) <= MOST_ELECTRODES:
        raise InputError(
            f"{info.name}: {len(electrodes)} electrodes were chosen. "
            f"Choose from 1 to {MOST_ELECTRODES}."
        )
    if missing := [name for name in electrodes if name not in info.channels]:
        raise InputError(
            f"{info.name}: lacks {', '.join(missing)}, which the model reads. It has "
            f"{', '.join(info.channels)}. Use a source with those electrodes, or train for this "
            "one with --headset."
        )


def _check_rate(features: Sequence[Feature], info: StreamInfo) -> None:
    if not _LOWEST_RATE <= info.rate <= _HIGHEST_RATE:
        raise InputError(
            f"{info.name}: its rate of {info.rate:g} Hz is no rate for EEG. Use a source with "
            f"{_LOWEST_RATE:g} to {_HIGHEST_RATE:g} Hz."
        )
    usable = usable_frequency(info.rate)
    highest = max(features, key=lambda feature: feature.max_frequency, default=None)
    if highest and highest.max_frequency > usable:
        needed = highest.max_frequency / usable_frequency(1)
        raise InputError(
            f"{info.name}: its rate of {info.rate:g} Hz carries frequencies up to {usable:.4g} Hz, "
            f"but {highest.name} reads up to {highest.max_frequency:g} Hz. Use a source with "
            f"{np.ceil(needed):g} Hz or more, or train with a lower passband."
        )
