"""Check a set-up before a drive, and sound a short test alarm.

It takes what `wakeband run` takes. It checks the bundle against the headset's electrodes and rate,
the port or the Bluetooth adapter, the headsets in range, the signal, and each output. Each failure
names its cure. The exit status is 2 if anything failed.

A running service holds the headset and the pins, so stop it first.

examples:
  wakeband doctor model.wakeband --source muse --sound
  wakeband doctor model.wakeband --source cyton:/dev/ttyUSB0 --buzzer 18 --button 24
  sudo /opt/wakeband/bin/wakeband doctor --config /etc/wakeband/wakeband.toml
"""

import argparse
import itertools
import json
import logging
import os
import shutil
import sys
from collections import Counter
from contextlib import ExitStack

from wakeband._commands._layout import wrapped
from wakeband._commands.run import add_run_arguments, settings_from
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.terminal import printable
from wakeband_edge.runtime.doctor import AS_ROOT, Finding, check_setup
from wakeband_edge.service.install import SECRETS, service_environment


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, json_help="print a JSON line for each check")


def run(arguments: argparse.Namespace) -> None:
    results: Counter[str] = Counter()
    settings = settings_from(arguments)
    with ExitStack() as stack:
        notes = []
        if arguments.config and (secrets := arguments.config.with_name(SECRETS)).exists():
            stack.enter_context(service_environment(secrets))
            if os.geteuid() == 0:
                notes.append(AS_ROOT)
        # The findings say all that the monitor's parts would log as they go.
        for name in ("wakeband_bridge.sources.device", "wakeband_edge.web.server"):
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        for finding in itertools.chain(check_setup(settings), notes):
            results[finding.result] += 1
            print(
                json.dumps(finding._asdict()) if arguments.json else describe(finding), flush=True
            )
    if results["failed"]:
        raise InputError(f"{results['failed']} of {results.total()} checks failed, as shown above.")
    if not arguments.json:
        print("Ready, but see the warnings above." if results["warning"] else "Ready.")


def describe(finding: Finding) -> str:
    """Return a row of the table, wrapped on a terminal."""
    result = finding.result if finding.result == "ok" else finding.result.upper()
    start = f"{result:8} {finding.subject.removeprefix('the '):10} "
    text = printable(finding.text.rstrip(".")) + "."
    width = max(shutil.get_terminal_size().columns - 1, 40)
    return wrapped(start, text, width) if sys.stdout.isatty() else start + text
