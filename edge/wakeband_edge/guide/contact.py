"""Judge each electrode's contact with the monitor's quality gate, and show it to the wearer."""

import dataclasses
import json
import math
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from wakeband_bridge.sources.source import LOW_BATTERY, Source
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.guide.panel import BOLD, GREEN, YELLOW, Line, Panel, clock
from wakeband_edge.signal.filters import usable_frequency
from wakeband_edge.signal.quality import UNWORN, Fault
from wakeband_edge.signal.settings import SignalSettings

GOOD = Fault.GOOD.reason
_REFILLING = "samples are arriving; waiting for a whole window"

_ADVICE = {
    Fault.NOT_FINITE.reason: "check the link to the headset",
    Fault.RAILED.reason: "seat it on the skin; wet it",
    Fault.FLAT.reason: "seat it on the skin; check its connection",
    Fault.MAINS.reason: "part the hair; check the reference",
    Fault.SPIKE.reason: "tighten the band; check its connection",
    Fault.MOVEMENT.reason: "hold still, or tighten the band",
    Fault.FLOATING.reason: "seat it on the skin; move hair aside",
    Fault.SHARED.reason: "seat the reference and ground (Ganglion: SW1 to SW4 down)",
}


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
    worn: bool | None = None
    """False when no electrode touches the skin. None when there was no whole window to judge."""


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
            reason, worn = UNWORN if window.unworn else reason, not window.unworn
            readings.append(Reading(window.t, state, reason, contact, microvolts, worn=worn))
        return readings


def advice_for(fault: str) -> str:
    return _ADVICE.get(fault, "hold still, and check its contact")


def readings(
    source: Source, events: Iterable[StreamEvent], seconds: float | None
) -> Iterator[Reading]:
    """Yield a stream's contact readings, for up to `seconds` of its time."""
    meter = ContactMeter()
    for event in events:
        for reading in meter.handle(event):
            battery = None if source.battery is None else round(source.battery)
            yield dataclasses.replace(reading, battery=battery)
            if seconds is not None and reading.t >= seconds - 1e-6:
                return


def print_json(readings: Iterable[Reading]) -> int:
    """Print each reading as a line of JSON, and return their number."""
    count = 0
    for reading in readings:
        print(json.dumps(dataclasses.asdict(reading) | {"t": round(reading.t, 3)}), flush=True)
        count += 1
    return count


def show(readings: Iterable[Reading]) -> int:
    """Show a live table or a line for each change, then a summary. Return the readings' number."""
    verdicts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    count, last = 0, None
    with Panel(sys.stdout) as panel:
        for reading in readings:
            count += 1
            for name, verdict in (reading.contact or {}).items():
                verdicts[name][verdict] += 1
            if panel.animated:
                heading = Line(f"{clock(reading.t)}  Ctrl-C stops.", BOLD)
                top = [heading, *_battery_lines(reading)]
                panel.draw([*top, *contact_lines(reading, panel.size[1] - len(top))])
            elif last is None or (reading.state, reading.reason) != (last.state, last.reason):
                panel.say(f"{clock(reading.t)}  {describe(reading)}")
            last = reading
    width = max(map(len, verdicts), default=0)
    for name, counts in verdicts.items():
        faults = [fault for fault, _ in counts.most_common() if fault != GOOD]
        share = f"good in {100 * counts[GOOD] // counts.total():3}% of windows"
        panel.say(f"{name:{width}}  {share}" + (f"; otherwise {', '.join(faults)}" * bool(faults)))
    for line in _battery_lines(last) if last else ():
        panel.say(line.text)
    if last and not last.worn:
        panel.say(f"At the end: {describe(last)}")
    return count


def _battery_lines(reading: Reading) -> list[Line]:
    if reading.battery is None:
        return []
    if reading.battery <= LOW_BATTERY:
        return [Line(f"Battery {reading.battery:g}%: charge the headset", YELLOW)]
    return [Line(f"Battery {reading.battery:g}%")]


def describe(reading: Reading) -> str:
    if reading.state == "ok":
        return "all electrodes are good"
    return f"{reading.state.replace('_', ' ')}: {reading.reason}"


def contact_lines(reading: Reading, height: int) -> list[Line]:
    """Return a line for each electrode or, if `height` is too small for that, for each bad one."""
    if reading.contact is None or reading.microvolts is None:
        return [Line(describe(reading), YELLOW)]
    if reading.worn is False:
        return [Line(f"{UNWORN.capitalize()}: put it on", YELLOW)]
    width = max(map(len, reading.contact))
    lines = []
    for name, verdict in reading.contact.items():
        if verdict == GOOD:
            level = reading.microvolts[name]
            size = "" if level is None else f"{level:5.0f} uV"
            lines.append(Line(f"{name:{width}}  {GOOD} {size}", GREEN))
        else:
            lines.append(Line(f"{name:{width}}  {verdict}: {advice_for(verdict)}", YELLOW))
    if len(lines) <= height:
        return lines
    bad = [line for line in lines if line.style != GREEN]
    return [Line(f"{len(lines) - len(bad)} of {len(lines)} electrodes are good", GREEN), *bad]
