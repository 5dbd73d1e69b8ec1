"""Write a JSON-lines log that never outgrows its limit."""

import contextlib
import errno
import json
import os
import re
import shutil
from io import FileIO
from pathlib import Path
from typing import Any

from wakeband_bridge.atomic import check_writable, set_aside, sync_directory
from wakeband_bridge.errors import explaining
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import LogSettings
from wakeband_edge.outputs.summary import STATE_EVENTS, Compactor

SERVICE_LOG = Path("/var/log/wakeband/decisions.jsonl")
LINE_START = b'{"t": '
_PARTS = 5


def log_parts(path: Path) -> list[Path]:
    """Return the names of a log's parts, newest first."""
    return [path, *(Path(f"{path}.{age}") for age in range(1, _PARTS))]


def open_log(settings: LogSettings) -> list[Output]:
    if not settings.keep_eeg:
        return [RotatingLog(settings)]
    from wakeband_edge.outputs.clips import ClipKeeper

    return [RotatingLog(settings), ClipKeeper(settings)]


def _is_compact(settings: LogSettings) -> bool:
    """Without a choice in the settings, recognise the service by the folder that systemd made."""
    if settings.compact is not None:
        return settings.compact
    folder = Path(os.environ.get("LOGS_DIRECTORY", ""))
    return folder.name == SERVICE_LOG.parent.name and settings.path == folder / SERVICE_LOG.name


class RotatingLog(Output):
    """A log in five parts. Unlike logging's handler, it raises when a write fails."""

    takes = "everything"

    def __init__(self, settings: LogSettings) -> None:
        self._path = path = settings.path
        self.name = str(path)
        self._is_new = not os.path.lexists(path)
        self._part_bytes = settings.max_megabytes * 1e6 / _PARTS
        self._compactor = Compactor() if _is_compact(settings) else None
        self.batch = 16 if self._compactor else 4
        check_writable(path)
        with explaining(f"{path}: cannot be opened", "Check its folder and its free space."):
            _make_way(path)
            self._file = self._open()

    def send(self, notice: Notice) -> None:
        line = {**notice.status(), "events": notice.events}
        if self._compactor:
            self._compactor.add(line, self._write)
        else:
            self._write(line, not STATE_EVENTS.issuperset(notice.events))

    def test(self, notice: Notice) -> str:
        """Leave no file behind, as one that root made would lock the service out."""
        if self._is_new:
            self._file.close()
            self._path.unlink()
        if shutil.disk_usage(self._path.parent).free < self._part_bytes:
            raise OSError("its disk is nearly full. Make room, or lower log.max_megabytes")
        return f"{self._path} can be written"

    def close(self) -> None:
        self._file.close()

    def _write(self, content: dict[str, Any], sync: bool) -> None:
        line, size = json.dumps(content).encode() + b"\n", None
        try:
            if self._file.closed:
                self._file = self._open()
            size = self._file.seek(0, os.SEEK_END)
            if size and size + len(line) > self._part_bytes:
                self._rotate()
                size = 0
            if self._file.write(line) != len(line):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            # The line will be given again. By then the file may have been deleted to make room.
            with contextlib.suppress(OSError, ValueError), self._file:
                if size is not None:
                    self._file.truncate(size)
            raise OSError(error.strerror) from None

    def _open(self) -> FileIO:
        file = FileIO(self._path, "a+")
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        else:
            with contextlib.suppress(OSError):  # some file systems cannot
                sync_directory(self._path.parent)
        return file

    def _rotate(self) -> None:
        self._file.close()
        parts = log_parts(self._path)
        for part in parts[1:]:
            _make_way(part)
        for age in reversed(range(1, _PARTS)):
            if parts[age - 1].exists():
                parts[age - 1].replace(parts[age])
        self._file = self._open()


def _make_way(path: Path) -> None:
    """Keep any other kind of file out of the log's parts, as rotation would delete it."""
    if not path.exists():
        return
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(LINE_START))
            # A power cut can tear the first line, or leave zeros where it was.
            if LINE_START.startswith(re.split(rb"\0|(?<=.)\n", start)[0]):
                return
    set_aside(path, "wakeband log")
