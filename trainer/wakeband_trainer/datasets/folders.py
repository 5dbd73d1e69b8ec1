"""Find a data set's files, and save manifests beside them."""

import itertools
import logging
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError, explaining
from wakeband_bridge.text import read_bytes
from wakeband_trainer.data.manifest.writing import manifest_bytes

Row = Mapping[str, object]

_MAX_DEPTH = 5  # as wget leaves them, in physionet.org/files/eegmmidb/1.0.0/S001
_log = logging.getLogger(__name__)


def find_files(folder: Path, name: re.Pattern[str], *, skip: str | None = None) -> list[Path]:
    """Find the files whose names match, also where an archive put them a few folders down."""
    found: dict[str, Path] = {}
    for parent, folders, files in os.walk(folder):
        deep = len(Path(parent).relative_to(folder).parts) >= _MAX_DEPTH
        folders[:] = sorted(f for f in folders if not deep and not (skip and f.startswith(skip)))
        for path in (Path(parent, file) for file in files if name.fullmatch(file)):
            if (first := found.setdefault(path.name.lower(), path)) != path:
                raise InputError(
                    f"{folder} holds {path.name} twice: {first} and {path}. Name the folder of "
                    "the copy to use."
                )
    return [found[key] for key in sorted(found)]


def require_files(files: Sequence[Path], folder: Path, expected: str) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds {expected}.")
    if not files:
        raise InputError(
            f"{folder} holds none of {expected}. Get the data set from its owners, unpack it, "
            "and name its folder."
        )


def make_folder(folder: Path) -> None:
    with explaining(f"{folder}: cannot be made a folder", "Choose another."):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is read-only. Give another folder to write to with --out.")


def relative(path: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve()))
    except ValueError:  # on another Windows drive
        return path.resolve()


def save_manifest(path: Path, rows: Sequence[Row], notes: Sequence[str] = ()) -> Path:
    """Write a manifest. A different one of that name is kept, as it may hold the user's edits."""
    content = manifest_bytes(rows, notes)
    if path.exists():
        if (earlier := read_bytes(path)) == content:
            return path
        names = (path.with_suffix(f".{number}.csv") for number in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        write_atomically(kept, earlier)
        _log.warning("The earlier %s was different, and is kept as %s.", path, kept.name)
    write_atomically(path, content)
    return path
