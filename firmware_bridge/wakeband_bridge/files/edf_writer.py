"""Save a stream as EDF+ while it arrives, on a thread of its own.

edfio is not used, as it only writes whole recordings from memory.
"""

import contextlib
import functools
import io
import itertools
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from wakeband_bridge.atomic import check_writable, sync_directory
from wakeband_bridge.errors import InputError
from wakeband_bridge.files.edf_encoding import COUNT_OFFSET, EdfEncoder, RecordBuffer, field
from wakeband_bridge.stream import Chunk, StreamEvent, StreamInfo

_LONGEST_FILLED_GAP = 600.0
_MOST_WAITING_BYTES = 4_000_000
_BYTES_OF_A_JOB = 600  # besides its samples
_SYNC_SECONDS = 1.0
_RETRY_SECONDS = 30.0
_CLOSING_SECONDS = 5.0
_log = logging.getLogger(__name__)


class AppendOnlyFile:
    """A new EDF file that is valid after each record, whatever happens next."""

    def __init__(self, path: Path, header: bytes) -> None:
        """Create `path` or, if that name is taken, the first free one of NAME-2, NAME-3..."""
        self.path = path
        for number in itertools.count(2):
            try:
                self._file = io.FileIO(self.path, "x")
                break
            except FileExistsError:
                self.path = path.with_stem(f"{path.stem}-{number}")
        with contextlib.suppress(OSError):  # some file systems cannot
            sync_directory(path.parent)
        self.n_records = 0
        self._header = header
        self._size = 0
        self._unsynced = False

    def append(self, records: Iterable[bytes]) -> None:
        for record in records:
            content = record if self.n_records else self._header + record
            self._write(self._size, content)
            self._size += len(content)
            self.n_records += 1
            self._unsynced = True
            self._write(COUNT_OFFSET, field(self.n_records, 8))

    def sync(self) -> None:
        """Make what was appended survive a power cut."""
        if self._unsynced:
            os.fsync(self._file.fileno())
            self._unsynced = False

    def close(self) -> None:
        """Cut off what a failed write left of its record. A file with no record is removed."""
        with contextlib.suppress(OSError), self._file:
            self._file.truncate(self._size)
            os.fsync(self._file.fileno())
        if not self.n_records:
            with contextlib.suppress(OSError):
                self.path.unlink()

    def _write(self, position: int, content: bytes) -> None:
        self._file.seek(position)
        while content:
            content = content[self._file.write(content) :]


@dataclass(frozen=True)
class SavedFile:
    """A file, and the stream times between which it is safely on the disk."""

    path: Path
    start: float
    end: float


class FileSeries:
    """Writes one stream, starting a new file when its channels change or a gap is long."""

    def __init__(self, path: Path) -> None:
        self.saved: dict[Path, SavedFile] = {}
        """Replaced, never changed, so that any thread may read it."""
        self._path = path
        self._open: tuple[RecordBuffer, AppendOnlyFile] | None = None

    def add(self, info: StreamInfo, chunk: Chunk) -> None:
        if self._open:
            records = self._open[0]
            before = records.encoder.info
            alike = replace(before, rails=info.rails, name=info.name) == info
            if not alike or (chunk.gap and chunk.time - records.end > _LONGEST_FILLED_GAP):
                self.finish()
        records, file = self._open = self._open or self._begin(info, chunk)
        file.append(records.add(chunk))

    def annotate(self, text: str, start: float, end: float) -> None:
        if self._open and end > self._open[0].origin:
            self._open[0].annotate(text, start, end)

    def sync(self) -> None:
        if self._open and self._open[1].n_records:
            records, file = self._open
            file.sync()
            end = records.origin + file.n_records * records.encoder.record_seconds
            self.saved = {**self.saved, file.path: SavedFile(file.path, records.origin, end)}

    def finish(self) -> None:
        if self._open:
            records, file = self._open
            file.append(records.finish())
            self.sync()
            self.abandon()

    def abandon(self) -> None:
        """Close the file with the whole records that it has."""
        if self._open:
            with contextlib.suppress(OSError):
                self.sync()
            self._open[1].close()
            self._open = None

    def _begin(self, info: StreamInfo, chunk: Chunk) -> tuple[RecordBuffer, AppendOnlyFile]:
        origin = chunk.time if self.saved or chunk.time > _LONGEST_FILLED_GAP else 0.0
        encoder = EdfEncoder(info, chunk.samples, bdf=self._path.suffix.lower() == ".bdf")
        start = datetime.now() - timedelta(seconds=chunk.time - origin)
        file = AppendOnlyFile(self._path, encoder.header(start))
        if origin or file.path != self._path:
            _log.info("Saving to %s, from %.3f s of the stream.", file.path, origin)
        return RecordBuffer(encoder, origin), file


class Saver:
    """Saves events to a new EDF+ file within a `with` block, or to BDF+ if `path` ends in .bdf.

    A live stream never waits or fails for the disk: what cannot be written is left out, with a
    warning. Any other stream waits, and leaving the context raises the disk's error.
    """

    def __init__(self, path: Path, *, live: bool) -> None:
        if path.suffix.lower() not in (".edf", ".bdf"):
            raise InputError(f"{path}: a stream is saved as EDF+. End the name in .edf or .bdf.")
        check_writable(path)
        self.problem: str | None = None
        """Why nothing is being saved, while that is so."""
        self._path = path
        self._live = live
        self._series = FileSeries(path)
        self._info: StreamInfo | None = None
        self._gap: str | None = None
        self._jobs: list[Callable[[], None]] = []
        self._waiting_bytes = 0
        self._closing = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="saver", daemon=True)

    @property
    def saved(self) -> list[SavedFile]:
        return list(self._series.saved.values())

    def __enter__(self) -> "Saver":
        self._thread.start()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join(_CLOSING_SECONDS if self._live else None)
        if self._thread.is_alive():
            _log.warning("%s: the disk does not answer, so the end may be missing.", self._path)
        if self.problem and not self._live and error in (None, GeneratorExit):
            raise InputError(self.problem)

    def add(self, event: StreamEvent) -> None:
        if isinstance(event, StreamInfo):
            self._gap = "reconnected" if self._info else None
            self._info = event
        elif isinstance(event, Chunk) and self._info and event.samples.size:
            with self._changed:
                if not self._live and self._is_full():
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: not self._is_full())
                if self._is_full():
                    self._gap = "the disk fell behind"
                    return
                chunk = Chunk(event.samples.copy(), event.time, event.gap or self._gap)
                self._jobs.append(functools.partial(self._series.add, self._info, chunk))
                self._waiting_bytes += chunk.samples.nbytes + _BYTES_OF_A_JOB
                self._gap = None

    def annotate(self, text: str, start: float, end: float) -> None:
        """Label a stretch of the stream that has been added."""
        with self._changed:
            self._jobs.append(functools.partial(self._series.annotate, text, start, end))

    def _is_full(self) -> bool:
        return self._waiting_bytes > _MOST_WAITING_BYTES

    def _work(self) -> None:
        retry_at = 0.0
        closing = False
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: self._closing or self._is_full(), _SYNC_SECONDS)
                fell_behind, closing = self._live and self._is_full(), self._closing
                jobs, self._jobs, self._waiting_bytes = self._jobs, [], 0
                self._changed.notify_all()
            if fell_behind:
                _log.warning("%s: the disk is too slow, so the file will have a gap.", self._path)
            if time.monotonic() >= retry_at and not self._attempt(jobs, closing):
                retry_at = time.monotonic() + _RETRY_SECONDS if self._live else float("inf")

    def _attempt(self, jobs: list[Callable[[], None]], closing: bool) -> bool:
        before = self._series.saved
        try:
            for job in [*jobs, self._series.finish if closing else self._series.sync]:
                job()
        except Exception as error:  # were this thread to die, a file's stream would wait for ever
            self._series.abandon()
            cause = error.strerror if isinstance(error, OSError) else repr(error)
            problem = f"{self._path}: cannot be written ({cause}). Check the disk's free space."
            if self._live and problem != self.problem:
                _log.warning("%s What was saved so far is kept.", problem)
            self.problem = problem
            return False
        if self._series.saved != before:
            self.problem = None
        return True
