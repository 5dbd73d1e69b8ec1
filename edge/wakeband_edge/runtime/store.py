"""Load and save a run's bundles and profiles, without holding up the decisions."""

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from wakeband_bridge.atomic import check_writable
from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.builtin import is_builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.monitor import Monitor, changes_for, check_closed_seconds
from wakeband_edge.runtime.settings import RunSettings

LOOK_EVERY = 1.0
_log = logging.getLogger(__name__)


class Store:
    """Watches the bundles' files, and reads and writes files on a thread of its own."""

    def __init__(self, settings: RunSettings) -> None:
        self._settings = settings
        self._worker = ThreadPoolExecutor(1, "store")
        self._loading: tuple[int, Future[Monitor]] | None = None
        self._seen = [_stamp(path) for path in settings.bundles]
        self._loaded = list(self._seen)
        self._next_look = 0.0
        self._failure: InputError | None = None
        for path in settings.fallback_bundles:
            check_writable(path)
        if settings.save_profile:
            Profile.check_destination(settings.save_profile)

    def load(self, copies: Sequence[int] = ()) -> Monitor:
        """Return a monitor of the bundles. For those numbered in `copies`, it takes the copy."""
        settings = self._settings
        bundles = [
            Bundle.load(settings.fallback_bundles[index] if index in copies else path)
            for index, path in enumerate(settings.bundles)
        ]
        profile = self._profile_for(bundles, replacing=bool(copies))
        if not copies:
            check_closed_seconds(settings.closed_seconds, bundles)
        return Monitor(
            bundles, profile=profile, alert=settings.alert, closed_seconds=settings.closed_seconds
        )

    def copies_to_try(self) -> list[int]:
        """Number the bundles that have a kept copy: those that do not load, or else all."""
        kept = [
            index for index, path in enumerate(self._settings.fallback_bundles) if path.exists()
        ]
        return [index for index in kept if not _loads(self._settings.bundles[index])] or kept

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
            self._worker.submit(self._save, bundle.save, paths[index])

    def keep_profile(self, profile: Profile) -> None:
        if path := self._settings.save_profile:
            self._worker.submit(self._save, profile.save, path)

    def close(self) -> None:
        self._worker.shutdown()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def _load_new(self, index: int, running: Sequence[Bundle]) -> Monitor:
        bundle = Bundle.load(self._settings.bundles[index])
        others = [*running[:index], *running[index + 1 :]]
        alert = changes_for(bundle, self._settings.alert, others)
        profile, wait = self._profile_for([bundle], replacing=True), self._settings.closed_seconds
        return Monitor(bundle, profile=profile, alert=alert, closed_seconds=wait)

    def _save(self, save: Callable[[Path], None], path: Path) -> None:
        try:
            save(path)
            _log.info("Saved %s", path)
        except InputError as error:
            _log.warning("%s", error)
            self._failure = error

    def _profile_for(self, bundles: Sequence[Bundle], *, replacing: bool) -> Profile | None:
        path, destination = self._settings.profile, self._settings.save_profile
        renewable = path == destination
        has_baseline = any(each.baseline_seconds for each in bundles)
        if destination and not (has_baseline or renewable or replacing):
            raise InputError(
                f"{self._settings.bundles[0]}: was trained without baseline rows, so there is no "
                "profile to save. Run it without --save-profile."
            )
        if path is None or (renewable and not (has_baseline and path.exists())):
            return None
        try:
            profile = Profile.load(path)
            if not profile.is_retired(bundles):
                profile.rows_for(bundles)
        except InputError as error:
            if not (renewable or replacing):
                raise
            _log.warning("Going on without the saved profile. %s", error)
            return None
        return profile


def _loads(path: Path) -> bool:
    try:
        Bundle.load(path)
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
