"""The loop from a source, through the monitor, to the outputs."""

import dataclasses
import logging
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import Source, stream_events
from wakeband_bridge.sources.source import REPEAT_SILENCE
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.guide.calibration import GuidedCalibration
from wakeband_edge.outputs.dispatcher import Dispatcher
from wakeband_edge.outputs.output import Output, OutputUnavailable
from wakeband_edge.outputs.terminal import listen_to_keyboard, messages_in_background
from wakeband_edge.runtime.controls import RunControls
from wakeband_edge.runtime.hot_swap import HotSwap
from wakeband_edge.runtime.open_outputs import open_outputs
from wakeband_edge.runtime.settings import RunSettings
from wakeband_edge.runtime.store import Store
from wakeband_edge.runtime.watchdog import Watchdog

SHOW_ERROR_SECONDS = 10.0
"""How long a service shows why it cannot monitor, before it tries the source again."""
_log = logging.getLogger(__name__)


def run_monitor(
    settings: RunSettings,
    source: Source,
    stop: threading.Event,
    more_outputs: Sequence[Output] = (),
    calibration: GuidedCalibration | None = None,
) -> None:
    """Monitor until the source ends or `stop` is set."""
    with ExitStack() as stack:
        if source.live:
            stack.enter_context(messages_in_background())
        watchdog = Watchdog()
        # Someone at a terminal can mend a setting at once. A service must go on without it.
        unattended = watchdog.active and source.live
        store = Store(settings, live=source.live, unattended=unattended)
        stack.callback(store.close)
        monitors = HotSwap(settings, store)
        controls = RunControls(monitors, settings.mute_seconds, calibration)
        tolerate = (Exception if unattended else OutputUnavailable,) * source.live
        outputs = open_outputs(settings, controls, live=source.live, tolerate=tolerate)
        outputs += [*more_outputs, store]
        dispatcher = Dispatcher(outputs, finite=not source.live, stop=stop)
        # The outputs hear of a stop before the device is released, which can take seconds.
        streams = stack.enter_context(ExitStack())
        stack.callback(lambda: dispatcher.close(monitors.bundle_info))
        events = _events(source, monitors, stop, unattended=unattended)
        streams.enter_context(closing(events))
        stack.callback(watchdog.notify, "STOPPING=1")
        if source.live:
            listen_to_keyboard(controls)
            for output in outputs:
                output.start()
        listeners = [each for each in outputs if type(each).listen is not Output.listen]
        watchdog.notify("READY=1")
        for event in events:
            watchdog.feed()
            if not isinstance(event, Silence):
                for output in listeners:
                    output.listen(event)
            if isinstance(event, StreamInfo):
                continue
            bundle_info = monitors.bundle_info
            for decision in monitors.handle(event):
                dispatcher.publish(controls.follow(decision), bundle_info, source.battery)
            if source.live:
                monitors.poll_for_new_bundle()
    if not source.live:
        dispatcher.check()
    store.check()
    _check_results(settings, monitors, dispatcher, ended=not stop.is_set())


def _events(
    source: Source, monitors: HotSwap, stop: threading.Event, *, unattended: bool
) -> Generator[StreamEvent, None, None]:
    """Yield the source's events on one timeline, even if a new bundle has it opened again."""
    start = end = 0.0
    rate, problem = 1.0, ""
    while True:
        wanted, pace = monitors.wanted, monitors.bundle_info.hop
        bundle = monitors.monitor.bundle
        source.act_out(bundle.labels, bundle.training)
        left_at = None
        try:
            with closing(stream_events(source, wanted=wanted, pace=pace, stop=stop)) as events:
                for event in events:
                    if isinstance(event, StreamInfo):
                        monitors.connect(event)
                        rate = event.rate
                    else:
                        if start:
                            event = dataclasses.replace(event, time=start + event.time)
                        length = event.samples.shape[1] if isinstance(event, Chunk) else 0
                        end = event.time + length / rate
                    yield event
                    source.keep_in_step = monitors.compares_channels
                    if monitors.wanted != wanted:
                        left_at = time.monotonic()
                        yield Silence(end, "switching on the new bundle's electrodes")
                        break
                else:
                    return
        except InputError as error:
            if not monitors.recover(error):
                if not unattended:
                    raise
                if problem != (problem := str(error)):
                    _log.warning("%s Trying again until it is mended.", problem)
                for _ in range(round(SHOW_ERROR_SECONDS / REPEAT_SILENCE)):
                    if stop.wait(REPEAT_SILENCE):
                        return
                    end += REPEAT_SILENCE
                    yield Silence(end, problem)
        start = end = end + (time.monotonic() - left_at if left_at else 0.0)


def _check_results(
    settings: RunSettings, monitors: HotSwap, dispatcher: Dispatcher, *, ended: bool
) -> None:
    bundles = monitors.monitor.bundles
    seconds = max(each.baseline_seconds for each in bundles)
    if settings.save_profile and seconds and monitors.monitor.profile is None:
        problem = (
            f"{settings.save_profile}: not saved, as the baseline was incomplete. "
            f"It takes {seconds:g} s of good signal."
        )
        if ended:
            raise InputError(problem)
        _log.warning("%s", problem)
    if ended and not dispatcher.published:
        raise InputError(
            f"{settings.source}: ended before one whole window of {bundles[0].signal.window:g} s. "
            "Give a longer recording."
        )
