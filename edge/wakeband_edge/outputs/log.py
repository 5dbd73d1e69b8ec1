"""Write a JSON-lines log that never outgrows its limit."""

import json
import os
import shutil
from io import FileIO
from pathlib import Path

from wakeband_bridge.atomic import check_writable
from wakeband_bridge.errors import InputError, explaining
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import LogSettings

_PARTS = 5
_LINE_START = b'{"t": '


class RotatingLog(Output):
    """A log in five parts. Unlike logging's handler, it raises when a write fails."""

    takes = "everything"
    batch = 4

    def __init__(self, settings: LogSettings) -> None:
        self._path = path = settings.path
        self.name = str(path)
        self._is_new = not path.exists()
        self._part_bytes = settings.max_megabytes * 1e6 / _PARTS
        check_writable(path)
        with explaining(f"{path}: cannot be opened", "Choose another."):
            self._check_is_log()
            self._file = self._open()

    def send(self, notice: Notice) -> None:
        line = json.dumps({**notice.status(), "events": notice.events}).encode() + b"\n"
        if self._file.closed:
            self._file = self._open()
        size = self._file.seek(0, os.SEEK_END)
        if size and size + len(line) > self._part_bytes:
            self._rotate()
            size = 0
        if self._file.write(line) != len(line):
            self._file.truncate(size)
            raise OSError("the disk is full")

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

    def _check_is_log(self) -> None:
        """Refuse any other kind of file, which rotation would in the end delete."""
        if not self._path.exists():
            return
        if self._path.is_file():
            with self._path.open("rb") as file:
                # A power cut can leave zeros where the last writes were.
                if _LINE_START.startswith(file.read(len(_LINE_START)).rstrip(b"\0")):
                    return
        raise InputError(f"{self._path}: exists and is no wakeband log. Choose another name.")

    def _open(self) -> FileIO:
        file = FileIO(self._path, "a+")
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
        return file

    def _rotate(self) -> None:
        self._file.close()
        parts = [self._path, *(Path(f"{self._path}.{age}") for age in range(1, _PARTS))]
        for age in reversed(range(1, _PARTS)):
            if parts[age - 1].exists():
                parts[age - 1].replace(parts[age])
        self._file = self._open()
