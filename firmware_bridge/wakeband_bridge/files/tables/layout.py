"""What the columns of one kind of table mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from wakeband_bridge.files.channels import Selection
from wakeband_bridge.files.timing.rate import Rates


class Role(IntEnum):
    """Why a column may hold events. Of those after MARKER, only the best gives the labels."""

    MARKER = 0
    LABEL = 1
    """It is called `label`."""
    SYNONYM = 2
    """It is called `class`, `condition` or the like."""
    POSSIBLE = 3
    """It is called `state`, `task` or the like."""
    GUESS = 4
    """Only its cells look like labels."""
    UNNAMED = 5
    """The rows have a cell more than the header."""


@dataclass(frozen=True)
class EventColumn:
    index: int
    name: str
    role: Role


@dataclass(frozen=True)
class Layout:
    format: str
    selection: Selection
    """Its indices are columns."""
    rates: Rates = field(default_factory=Rates)
    time: int | None = None
    tick: float | None = None
    """The unit of numeric timestamps in seconds, where the table says."""
    counter: int | None = None
    counter_modulus: int | None = None
    """Counts that differ by this much are the same count."""
    events: Sequence[EventColumn] = ()
    units: Sequence[str] = ()
    rails: tuple[float, float] | None = None
    skipped_rows: int = 0
    """Rows of numbers at the top that are not samples."""


def in_columns(selection: Selection, columns: Sequence[int]) -> Selection:
    """A selection that was made among these columns, by their places in the table."""
    indices = tuple(columns[index] for index in selection.indices)
    return Selection(indices, selection.names, selection.warnings)
