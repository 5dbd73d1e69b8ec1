"""Keep the EEG around each alert as an BDF+ file, in a folder of bounded size beside the log.

A clip is named SESSION-TIME-T.bdf, after its alert's line in the log. A session is one fitting of
the headset, and SESSION-baseline.bdf holds its first calm seconds, which training compares with.
EDF+ would not do, as a dry electrode drifts out of its 16 bits within a clip.
"""

import contextlib
import logging
import math
import re
import threading
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

from wakeband_bridge.files.edf_encoding import EdfEncoder, RecordBuffer
from wakeband_bridge.files.edf_writer import AppendOnlyFile
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.settings import LogSettings

BEFORE, AFTER, BASELINE_SECONDS = 30.0, 10.0, 20.0
ALERT_MARK = "before alert"
"""The annotation that ends at the alert. A power cut can keep a later one off the disk."""
_NAME = re.compile(r"(\d{6})-(\d{17}-\d+|baseline)\.bdf")
_LONGEST_CHUNK = 0.5
_MOST_WAITING_BYTES = 32_000_000
_BYTES_OF_A_CHUNK = 300  # besides its samples
_log = logging.getLogger(__name__)


def clip_folder(log: Path) -> Path:
    return Path(f"{log}.eeg")


def clip_key(time: str, t: float) -> str:
    """Return the part of a clip's name that stands for its alert. A replay can share a `time`."""
    digits = re.sub(r"\D", "", time)
    return f"{digits[:17]}-{round(1000 * t)}"


def kept_clips(folder: Path) -> list[tuple[int, str, Path]]:
    """List each file's session, key and path, oldest first. A session's baseline comes last."""
    found = ((_NAME.fullmatch(path.name), path) for path in sorted(folder.glob("*.bdf")))
    return [(int(name[1]), name[2], path) for name, path in found if name]


class _ClipFile:
    """A file that is valid on the disk after each addition, so a power cut keeps its start."""

    def __init__(self, path: Path, info: StreamInfo, first: Chunk, start: datetime) -> None:
        encoder = EdfEncoder(info, first.samples, bdf=True)
        self.records = RecordBuffer(encoder, first.time)
        self._file = AppendOnlyFile(path, encoder.header(start))

    def add(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            self._file.append(self.records.add(chunk))
        self._file.sync()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.append(self.records.finish())
        self._file.close()


class ClipKeeper(Output):
    name = "the kept EEG"
    takes = "everything"
    batch = 4
    trouble: str | None = None

    def __init__(self, settings: LogSettings) -> None:
        self._folder = clip_folder(settings.path)
        self._most_bytes = settings.max_eeg_megabytes * 1e6
        self._lock = threading.Lock()
        self._heard: StreamInfo | None = None
        self._waiting: deque[tuple[StreamInfo, Chunk]] = deque()
        """What the deciding thread has heard, and the notices have not yet reached."""
        self._waiting_bytes = 0
        self._info: StreamInfo | None = None
        self._end = -math.inf
        self._recent: deque[Chunk] = deque()
        self._open: dict[_ClipFile, float] = {}
        """The stream time at which each unfinished clip ends."""
        self._begin_session()

    def listen(self, event: StreamInfo | Chunk) -> None:
        if isinstance(event, StreamInfo):
            self._heard = event
            return
        if self._heard is None:  # opened late, and not yet told of the stream
            return
        rate = self._heard.rate
        step = math.ceil(_LONGEST_CHUNK * rate)  # a recording arrives in far longer ones
        for at in range(0, event.samples.shape[1], step):
            samples = event.samples[:, at : at + step].copy()
            chunk = Chunk(samples, event.time + at / rate, None if at else event.gap)
            with self._lock:
                self._waiting.append((self._heard, chunk))
                self._waiting_bytes += chunk.samples.nbytes + _BYTES_OF_A_CHUNK
                while self._waiting_bytes > _MOST_WAITING_BYTES:
                    self._pop()

    def send(self, notice: Notice) -> None:
        t = notice.decision.t
        try:
            chunks = self._catch_up(t)
            for clip, end in list(self._open.items()):
                clip.add(chunk for chunk in chunks if chunk.time < end)
                if t >= end:
                    clip.close()
                    del self._open[clip]
            self._follow_baseline(notice)
            if "alert" in notice.events and self._recent:
                self._begin_clip(notice)
        except OSError as error:  # trying again would hold up the clips that follow
            self.close()
            trouble = f"{self._folder} cannot be written ({error.strerror})"
            if trouble != self.trouble:
                _log.warning("%s. Each alert tries again.", trouble)
            self.trouble = trouble

    def close(self) -> None:
        while self._open:
            self._open.popitem()[0].close()

    def _pop(self) -> tuple[StreamInfo, Chunk]:
        info, chunk = self._waiting.popleft()
        self._waiting_bytes -= chunk.samples.nbytes + _BYTES_OF_A_CHUNK
        return info, chunk

    def _catch_up(self, t: float) -> list[Chunk]:
        """Move the chunks that begin before `t` into the recent ones, and return them."""
        arrived, chunks = [], list[Chunk]()
        with self._lock:
            while self._waiting and self._waiting[0][1].time < t:
                arrived.append(self._pop())
        for info, chunk in arrived:
            last = self._info
            if not last or (info.rate, info.channels) != (last.rate, last.channels):
                self.close()
                self._begin_session()
                self._recent.clear()
                chunks.clear()
            if chunk.gap is None and chunk.time > self._end + 1 / info.rate:
                chunk = Chunk(chunk.samples, chunk.time, "samples are missing")
            self._info = info
            self._end = self._end_of(chunk)
            chunks.append(chunk)
        self._recent.extend(chunks)
        while self._recent and self._end_of(self._recent[0]) <= t - BEFORE:
            self._recent.popleft()
        return chunks

    def _end_of(self, chunk: Chunk) -> float:
        assert self._info is not None
        return chunk.time + len(chunk.samples.T) / self._info.rate

    def _begin_session(self) -> None:
        self._session: int | None = None
        self._baseline: list[Chunk] = []
        self._calm_since = math.inf

    def _follow_baseline(self, notice: Notice) -> None:
        """Hold the session's first stretch without an alert. Only an alert takes it to the disk."""
        decision = notice.decision
        if "standby" in notice.events:
            self._begin_session()
        absent = decision.state == "no_signal" or not decision.worn
        if decision.alert_level or decision.vigilance or decision.prompt or absent:
            self._calm_since = math.inf
        elif not (self._baseline or notice.blind):
            self._calm_since = min(self._calm_since, decision.t)
            # The last seconds are left out, as eyes may have closed in them.
            start, end = decision.t - BASELINE_SECONDS - 5, decision.t - 5
            if start >= self._calm_since:
                self._baseline = [
                    c for c in self._recent if self._end_of(c) > start and c.time < end
                ]
                self._save_baseline(notice)

    def _begin_clip(self, notice: Notice) -> None:
        self._folder.mkdir(exist_ok=True)
        kept = kept_clips(self._folder)
        if self._session is None:
            self._session = kept[-1][0] + 1 if kept else 1
        self._make_room([path for _, _, path in kept])
        self._save_baseline(notice)
        status, t = notice.status(), notice.decision.t
        clip = self._create(clip_key(status["time"], status["t"]), self._recent[0], notice)
        self._open[clip] = t + AFTER
        clip.records.annotate(ALERT_MARK, self._recent[0].time, t)
        clip.add(self._recent)
        self.trouble = None

    def _save_baseline(self, notice: Notice) -> None:
        if self._session and self._baseline and not self._path("baseline").exists():
            with contextlib.closing(self._create("baseline", self._baseline[0], notice)) as file:
                file.add(self._baseline)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._session:06}-{key}.bdf"

    def _create(self, key: str, first: Chunk, notice: Notice) -> _ClipFile:
        assert self._info is not None
        age = timedelta(seconds=notice.decision.t - first.time)
        return _ClipFile(
            self._path(key), self._info, first, datetime.fromtimestamp(notice.clock) - age
        )

    def _make_room(self, paths: Sequence[Path]) -> None:
        """Delete the oldest files until a baseline and the unfinished clips fit in the limit."""
        assert self._info is not None
        seconds = BEFORE + BASELINE_SECONDS + AFTER * (len(self._open) + 1)
        record = EdfEncoder(self._info, self._recent[0].samples, bdf=True).record_bytes
        sizes = [path.stat().st_size for path in paths]
        excess = sum(sizes) + 1.2 * seconds * record - self._most_bytes
        for path, size in zip(paths, sizes, strict=True):
            if excess <= 0:
                break
            path.unlink()
            excess -= size
