"""The events of a stream of samples, whether it comes from a headset or a file."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class StreamInfo:
    """The layout of the chunks that follow. It opens a stream, and again after each reconnect."""

    rate: float
    channels: tuple[str, ...]
    """Electrodes by their normalised names, in the order of a chunk's rows."""
    rails: tuple[tuple[float, float], ...] | None = None
    """Per channel, the microvolts at or beyond which the device clips, where that is known."""
    name: str = "the source"
    """What messages call this stream: a file's path, or a device and its port."""
    coupling: float | None = None
    """The corner in hertz of the source's first-order high-pass: 0 for DC, None if unknown."""


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples with none missing between them."""

    samples: Samples
    """Microvolts, shape (n_channels, n_times)."""
    time: float
    """Stream time of the first sample, in seconds. It starts at 0 and never runs backwards."""
    gap: str | None = None
    """Why this chunk does not follow the one before, such as "12 samples lost"; else None."""


@dataclass(frozen=True, slots=True)
class Silence:
    """Reports that a live source is delivering nothing. It repeats for as long as that lasts."""

    time: float
    reason: str


StreamEvent = StreamInfo | Chunk | Silence


def samples_lost(count: int) -> str:
    """Describe a gap whose length is known."""
    return f"{count} sample{'s' * (count != 1)} lost"
