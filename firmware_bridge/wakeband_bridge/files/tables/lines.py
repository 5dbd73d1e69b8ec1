"""The lines of a text file of any size and encoding."""

import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from wakeband_bridge.errors import InputError
from wakeband_bridge.files.container import Container
from wakeband_bridge.files.limits import MAX_LINE_CHARACTERS
from wakeband_bridge.text import detect_encoding

_BATCH_CHARACTERS = 2**17
_UNDECODED = re.compile("[\udc80-\udcff]")
_ERASED = re.compile("\udcff{8,}")
_LEGACY_LETTERS = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


def is_text(container: Container) -> bool:
    encoding = detect_encoding(container.start, whole=False)
    text = container.start[:4096].decode(encoding, errors="replace")
    return sum(character < "\t" for character in text.rstrip("\0")) <= len(text) // 500


@dataclass
class TextFile:
    container: Container
    rewrite: Callable[[str], str] | None = None
    """Makes each line of an unusual format an ordinary row, or empty."""
    is_legacy: bool = False
    """Whether any letter so far was not UTF-8. The first may come far down."""

    def batches(self) -> Iterator[tuple[list[str], bool]]:
        """Batches of lines, each with whether its lines were ended. Only the last may not be."""
        encoding = detect_encoding(self.container.start, whole=False).replace("cp1252", "utf-8")
        errors = "surrogateescape" if encoding.startswith("utf-8") else "ignore"
        with self.container.open() as file, io.TextIOWrapper(file, encoding, errors) as text:
            rest = ""
            while more := text.read(_BATCH_CHARACTERS):
                *lines, rest = (rest + self._cleaned(more)).split("\n")
                if len(rest) > MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.container.name}: a line is longer than {MAX_LINE_CHARACTERS:,} "
                        "characters, the limit. A table needs a row for each sample and a column "
                        "for each electrode: if it is the other way round, transpose it."
                    )
                if lines:
                    yield self._rewritten(lines), True
            if rest.strip(" \x1a"):
                yield self._rewritten([rest.rstrip("\x1a")]), False

    def _cleaned(self, text: str) -> str:
        """A power cut leaves zeros or erased flash at the end, and joined files their marks."""
        if not text.isascii() and _UNDECODED.search(text):
            text, self.is_legacy = _ERASED.sub("", text).translate(_LEGACY_LETTERS), True
        return text.replace("\0", "").replace("\ufeff", "")

    def _rewritten(self, lines: list[str]) -> list[str]:
        return list(map(self.rewrite, lines)) if self.rewrite else lines
