"""Replace the running bundle with a new one, without a gap in the decisions."""

import dataclasses
import logging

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
    """Holds the active monitor, and runs a new bundle's on standby until its score has settled."""

    def __init__(self, settings: RunSettings, store: Store) -> None:
        self._settings, self._store = settings, store
        self._fallback = settings.fallback_bundle
        self._info: StreamInfo | None = None
        self._standby: Monitor | None = None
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
        for monitor in (self.monitor, self._standby):
            if monitor:
                monitor.recalibrate()
        return self.bundle_info.has_baseline

    def connect(self, info: StreamInfo) -> None:
        self.monitor.handle(info)
        if self._fallback:
            self._fallback = None
            self._store.keep_bundle(self.monitor.bundle)
        self._info, self._proven_wanted = info, self.wanted
        self._connect_standby()

    def recover(self, error: InputError) -> bool:
        """Go back to the last bundle that worked, if a newer one may have caused the error."""
        if self.wanted != self._proven_wanted:
            self._reject_standby(error)
            return True
        fallback, self._fallback = self._fallback, None
        if fallback is None or not fallback.exists():
            return False
        _log.warning("Falling back on %s. %s", fallback, error)
        self._start_with(self._store.load(fallback, replacing=True))
        return True

    def poll_for_new_bundle(self) -> None:
        if standby := self._store.poll():
            _log.info("Loaded a new bundle. The old one decides until the new one is ready.")
            self._standby = standby
            self._warm_up_left = _WARM_UP_TIME_CONSTANTS * standby.alerts.settings.smoothing
            self._connect_standby()

    def handle(self, event: Chunk | Silence) -> list[Decision]:
        decisions = self.monitor.handle(event)
        if self._standby:
            self._warm_up(self._standby, event)
        profile = self.monitor.profile
        if profile and profile is not self._kept_profile:
            self._kept_profile = profile
            self._store.keep_profile(profile)
        return decisions

    def _start_with(self, monitor: Monitor) -> None:
        self._activate(monitor)
        self.wanted = self._proven_wanted = None if self._everything else monitor.bundle.channels

    def _activate(self, monitor: Monitor) -> None:
        self.monitor = monitor
        bundle = monitor.bundle
        # A saved stream may later train a model that compares channels.
        self.compares_channels = self._settings.save_stream is not None or any(
            len(electrodes_read([name], bundle.signal)) > 1 for name in bundle.layout.features
        )
        self.bundle_info = BundleInfo(
            monitor.alerts.settings,
            bundle.channels,
            bundle.signal.hop,
            bool(bundle.baseline_seconds),
        )

    def _connect_standby(self) -> None:
        standby, info, wanted = self._standby, self._info, self.wanted
        if standby is None or info is None:
            return
        missing = [name for name in standby.bundle.channels if name not in info.channels]
        may_be_powered_down = wanted is not None and set(info.channels) <= set(wanted)
        if wanted and may_be_powered_down and not set(missing) <= set(wanted):
            self.wanted = tuple(dict.fromkeys([*wanted, *missing]))
            return
        try:
            standby.handle(info)
        except InputError as error:
            self._reject_standby(error)

    def _reject_standby(self, error: InputError) -> None:
        _log.warning("Keeping the old bundle. %s", error)
        self._standby, self.wanted = None, self._proven_wanted

    def _warm_up(self, standby: Monitor, event: Chunk | Silence) -> None:
        if isinstance(event, Chunk):
            calibrating = standby.bundle.baseline_seconds and standby.profile is None
            if calibrating and self.monitor.alerts.level:
                self._skipped = True  # a wearer in alert is no calm reference
                return
            if self._skipped:
                self._skipped = False
                event = dataclasses.replace(event, gap="an alert interrupted the baseline")
        scored = sum(decision.score is not None for decision in standby.handle(event))
        self._warm_up_left -= scored * standby.bundle.signal.hop
        if scored and self._warm_up_left <= 0:
            standby.alerts.take_over(self.monitor.alerts)
            self._activate(standby)
            self._standby = None
            self._store.keep_bundle(standby.bundle)
            _log.info(
                "The new bundle is in charge. It reads %s.", ", ".join(self.bundle_info.electrodes)
            )
