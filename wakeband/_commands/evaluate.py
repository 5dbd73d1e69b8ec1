"""Score a bundle on other recordings, through the edge's own code.

examples:
  wakeband evaluate model.wakeband new-people.csv
  wakeband evaluate model.wakeband new-people.csv --json
"""

import argparse
import json
from pathlib import Path
from typing import Any

from wakeband._commands._summaries import scores_summary
from wakeband._training_api import evaluate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", type=Path, metavar="BUNDLE", help="a file or builtin:NAME")
    parser.add_argument("manifest", type=Path, metavar="MANIFEST", help="a CSV of recordings")
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")


def run(arguments: argparse.Namespace) -> None:
    scores: Any = evaluate(arguments.bundle, arguments.manifest)
    print(json.dumps(scores) if arguments.json else scores_summary(scores))
