"""BrainFlow's dumps, which name nothing. The board is told by where the timestamps are."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from wakeband_bridge.files.channels import select_channels, select_inputs
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.tables import boards, muse
from wakeband_bridge.files.tables.head import Head
from wakeband_bridge.files.tables.layout import EventColumn, Layout, Role, in_columns
from wakeband_bridge.files.timing.rate import Rates
from wakeband_bridge.headsets import HEADSETS


@dataclass(frozen=True)
class _Board:
    name: str
    time: int
    rate: float
    electrodes: Sequence[str]
    rails: tuple[float, float] | None = None
    wired_by_user: bool = False
    counts_evenly: bool = True


_MUSE = HEADSETS["muse"].electrodes
_GANGLION = _Board("Ganglion", 13, 200, boards.wiring(4), wired_by_user=True)
_DAISY = _Board("Cyton and Daisy", 30, 125, boards.wiring(16), boards.CYTON_RAILS, True)
_SYNTHETIC = _Board(
    "synthetic",
    30,
    250,
    [
        "Fz",
        "C3",
        "Cz",
        "C4",
        "Pz",
        "PO7",
        "Oz",
        "PO8",
        "F5",
        "F7",
        "F3",
        "F1",
        "F2",
        "F4",
        "F6",
        "F8",
    ],
)
_BOARDS = (
    _Board("Muse 2016", 5, 256, _MUSE, muse.RAILS),
    _Board("Muse 2 or S", 6, 256, _MUSE, muse.RAILS),
    _Board("Muse S Athena", 9, 256, _MUSE, counts_evenly=False),
    _GANGLION,
    _Board("Cyton", 22, 250, boards.wiring(8), boards.CYTON_RAILS, True),
    _DAISY,
)


def layout(head: Head, options: ReadOptions) -> Layout | None:
    if head.header or not (board := _board(head)):
        return None
    width = board.time + 2
    if options.channels and len(options.channels) == width:
        return None  # the user has named every column
    select = select_inputs if board.wired_by_user else select_channels
    selection = select(board.electrodes, options)
    return Layout(
        f"BrainFlow ({board.name})",
        in_columns(selection, range(1, width)),
        Rates(usual=board.rate),
        time=board.time,
        counter=0 if board.counts_evenly else None,
        counter_modulus=boards.GANGLION_MODULUS if board is _GANGLION else None,
        events=[EventColumn(board.time + 1, "marker", Role.MARKER)],
        units=["uV"] * len(selection.names),
        rails=board.rails,
    )


def _board(head: Head) -> _Board | None:
    counts = head.values(0)
    if not counts or not all(count >= 0 and count.is_integer() for count in counts):
        return None
    steps = [after - before for before, after in pairwise(counts)] or [1]
    if sum(0 <= step <= 2 for step in steps) < len(steps) / 2:
        return None
    last = max((i for i in range(head.width) if head.column(i)), default=0)
    for board in _BOARDS:
        # Dumps from before BrainFlow had markers end with the timestamp.
        if last - board.time in (0, 1) and head.holds_dates(board.time):
            if board.electrodes is _MUSE and median(steps) != 0 and board.counts_evenly:
                return None
            return _SYNTHETIC if board is _DAISY and _is_synthetic(head, steps) else board
    return None


def _is_synthetic(head: Head, steps: Sequence[float]) -> bool:
    """It counts by one, and fills the battery column, which a Daisy on its dongle leaves at 0."""
    return median(steps) == 1 and any(head.values(29))
