"""The flag of the guided commands, which use the speaker unless they are told not to."""

import argparse
import logging
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wakeband_bridge.sources import Source

_log = logging.getLogger(__name__)


def add_sound_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sound",
        action=argparse.BooleanOptionalAction,
        help="give the prompts by tones and speech (default: if the source is live)",
    )


def wants_sound(arguments: argparse.Namespace, source: "Source") -> bool:
    from wakeband_edge.outputs.output import OutputUnavailable
    from wakeband_edge.outputs.sound import system_player

    if arguments.sound is not None or not source.live:
        return bool(arguments.sound)
    try:
        system_player()
    except OutputUnavailable as error:
        _log.info("The prompts are not heard. %s", error)
        return False
    return True
