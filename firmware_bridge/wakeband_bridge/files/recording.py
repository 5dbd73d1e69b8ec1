"""The `Recording` class, and how it is built from what a format's reader found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.annotations import FILLING, Annotation, EventSource, spans_within
from wakeband_bridge.files.channels import ChannelSelection
from wakeband_bridge.files.high_pass import HighPass, coupling_after
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.sample_times import SampleTimes, build_timeline
from wakeband_bridge.files.units import choose_scale, railed_warnings
from wakeband_bridge.stream import Chunk, Samples, StreamInfo

Blocks = Callable[[], Iterator[Samples]]
"""Reads all samples afresh, in pieces of shape (n_channels, n_times). It can be pickled."""
BLOCK_VALUES = 2**16
_PROBE_SECONDS = 60
_PROBE_VALUES = 2**18


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG in microvolts, read piece by piece whenever it is asked for."""

    info: StreamInfo
    format: str
    warnings: tuple[str, ...]
    """What the user should know about how it was read, as sentences without the file's name."""
    annotations: tuple[Annotation, ...] = field(repr=False)
    timeline: SampleTimes = field(repr=False)
    _blocks: Blocks = field(repr=False)
    eyelid_warnings: tuple[str, ...] = ()
    """Further warnings, which matter to monitoring but not to training."""

    @property
    def n_samples(self) -> int:
        return self.timeline.n_samples

    @property
    def duration(self) -> float:
        """Seconds of stream time, gaps included."""
        return self.timeline.duration

    def chunks(self) -> Iterator[Chunk]:
        timeline = self.timeline
        gaps = iter(timeline.gaps)
        gap = next(gaps, None)
        position = 0
        for block in self._blocks():
            block = block[:, : self.n_samples - position]  # a file may have grown since
            while block.shape[1]:
                reason = None
                if gap and gap.index == position:
                    reason, gap = gap.reason, next(gaps, None)
                length = min(block.shape[1], (gap.index if gap else self.n_samples) - position)
                yield Chunk(block[:, :length].copy(), timeline.time_of(position), reason)
                block = block[:, length:]
                position += length
            if position == self.n_samples:
                return
        raise InputError(f"{self.info.name} became shorter while it was read. Try again.")


@dataclass(frozen=True)
class FileContents:
    """What the reader of every format returns."""

    format: str
    selection: ChannelSelection
    timeline: SampleTimes
    blocks: Blocks
    """The selected channels, in the file's own units."""
    units: Sequence[str] = ()
    """For each selected channel, the unit that the file states, or ""."""
    rails: Sequence[tuple[float, float]] = ()
    """For each selected channel, where the device clips, in the file's own units."""
    events: Sequence[EventSource] = ()
    warnings: Sequence[str] = ()
    coupling: float | None = None
    """That of the amplifier, where the format tells which it was."""
    filters: Sequence[HighPass] = ()
    """Those that the header names for any selected channel."""


def build_recording(contents: FileContents, options: ReadOptions) -> Recording:
    """Scale a reader's contents to microvolts, and gather their labels and warnings."""
    contents = without_skips(contents, options)
    timeline, names = contents.timeline, contents.selection.names
    probe = _first_samples(contents)
    units = contents.units or [""] * len(names)
    factors, notes = choose_scale(probe, timeline.rate, units, options)
    warnings = [*contents.warnings, *contents.selection.warnings, *timeline.warnings, *notes]
    rails = None
    # Values that were converted without saying so are no longer in the units of the rails.
    if contents.rails and (any(units) or (factors == 1).all()):
        low, high = np.array(contents.rails).T[..., np.newaxis]
        if _stays_near(probe, low, high):
            ends = np.array(contents.rails) * factors[:, np.newaxis]
            rails = tuple(map(tuple, ends.tolist()))
            warnings += railed_warnings((probe <= low) | (probe >= high), names, timeline.rate)
    annotations, event_warnings = spans_within(contents.events, timeline)
    coupling, eyelid_warnings = coupling_after(contents.filters, contents.coupling, names)
    return Recording(
        StreamInfo(timeline.rate, names, rails, options.name, coupling),
        contents.format,
        (*warnings, *event_warnings),
        annotations,
        timeline,
        partial(_scaled, contents.blocks, factors),
        eyelid_warnings,
    )


def _first_samples(contents: FileContents) -> Samples:
    n_channels = len(contents.selection.names)
    wanted = min(int(_PROBE_SECONDS * contents.timeline.rate), _PROBE_VALUES // n_channels)
    blocks, count = [], 0
    for block in contents.blocks():
        blocks.append(block[:, : wanted - count])
        count += blocks[-1].shape[1]
        if count == wanted:
            break
    return np.concatenate(blocks, axis=1)


def _stays_near(probe: Samples, low: Samples, high: Samples) -> bool:
    """Whether the values keep near the rails. If not, the gain or the device is another."""
    margin = 0.06 * (high - low)
    return not ((probe < low - margin) | (probe > high + margin)).any()


def _scaled(blocks: Blocks, factors: Samples) -> Iterator[Samples]:
    for block in blocks():
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = block * factors[:, np.newaxis]
        yield scaled


def array_blocks(values: NDArray[Any]) -> Iterator[Samples]:
    length = BLOCK_VALUES // len(values)
    for start in range(0, values.shape[1], length):
        with np.errstate(invalid="ignore"):
            block = values[:, start : start + length].astype(np.float64)
        yield block


def without_skips(contents: FileContents, options: ReadOptions) -> FileContents:
    """Leave out the samples marked BAD_ACQ_SKIP. Every other sample keeps its time."""
    old = contents.timeline
    skips = sorted(
        (old.index_at(annotation.start), old.index_at(annotation.end))
        for source in contents.events
        for annotation in source.annotations
        if annotation.label.upper() == FILLING
    )
    skips = [(start, stop) for start, stop in skips if stop > start]
    if not skips:
        return contents
    kept, position = [], 0
    edges = [(gap.index, gap.index) for gap in old.gaps]
    for start, stop in sorted([*skips, *edges, (old.n_samples, old.n_samples)]):
        if start > position:
            kept.append((position, start))
        position = max(position, stop)
    breaks, count, end = [], 0, 0.0
    for start, stop in kept:
        if start:
            breaks.append((count, max(old.time_of(start) - end, 0.0)))
        count += stop - start
        end = old.time_of(start) + (stop - start) / old.rate
    return replace(
        contents,
        timeline=build_timeline(old.rate, count, breaks, options, old.rate_warnings),
        blocks=partial(_kept_blocks, contents.blocks, kept),
        events=[
            replace(
                source, annotations=[a for a in source.annotations if a.label.upper() != FILLING]
            )
            for source in contents.events
        ],
    )


def _kept_blocks(blocks: Blocks, kept: Sequence[tuple[int, int]]) -> Iterator[Samples]:
    position = current = 0
    for block in blocks():
        end = position + block.shape[1]
        while current < len(kept) and kept[current][0] < end:
            start, stop = kept[current]
            yield block[:, max(start - position, 0) : stop - position]
            if stop > end:
                break
            current += 1
        position = end
