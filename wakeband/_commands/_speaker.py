"""Whether a guided command uses the speaker: by default, if there is one and the source is live."""

import logging

from wakeband_bridge.sources import Source
from wakeband_edge.outputs.output import OutputUnavailable
from wakeband_edge.outputs.speaker import system_player

_log = logging.getLogger(__name__)


def wants_sound(choice: bool | None, source: Source) -> bool:
    if choice is not None or not source.live:
        return bool(choice)
    try:
        system_player()
    except OutputUnavailable as error:
        _log.info("The prompts are not heard. %s", error)
        return False
    return True
