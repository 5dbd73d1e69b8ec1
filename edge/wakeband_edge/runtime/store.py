"""Load and save a run's bundles, profile and stream, without holding up the decisions."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from wakeband_bridge.atomic import check_writable, set_aside
from wakeband_bridge.errors import InputError, explaining
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle.builtin import is_builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.monitor import Monitor, changes_for, check_waits
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.runtime.builtin_copies import original_of
from wakeband_edge.runtime.settings import RunSettings

if TYPE_CHECKING:
    from wakeband_bridge.files.edf_writer import Saver

LOOK_EVERY = 1.0
RETRY_EVERY = 60.0
_log = logging.getLogger(__name__)


class Store(Output):
    """Watches the bundles' files, and reads and writes files on a thread of its own.

    It is an output so that the others show what it cannot save. Unless the run is `unattended`,
    a destination that cannot work is refused at once.
    """

    name = "storage"
    takes = "events"
    instant = True

    def __init__(self, settings: RunSettings, *, live: bool = True, unattended: bool = False):
        self._settings, self._live, self._unattended = settings, live, unattended
        self._renewable = settings.profile == settings.save_profile
        self._worker = ThreadPoolExecutor(1, "store")
        self._loading: tuple[int, Future[Monitor]] | None = None
        self._seen = [_stamp(path) for path in settings.bundles]
        self._loaded = list(self._seen)
        self._next_look = self._next_retry = 0.0
        self._jobs: dict[Path, Callable[[], None]] = {}
        """The latest attempt to write each file."""
        self._troubles: dict[Path, str] = {}
        self._saver: Saver | None = None
        self._info: StreamInfo | None = None
        self._open = ExitStack()
        if not unattended:
            for path in filter(None, [*settings.fallback_bundles, settings.save_profile]):
                check_writable(path)
            if settings.save_profile and not self._renewable:
                Profile.check_destination(settings.save_profile)
        if stream := settings.save_stream:
            if unattended:
                self._attempt(stream, partial(self._open_saver, stream))
            else:
                self._open_saver(stream)

    @property
    def trouble(self) -> str | None:
        stream = self._saver.problem if self._saver and self._live else None
        return " ".join(filter(None, [*self._troubles.values(), stream])) or None

    def report(self, path: Path, trouble: str | None) -> None:
        """Show what is wrong with a file until that is None. The log is told once."""
        if trouble and trouble != self._troubles.get(path):
            _log.warning("%s", trouble)
        if trouble:
            self._troubles[path] = trouble
        else:
            self._troubles.pop(path, None)

    def send(self, notice: Notice) -> None:
        """Do nothing, as it is handed what it saves."""

    def listen(self, event: StreamInfo | Chunk) -> None:
        if isinstance(event, StreamInfo):
            self._info = event
        if self._saver:
            self._saver.add(event)

    def load(self, copies: Sequence[int] = ()) -> Monitor:
        """Return a monitor of the bundles. For those numbered in `copies`, it takes the copy."""
        settings = self._settings
        bundles = [
            Bundle.load(settings.fallback_bundles[index] if index in copies else original_of(path))
            for index, path in enumerate(settings.bundles)
        ]
        profile = self._profile_for(bundles, replacing=bool(copies))
        if not copies:
            check_waits(bundles, settings.closed_seconds, settings.vigilance_seconds)
        return Monitor(
            bundles,
            profile=profile,
            alert=settings.alert,
            closed_seconds=settings.closed_seconds,
            vigilance_seconds=settings.vigilance_seconds,
        )

    def copies_to_try(self) -> list[int]:
        """Number the bundles that have a usable copy: those that do not load, or else all."""
        settings = self._settings
        kept = [at for at, path in enumerate(settings.fallback_bundles) if _loads(Bundle, path)]
        return [at for at in kept if not _loads(Bundle, original_of(settings.bundles[at]))] or kept

    def poll(self, running: Sequence[Bundle]) -> tuple[int, Monitor] | None:
        """Return a changed bundle's number and monitor, once its file has settled and loaded."""
        if self._loading and self._loading[1].done():
            (index, loading), self._loading = self._loading, None
            try:
                return index, loading.result()
            except Exception as error:  # whatever a new file does, the old bundle goes on
                _log.warning("Keeping the old bundle. %s", error)
        elif not self._loading and (now := time.monotonic()) >= self._next_look:
            self._next_look = now + LOOK_EVERY
            for path in list(self._troubles) if now >= self._next_retry else ():
                if path in self._jobs:
                    self._save(path, self._jobs[path])
            before, self._seen = self._seen, [_stamp(path) for path in self._settings.bundles]
            for index, stamp in enumerate(self._seen):
                if stamp and stamp == before[index] and stamp != self._loaded[index]:
                    self._loaded[index] = stamp
                    self._loading = index, self._worker.submit(self._load_new, index, running)
                    break
        return None

    def look_again(self, index: int) -> None:
        """Have `poll` load this bundle's file once more."""
        self._loaded[index] = None

    def keep_bundle(self, index: int, bundle: Bundle) -> None:
        if paths := self._settings.fallback_bundles:
            self._save(paths[index], partial(_replace, paths[index], bundle))

    def keep_profile(self, profile: Profile) -> None:
        if path := self._settings.save_profile:
            self._save(path, partial(_replace, path, profile))

    def close(self) -> None:
        self._worker.shutdown()
        with suppress(InputError):  # `check` raises it, once all else is closed
            self._open.close()

    def check(self) -> None:
        """Raise if a file is missing that was asked for as a result of the run."""
        path = self._settings.save_profile
        if path in self._troubles and not (self._unattended or self._renewable):
            raise InputError(self._troubles[path])
        if self._saver and self._saver.problem and not self._live:
            raise InputError(self._saver.problem)

    def _open_saver(self, path: Path) -> None:
        from wakeband_bridge.files.edf_writer import Saver

        saver = self._saver or self._open.enter_context(Saver(path, live=self._live))
        if self._info:
            saver.add(self._info)
        self._saver = saver

    def _save(self, path: Path, job: Callable[[], None]) -> None:
        self._jobs[path], self._next_retry = job, time.monotonic() + RETRY_EVERY
        self._worker.submit(self._attempt, path, job)

    def _attempt(self, path: Path, job: Callable[[], None]) -> None:
        self._jobs.setdefault(path, job)
        try:
            with explaining(f"{path}: cannot be written", "Check the card."):
                job()
        except InputError as error:
            self.report(path, str(error))
        else:
            self.report(path, None)

    def _load_new(self, index: int, running: Sequence[Bundle]) -> Monitor:
        bundle = Bundle.load(original_of(self._settings.bundles[index]))
        others = [*running[:index], *running[index + 1 :]]
        alert = changes_for(bundle, self._settings.alert, others)
        profile, wait = self._profile_for([bundle], replacing=True), self._settings.closed_seconds
        return Monitor(bundle, profile=profile, alert=alert, closed_seconds=wait)

    def _profile_for(self, bundles: Sequence[Bundle], *, replacing: bool) -> Profile | None:
        path, optional = self._settings.profile, self._renewable or self._unattended or replacing
        has_baseline = any(each.baseline_seconds for each in bundles)
        if self._settings.save_profile and not (has_baseline or optional):
            raise InputError(
                f"{self._settings.bundles[0]}: was trained without baseline rows, so there is no "
                "profile to save. Run it without --save-profile."
            )
        if path is None or (self._renewable and not (has_baseline and os.path.lexists(path))):
            return None
        try:
            profile = Profile.load(path)
            if not profile.is_retired(bundles):
                profile.rows_for(bundles)
        except InputError as error:
            if not optional:
                raise
            _log.warning("The baseline is learnt anew. %s", error)
            return None
        return profile


def _replace(path: Path, new: Bundle | Profile) -> None:
    """Save over an earlier file of the same kind, and over nothing else."""
    if path.is_file() and (size := path.stat().st_size):
        content = new.to_bytes() if isinstance(new, Bundle) else b""
        with suppress(OSError):
            if size == len(content) and path.read_bytes() == content:
                return  # a start need not wear the card, nor find it writable
        if not _loads(type(new), path):
            set_aside(path, f"usable {type(new).__name__.lower()}")
    new.save(path)
    _log.info("Saved %s", path)


def _loads(kind: type[Bundle | Profile], path: Path) -> bool:
    try:
        kind.load(path)
    except InputError:
        return False
    return True


def _stamp(path: Path) -> tuple[int, int, int] | None:
    if is_builtin(path):
        return None
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns
