"""Describe a bundle or a recording.

examples:
  wakeband inspect model.wakeband
  wakeband inspect drive.edf --json
  wakeband inspect table.csv --rate 128
"""

import argparse
import json
from pathlib import Path

from wakeband._commands._source_flags import add_reading_arguments
from wakeband._commands._summaries import bundle_summary, recording_summary
from wakeband._inspection import open_subject, recording_facts
from wakeband_edge.bundle.bundle import Bundle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a bundle or a recording")
    parser.add_argument("--json", action="store_true", help="print the facts as JSON")
    add_reading_arguments(parser, "for a recording that does not say")


def run(arguments: argparse.Namespace) -> None:
    found = open_subject(
        arguments.path, rate=arguments.rate, channels=arguments.channels, unit=arguments.unit
    )
    if isinstance(found, Bundle):
        print(json.dumps(found.to_dict()) if arguments.json else bundle_summary(found))
    else:
        facts = recording_facts(found)
        print(json.dumps(facts) if arguments.json else recording_summary(facts))
