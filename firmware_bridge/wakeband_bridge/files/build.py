"""From what a reader found to a checked recording in microvolts."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from wakeband_bridge.files.annotations import spans_within
from wakeband_bridge.files.contents import Contents
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.recording import Blocks, Recording
from wakeband_bridge.files.scale import choose_scale, railed_warnings
from wakeband_bridge.files.skips import without_skips
from wakeband_bridge.stream import Samples, StreamInfo

_PROBE_SECONDS = 60
_PROBE_VALUES = 2**18


def build_recording(contents: Contents, options: ReadOptions) -> Recording:
    contents = without_skips(contents, options)
    timeline, names = contents.timeline, contents.selection.names
    probe = _first_samples(contents)
    units = contents.units or [""] * len(names)
    factors, scale_warnings = choose_scale(probe, timeline.rate, units, options)
    warnings = [
        *contents.warnings,
        *contents.selection.warnings,
        *timeline.warnings,
        *scale_warnings,
    ]
    rails = None
    # Values that were converted without saying so are no longer in the units of the rails.
    if contents.rails and (any(units) or (factors == 1).all()):
        low, high = np.array(contents.rails).T[..., np.newaxis]
        if _stays_near(probe, low, high):
            ends = np.array(contents.rails) * factors[:, np.newaxis]
            rails = tuple(map(tuple, ends.tolist()))
            warnings += railed_warnings((probe <= low) | (probe >= high), names, timeline.rate)
    annotations, event_warnings = spans_within(contents.events, timeline.duration)
    return Recording(
        StreamInfo(timeline.rate, names, rails, options.name),
        contents.format,
        (*warnings, *event_warnings),
        annotations,
        timeline,
        partial(_scaled, contents.blocks, factors),
    )


def _first_samples(contents: Contents) -> Samples:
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
    """Values far beyond the rails mean another gain or another device."""
    margin = 0.06 * (high - low)
    return not ((probe < low - margin) | (probe > high + margin)).any()


def _scaled(blocks: Blocks, factors: Samples) -> Iterator[Samples]:
    for block in blocks():
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = block * factors[:, np.newaxis]
        yield scaled
