"""Open the bytes of a recording, in a file or inside a zip."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.options import MAX_FILE_BYTES, MAX_ZIP_RATIO
from wakeband_bridge.text import unreadable

_START_BYTES = 2**14
_SMALL_BYTES = 2**24
_MAX_MEMBERS = 1000
_RECORDING_SUFFIXES = (".csv", ".tsv", ".edf", ".bdf", ".xdf")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeDecodeError)


@dataclass(frozen=True)
class RecordingFile:
    """A recording's file, which may be the one member of a zip."""

    name: str
    path: Path
    size: int
    member: str | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            if self.member is None:
                with self.path.open("rb") as file:
                    yield file
            else:
                with (
                    _zip_errors(self.name),
                    zipfile.ZipFile(self.path) as archive,
                    archive.open(self.member) as file,
                ):
                    yield file
        except OSError as error:
            raise unreadable(self.name, error) from error

    @property
    def start(self) -> bytes:
        """The first bytes, which tell the formats apart."""
        with self.open() as file:
            return file.read(_START_BYTES)


def locate_recording(path: Path) -> RecordingFile:
    name = str(path)
    try:
        container = RecordingFile(name, path.absolute(), path.stat().st_size)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from error
    if not path.is_file():
        raise InputError(f"{name} is a folder, a pipe or a device. Name a recording's file.")
    if container.start.startswith((b"PK\3\4", b"PK\5\6")):
        member = _recording_in_zip(container)
        container = RecordingFile(name, container.path, member.file_size, member.filename)
    if container.size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_FILE_BYTES // 2**30} GB, the limit for a recording. "
            "Split it."
        )
    return container


def _recording_in_zip(container: RecordingFile) -> zipfile.ZipInfo:
    name = container.name
    with container.open() as file, _zip_errors(name):
        _refuse_crowded_zip(name, file)
        members = [info for info in zipfile.ZipFile(file).infolist() if _is_visible(info)]
    if {"[Content_Types].xml", "mimetype"} & {info.filename for info in members}:
        raise InputError(f"{name} is a workbook or a document. Save its table as CSV.")
    members = [
        info for info in members if info.filename.lower().endswith(_RECORDING_SUFFIXES)
    ] or members
    if len(members) != 1:
        raise InputError(
            f"{name} is a zip of {len(members)} files, where one recording was expected. "
            "Unpack it and name one of them."
        )
    (member,) = members
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is a zip with an unusual compression. Unpack it first.")
    if member.file_size > max(_SMALL_BYTES, MAX_ZIP_RATIO * container.size):
        raise InputError(
            f"{name} expands more than {MAX_ZIP_RATIO} times, the limit for a zip. "
            "If it really is a recording, unpack it first."
        )
    return member


def _refuse_crowded_zip(name: str, file: IO[bytes]) -> None:
    """Refuse a zip whose directory is large, before zipfile reads all of it."""
    file.seek(max(file.seek(0, 2) - 2**16 - 22, 0))
    _, found, end_record = file.read().rpartition(b"PK\5\6")
    if found and int.from_bytes(end_record[8:12], "little") > _MAX_MEMBERS * 256:
        raise InputError(f"{name} is a zip of many files. Unpack it and name one of them.")


def _is_visible(info: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(info.filename)
    return not (
        info.filename.endswith("/") or path.name.startswith(".") or "__MACOSX" in path.parts
    )


@contextmanager
def _zip_errors(name: str) -> Iterator[None]:
    try:
        yield
    except _ZIP_ERRORS as error:
        raise InputError(
            f"{name} is a zip that is damaged, cut off or locked ({error}). "
            "Copy it again, or unpack it first."
        ) from error
