"""Keep the last seconds of the eyelids' trace, and choose which of its sides to read."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Samples, StreamInfo
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.eyelids.pulses import (
    AFTER,
    BEFORE,
    HOLD,
    RATE,
    EyePulse,
    design_filter,
    noise_of,
    peaks_of,
)
from wakeband_edge.signal.quality import LONGEST_FILLED, Fault

_KEPT = BEFORE + HOLD + 2 * RATE
_CAPACITY = 60 * RATE
# A closure or large blinks can cause these faults. They count once they last, on a noisy side.
_PASSING_FAULTS = Fault.SPIKE.reason, Fault.MOVEMENT.reason
_PASSING_SECONDS = 5.0
# A side's noise, in blinks: from which it is left out if the other is far better, and in any case.
_NOISY, _NOISIER, _TOO_NOISY = 0.1, 2.5, 0.3


class Trace:
    """The trace of one unbroken run of samples. Its indices count from the run's start."""

    def __init__(self, model: EyelidModel, info: StreamInfo) -> None:
        if missing := [name for name in model.electrodes if name not in info.channels]:
            raise InputError(
                f"{info.name}: lacks {', '.join(missing)}, where the model watches the eyelids. "
                f"It has {', '.join(info.channels)}. Use the model for this headset."
            )
        self._model, self._rate = model, info.rate
        self._rows = np.array([info.channels.index(name) for name in model.electrodes])
        self._samples = np.zeros((2, _CAPACITY))
        self._faulty_since: dict[str, float] = {}
        self.unusable: dict[str, str] = {}
        """Why each electrode that is left out cannot be read."""
        self.noise = 0.0
        self._sides = [0, 1]
        self.restart()

    def restart(self) -> None:
        self._filter = design_filter(self._rate, self._model.coupling)
        self._waiting: list[Samples] = []
        self._start: float | None = None
        self._n_pushed = self._n_filtered = self._n_dropped = 0
        self._searched = BEFORE
        self.length = 0

    def follows(self, chunk: Chunk) -> bool:
        """Whether so few samples were lost before the chunk that they can be filled in."""
        return chunk.gap is None or 0 <= self._lost_before(chunk) <= LONGEST_FILLED * self._rate

    def push(self, chunk: Chunk) -> None:
        if chunk.gap is not None and (lost := self._lost_before(chunk)):
            self._waiting.append(np.full((2, lost), np.nan))
            self._n_pushed += lost
        if self._start is None or chunk.gap is not None:
            self._start = chunk.time - self._n_pushed / self._rate
        self._waiting.append(chunk.samples.take(self._rows, axis=0))
        self._n_pushed += chunk.samples.shape[1]

    def time(self, index: int) -> float:
        return float(self._start or 0) + index / RATE

    def advance(self, t: float) -> Iterator[None]:
        """Filter the samples before `t`, and pause after each second of them and at the end."""
        if self._start is None or not self._waiting:
            return
        count = min(math.ceil((t - self._start) * self._rate - 1e-6), self._n_pushed)
        count = max(count - self._n_filtered, 0)
        waiting = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting, 1)
        self._waiting = [waiting[:, count:]] if count < waiting.shape[1] else []
        self._n_filtered += count
        for first in range(0, count, second := math.ceil(self._rate)):
            end = self.length - self._n_dropped
            if end > _CAPACITY - 2 * RATE:
                self._samples[:, :_KEPT] = self._samples[:, end - _KEPT : end]
                self._n_dropped, end = self.length - _KEPT, _KEPT
            part = np.asarray(waiting[:, first : min(first + second, count)], np.float64)
            self.length = self._n_dropped + self._filter.run(part, self._samples, end)
            yield

    def choose_sides(self, t: float, faults: Mapping[str, str], size: float) -> None:
        """Leave out the electrodes on which a blink of this size could not be read."""
        names, noise = self._model.electrodes, noise_of(self._filter)
        self.unusable = unusable = {}
        if not faults and max(noise) <= _NOISY * size:  # the usual case, which must be cheap
            self._faulty_since.clear()
            self._sides, self.noise = [0, 1], min(noise)
            return
        for name, own in zip(names, noise, strict=True):
            if (fault := faults.get(name)) is None:
                self._faulty_since.pop(name, None)
            else:
                lasted, noisy = t - self._faulty_since.setdefault(name, t), own > _NOISY * size
                if fault not in _PASSING_FAULTS or (lasted >= _PASSING_SECONDS and noisy):
                    unusable[name] = fault
            if own > _TOO_NOISY * size:
                unusable.setdefault(name, "too noisy to show the eyelids")
        if not unusable and max(noise) > max(_NOISY * size, _NOISIER * min(noise)):
            unusable[names[noise.index(max(noise))]] = "too noisy to show the eyelids"
        self._sides = [side for side in (0, 1) if names[side] not in unusable]
        self.noise = min((noise[side] for side in self._sides), default=math.inf)

    def new_peaks(self) -> list[int]:
        """List the pulses that have been followed for long enough to be classified."""
        start, dropped = self._searched, self._n_dropped
        self._searched = stop = max(self.length - AFTER, start)
        if not self._sides:
            return []
        left, right = self._samples[self._sides[0]], self._samples[self._sides[-1]]
        peaks = peaks_of(left, right, start - dropped, stop - dropped, self.noise)
        return [peak + dropped for peak in peaks]

    def pulse(self, peak: int, after: int) -> EyePulse | None:
        """Measure a recent pulse with `after` samples behind it, if a side can be read."""
        if not self._sides:
            return None
        peak -= self._n_dropped
        samples = self._samples[:, peak - BEFORE : peak + after + 1]
        return EyePulse.from_trace(samples[self._sides[0]], samples[self._sides[-1]])

    def _lost_before(self, chunk: Chunk) -> int:
        if self._start is None:
            return 0
        return round((chunk.time - self._start) * self._rate) - self._n_pushed
