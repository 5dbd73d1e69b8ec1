"""Encode a stream as the header and data records of an EDF+ or BDF+ file.

Annotations that start with BAD are the ones that MNE leaves out of an analysis.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.files.annotations import FILLING
from wakeband_bridge.files.high_pass import prefiltering
from wakeband_bridge.stream import Chunk, Samples, StreamInfo

COUNT_OFFSET = 236
"""Where in the header the number of records stands."""

_STEP = 0.125  # microvolts, unless the device's rails allow about that or finer
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MOST_WAITING_GAPS = 3
_LONGEST_TEXT = 160  # bytes, so that any annotation fits in a record
_NO_CONTROLS = dict.fromkeys(range(32), " ")


class EdfEncoder:
    """Encodes the header, and records of about a second.

    Each channel's physical range is its rails, or else lies around its `first` samples.
    """

    def __init__(self, info: StreamInfo, first: Samples, *, bdf: bool) -> None:
        self.info = info
        self.kind = "BDF" if bdf else "EDF"
        self.sample_bytes = 3 if bdf else 2
        self.record_samples = max(round(info.rate), 1)
        self.record_seconds = round(self.record_samples / info.rate, 6)
        self.annotation_bytes = 240 + 24 * len(info.channels)
        self._levels = 256**self.sample_bytes
        rails = info.rails or [(-math.inf, math.inf)] * len(first)
        ranges = [self._range(*channel) for channel in zip(rails, first, strict=True)]
        self.low, self.high = np.array(ranges).T
        self.ends_at_rails = np.array([self._holds(rail) for rail in rails])

    @property
    def record_bytes(self) -> int:
        n_samples = len(self.info.channels) * self.record_samples
        return n_samples * self.sample_bytes + self.annotation_bytes

    def encode(self, record: Samples) -> bytes:
        """Encode a record's samples. Values are clipped to the range, and NaN is its lower end."""
        low, high = self.low[:, None], self.high[:, None]
        share = (np.fmin(np.fmax(record, low), high) - low) / (high - low)
        digital = (np.rint(share * (self._levels - 1)) - self._levels // 2).astype("<i4", order="C")
        return bytes(digital.view(np.uint8).reshape(-1, 4)[:, : self.sample_bytes].tobytes())

    def header(self, start: datetime) -> bytes:
        n_channels = len(self.info.channels)
        if not 1985 <= start.year <= 2084:  # the format's limits; a Pi may not know the date
            start = datetime(1985, 1, 1)

        def signals(width: int, of_eeg: Iterable[object], of_annotations: object) -> bytes:
            return b"".join(field(value, width) for value in [*of_eeg, of_annotations])

        def alike(width: int, of_eeg: object, of_annotations: object) -> bytes:
            return signals(width, [of_eeg] * n_channels, of_annotations)

        half = self._levels // 2
        date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        parts = [
            b"\xffBIOSEMI" if self.kind == "BDF" else field(0, 8),
            field("X X X X", 80),
            field(f"Startdate {date} X X wakeband", 80),
            field(f"{start:%d.%m.%y%H.%M.%S}", 16),
            field(256 * (n_channels + 2), 8),
            field(f"{self.kind}+C", 44),
            field(0, 8),
            field(decimal(self.record_seconds), 8),
            field(n_channels + 1, 4),
            signals(16, (f"EEG {name}" for name in self.info.channels), f"{self.kind} Annotations"),
            alike(80, "", ""),
            alike(8, "uV", ""),
            signals(8, map(decimal, self.low), -1),
            signals(8, map(decimal, self.high), 1),
            alike(8, -half, -half),
            alike(8, half - 1, half - 1),
            alike(80, prefiltering(self.info.coupling), ""),
            alike(8, self.record_samples, self.annotation_bytes // self.sample_bytes),
            alike(32, "", ""),
        ]
        return b"".join(parts)

    def _holds(self, rails: tuple[float, float]) -> bool:
        low, high = rails
        return 4 <= high - low <= 1.25 * _STEP * self._levels and max(-low, high) < 1e7

    def _range(self, rails: tuple[float, float], first: NDArray[np.float64]) -> tuple[float, float]:
        """Choose a physical range whose ends fit the header's eight characters."""
        if self._holds(rails):
            scale = 100 if max(-rails[0], rails[1]) < 9999 else 1
            return math.ceil(rails[0] * scale) / scale, math.floor(rails[1] * scale) / scale
        plausible = first[np.abs(first) < 5e6]
        centre = round(float(np.median(plausible)), -2) if plausible.size else 0
        reach = _STEP * self._levels / 2
        return centre - reach, centre + reach


def field(value: object, width: int) -> bytes:
    return str(value).encode("ascii", "replace")[:width].ljust(width)


def decimal(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


@dataclass
class _PendingAnnotation:
    text: str
    start: float
    end: float

    def encode(self) -> bytes:
        onset, duration = decimal(self.start), decimal(self.end - self.start)
        return f"+{onset}\x15{duration}\x14{self.text}\x14\0".encode()


class RecordBuffer:
    """Cuts a stream into the data records of one continuous file.

    Gaps are filled and marked, since most readers ignore the times of discontinuous records.
    """

    def __init__(self, encoder: EdfEncoder, origin: float) -> None:
        """Start a file at the stream time `origin`."""
        self.encoder = encoder
        self.origin = origin
        self._period = encoder.record_seconds / encoder.record_samples
        self._record = np.zeros((len(encoder.info.channels), encoder.record_samples))
        self._real = np.zeros(encoder.record_samples, bool)
        self._offsets = np.zeros(len(self._record))
        self._annotations: deque[_PendingAnnotation] = deque()
        self._n_samples = 0

    @property
    def end(self) -> float:
        """Stream time after the last sample."""
        return self.origin + self._n_samples * self._period

    def add(self, chunk: Chunk) -> Iterator[bytes]:
        """Add a chunk, and yield the records that it completes."""
        missing = round((chunk.time - self.end) / self._period)
        if not self._n_samples:
            yield from self._skip(missing)
        elif chunk.gap is not None:
            yield from self._skip(max(missing, 1))
        yield from self._append(chunk.samples, real=True)

    def annotate(self, text: str, start: float, end: float) -> None:
        content = text.translate(_NO_CONTROLS).encode(errors="replace")
        text = content[:_LONGEST_TEXT].decode(errors="ignore")
        start = max(start - self.origin, 0)
        self._annotations.append(_PendingAnnotation(text, start, max(end - self.origin, start)))

    def finish(self) -> Iterator[bytes]:
        """Yield the last samples, padded to a whole record, and any annotations that wait."""
        length = self.encoder.record_samples
        yield from self._skip(-self._n_samples % length)
        while self._annotations:
            yield from self._skip(length)

    def _skip(self, count: int) -> Iterator[bytes]:
        if count <= 0:
            return
        start, end = self._n_samples * self._period, (self._n_samples + count) * self._period
        waiting = [annotation for annotation in self._annotations if annotation.text == FILLING]
        if len(waiting) >= _MOST_WAITING_GAPS:
            waiting[-1].end = end
        else:
            # Ahead of labels, so that filling never reaches the disk without its mark.
            self._annotations.insert(len(waiting), _PendingAnnotation(FILLING, start, end))
        yield from self._append(np.broadcast_to(np.nan, (len(self._record), count)), real=False)

    def _append(self, samples: Samples, *, real: bool) -> Iterator[bytes]:
        length = self.encoder.record_samples
        while samples.shape[1]:
            at = self._n_samples % length
            count = min(length - at, samples.shape[1])
            self._record[:, at : at + count] = samples[:, :count]
            self._real[at : at + count] = real
            self._n_samples += count
            samples = samples[:, count:]
            if at + count == length:
                yield self._encode(self._n_samples - length)

    def _encode(self, first: int) -> bytes:
        encoder = self.encoder
        start = first * self._period
        finite = np.isfinite(self._record)
        self._record[~finite] = np.nan
        self._follow_drift(start)
        record = self._record - self._offsets[:, None]
        beyond = (record < encoder.low[:, None]) | (record > encoder.high[:, None])
        self._mark("BAD_clipped", beyond.any(axis=0), first)
        self._mark("BAD_missing", self._real & ~finite.all(axis=0), first)
        text = f"+{decimal(start)}\x14\x14\0".encode()
        while self._annotations:
            longer = text + self._annotations[0].encode()
            if len(longer) >= encoder.annotation_bytes:
                break
            text = longer
            self._annotations.popleft()
        return encoder.encode(record) + text.ljust(encoder.annotation_bytes, b"\0")

    def _follow_drift(self, start: float) -> None:
        """Bring a channel that has drifted out of its range back, and say by how much."""
        low, high = self.encoder.low, self.encoder.high
        least, most = np.fmin.reduce(self._record, axis=1), np.fmax.reduce(self._record, axis=1)
        left = (least - self._offsets <= low) | (most - self._offsets >= high)
        with np.errstate(over="ignore"):
            fits = (most - least < 0.9 * (high - low)) & (np.abs(most) < 1e8)
        changes = []
        for row in np.flatnonzero(left & fits & ~self.encoder.ends_at_rails):
            offset = round((least[row] + most[row] - low[row] - high[row]) / 2)
            if low[row] < least[row] and most[row] < high[row]:
                offset = 0
            self._offsets[row] = offset
            changes.append(f"{self.encoder.info.channels[row][:12]}={offset:+}")
        if changes:
            text = f"BAD_offset {' '.join(changes)}"
            self._annotations.append(_PendingAnnotation(text, start, start + self._period))

    def _mark(self, text: str, affected: NDArray[np.bool_], first: int) -> None:
        if not affected.any():
            return
        start, end = (first + np.flatnonzero(affected)[[0, -1]] + [0, 1]) * self._period
        for annotation in self._annotations:
            if annotation.text == text:  # still waiting for room, so they must not pile up
                annotation.end = end
                return
        self._annotations.append(_PendingAnnotation(text, start, end))
