"""Filling that stands in for a gap, which MNE and wakeband's recorder mark as BAD_ACQ_SKIP."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from wakeband_bridge.files.annotations import FILLING
from wakeband_bridge.files.contents import Contents
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.recording import Blocks
from wakeband_bridge.files.timing.timeline import build_timeline
from wakeband_bridge.stream import Samples


def without_skips(contents: Contents, options: ReadOptions) -> Contents:
    """The same recording with its filling left out. Every other sample keeps its time."""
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
