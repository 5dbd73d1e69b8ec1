"""What the reader of every format returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_bridge.files.annotations import EventSource
from wakeband_bridge.files.channels import Selection
from wakeband_bridge.files.recording import Blocks
from wakeband_bridge.files.timing.timeline import Timeline


@dataclass(frozen=True)
class Contents:
    format: str
    selection: Selection
    timeline: Timeline
    blocks: Blocks
    """The selected channels, in the file's own units."""
    units: Sequence[str] = ()
    """For each selected channel, the unit that the file states, or ""."""
    rails: Sequence[tuple[float, float]] = ()
    """For each selected channel, where the device clips, in the file's own units."""
    events: Sequence[EventSource] = ()
    warnings: Sequence[str] = ()
