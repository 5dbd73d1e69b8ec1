"""Tell the wearer that the monitor has failed. The unit runs this once the monitor has gone."""

import sys
from contextlib import closing, suppress
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.output import Controls
from wakeband_edge.outputs.settings import GpioSettings, SoundSettings
from wakeband_edge.runtime.last_good import settings_or_last_good
from wakeband_edge.runtime.open_outputs import openers
from wakeband_edge.runtime.settings import RunSettings

FAILED = Cue(rhythms.STANDBY, "The monitor has failed. Nothing is being monitored.")


def announce_failure(path: Path) -> bool:
    """Sound the cue on the speaker and the buzzer of these settings. False if neither could."""
    settings = RunSettings((), "", sound=SoundSettings())
    with suppress(InputError):
        given, _ = settings_or_last_good(path, {})
        pin = given.gpio.buzzer if given.gpio else None
        buzzer = None if pin is None else GpioSettings(buzzer=pin)
        settings = RunSettings((), "", sound=given.sound, gpio=buzzer)
    heard = not settings.audible
    for name, opener in openers(settings, Controls()):
        try:
            with closing(opener()[0]) as output:
                output.announce(FAILED)
            heard = True
        except Exception as error:  # the other may still work
            print(f"warning: {name} cannot announce the failure: {error}", file=sys.stderr)
    return heard


if __name__ == "__main__":
    sys.exit(not announce_failure(Path(sys.argv[1])))
