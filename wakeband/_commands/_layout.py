"""Tables and paragraphs for the terminal."""

import textwrap
from collections.abc import Sequence

from wakeband_edge.outputs.terminal import printable

_WIDTH = 100


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align rows in columns, the first to the left and the others to the right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def definitions(rows: Sequence[tuple[str, str]]) -> str:
    return "\n".join(wrapped(f"{name:<20} ", text) for name, text in rows)


def wrapped(lead: str, text: str, width: int = _WIDTH) -> str:
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=printable(lead),
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
        break_long_words=False,
    )
