"""BrainFlow's boards by name, and what BrainFlow does not say about them."""

import difflib
import re
from dataclasses import dataclass
from typing import Any

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import ATHENA_RAIL, MUSE_RAIL
from wakeband_bridge.sources.brainflow.library import load_brainflow
from wakeband_bridge.sources.losses import Counting

_SHORT_NAMES = {"daisy": "cyton_daisy", "athena": "muse_s_athena", "playback": "playback_file"}

ATHENA = "muse_s_athena"
MUSES = ("muse_2016", "muse_2", "muse_s", "muse_2016_bled", "muse_2_bled", "muse_s_bled")
GANGLIONS = ("ganglion", "ganglion_native")
_COUNTING = {
    **dict.fromkeys(MUSES, Counting(2**16, samples_per_packet=12)),
    # The low byte counts the blocks of EEG, which hold 2 samples, or 4 with some presets.
    ATHENA: Counting(256, samples_per_packet=2),
    # Either firmware's numbers, in whichever hundred, run through 0 to 99 modulo 100.
    **dict.fromkeys(GANGLIONS, Counting(100, samples_per_packet=2)),
    **dict.fromkeys(("cyton", "synthetic"), Counting(256)),
    "cyton_daisy": Counting(256, step=2),
}
_RAILS = {
    **dict.fromkeys(MUSES, MUSE_RAIL),
    ATHENA: ATHENA_RAIL,
    **dict.fromkeys((*GANGLIONS, "ganglion_wifi"), 0.9 * 1.2e6 / (1.5 * 51)),
}


@dataclass(frozen=True)
class Board:
    name: str
    id: int

    @property
    def counting(self) -> Counting | None:
        return _COUNTING.get(self.name)

    @property
    def rail(self) -> float | None:
        """The microvolts, either side of 0, at which it clips. A Cyton's depend on its gain."""
        return _RAILS.get(self.name)

    def describe(self) -> dict[str, Any]:
        return dict(load_brainflow().BoardShim.get_board_descr(self.id))


def find_board(text: str) -> Board:
    """By its number or its name, in any case and with or without `_board`."""
    members = [member for member in load_brainflow().BoardIds if member.name != "NO_BOARD"]
    boards = [Board(member.name.lower().replace("_board", ""), member.value) for member in members]
    key = _letters(_SHORT_NAMES.get(text.lower(), text))
    for board in boards:
        if text == str(board.id) or key == _letters(board.name):
            return board
    names = sorted(board.name for board in boards)
    alike = [name for name in names if key and _letters(name).startswith(key)]
    alike = alike or difflib.get_close_matches(text.lower(), names, n=3, cutoff=0.7)
    raise InputError(f"BrainFlow has no board {text!r}. Choose from {', '.join(alike or names)}.")


def _letters(name: str) -> str:
    return re.sub("board|[^a-z0-9]", "", name.lower())
