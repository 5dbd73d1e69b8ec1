"""Test whether the eye alarm works on you. The vehicle must be parked.

In about a minute it asks, by sound, for four blinks, a look around and four closures. It then says
how many it caught and how fast, or that the alarm does not work on you and what to try. It takes
what `wakeband run` takes. Enter or the button cancels it. The exit status is 2 unless it passes.

A running service holds the headset. Stop it, or start the test in it with five taps of the button.

examples:
  wakeband calibrate builtin:eyes-muse --source muse
  wakeband calibrate builtin:eyes-cyton --source cyton:/dev/ttyUSB0 --buzzer 18 --no-sound
  wakeband calibrate builtin:eyes-muse --source sim:120
"""

import argparse
import dataclasses
import json
import logging

from wakeband._commands._speaker import wants_sound
from wakeband._commands.run import add_run_arguments, settings_from
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import open_source
from wakeband_bridge.stopping import stop_on_signals

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, json_help="print a JSON line for each decision, and then the result")
    parser.add_argument("--no-sound", action="store_true", help="leave the speaker alone")


def run(arguments: argparse.Namespace) -> None:
    with stop_on_signals() as stop:
        from wakeband_edge.guide.calibration import GuidedCalibration
        from wakeband_edge.outputs.settings import SoundSettings
        from wakeband_edge.runtime.calibrate import CalibrationRun
        from wakeband_edge.runtime.loop import run_monitor

        settings = settings_from(arguments)
        source = open_source(settings.source, settings.source_options)
        if arguments.no_sound:
            settings = dataclasses.replace(settings, sound=None)
        elif not settings.sound and wants_sound(None, source):
            settings = dataclasses.replace(settings, sound=SoundSettings())
        if source.live and not settings.audible:
            _log.warning("With closed eyes you cannot read. Listen for the terminal's bell.")
        calibration = GuidedCalibration(confirmed=True)
        ending = CalibrationRun(source, stop, spoken=source.live and settings.audible)
        run_monitor(settings, source, stop, [ending], calibration)
    result = calibration.result
    if result is None:
        if stop.is_set():
            raise KeyboardInterrupt
        raise InputError(f"{source.name}: ended before the test did. Give a live source.")
    if settings.json:
        print(json.dumps(dataclasses.asdict(result)))
    if result.outcome != "passed":
        raise InputError(result.text)
    if not settings.json:
        print(result.text)
