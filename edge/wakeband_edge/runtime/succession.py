"""Which monitor decides, and how a new bundle takes over from an old one."""

import dataclasses
import logging

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.features import electrodes_read
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs.notice import Watch
from wakeband_edge.runtime.settings import RunSettings
from wakeband_edge.runtime.store import Store

_WARM_UP_TIME_CONSTANTS = 2
_log = logging.getLogger(__name__)


class Succession:
    """A new monitor runs beside the old until it has its baseline and a settled score."""

    def __init__(self, settings: RunSettings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._fallback = settings.fallback_bundle
        self._info: StreamInfo | None = None
        self._successor: Monitor | None = None
        self._warm_up_left = 0.0
        self._skipped = False
        self._kept_profile: Profile | None = None
        self._everything = settings.all_electrodes or settings.save_stream is not None
        self.wanted: tuple[str, ...] | None = None
        """The electrodes to ask of the source. When they change, it must be opened again."""
        self._proven_wanted: tuple[str, ...] | None = None
        try:
            self._start_with(store.load(settings.bundle))
        except InputError as error:
            if not self.recover(error):
                raise

    @property
    def muted(self) -> bool:
        return self.monitor.alerts.muted

    def acknowledge(self) -> None:
        self.monitor.acknowledge()

    def set_muted(self, muted: bool) -> None:
        self.monitor.mute(self._settings.mute_seconds if muted else 0)

    def recalibrate(self) -> bool:
        for monitor in (self.monitor, self._successor):
            if monitor:
                monitor.recalibrate()
        return self.watch.has_baseline

    def connect(self, info: StreamInfo) -> None:
        self.monitor.handle(info)
        if self._fallback:
            self._fallback = None
            self._store.keep_bundle(self.monitor.bundle)
        self._info, self._proven_wanted = info, self.wanted
        self._introduce_successor()

    def recover(self, error: InputError) -> bool:
        """Go back to the last bundle that worked, if a newer one may have caused the error."""
        if self.wanted != self._proven_wanted:
            self._reject_successor(error)
            return True
        fallback, self._fallback = self._fallback, None
        if fallback is None or not fallback.exists():
            return False
        _log.warning("Falling back on %s. %s", fallback, error)
        self._start_with(self._store.load(fallback, replacing=True))
        return True

    def look_for_successor(self) -> None:
        if successor := self._store.newcomer():
            _log.info("Loaded a new bundle. The old one decides until the new one is ready.")
            self._successor = successor
            self._warm_up_left = _WARM_UP_TIME_CONSTANTS * successor.alerts.settings.smoothing
            self._introduce_successor()

    def handle(self, event: Chunk | Silence) -> list[Decision]:
        decisions = self.monitor.handle(event)
        if self._successor:
            self._rehearse(self._successor, event)
        profile = self.monitor.profile
        if profile and profile is not self._kept_profile:
            self._kept_profile = profile
            self._store.keep_profile(profile)
        return decisions

    def _start_with(self, monitor: Monitor) -> None:
        self._put_in_charge(monitor)
        self.wanted = self._proven_wanted = None if self._everything else monitor.bundle.channels

    def _put_in_charge(self, monitor: Monitor) -> None:
        self.monitor = monitor
        bundle = monitor.bundle
        # A saved stream may train a model that does.
        self.compares_channels = self._settings.save_stream is not None or any(
            len(electrodes_read([name], bundle.signal)) > 1 for name in bundle.features
        )
        self.watch = Watch(
            monitor.alerts.settings,
            bundle.channels,
            bundle.signal.hop,
            bool(bundle.baseline_seconds),
        )

    def _introduce_successor(self) -> None:
        successor, info, wanted = self._successor, self._info, self.wanted
        if successor is None or info is None:
            return
        missing = [name for name in successor.bundle.channels if name not in info.channels]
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
        self._successor, self.wanted = None, self._proven_wanted

    def _rehearse(self, successor: Monitor, event: Chunk | Silence) -> None:
        if isinstance(event, Chunk):
            calibrating = successor.bundle.baseline_seconds and successor.profile is None
            if calibrating and self.monitor.alerts.level:
                self._skipped = True  # a wearer in alert is no calm reference
                return
            if self._skipped:
                self._skipped = False
                event = dataclasses.replace(event, gap="an alert interrupted the baseline")
        scored = sum(decision.score is not None for decision in successor.handle(event))
        self._warm_up_left -= scored * successor.bundle.signal.hop
        if scored and self._warm_up_left <= 0:
            successor.alerts.take_over(self.monitor.alerts)
            self._put_in_charge(successor)
            self._successor = None
            self._store.keep_bundle(successor.bundle)
            _log.info("The new bundle is in charge. It reads %s.", ", ".join(self.watch.electrodes))
