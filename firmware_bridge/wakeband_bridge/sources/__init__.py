"""Headsets, recordings and the simulated wearer as streams of events."""

from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.registry import open_source
from wakeband_bridge.sources.source import Source, stream_events

__all__ = ["Source", "SourceOptions", "open_source", "stream_events"]
