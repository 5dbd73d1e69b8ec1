"""Replace a file in one step, so that a failed write never damages an earlier version."""

import itertools
import logging
import os
from pathlib import Path

from wakeband_bridge.errors import InputError, explaining

_log = logging.getLogger(__name__)


def write_atomically(path: Path, content: bytes) -> None:
    """Put `content` at `path`, whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex()}.partial")
    with explaining(f"{path}: cannot be written", "Check the folder and its free space."):
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        sync_directory(path.parent)


def sync_directory(directory: Path) -> None:
    """Make the directory's entries survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def set_aside(path: Path, kind: str) -> None:
    """Make way for a file of this kind, where one stands that is not understood, or refuse.

    Only in a service's own folders is such a file taken for damaged, and it is kept even there.
    """
    if str(path.parent) not in map(os.environ.get, ("STATE_DIRECTORY", "LOGS_DIRECTORY")):
        raise InputError(f"{path}: exists and is no {kind}. Delete it, or choose another name.")
    names = (f"{path}.damaged-{number}" for number in itertools.count(1))
    with explaining(f"{path}: is damaged, and cannot be moved", "Check the card."):
        moved = path.rename(next(name for name in names if not os.path.lexists(name)))
    _log.warning("%s was damaged, and is now %s.", path, moved.name)


def check_writable(path: Path) -> None:
    """Refuse a destination before any long work is spent on its content."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only. Choose another.")
