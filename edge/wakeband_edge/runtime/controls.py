"""What the wearer's button, keys and page do to a running monitor."""

from wakeband_edge.guide.calibration import GuidedCalibration
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.outputs.output import Controls
from wakeband_edge.runtime.hot_swap import HotSwap


class RunControls(Controls):
    """The `Controls` of a run. Any thread may use them, while one calls `follow`."""

    def __init__(
        self, monitors: HotSwap, mute_seconds: float, calibration: GuidedCalibration | None
    ) -> None:
        self._calibration = calibration or GuidedCalibration()
        self._monitors, self._mute_seconds = monitors, mute_seconds
        self._has_alerted = self._marked_false = False

    @property
    def muted(self) -> bool:
        return self._monitors.monitor.alerts.muted

    def acknowledge(self) -> None:
        self._calibration.cancel()
        if successor := self._monitors.successor:  # a press lets it learn its baseline too
            successor.acknowledge()
        self._monitors.monitor.acknowledge()

    def set_muted(self, muted: bool) -> None:
        self._monitors.monitor.mute(self._mute_seconds if muted else 0)

    def recalibrate(self) -> bool:
        self._calibration.cancel()
        if successor := self._monitors.successor:
            successor.recalibrate()
        return self._monitors.monitor.recalibrate()

    def mark_false(self) -> bool:
        self._marked_false = self._has_alerted
        self.acknowledge()
        return self._has_alerted

    def calibrate(self) -> bool:
        return self._calibration.request()

    def follow(self, decision: Decision) -> Decision:
        """Return the decision to publish, with what the wearer has asked for."""
        decision = self._calibration.follow(decision)
        self._has_alerted |= decision.alert_level > 0
        if self._marked_false:
            self._marked_false = False
            decision.advice += ("marked_false",)
        return decision
