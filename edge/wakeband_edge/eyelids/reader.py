"""Turn a stream's chunks into the eye network's rows, up to any moment."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from wakeband_bridge.stream import Chunk, Samples, StreamInfo
from wakeband_edge.eyelids.features import (
    CONTEXT,
    FRAME_RATE,
    FRAME_WIDTH,
    RATE,
    Frames,
    design_features,
    design_resampler,
)
from wakeband_edge.eyelids.model import EyelidModel

_LONGEST_GAP = 5.0
"""Seconds of a gap that the network is shown. It learns nothing more from a longer one."""


class FrameReader:
    """Holds a connection's samples until they are asked for, so that chunking changes nothing."""

    def __init__(self, model: EyelidModel, info: StreamInfo, sign: float) -> None:
        self._gain, self._rate = model.gain, info.rate
        self._coupling = model.coupling if info.coupling is None else info.coupling
        self._resampler = design_resampler(info.rate, [*map(info.channels.index, model.channels)])
        self._second = math.ceil(info.rate)
        self._resampled = np.empty((4, 3 * RATE))
        self._rows = np.empty((3 * FRAME_RATE + 1, CONTEXT * FRAME_WIDTH), np.float32)
        self._waiting: deque[tuple[float, int, Samples]] = deque()
        """Samples, with the start of their unbroken run and their place in it."""
        self._start: float | None = None
        self._n_pushed = 0
        self.set_sign(sign)

    def set_sign(self, sign: float) -> None:
        self._features = design_features(self._coupling, sign * self._gain)

    def push(self, chunk: Chunk) -> None:
        samples = np.asarray(chunk.samples, np.float64)
        if self._start is None or chunk.gap is not None:
            if self._start is not None:
                lost = round((chunk.time - self._start) * self._rate) - self._n_pushed
                shape = len(samples), max(min(lost, int(_LONGEST_GAP * self._rate)), 0)
                self._waiting.append((self._start, self._n_pushed, np.broadcast_to(np.nan, shape)))
            self._start, self._n_pushed = chunk.time, 0
        self._waiting.append((self._start, self._n_pushed, samples))
        self._n_pushed += samples.shape[1]

    def rows(self, t: float, refused: Sequence[int]) -> Iterator[Frames]:
        """Yield the rows for the samples before `t`, with the `refused` channels as missing.

        Each array is valid until the next one.
        """
        waiting, count = self._waiting, 0
        while waiting:
            start, first, samples = waiting[0]
            due = math.ceil((t - start) * self._rate - 1e-6) - first
            if due <= 0:
                break
            taken = min(due, samples.shape[1], self._second)
            count = self._resampler.run(samples, taken, self._resampled, count)
            if taken < samples.shape[1]:
                waiting[0] = start, first + taken, samples[:, taken:]
            else:
                waiting.popleft()
            if count > RATE:
                yield self._measure(count, refused)
                count = 0
        if count and len(rows := self._measure(count, refused)):
            yield rows

    def _measure(self, count: int, refused: Sequence[int]) -> Frames:
        for channel in refused:
            self._resampled[channel] = np.nan
        return self._rows[: self._features.run(self._resampled, count, self._rows)]
