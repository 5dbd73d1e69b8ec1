"""A recording, and its labelled spans."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from wakeband_bridge.files import Recording


@dataclass(frozen=True)
class Span:
    label: str
    subject: str
    session: str
    start: float
    """Seconds of stream time, as is `end`."""
    end: float
    thresholds_only: bool = False
    """Calm signal that only sets the alert thresholds, and is never trained on."""


@dataclass(frozen=True, eq=False)
class Signal:
    """An opened recording, under the name that messages give it."""

    path: Path
    recording: Recording = field(repr=False)

    @cached_property
    def digest(self) -> str:
        """Of what was read, so it covers the reading options and any companion files."""
        info = self.recording.info
        digest = hashlib.sha256(repr((info.rate, info.channels, info.rails)).encode())
        for chunk in self.recording.chunks():
            if chunk.gap:
                digest.update(f"{chunk.time:.6f}".encode())
            digest.update(chunk.samples.T.astype("<f4", order="C").data)
        return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Entry(Signal):
    spans: tuple[Span, ...]
    """In order of time. They never overlap."""

    @property
    def rate(self) -> float:
        return self.recording.info.rate
