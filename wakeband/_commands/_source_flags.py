"""The flags of every command that reads a source."""

import argparse
import dataclasses
from collections.abc import Collection
from typing import Any

from wakeband_bridge.electrodes import parse_channels
from wakeband_bridge.sources import Source, SourceOptions, open_source
from wakeband_bridge.sources.options import flag_of, value_type
from wakeband_bridge.sources.registry import SOURCE_FORMS


def add_source_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("source")
    group.add_argument("--source", required=required, metavar="SRC", help=SOURCE_FORMS)
    add_options(group)


def add_reading_arguments(parser: argparse.ArgumentParser, title: str) -> None:
    """Add the flags for reading a recording, to a command that takes no other source."""
    add_options(parser.add_argument_group(title), only=("channels", "rate", "unit"))


def add_options(group: argparse._ActionsContainer, only: Collection[str] = ()) -> None:
    for option in dataclasses.fields(SourceOptions):
        if not only or option.name in only:
            group.add_argument(flag_of(option), help=option.metadata["help"], **_parsing(option))


def _parsing(option: dataclasses.Field[Any]) -> dict[str, Any]:
    kind, metavar = value_type(option), option.metadata["metavar"]
    if kind is bool:
        return {"action": "store_true"}
    if option.name == "channels":
        return {"type": parse_channels, "metavar": metavar}
    if kind is tuple:
        return {"action": "append", "metavar": metavar}
    return {"type": kind, "metavar": metavar}


def source_from(arguments: argparse.Namespace) -> Source:
    return open_source(arguments.source, SourceOptions.among(vars(arguments)))
