"""Load and save a run's bundles and profiles, without holding up the decisions."""

import dataclasses
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from wakeband_bridge.atomic import check_writable
from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.builtin import is_builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.runtime.settings import RunSettings

LOOK_EVERY = 1.0
_log = logging.getLogger(__name__)


class Store:
    """Watches the bundle's file, and reads and writes files on a thread of its own."""

    def __init__(self, settings: RunSettings) -> None:
        self._settings = settings
        self._worker = ThreadPoolExecutor(1, "store")
        self._loading: Future[Monitor] | None = None
        self._loaded = self._seen = self._stamp()
        self._next_look = 0.0
        self._failure: InputError | None = None
        if settings.fallback_bundle:
            check_writable(settings.fallback_bundle)
        if settings.save_profile:
            Profile.check_destination(settings.save_profile)

    def load(self, path: Path, *, replacing: bool = False) -> Monitor:
        bundle = Bundle.load(path)
        alert = dataclasses.replace(bundle.alert, **self._settings.alert)
        return Monitor(bundle, profile=self._profile_for(bundle, replacing), alert=alert)

    def poll(self) -> Monitor | None:
        """Return a monitor for a changed bundle file, once that has stopped changing and loaded."""
        if self._loading and self._loading.done():
            loading, self._loading = self._loading, None
            try:
                return loading.result()
            except Exception as error:  # whatever a new file does, the old bundle goes on
                _log.warning("Keeping the old bundle. %s", error)
        elif not self._loading and (now := time.monotonic()) >= self._next_look:
            self._next_look = now + LOOK_EVERY
            before, self._seen = self._seen, self._stamp()
            if self._seen and self._seen == before and self._seen != self._loaded:
                self._loaded = self._seen
                self._loading = self._worker.submit(
                    self.load, self._settings.bundle, replacing=True
                )
        return None

    def keep_bundle(self, bundle: Bundle) -> None:
        if path := self._settings.fallback_bundle:
            self._worker.submit(self._save, bundle.save, path)

    def keep_profile(self, profile: Profile) -> None:
        if path := self._settings.save_profile:
            self._worker.submit(self._save, profile.save, path)

    def close(self) -> None:
        self._worker.shutdown()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def _save(self, save: Callable[[Path], None], path: Path) -> None:
        try:
            save(path)
            _log.info("Saved %s", path)
        except InputError as error:
            _log.warning("%s", error)
            self._failure = error

    def _profile_for(self, bundle: Bundle, replacing: bool) -> Profile | None:
        path, destination = self._settings.profile, self._settings.save_profile
        renewable = path == destination
        if destination and not (bundle.baseline_seconds or renewable or replacing):
            raise InputError(
                f"{self._settings.bundle}: was trained without baseline rows, so there is no "
                "profile to save. Run it without --save-profile."
            )
        if path is None or (renewable and not (bundle.baseline_seconds and path.exists())):
            return None
        try:
            profile = Profile.load(path)
            profile.check_fits(bundle)
        except InputError as error:
            if not (renewable or replacing):
                raise
            _log.warning("Going on without the saved profile. %s", error)
            return None
        return profile

    def _stamp(self) -> tuple[int, int, int] | None:
        if is_builtin(self._settings.bundle):
            return None
        try:
            status = self._settings.bundle.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_ctime_ns
