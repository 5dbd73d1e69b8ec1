"""`file:PATH`: a recording."""

import logging
import os
import threading
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, open_recording
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Events, Source, Wanted, replay
from wakeband_bridge.stream import StreamInfo

_log = logging.getLogger(__name__)


def open_with_warnings(path: Path, options: SourceOptions) -> Recording:
    recording = open_recording(
        path, rate=options.rate, channels=options.channels, unit=options.unit
    )
    for warning in (*recording.warnings, *recording.eyelid_warnings):
        _log.warning("%s: %s", path, warning)
    return recording


class RecordingSource(Source):
    def __init__(self, address: str, options: SourceOptions) -> None:
        if not address:
            raise InputError("file: names no recording. Write file:PATH.")
        path = Path(os.path.expanduser(address))  # noqa: PTH111 (Path's raises on ~nobody)
        self._recording = open_with_warnings(path, options)
        self.name, self.live = self._recording.info.name, options.realtime

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        return [self._recording.info]

    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events:
        return replay(self._recording.info, self._recording.chunks(), pace, stop, live=self.live)
