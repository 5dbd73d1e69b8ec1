"""Rank channels and features, for everyone and for each person, and flag doubtful recordings.

The rankings use all the data, so they are for understanding it: a score after choosing from them
is no longer honest. Doubtful recordings are only flagged, never dropped.

examples:
  wakeband rank manifest.csv
  wakeband rank manifest.csv --features niu --classifier pnn --best 10
  wakeband rank manifest.csv --json
"""

import argparse
import json
from pathlib import Path

from wakeband._commands import _training_flags as flags
from wakeband_bridge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MANIFEST", help="a CSV of recordings")
    parser.add_argument(
        "--best",
        type=int,
        metavar="N",
        help="electrodes to name for each person (default 4, or half of them if that is fewer)",
    )
    parser.add_argument("--json", action="store_true", help="print the whole rankings as JSON")
    flags.add_recipe_arguments(parser, "classifier", "signal", "evaluation")
    flags.add_executor_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from wakeband._training import require_trainer

    require_trainer("Ranking")

    from wakeband._commands._analysis_summaries import ranking_summary
    from wakeband_trainer.analysis.ranking import rank
    from wakeband_trainer.data.manifest import load_manifest
    from wakeband_trainer.training.presets import make_recipe
    from wakeband_trainer.training.study import prepare_study

    if arguments.best is not None and arguments.best < 1:
        raise InputError(f"--best is {arguments.best}. Give a whole number, 1 or more.")
    recipe = make_recipe(**flags.recipe_options(arguments))
    manifest = load_manifest(arguments.manifest)
    with flags.executor_from(arguments) as executor:
        ranking = rank(prepare_study(manifest, recipe, executor), recipe, executor, arguments.best)
    print(json.dumps(ranking) if arguments.json else ranking_summary(ranking))
