"""Split a log into drives, each with its alerts and the time that was watched.

It reads a log of `run --log` or of the service, with its older parts. If the EEG around alerts was
kept (--keep-eeg), the report draws it, and --manifest hands it to the next training.

examples:
  sudo wakeband review
  wakeband review decisions.jsonl --report drives.html
  wakeband review decisions.jsonl --json
  wakeband review decisions.jsonl --manifest manifest.csv
"""

import argparse
import json
import os
from pathlib import Path

from wakeband._commands._layout import wrapped
from wakeband_bridge.atomic import check_writable, write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.log import SERVICE_LOG, log_parts
from wakeband_edge.review import wording
from wakeband_edge.review.drives import Review, is_pause, review_log
from wakeband_edge.review.page import render


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", nargs="?", type=Path, metavar="LOG", help="default: the service's log")
    add("--json", action="store_true", help="print the drives as JSON")
    add("--report", type=Path, metavar="PAGE", help="write the drives as one HTML file")
    add = parser.add_argument_group("kept EEG, for the next training").add_argument
    add("--manifest", type=Path, metavar="CSV", help="add the alerts marked false to this manifest")
    add("--subject", metavar="NAME", help="who wore the headset (default: its one subject, or me)")
    add("--label", metavar="LABEL", help="the label for a false alert (default: the other label)")
    add("--unmarked", action="store_true", help="also add the other alerts, as true ones")


def run(arguments: argparse.Namespace) -> None:
    log, report = arguments.log or SERVICE_LOG, arguments.report
    if not arguments.manifest and (arguments.subject or arguments.label or arguments.unmarked):
        raise InputError("--subject, --label and --unmarked need --manifest. Name one.")
    if report:
        check_writable(report)
        others = [*log_parts(log), arguments.manifest or log]
        if os.path.realpath(report) in map(os.path.realpath, others):
            raise InputError(f"{report}: is the log or the manifest. Give a name like drives.html.")
    review = review_log(log)
    if report:
        write_atomically(report, render(review))
    if arguments.manifest:
        from wakeband._commands._alert_rows import add_alert_rows

        options = arguments.subject, arguments.label, arguments.unmarked
        add_alert_rows(review, arguments.manifest, *options)
    print(json.dumps(review.to_dict(), indent=2) if arguments.json else _describe(review))


def _describe(review: Review) -> str:
    paragraphs = []
    for period in review.periods:
        facts = period.to_dict()
        if is_pause(period):
            paragraphs.append(wrapped("", wording.pause(facts)))
            continue
        lines = [wrapped("", f"{wording.title(facts)}. {wording.headline(facts)}")]
        for item in wording.in_order(facts):
            if "event" in item:
                text = wording.event_text(item)
            else:
                mark = ", MARKED FALSE" * item["marked_false"]
                text = f"{item['cause']}{mark}: {wording.alert_details(item)}"
            lines.append(wrapped(f"  {wording.moment(item)}  ", text))
        lines += [wrapped("  ", sentence) for sentence in wording.account(facts)]
        paragraphs.append("\n".join(lines))
    if review.damaged_lines:
        paragraphs.append(f"Lines that were cut off or damaged: {review.damaged_lines}.")
    return "\n\n".join(paragraphs) or "The log holds no drive yet."
