"""Check a set-up before a drive: the bundle, the link, the signal and each output."""

import statistics
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Literal, NamedTuple

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import Source, open_source, stream_events
from wakeband_bridge.sources.device import CONNECTING, Unavailable
from wakeband_bridge.sources.source import LOW_BATTERY
from wakeband_bridge.stream import Silence, StreamInfo
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.guide.contact import GOOD, ContactMeter, Reading, advice_for
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.outputs.notice import BundleInfo, EventTracker
from wakeband_edge.outputs.output import Controls
from wakeband_edge.runtime.open_outputs import openers
from wakeband_edge.runtime.settings import RunSettings
from wakeband_edge.runtime.store import Store
from wakeband_edge.signal.quality import UNWORN

_CONNECT_SECONDS = 60.0
_QUIET_SECONDS = 2.5
_LISTEN_SECONDS = 5.0
_WEAK_LINK = "Charge the headset, and bring it nearer"
_CURES = {
    "the webhook": ". Check webhook.url, its token and the network",
    "the command": ". Run it by hand to see why; it must accept events that it does not know",
}


class Finding(NamedTuple):
    result: Literal["ok", "warning", "failed"]
    subject: str
    text: str
    """What was found or, for a warning or a failure, the cause and the cure."""


AS_ROOT = Finding(
    "warning",
    "rights",
    "These checks ran as root, which proves nothing about the service's own rights. Start the "
    "service, and listen for its sound",
)


def check_setup(settings: RunSettings) -> Iterator[Finding]:
    """Run every check. One that fails stops only those that depend on it."""
    monitor = source = None
    try:
        with closing(Store(settings)) as store:
            monitor = store.load()
        for bundle in monitor.bundles:
            electrodes = ", ".join(bundle.channels)
            yield Finding("ok", "bundle", f"it passes its self-test, and reads {electrodes}")
    except InputError as error:
        yield Finding("failed", "bundle", str(error))
    try:
        source = open_source(settings.source, settings.source_options)
        if monitor:
            check_pair(monitor, source)
    except InputError as error:
        source = None
        yield Finding("failed", "source", str(error))
    if source and (yield from check_link(source)) and monitor:
        yield from _check_signal(monitor, source)
    yield from check_outputs(settings, monitor)


def check_pair(monitor: Monitor, source: Source) -> None:
    """Raise InputError if no headset of this kind has the bundle's electrodes and rate."""
    streams, problems = source.possible_streams(monitor.channels), []
    for info in streams:
        try:
            monitor.handle(info)
        except InputError as error:
            problems.append(error)
    if streams and len(problems) == len(streams):
        raise problems[0]


def check_link(source: Source) -> Generator[Finding, None, bool]:
    """Check the port or the adapter, and look for headsets. Returns whether all is well."""
    try:
        for text in source.diagnose():
            yield Finding("ok", "link", text)
    except (InputError, Unavailable) as error:
        yield Finding("failed", "link", str(error))
        return False
    return True


def check_outputs(settings: RunSettings, monitor: Monitor | None) -> Iterator[Finding]:
    """Open each output and send it a test."""
    alert = monitor.alerts.settings if monitor else AlertSettings("test")
    notice = EventTracker().test(BundleInfo(alert, (), 0.5))
    for name, opener in openers(settings, Controls()):
        try:
            with ExitStack() as stack:
                outputs = [stack.enter_context(closing(output)) for output in opener()]
                text = outputs[0].test(notice)
            yield Finding("ok", name, text)
        except InputError as error:
            yield Finding("failed", name, str(error))
        except Exception as error:  # an output may raise whatever its library does
            cause = str(error).rstrip(".") or type(error).__name__
            yield Finding("failed", name, cause + _CURES.get(name, ""))
    if not settings.audible:
        text = "Nothing can be heard. Add --sound or --buzzer, or [sound] to the settings"
        yield Finding("warning", "alarm", text)


def _check_signal(monitor: Monitor, source: Source) -> Iterator[Finding]:
    """Connect as `run` does, and judge the bundle's electrodes for a few seconds."""
    meter = ContactMeter()
    readings: list[Reading] = []
    began = battery = quiet_since = None
    connected = False
    try:
        with closing(stream_events(source, wanted=monitor.channels)) as events:
            for event in events:
                if isinstance(event, StreamInfo):
                    monitor.handle(event)
                    connected = True
                    yield Finding("ok", "headset", f"{event.name} suits it, at {event.rate:g} Hz")
                elif isinstance(event, Silence) and connected:
                    quiet_since = event.time if quiet_since is None else quiet_since
                    if event.time - quiet_since >= _QUIET_SECONDS:
                        raise Unavailable(f"{event.reason.rstrip('.')}. {_WEAK_LINK}")
                elif isinstance(event, Silence):
                    if not event.reason.startswith(CONNECTING):
                        raise Unavailable(event.reason)
                    if event.time > _CONNECT_SECONDS:
                        raise Unavailable(f"{source.name} does not answer. Switch it off and on")
                    continue
                else:
                    began, quiet_since = event.time if began is None else began, None
                readings += meter.handle(event)
                battery = source.battery
                if readings and began is not None and readings[-1].t >= began + _LISTEN_SECONDS:
                    break
    except (InputError, Unavailable) as error:
        yield Finding("failed", "headset", str(error))
        return
    if battery is not None and battery <= LOW_BATTERY:
        yield Finding("warning", "battery", f"{battery:.0f}%. Charge the headset")
    elif battery is not None:
        yield Finding("ok", "battery", f"{battery:.0f}%")
    yield from _judge_contact(readings, monitor)


def _judge_contact(readings: list[Reading], monitor: Monitor) -> Iterator[Finding]:
    windows = [reading.contact for reading in readings if reading.contact]
    if not windows:
        cause = readings[-1].reason if readings else "too few samples"
        yield Finding("failed", "signal", f"No whole window arrived ({cause}). {_WEAK_LINK}")
        return
    if readings[-1].worn is False:
        cure = "Put it on, and fit it with `wakeband check`"
        yield Finding("failed", "signal", f"{UNWORN.capitalize()}. {cure}")
        return
    good = []
    for name in monitor.channels:
        verdict = statistics.mode(window[name] for window in windows)
        if verdict == GOOD:
            good.append(name)
        else:
            yield Finding("warning", "signal", f"{name}: {verdict}: {advice_for(verdict)}")
    if good:
        yield Finding("ok", "signal", f"good contact at {', '.join(good)}")
    for channels in dict.fromkeys(bundle.channels for bundle in monitor.bundles):
        if not set(channels) & set(good):
            cure = "Put the headset on, and fit it with `wakeband check`"
            yield Finding(
                "failed", "signal", f"No electrode of {', '.join(channels)} is good. {cure}"
            )
