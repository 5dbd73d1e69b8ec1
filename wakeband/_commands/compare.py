"""Compare methods on the same folds: accuracy, a paired test, size, edge cost and search time.

A method is a search (beam, ga, mrmr-pso, galoris, pso, cross-level, mono-level, mrmr,
mutual-information), a baseline that is exempt from the limits (pca, none), or a paper's whole
method (preset:sheikhian, preset:hag, preset:niu, preset:firpi, preset:galoris). `all` is all of
them. +CLASSIFIER gives one its own classifier. Finished work is cached, so a run resumes.

examples:
  wakeband compare manifest.csv
  wakeband compare manifest.csv --methods all --csv methods.csv --plot methods.png
  wakeband compare manifest.csv --methods beam,beam+knn,preset:niu --max-channels 2
"""

import argparse
import json
import os
import shlex
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wakeband._commands import _training_flags as flags
from wakeband_bridge.errors import InputError

_DEFAULT_METHODS = "beam,mrmr,mutual-information,pca,none"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("manifest", type=Path, metavar="MANIFEST", help="a CSV of recordings")
    parser.add_argument(
        "--methods",
        type=flags.names,
        default=_DEFAULT_METHODS,
        metavar="A,B,...",
        help="each is tested against the first (default %(default)s)",
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the table")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw a .png, .svg or .pdf")
    flags.add_shuffled_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    flags.add_recipe_arguments(parser, "classifier", "limits", "signal", "artefacts", "evaluation")
    flags.add_executor_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from wakeband._training import check_destinations, require_trainer

    require_trainer("Comparing methods")

    from wakeband._commands._analysis_summaries import comparison_summary
    from wakeband_bridge.atomic import write_atomically
    from wakeband_trainer.analysis.comparison import compare
    from wakeband_trainer.analysis.comparison_files import (
        comparison_csv,
        comparison_plot,
        plot_format,
    )
    from wakeband_trainer.analysis.methods import find_methods
    from wakeband_trainer.data.manifest import load_manifest

    methods = find_methods(arguments.methods, flags.recipe_options(arguments))
    kind = plot_format(arguments.plot) if arguments.plot else None
    manifest = load_manifest(arguments.manifest)
    inputs = [manifest.path, arguments.costs, *(entry.path for entry in manifest.entries)]
    check_destinations([arguments.csv, arguments.plot], list(filter(None, inputs)))
    with flags.executor_from(arguments) as executor:
        comparison = compare(manifest, methods, executor, shuffled=arguments.shuffled)
    scores = comparison.scores
    for method, row in zip(methods, scores["methods"], strict=True):
        row["command"] = _train_command(arguments.manifest, method.options)
    print(json.dumps(scores) if arguments.json else comparison_summary(scores))
    if arguments.csv:
        write_atomically(arguments.csv, comparison_csv(scores))
    if kind:
        write_atomically(arguments.plot, comparison_plot(scores, kind))
    written = [str(path) for path in (arguments.csv, arguments.plot) if path]
    if written and not arguments.json:
        print(f"\nWrote {' and '.join(written)}.")
    _raise_failures(comparison.failures)


def _raise_failures(failures: Mapping[str, Exception]) -> None:
    """Raise the failures after the other results are out, so that the exit status shows them."""
    for error in failures.values():
        if not isinstance(error, InputError):
            raise error
    if failures:
        reasons = "\n".join(f"  {name}: {error}" for name, error in failures.items())
        raise InputError(f"The other results stand, but these methods failed:\n{reasons}")


def _train_command(manifest: Path, options: Mapping[str, Any]) -> str:
    words = ["wakeband", "train", str(manifest), "--out", "model.wakeband"]
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", _as_typed(value)]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _as_typed(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{name}={_as_typed(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):  # names, or the two edges of a band
        return ("," if isinstance(value, list) else "-").join(map(_as_typed, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
