"""Whether a last row without a line end was cut off, or only saved that way."""

from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_bridge.files.tables.head import Head


@dataclass(frozen=True)
class Ending:
    """How a table's first rows end."""

    width: int
    characters: int
    """The fewest in a last cell."""
    decimals: int
    is_label: bool

    def is_cut_off(self, cells: Sequence[str], previous: Sequence[str]) -> bool:
        if len(cells) != self.width:
            return len(cells) < self.width
        characters, decimals = _size(cells[-1])
        if self.is_label and characters:
            return (
                bool(previous) and previous[-1] != cells[-1] and previous[-1].startswith(cells[-1])
            )
        return characters < self.characters or decimals < self.decimals


def usual_ending(head: Head, labels: Sequence[int]) -> Ending:
    sizes = [_size(row[-1]) for row in head.rows[:-1] if len(row) == head.width] or [(0, 0)]
    characters, decimals = map(min, zip(*sizes, strict=True))
    return Ending(head.width, characters, decimals, head.width - 1 in labels)


def _size(cell: str) -> tuple[int, int]:
    """The characters and the decimals of a number or a time. Other text has 1 and 0."""
    digits = cell.lstrip("+-").replace(",", ".")
    if not digits[:1].isdigit() or any(map(str.isalpha, digits)):
        return min(len(digits), 1), 0
    return len(digits), len(digits.partition(".")[2])
