"""Search for the fewest electrodes and features, evaluate honestly, and export a bundle.

Scores come from nested folds that hold out whole people where the data allows. Finished work is
cached, so an interrupted run resumes.

examples:
  wakeband train manifest.csv --out model.wakeband --report report.html
  wakeband train manifest.csv --out model.wakeband --headset muse --alert-on drowsy
  wakeband train manifest.csv --out model.wakeband --search mrmr-pso --max-channels 2
  wakeband train manifest.csv --out ana.wakeband --subject ana
  wakeband train manifest.csv --out model.wakeband --preset hag
  wakeband train manifest.csv --out model.wakeband --front smaller
"""

import argparse
import json
import sys
from pathlib import Path

from wakeband._commands import _training_flags as flags
from wakeband._commands._layout import wrapped


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MANIFEST", help="a CSV of recordings")
    parser.add_argument("--out", type=Path, required=True, metavar="BUNDLE", help="file to write")
    parser.add_argument("--report", type=Path, metavar="HTML", help="also write a report")
    parser.add_argument(
        "--front",
        type=Path,
        metavar="FOLDER",
        help="also train under tighter limits, and write each point's bundle here",
    )
    flags.add_shuffled_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the result as `inspect` does")
    flags.add_recipe_arguments(parser)
    flags.add_executor_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from wakeband._commands._summaries import bundle_summary, front_summary
    from wakeband._training import Destinations, require_trainer, train_and_write

    if sys.stderr.isatty():  # the first bar or message overwrites this
        print("Loading...", end="\r", file=sys.stderr, flush=True)
    require_trainer()
    with flags.executor_from(arguments) as executor:
        bundle, points = train_and_write(
            arguments.manifest,
            Destinations(arguments.out, arguments.report, arguments.front),
            flags.recipe_options(arguments),
            executor,
            shuffled=arguments.shuffled,
        )
    if arguments.json:
        print(json.dumps(bundle.to_dict()))
        return
    print(bundle_summary(bundle))
    if points:
        print(f"\n{front_summary(points, arguments.front)}")
    written = [str(path) for path in (arguments.out, arguments.report) if path]
    print(f"\nWrote {' and '.join(written)}.\n{wrapped('', bundle.scores['verdict'])}")
