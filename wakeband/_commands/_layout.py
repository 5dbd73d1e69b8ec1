"""Tables, paragraphs and figures for the terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from wakeband_edge.outputs.terminal import printable

_WIDTH = 100
Scores = Mapping[str, Any]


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


def figure(scores: Scores, key: str, style: str = ".2f") -> str:
    interval = scores.get(f"{key}_interval")
    bounds = f" [{interval[0]:{style}}, {interval[1]:{style}}]" if interval else ""
    return number(scores[key], style) + bounds


def number(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)
