"""Files of markers beside a recording. EmotivPRO's is read, and any other is named."""

import contextlib
import re
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.annotations import Annotation, EventSource
from wakeband_bridge.files.event_table import EventTable
from wakeband_bridge.files.recording import FileContents
from wakeband_bridge.text import read_bytes

INTERVAL_SUFFIX = "_intervalmarker.csv"
_STREAMS = re.compile(r"(\.(md|mc|pm|fe|bp))+(?=$|_interval)")
"""EmotivPRO adds the exported streams to the recording's name, but not to its markers'."""
_OTHER_SUFFIX = re.compile(r"[ ._-](marker|event|annotation|trigger)s?\.(csv|tsv|txt|json)")
_NAMES = ("type", "marker_value")
_SAME_TIME = 0.25


def with_marker_files(contents: FileContents, recording: Path) -> FileContents:
    stem = _STREAMS.sub("", recording.stem.lower())
    beside: dict[str, Path] = {}
    with contextlib.suppress(OSError):
        names = sorted(
            p.name for p in recording.parent.iterdir() if p.name.lower().startswith(stem)
        )
        beside = {
            _STREAMS.sub("", n.lower()).removeprefix(stem): recording.with_name(n) for n in names
        }
    unread = [path for suffix, path in beside.items() if _OTHER_SUFFIX.fullmatch(suffix)]
    events, warnings = list(contents.events), list(contents.warnings)
    if path := beside.get(INTERVAL_SUFFIX):
        try:
            intervals = _intervals(path)
        except InputError as error:
            warnings.append(f"No labels are taken from its marker file: {error}")
        else:
            events = [_without_copies(source, intervals) for source in events]
            events.append(EventSource(path.name, intervals, is_table=True))
    elif ".json" in beside and _lists_markers(beside[".json"]):
        unread.append(beside[".json"])
    warnings += [
        f"{path.name} beside it is not read. To use its labels, give their times in a manifest."
        for path in unread
    ]
    return replace(contents, events=events, warnings=warnings)


def _intervals(path: Path) -> list[Annotation]:
    if not read_bytes(path).strip():
        return []
    table = EventTable(path, "latency")
    if not {*_NAMES} & {*table.headings}:
        raise InputError(f"{path}: has no column 'type'. Export it again.")
    return table.events(*_NAMES)


def _lists_markers(path: Path) -> bool:
    with contextlib.suppress(InputError):
        return re.search(rb'"Markers"\s*:\s*\[\s*\{', read_bytes(path)) is not None
    return False


def _without_copies(source: EventSource, intervals: Sequence[Annotation]) -> EventSource:
    """Unname the recording's own copies of the intervals. They still end the marker before."""
    edges = sorted(time for interval in intervals for time in (interval.start, interval.end))
    labels = {interval.label for interval in intervals}

    def is_copy(event: Annotation) -> bool:
        near = bisect_left(edges, event.start - _SAME_TIME) < bisect_left(
            edges, event.start + _SAME_TIME
        )
        return near and (event.end == event.start or event.label in labels)

    events = [replace(e, label="") if is_copy(e) else e for e in source.annotations]
    return replace(source, annotations=events)
