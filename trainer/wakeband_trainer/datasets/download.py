"""Download a data set's files from PhysioNet, and check them against its checksums."""

import hashlib
import logging
import re
import time
import urllib.request
from collections.abc import Iterable
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.text import read_text, unreadable
from wakeband_trainer.datasets.folders import find_files, make_folder

MAX_BYTES = 128 * 2**20
PAUSES = (1.0, 3.0, 10.0)
"""Seconds before each further try."""

_STALL_SECONDS = 30.0
_CHECKSUMS = "SHA256SUMS.txt"
# At most one folder, and not "..", so that a server cannot choose where a file is written.
_CHECKSUM_LINE = re.compile(r"^([0-9a-f]{64}) +\*?(?:\./)?((?:[\w-]+/)?[\w.-]+) *$", re.MULTILINE)
_PASSING = (408, 429, 500, 502, 503, 504)
_log = logging.getLogger(__name__)


def gather(folder: Path, pattern: re.Pattern[str], url: str, people: int | None) -> list[Path]:
    """List the data set's files in `folder` by name, after downloading any that it lacks.

    `pattern` matches the wanted files' names, and its group `person` says whose each is.
    `people` keeps only that many of the first. A copy without checksums is used as it is.
    """
    present = {path.name: path for path in find_files(folder, pattern)}
    home = folder
    if present:
        first = next(iter(present.values()))
        near = [path for path in first.parents[:2] if path.is_relative_to(folder)]
        homes = [path for path in near if (path / _CHECKSUMS).exists()]
        if not homes:
            _log.info(
                "Using the %d files in %s as they are: there is no %s to check them by. "
                "To download the whole set, name an empty folder.",
                len(present),
                folder,
                _CHECKSUMS,
            )
            return [present[name] for name in _first_people(present, pattern, people)]
        home = homes[0]
    if urlsplit(url).scheme not in ("http", "https"):
        raise InputError(f"{url} is not a web address. Give one that begins with https://.")
    url = url.removesuffix("/")
    listed = _checksums(home, url, pattern)
    names = _first_people(listed, pattern, people)
    if wrong := [n for n in names if n in present and _checksum_of(present[n]) != listed[n][1]]:
        raise InputError(
            f"{home}: the published checksum does not match {', '.join(wrong)}. Move or delete "
            "what is listed, and run this again to download it."
        )
    missing = [name for name in names if name not in present]
    for number, name in enumerate(missing, start=1):
        _log.info("Downloading %s (%d of %d)", name, number, len(missing))
        place, checksum = listed[name]
        present[name] = home / place
        download(f"{url}/{place}", present[name], checksum)
    return [present[name] for name in names]


def _checksum_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from error


def _first_people(names: Iterable[str], pattern: re.Pattern[str], count: int | None) -> list[str]:
    owners = {name: found["person"] for name in names if (found := pattern.fullmatch(name))}
    kept = sorted({*owners.values()})[:count]
    return sorted(name for name, owner in owners.items() if owner in kept)


def _checksums(folder: Path, url: str, pattern: re.Pattern[str]) -> dict[str, tuple[str, str]]:
    """Map each wanted file's name to its path in the data set and its checksum."""
    path = folder / _CHECKSUMS
    if fresh := not path.exists():
        _log.info("Downloading from %s", url)
        download(f"{url}/{_CHECKSUMS}", path, None)
    text = path.read_text("ascii", "replace") if fresh else read_text(path)
    if listed := {
        name: (place, checksum)
        for checksum, place in _CHECKSUM_LINE.findall(text)
        if pattern.fullmatch(name := PurePosixPath(place).name)
    }:
        return listed
    if not fresh:
        raise InputError(f"{path} lists none of this data set's recordings. Name another folder.")
    path.unlink()
    raise InputError(
        f"{url}/{_CHECKSUMS} lists none of this data set's recordings. Check the address, and "
        "whether this network wants you to sign in first."
    )


def download(url: str, path: Path, checksum: str | None = None, limit: int | None = None) -> None:
    """Download with retries. The file is put in place only once it is whole and as published."""
    make_folder(path.parent)
    for pause in (*PAUSES, None):
        try:
            content = _fetch(url, limit or MAX_BYTES)
            break
        except (OSError, HTTPException, UnicodeError) as error:
            status = error.code if isinstance(error, HTTPError) else None
            cause = _cause(error)
            if pause is None or status not in (None, *_PASSING):
                raise InputError(
                    f"Cannot download {url} to {path.parent}: {cause}. Check the connection, "
                    "then run the same command again: it goes on from here."
                ) from error
            _log.info("%s: %s. Trying again...", url, cause)
            time.sleep(pause)
    if checksum not in (None, hashlib.sha256(content).hexdigest()):
        raise InputError(
            f"{url} does not match its published checksum, so it was not kept. Try again "
            "later, or on a network that does not alter downloads."
        )
    write_atomically(path, content)


def _fetch(url: str, limit: int) -> bytes:
    with urllib.request.urlopen(url, timeout=_STALL_SECONDS) as response:
        content: bytes = response.read(limit + 1)
        if len(content) > limit:
            raise InputError(
                f"{url} is larger than {limit // 2**20} MB, so it is not the file expected. "
                "Check the address."
            )
        if response.length:
            raise ConnectionError("the connection broke off")
    return content


def _cause(error: Exception) -> str:
    reason = error.reason if isinstance(error, URLError) else error
    return str(getattr(reason, "strerror", None) or reason)
