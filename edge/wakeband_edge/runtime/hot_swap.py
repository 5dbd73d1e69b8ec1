"""Replace a running bundle with a new one, without a gap in the decisions."""

import logging
from contextlib import suppress

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.features import electrodes_read
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs.notice import BundleInfo
from wakeband_edge.runtime.settings import RunSettings
from wakeband_edge.runtime.store import Store

_WARM_UP_TIME_CONSTANTS = 2
_log = logging.getLogger(__name__)


class HotSwap:
    """Holds the monitor, and runs a new bundle in a second one until its score has settled."""

    def __init__(self, settings: RunSettings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._spare: Monitor | None = None
        """Until a source connects: the last good bundles, or the named ones if those are in use."""
        self._why_spare: str | None = None
        self._info: StreamInfo | None = None
        self.successor: Monitor | None = None
        self._replaces = 0
        self._warm_up_left = 0.0
        self._kept_profile: Profile | None = None
        self._everything = settings.all_electrodes or settings.save_stream is not None
        self.wanted: tuple[str, ...] | None = None
        """The electrodes to ask of the source. When they change, it must be opened again."""
        self._proven_wanted: tuple[str, ...] | None = None
        try:
            self._start_with(store.load())
        except InputError as error:
            if not (copies := store.copies_to_try()):
                raise
            self._start_with(store.load(copies))
            self._report(str(error))

    def connect(self, info: StreamInfo) -> None:
        self.monitor.handle(info)
        if self._why_spare:
            self._report(self._why_spare)
        for index, bundle in enumerate(() if self._info else self.monitor.bundles):
            self._store.keep_bundle(index, bundle)
        self._spare = self._why_spare = None
        self._info, self._proven_wanted = info, self.wanted
        self._connect_successor()

    def recover(self, error: InputError) -> bool:
        """Go back to the last bundles that worked, if a newer one may have caused the error."""
        if self.wanted != self._proven_wanted:
            self._reject_successor(error)
            return True
        if not (self._info or self._spare) and (copies := self._store.copies_to_try()):
            with suppress(InputError):
                self._spare = self._store.load(copies)
        if self._spare is None or _contents(self._spare) == _contents(self.monitor):
            return False
        # If the last good bundles fare no better, the named ones get the next try.
        monitor, self._spare = self._spare, self.monitor
        self._start_with(monitor)
        self._why_spare = None if self._why_spare else str(error)
        return self._why_spare is not None

    def poll_for_new_bundle(self) -> None:
        if loaded := self._store.poll(self.monitor.bundles):
            if self._info is None:  # nothing is monitored yet, and this bundle may be the cure
                with suppress(InputError):
                    self._start_with(self._store.load())
                    self._spare = self._why_spare = None
                    self._report(None)
                    return
            _log.info("Loaded a new bundle. The old one decides until the new one is ready.")
            if self.successor and loaded[0] != self._replaces:
                self._store.look_again(loaded[0])  # one at a time
                return
            self._replaces, self.successor = loaded
            self._warm_up_left = _WARM_UP_TIME_CONSTANTS * self.successor.alerts.settings.smoothing
            self._connect_successor()

    def handle(self, event: Chunk | Silence) -> list[Decision]:
        decisions = self.monitor.handle(event)
        if self.successor:
            self._warm_up(self.successor, event)
        saving = decisions and self._settings.save_profile
        if saving and (profile := self.monitor.profile) and profile is not self._kept_profile:
            self._kept_profile = profile
            self._store.keep_profile(profile)
        return decisions

    def _report(self, why: str | None) -> None:
        self._store.report(self._settings.bundles[0], why and f"Using the last good bundle. {why}")

    def _start_with(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self._describe()
        self.wanted = self._proven_wanted = None if self._everything else monitor.channels

    def _describe(self) -> None:
        monitor = self.monitor
        # A saved stream may later train a model that compares channels.
        self.compares_channels = self._settings.save_stream is not None or any(
            len(electrodes_read([name], bundle.signal)) > 1
            for bundle in monitor.bundles
            for name in bundle.layout.features
        )
        has_baseline = any(bundle.baseline_seconds for bundle in monitor.bundles)
        self.bundle_info = BundleInfo(
            monitor.alerts.settings, monitor.channels, monitor.hop, has_baseline
        )

    def _connect_successor(self) -> None:
        successor, info, wanted = self.successor, self._info, self.wanted
        if successor is None or info is None:
            return
        missing = [name for name in successor.channels if name not in info.channels]
        may_be_powered_down = wanted is not None and set(info.channels) <= set(wanted)
        if wanted and may_be_powered_down and not set(missing) <= set(wanted):
            self.wanted = tuple(dict.fromkeys([*wanted, *missing]))
            return
        try:
            successor.handle(info)
        except InputError as error:
            self._reject_successor(error)

    def _reject_successor(self, error: InputError) -> None:
        _log.warning("Keeping the old bundle. %s", error)
        self.successor, self.wanted = None, self._proven_wanted

    def _warm_up(self, successor: Monitor, event: Chunk | Silence) -> None:
        eyes_closed = self.monitor.eyes_closed
        successor.hold = eyes_closed or self.monitor.alerts.level > 0
        # The model of the rows must settle. The eyelids have a score even while it calibrates.
        scored = sum(each.detectors[-1].score is not None for each in successor.handle(event))
        self._warm_up_left -= scored * successor.hop
        # New eyelids may not have seen the eyes close, and would take them for open.
        if scored and self._warm_up_left <= 0 and not eyes_closed:
            self.monitor.replace(self._replaces, successor.pipelines[0])
            self.successor = None
            self._describe()
            self._report(None)
            self._store.keep_bundle(self._replaces, successor.bundle)
            _log.info("The new bundle is in charge. It reads %s.", ", ".join(successor.channels))


def _contents(monitor: Monitor) -> list[bytes]:
    return [bundle.to_bytes() for bundle in monitor.bundles]
