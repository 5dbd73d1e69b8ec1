"""Show the contact of each electrode while a headset is being fitted."""

import dataclasses
import json
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from wakeband_bridge.sources.source import LOW_BATTERY, Source
from wakeband_bridge.stream import StreamEvent
from wakeband_edge.guide.contact import GOOD, ContactMeter, Reading
from wakeband_edge.guide.panel import BOLD, GREEN, YELLOW, Line, Panel, clock
from wakeband_edge.signal.quality import Fault

_ADVICE = {
    Fault.NOT_FINITE.reason: "check the link to the headset",
    Fault.RAILED.reason: "seat it on the skin; check its lead",
    Fault.FLAT.reason: "check its lead",
    Fault.MAINS.reason: "part the hair; check the reference",
    Fault.SPIKE.reason: "tighten the band; fix loose leads",
    Fault.MOVEMENT.reason: "hold still, or tighten the band",
}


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
    if last and not last.contact:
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
