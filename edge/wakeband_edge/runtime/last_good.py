"""Keep a copy of a service's settings, for a start at which their file is damaged or wrong."""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from wakeband_bridge.atomic import set_aside, write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.text import read_bytes, read_text
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.runtime.settings import RunSettings, load_settings

_log = logging.getLogger(__name__)


def settings_or_last_good(
    path: Path | None, flags: Mapping[str, object]
) -> tuple[RunSettings, list[Output]]:
    """Load a run's settings. A service also gets an output that keeps or reports on their copy."""
    folder = os.environ.get("STATE_DIRECTORY")
    if not (path and folder and os.environ.get("NOTIFY_SOCKET")):
        return load_settings(path, flags), []
    keeper = _SettingsKeeper(path, Path(folder, "last-good.toml"), flags)
    return keeper.settings, [keeper]


def read_whole(path: Path) -> str:
    """Read settings, unless they end in zeros. What is left of them could still be valid."""
    if read_bytes(path).endswith(bytes(4)):
        raise InputError(f"{path}: is damaged, as it ends in zeros. Write it again, or delete it.")
    return read_text(path)


class _SettingsKeeper(Output):
    name = "the settings file"
    takes = "events"
    trouble: str | None = None

    def __init__(self, path: Path, copy: Path, flags: Mapping[str, object]) -> None:
        self._copy = copy
        self._unsaved = self._kept = None
        with suppress(InputError):
            load_settings(path, flags, text := read_whole(copy))
            self._kept = text
        try:
            self.settings = load_settings(path, flags, text := read_whole(path))
            self._unsaved = None if text == self._kept else text
        except InputError as error:
            # Without a copy, whatever can still be read is better than no monitor.
            self.settings = load_settings(path, flags, self._kept)
            self.trouble = f"Using the last good settings. {error}" if self._kept else str(error)
            _log.warning("%s", self.trouble)

    def send(self, notice: Notice) -> None:
        if self._unsaved is not None and not notice.stopped:
            if self._kept is None and os.path.lexists(self._copy):
                set_aside(self._copy, "copy of the settings")
            write_atomically(self._copy, self._unsaved.encode())
            self._unsaved = None
