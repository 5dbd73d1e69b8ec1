"""`file:PATH`: a recording."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, open_recording
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Replay, Wanted
from wakeband_bridge.stream import Chunk, StreamInfo

_log = logging.getLogger(__name__)


def create(address: str, options: SourceOptions) -> "RecordingSource":
    if not address:
        raise InputError("file: names no recording. Write file:PATH.")
    path = Path(os.path.expanduser(address))  # noqa: PTH111 (Path's raises on ~nobody)
    return RecordingSource(open_with_warnings(path, options), realtime=options.realtime)


def open_with_warnings(path: Path, options: SourceOptions) -> Recording:
    recording = open_recording(
        path, rate=options.rate, channels=options.channels, unit=options.unit
    )
    for warning in (*recording.warnings, *recording.eyelid_warnings):
        _log.warning("%s: %s", path, warning)
    return recording


class RecordingSource(Replay):
    def __init__(self, recording: Recording, *, realtime: bool = False) -> None:
        self.name, self.live = recording.info.name, realtime
        self._recording = recording

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        return [self._recording.info]

    def content(self, wanted: Wanted) -> tuple[StreamInfo, Iterable[Chunk]]:
        return self._recording.info, self._recording.chunks()
