"""Show a few lines that update in place on a terminal, and plain lines anywhere else."""

import logging
import os
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TextIO

from wakeband_edge.outputs.terminal import printable

PLAIN, BOLD, GREEN, YELLOW = "0", "1", "32", "1;33"
_ERASE_BELOW = "\r\x1b[J"


class Line(NamedTuple):
    text: str = ""
    style: str = PLAIN


class Panel:
    """Redraws lines in place within a `with` block, and erases them before a logged message."""

    def __init__(self, stream: TextIO) -> None:
        self.animated = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._stream = stream
        self._coloured = not os.environ.get("NO_COLOR")
        self._drawn = ""
        self._handlers = list(logging.getLogger("wakeband_bridge").handlers)

    def __enter__(self) -> "Panel":
        for handler in self._handlers:
            handler.addFilter(self._make_way)
        return self

    def __exit__(self, *_: object) -> None:
        for handler in self._handlers:
            handler.removeFilter(self._make_way)
        self.clear()

    @property
    def size(self) -> tuple[int, int]:
        """The columns and rows that can be drawn."""
        try:
            columns, rows = os.get_terminal_size(self._stream.fileno())
        except OSError:
            columns = rows = 0
        return max((columns or 80) - 1, 10), max((rows or 24) - 1, 2)

    def draw(self, lines: Sequence[Line]) -> None:
        """Replace the lines drawn last. The cursor rests on an empty line above them."""
        if not self.animated:
            return
        width, height = self.size
        shown = [
            self._paint(part, style)
            for text, style in lines
            for part in textwrap.wrap(printable(text), width) or [""]
        ][:height]
        text = "".join(f"\n{line}" for line in shown) + f"\x1b[{len(shown)}A\r"
        if text != self._drawn:
            self._write(_ERASE_BELOW + text)
            self._drawn = text

    def say(self, text: str = "") -> None:
        """Print a line that is not erased."""
        self.clear()
        self._write(printable(text) + "\n")

    def ring(self) -> None:
        self._write("\a" * self.animated)

    def clear(self) -> None:
        if self._drawn:
            self._write(_ERASE_BELOW)
            self._drawn = ""

    def _make_way(self, record: logging.LogRecord) -> bool:
        self.clear()
        return True

    def _paint(self, text: str, style: str) -> str:
        return f"\x1b[{style}m{text}\x1b[0m" if self._coloured and style != PLAIN else text

    def _write(self, text: str) -> None:
        encoding = self._stream.encoding or "utf-8"
        try:
            self._stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
            self._stream.flush()
        except OSError:
            if not self.animated:  # a terminal that was closed sends its own signal to stop
                raise


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"
