"""A disk cache of named arrays, keyed by a digest of their inputs.

It is not `joblib.Memory`, which returns an entry with a flipped bit as a wrong number, and
unpickles whatever is in its folder. An entry here has a checksum, and is never unpickled.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import importlib.util
import io
import logging
import os
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError

Arrays = Mapping[str, NDArray[Any]]

_MAX_BYTES = 4 * 2**30
_SUFFIX = ".wakeband.npz"
_log = logging.getLogger(__name__)


def default_folder() -> Path:
    if chosen := os.environ.get("WAKEBAND_CACHE"):
        return Path(chosen)
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(base or Path.home() / ".cache") / "wakeband"


def key_of(*parts: object) -> str:
    """Hash arrays by their bytes, and anything else by its repr."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(repr(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()


@functools.cache
def code_version(*packages: str) -> str:
    """Hash our own packages' files, so that changed code never meets stale results."""
    digest = hashlib.sha256()
    for package in packages:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in sorted(Path(folder).rglob("*")):
                if path.suffix in (".py", ".so", ".pyd"):
                    digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def library_versions(*names: str) -> tuple[str, ...]:
    return tuple(map(importlib.metadata.version, names))


class Cache:
    """Stores named arrays by key. A cache that is missing, damaged or full only costs time."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def get(self, key: str) -> Arrays | None:
        if self._folder is None:
            return None
        path = self._folder / f"{key}{_SUFFIX}"
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None
        if not all(isinstance(array, np.ndarray) for array in arrays.values()):
            return None  # cut short, so that a bundle inside it passed for the whole zip
        with contextlib.suppress(OSError):
            path.touch()
        return arrays

    def put(self, key: str, arrays: Arrays) -> None:
        if self._folder is None:
            return
        buffer = io.BytesIO()
        named: dict[str, Any] = dict(arrays)
        np.savez(buffer, **named)
        try:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(self._folder / f"{key}{_SUFFIX}", buffer.getvalue())
        except (OSError, InputError) as error:
            _log.warning("Going on without a cache: %s", error)
            self._folder = None

    def trim(self, max_bytes: int = _MAX_BYTES) -> None:
        """Delete the entries that were used longest ago, until the rest fit."""
        if self._folder is None:
            return
        with contextlib.suppress(OSError):  # another run may be trimming too
            entries = [(path.stat(), path) for path in self._folder.glob(f"*{_SUFFIX}")]
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
                max_bytes -= status.st_size
                if max_bytes < 0:
                    path.unlink()
