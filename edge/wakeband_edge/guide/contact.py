"""Judge each electrode's contact with the quality gate that the monitor uses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.signal.extractor import Extractor
from wakeband_edge.signal.filters import usable_frequency
from wakeband_edge.signal.quality import Fault
from wakeband_edge.signal.settings import SignalSettings

GOOD = Fault.GOOD.reason
_REFILLING = "samples are arriving; waiting for a whole window"


@dataclass(frozen=True)
class Reading:
    t: float
    state: Literal["ok", "bad_signal", "no_signal"]
    reason: str | None
    contact: Mapping[str, str] | None = None
    """Each electrode's fault, or "good". None when there was no whole window to judge."""
    microvolts: Mapping[str, float | None] | None = None
    """The filtered window's RMS, for each electrode that is good."""
    battery: float | None = None
    """The headset's charge in per cent, if it reports one."""


class ContactMeter:
    """Turns a stream's events into readings of each electrode's contact."""

    def __init__(self) -> None:
        self._settings = SignalSettings()
        self._extractor: Extractor | None = None
        self._reported_at = -math.inf
        self._silent = False

    def handle(self, event: StreamEvent) -> list[Reading]:
        """Return the readings that an event completes, oldest first."""
        if isinstance(event, StreamInfo):
            self._connect(event)
            return []
        if isinstance(event, Silence):
            self._silent = True
            return [Reading(event.time, "no_signal", event.reason)]
        if self._extractor is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        return self._take(event, self._extractor)

    def _connect(self, info: StreamInfo) -> None:
        measurable = usable_frequency(info.rate) >= self._settings.passband[1]
        features = [f"{name}.sd" for name in info.channels if measurable]
        self._extractor = Extractor(features, self._settings, info, electrodes=info.channels)

    def _take(self, chunk: Chunk, extractor: Extractor) -> list[Reading]:
        readings = []
        if self._silent:
            self._silent = False
            readings.append(Reading(chunk.time, "no_signal", _REFILLING))
        # Gaps that come faster than windows fill would otherwise leave nothing to report.
        elif (
            chunk.gap
            and not extractor.fillable(chunk)
            and chunk.time >= self._reported_at + self._settings.hop
        ):
            self._reported_at = chunk.time
            readings.append(Reading(chunk.time, "bad_signal", chunk.gap))
        for window in extractor.push(chunk):
            contact = {name: window.faults.get(name, GOOD) for name in extractor.electrodes}
            microvolts: dict[str, float | None] = dict.fromkeys(contact)
            for name, log_rms in zip(contact, extractor.features[0].tolist(), strict=False):
                microvolts[name] = round(math.exp(log_rms), 1) if math.isfinite(log_rms) else None
            reason = "; ".join(f"{name}: {fault}" for name, fault in window.faults.items()) or None
            state: Literal["ok", "bad_signal"] = "bad_signal" if reason else "ok"
            readings.append(Reading(window.t, state, reason, contact, microvolts))
        return readings
