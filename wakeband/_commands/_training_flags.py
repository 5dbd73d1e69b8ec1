"""The flags that shape a recipe, and those that say where the work runs."""

import argparse
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import UnionType
from typing import Any, get_args

from wakeband_edge.cost.table import CostTable
from wakeband_edge.signal.settings import Bands
from wakeband_trainer.compute.executor import Executor, open_executor
from wakeband_trainer.training.recipe import OPTIONS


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


_PARSERS: dict[object, Callable[[str], object]] = {
    tuple[str, ...]: names,
    tuple[float, float]: _edges,
    Mapping[str, float]: _pairs(float, "C=1,gamma=0.02"),
    Bands: _pairs(_edges, "alpha=8-13,beta=13-30"),
    CostTable: Path,
}
"""How to read an option of each type, where the type itself will not do."""
_HEADINGS = {
    "method": "method",
    "classifier": "classifier",
    "limits": "hard limits and cost",
    "signal": "signal and features",
    "artefacts": "blinks and muscle",
    "alerts": "alerts",
    "evaluation": "evaluation",
}


def add_shuffled_argument(parser: argparse.ArgumentParser) -> None:
    text = "also show the leaky score of shuffled windows, which many papers report"
    parser.add_argument("--shuffled", action="store_true", help=text)


def add_recipe_arguments(parser: argparse.ArgumentParser, *topics: str) -> None:
    """Add a flag for each option of the recipe under these topics, or under all."""
    groups = {topic: parser.add_argument_group(_HEADINGS[topic]) for topic in topics or _HEADINGS}
    for name, option in OPTIONS.items():
        if group := groups.get(option.metadata["topic"]):
            kind = get_args(option.type)[0] if isinstance(option.type, UnionType) else option.type
            form = {"type": _PARSERS.get(kind, kind), "metavar": option.metadata["placeholder"]}
            if kind is bool:
                form = {"action": "store_true", "default": None}
            group.add_argument(f"--{name.replace('_', '-')}", help=option.metadata["help"], **form)


def recipe_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for `make_recipe`."""
    return {name: value for name, value in vars(arguments).items() if name in OPTIONS}


def add_executor_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the work runs (results are the same)")
    group.add_argument("--jobs", type=int, metavar="N", help="processes (default: all cores)")
    group.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler, as tcp://HOST:PORT")
    group.add_argument("--no-cache", action="store_true", help="neither read nor keep results")


def executor_from(arguments: argparse.Namespace) -> AbstractContextManager[Executor]:
    return open_executor(
        jobs=arguments.jobs, cluster=arguments.cluster, cache=not arguments.no_cache, progress=True
    )
