"""The flags that shape a recipe, and those that say where the work runs."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wakeband_bridge.headsets import HEADSETS

if TYPE_CHECKING:
    from wakeband_trainer.compute.executor import Executor


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _edges(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split("-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no range. Write hertz like 8-13") from None
    return low, high


def _pairs(convert: Callable[[str], Any], example: str) -> Callable[[str], dict[str, Any]]:
    def parse(text: str) -> dict[str, Any]:
        try:
            pairs = [item.split("=") for item in names(text)]
            found = {name.strip(): convert(value) for name, value in pairs}
        except ValueError:
            raise argparse.ArgumentTypeError(f"write it like {example}, not {text!r}") from None
        if len(found) < len(pairs):
            raise argparse.ArgumentTypeError(f"{text!r} gives a name twice")
        return found

    return parse


# A flag, its type, its placeholder and its help. Each sets the recipe's option of the same name.
_Flags = list[tuple[str, Callable[[str], object], str, str]]
METHOD: _Flags = [
    ("--preset", str, "NAME", "a paper's whole method: sheikhian, hag, niu, firpi or galoris"),
    (
        "--search",
        str,
        "NAME",
        "ga (default), mrmr-pso, beam, galoris, pso, cross-level, mono-level, mrmr, "
        "mutual-information or none",
    ),
]
CLASSIFIER: _Flags = [
    (
        "--classifier",
        str,
        "NAME",
        "rbf-svm (default), poly-svm, linear-svm, knn, pnn, logistic or linear",
    ),
    ("--classifier-settings", _pairs(float, "C=1,gamma=0.02"), "K=V,...", "such as C=1 or pca=0.9"),
]
SIGNAL: _Flags = [
    ("--headset", str, "NAME", f"only what this headset has: {', '.join(HEADSETS)}"),
    ("--electrodes", names, "A,B,...", "only these electrodes"),
    ("--features", names, "SET,...", "the sets to choose from, such as bands,time,plv"),
    ("--bands", _pairs(_edges, "alpha=8-13,beta=13-30"), "NAME=LO-HI,...", "your own bands"),
    ("--passband", _edges, "LO-HI", "in hertz (default 1-45)"),
    ("--window", float, "SECONDS", "signal behind each decision (default 2)"),
    ("--hop", float, "SECONDS", "time between decisions (default 0.5)"),
    ("--reference", str, "KIND", "recorded (default), or average, which reads every electrode"),
]
BLINKS: _Flags = [
    ("--blinks", str, "KIND", "keep (default), or remove by ICA, which reads every electrode"),
    (
        "--robustness",
        str,
        "on|off",
        "train against blinks and muscle, with fallback models (default on; off in a preset)",
    ),
]
LIMITS: _Flags = [
    ("--max-channels", int, "N", "electrodes (default 4; a preset has no limit)"),
    ("--max-features", int, "N", "features (default 12; a preset has its paper's)"),
    ("--max-cost", float, "MICROSECONDS", "CPU time a hop for the features"),
    ("--cost-weight", float, "W", "prefer cheap features: 0.005 is mild, 0.05 strong"),
    ("--costs", Path, "PATH", "a device's costs, from `wakeband bench --save-costs`"),
]
SUBJECT: _Flags = [
    ("--subject", str, "NAME", "a personal model for this subject, scored on their own recordings"),
]
SEED: _Flags = [("--seed", int, "N", "seeded runs repeat exactly (default 0)")]
PROTOCOL: _Flags = [
    (
        "--protocol",
        str,
        "NAME",
        "what folds hold out: auto (default), people, leave-one-person-out, sessions, blocks or "
        "per-person",
    ),
    *SEED,
]
ALERTS: _Flags = [
    ("--alert-on", str, "LABEL", "default: the label that appears last in the manifest"),
    ("--false-alerts-per-hour", float, "N", "the budget that sets the thresholds (default 6)"),
    ("--time-in-false-alert", float, "SHARE", "the budget's share of calm time (default 0.05)"),
    ("--smoothing", float, "SECONDS", "time constant of the alert's score (default 8)"),
    ("--min-duration", float, "SECONDS", "how long the score must stay high (default 3)"),
    (
        "--shortest-delay",
        bool,
        "",
        "shorten the window, smoothing and minimum duration as far as the budget allows",
    ),
]


def add_shuffled_argument(parser: argparse.ArgumentParser) -> None:
    text = "also show the leaky score of shuffled windows, which many papers report"
    parser.add_argument("--shuffled", action="store_true", help=text)


def add_recipe_arguments(parser: argparse.ArgumentParser, groups: dict[str, _Flags]) -> None:
    dests = []
    for title, flags in groups.items():
        group = parser.add_argument_group(title)
        for flag, kind, placeholder, text in flags:
            form: dict[str, Any] = {"type": kind, "metavar": placeholder}
            if kind is bool:
                form = {"action": "store_true", "default": None}
            dests.append(group.add_argument(flag, help=text, **form).dest)
    parser.set_defaults(recipe_options=dests)


def recipe_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for `make_recipe`."""
    return {name: getattr(arguments, name) for name in arguments.recipe_options}


def add_executor_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the work runs (results are the same)")
    group.add_argument("--jobs", type=int, metavar="N", help="processes (default: all cores)")
    group.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:PORT")
    group.add_argument("--no-cache", action="store_true", help="neither read nor keep results")


def executor_from(arguments: argparse.Namespace) -> "AbstractContextManager[Executor]":
    from wakeband_trainer.compute.executor import open_executor

    return open_executor(
        jobs=arguments.jobs, cluster=arguments.cluster, cache=not arguments.no_cache, progress=True
    )
