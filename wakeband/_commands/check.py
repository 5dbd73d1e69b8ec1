"""Show the contact of each electrode, for fitting a headset.

An electrode is good when the monitor's own quality gate would let its last 2 s through.

examples:
  wakeband check --source cyton:/dev/ttyUSB0
  wakeband check --source lsl --seconds 10 --json
"""

import argparse
import math
from contextlib import closing

from wakeband._commands._source_flags import add_source_arguments, source_from
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import stream_events
from wakeband_bridge.stopping import stop_on_signals
from wakeband_edge.guide import contact


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seconds", type=float, help="stop after this long (default: at Ctrl-C)")
    parser.add_argument("--json", action="store_true", help="print a JSON line twice a second")
    add_source_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    seconds = arguments.seconds
    if seconds is not None and not 2 <= seconds < math.inf:
        raise InputError(f"--seconds is {seconds:g}. Give 2 or more, the length of one window.")
    source = source_from(arguments)
    report = contact.print_json if arguments.json else contact.show
    with stop_on_signals() as stop, closing(stream_events(source, stop=stop)) as events:
        if not report(contact.readings(source, events, seconds)) and not stop.is_set():
            raise InputError(
                f"{source.name}: ended before one whole window of 2 s. Give a longer recording."
            )
