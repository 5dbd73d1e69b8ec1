"""Read and write the zip container of a bundle, within fixed limits of size."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from wakeband_bridge.errors import InputError

MEGABYTE = 2**20
MAX_FILE_BYTES = 64 * MEGABYTE
_MAX_MEMBERS = 64
_DIRECTORY_ENTRY = b"PK\x01\x02"


def read_limited(path: Path, limit: int) -> bytes:
    """Return a whole file, unless it is larger than `limit` bytes."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a file")
        with path.open("rb") as file:
            content = file.read(min(path.stat().st_size, limit) + 1)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    if len(content) > limit:
        raise InputError(f"it is larger than the limit of {limit // MEGABYTE} MB")
    return content


def pack(members: Mapping[str, bytes]) -> bytes:
    """Return a zip whose bytes depend on the members alone, not on the time or the system."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpack(content: bytes, name: str, limit: int) -> bytes:
    """Return one member of a zip. Refuse it if it is damaged or larger than `limit` bytes."""
    if not content.startswith(b"PK"):
        raise InputError("it is empty" if not content else "it is not a zip file")
    # zipfile builds an object for every entry before anything can be asked of it.
    if content.count(_DIRECTORY_ENTRY) > _MAX_MEMBERS:
        raise InputError(f"it holds more than {_MAX_MEMBERS} files")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if (copies := archive.namelist().count(name)) != 1:
                raise InputError(
                    f"it holds {name} {copies} times" if copies else f"it lacks {name}"
                )
            entry = archive.getinfo(name)
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{name} is compressed by a method other than deflate")
            if entry.file_size > limit:
                raise InputError(f"{name} unpacks to more than the limit of {limit // MEGABYTE} MB")
            with archive.open(entry) as member:
                return member.read(entry.file_size + 1)
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OverflowError,
        RuntimeError,  # encrypted, or a zip feature that Python lacks
        ValueError,
    ) as error:
        raise InputError(f"it is truncated or corrupted ({error})") from None
