"""The flags of every command that reads a source."""

import argparse
import dataclasses
from pathlib import Path

from wakeband_bridge.electrodes import parse_channels
from wakeband_bridge.sources import Source, SourceOptions, open_source
from wakeband_bridge.sources.registry import SOURCE_FORMS


def add_source_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_argument_group("source")
    add = group.add_argument
    add("--source", required=required, metavar="SRC", help=SOURCE_FORMS)
    add("--realtime", action="store_true", help="play a recording at its own speed")
    add(
        "--channels",
        type=parse_channels,
        metavar="NAMES",
        help="the electrode on each input or in each column, such as Fp1,Fp2,none,C4",
    )
    add("--rate", type=float, metavar="HZ", help="the rate of a file that does not say")
    add("--unit", metavar="UNIT", help="the unit of a file that does not say: uV, mV or V")
    add("--gain", type=int, metavar="N", help="a Cyton's gain: 1, 2, 4, 6, 8, 12 or 24 (default)")
    add("--wearer", type=int, metavar="N", help="which simulated person (default 0)")
    add(
        "--brainflow",
        action="append",
        metavar="KEY=VALUE",
        help="one of BrainFlow's input parameters, such as timeout=15; repeatable",
    )
    add("--emotiv-ca", type=Path, metavar="PATH", help="Emotiv's rootCA.pem")
    add("--emotiv-credentials", type=Path, metavar="PATH", help="a file of client id and secret")
    add("--emotiv-url", metavar="URL", help="where Cortex listens (default wss://localhost:6868)")
    add(
        "--bluetooth-bus", type=Path, metavar="PATH", help="the bus of an emulated Muse or Ganglion"
    )


def source_from(arguments: argparse.Namespace) -> Source:
    fields = dataclasses.fields(SourceOptions)
    options = SourceOptions(**{field.name: getattr(arguments, field.name) for field in fields})
    return open_source(arguments.source, options)


def add_reading_arguments(parser: argparse.ArgumentParser, title: str) -> None:
    """Add the flags for reading a recording, to a command that takes no other source."""
    add = parser.add_argument_group(title).add_argument
    add("--rate", type=float, metavar="HZ", help="samples a second")
    add("--channels", type=parse_channels, metavar="NAMES", help="the electrode in each column")
    add("--unit", metavar="UNIT", help="uV, mV or V")
