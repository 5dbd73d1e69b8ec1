"""Shorter pauses for the drivers and their emulators, so that tests do not mostly wait.

Run as a script, this is the `wakeband` command with short pauses.
"""

import sys
from contextlib import ExitStack, contextmanager
from pkgutil import resolve_name
from unittest import mock

WAKEBAND = (sys.executable, "-P", __file__)

# No limit on an answer's time is shortened, as a busy machine would then miss it.
_SHORT = {
    "sources.device._FIRST_DELAY": 0.02,
    "sources.device._LONGEST_DELAY": 0.1,
    "sources.device.REPEAT_SILENCE": 0.05,
    "sources.device._BEHIND_AFTER": 30.0,  # so that a busy machine's stalls lose no samples
    "sources.cyton.port._COMMAND_GAP": 0.01,
    "sources.cyton.port._POLL_SECONDS": 0.005,
    "emulators.cyton._POLL_SECONDS": 1e-9,
    "emulators.cyton._RESET_SECONDS": 0.01,
    "sources.bluetooth._SCAN_SECONDS": 0.5,
    "sources.bluetooth._RIVAL_SECONDS": 0.1,
    "sources.ganglion._COMMAND_SECONDS": 0.0,
}
_MUSE_COMMANDS = ("_IDENTIFY", "_START", "_ATHENA_START")


@contextmanager
def short_pauses(more=()):
    """`more` gives other constants of wakeband_bridge, by their dotted names."""
    values = _SHORT | dict(more)
    for name in _MUSE_COMMANDS:
        commands = resolve_name(f"wakeband_bridge.sources.muse:{name}")
        values[f"sources.muse.{name}"] = [(command, 0.0) for command, _ in commands]
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(mock.patch(f"wakeband_bridge.{name}", value))
        yield


if __name__ == "__main__":
    from wakeband._cli import main

    with short_pauses():
        sys.exit(main())
