"""Recognise the tables of OpenBCI's GUI, of a Cyton's SD card and of BrainFlow."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from wakeband_bridge.electrodes import numbered_names
from wakeband_bridge.files.channels import select_channels, select_inputs
from wakeband_bridge.files.label_columns import EventColumn, EventRole
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.sample_times import ExpectedRate
from wakeband_bridge.files.tables import muse
from wakeband_bridge.files.tables.cells import TextFile
from wakeband_bridge.files.tables.layout import TableLayout, event_columns, in_columns
from wakeband_bridge.files.tables.preview import Preview, first_lines, rewritten_preview
from wakeband_bridge.headsets import GANGLION, HEADSETS

CYTON_RAILS = (-168_750.0, 168_750.0)
"""90% of the range at the default gain, beyond which OpenBCI calls a channel railed."""
GANGLION_MODULUS = 100
"""The hundreds of a Ganglion's packet number tell the packet's kind."""
_SIGNATURE = re.compile(r"%\s*OpenBCI Raw|Sample Index\W+EXG Channel 0", re.IGNORECASE)
_CHANNEL_COUNT = re.compile(r"Number of channels\s*=\s*(\d{1,4})", re.IGNORECASE)
_BOARD = re.compile(r"%\s*Board\s*=([^%\n]*)", re.IGNORECASE)
_INPUT = re.compile(r"E[EX]G Channel \d+", re.IGNORECASE)
_CYTON = HEADSETS["cyton"]
_BOARD_SIZES = (16, 8, 4)
_SD_ROW = re.compile(r"([0-9A-F]{2})((?:,[0-9A-F]{6}){16}|(?:,[0-9A-F]{6}){8})(?:,[0-9A-F]{0,4})*")
_SD_RATE = re.compile(r"%\s*SamplingFreq\W*([0-9A-F]{3,8})\b", re.IGNORECASE)
_SD_RATES = [250 * 2**doublings for doublings in range(7)]
_SD_MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)


def wiring(n_inputs: int, *, standard: bool = True) -> tuple[str, ...]:
    """Name a board's inputs by OpenBCI's standard wiring if it has one, or else by number."""
    for headset in (HEADSETS["cyton"], HEADSETS["daisy"]):
        if standard and len(headset.electrodes) == n_inputs:
            return headset.electrodes
    return numbered_names(n_inputs)


def gui_layout(preview: Preview, options: ReadOptions) -> TableLayout | None:
    if not _SIGNATURE.search(preview.title):
        return None
    header = (
        preview.header if preview.header[:1] and preview.header[0].lower() == "sample index" else []
    )
    inputs = [index for index, name in enumerate(header) if _INPUT.fullmatch(name)]
    if header and not inputs:  # the user has put in the electrodes' names
        selection = select_channels(header, options)
        inputs = list(selection.indices)
    else:
        inputs = inputs or list(range(1, 1 + _input_count(preview, options)))
        names = wiring(len(inputs), standard="galea" not in preview.title.lower())
        selection = in_columns(select_inputs(names, options), inputs)
    later = range(max(inputs) + 1, preview.width)
    dated = [column for column in later if preview.holds_dates(column)]
    timed = dated or [column for column in later if preview.holds_times_of_day(column)]
    counts = preview.values(0)
    paired = 3 * sum(a == b for a, b in pairwise(counts)) > len(counts)
    return TableLayout(
        "OpenBCI GUI",
        selection,
        ExpectedRate(stated=preview.stated_rate),
        time=timed[0] if timed else None,
        counter=0,
        counter_modulus=GANGLION_MODULUS if paired else None,
        events=event_columns(preview, header),
        units=["uV"] * len(selection.names),
        rails=CYTON_RAILS if len(inputs) in (8, 16) else None,
        coupling=_gui_coupling(preview.title, len(inputs)),
        skipped_rows=int(not header and _is_zero_header(preview)),
    )


def _gui_coupling(title: str, n_inputs: int) -> float | None:
    """Go by the board that the title names. Versions before 5 name none, and drove only two."""
    if named := _BOARD.search(title):
        boards = (each for each in (GANGLION, _CYTON) if each.name in named[1].lower())
        return next((each.coupling for each in boards), None)
    stated = _CHANNEL_COUNT.search(title)
    by_size = {4: GANGLION.coupling, 8: _CYTON.coupling, 16: _CYTON.coupling}
    return by_size.get(int(stated[1]) if stated else n_inputs) if "%" in title else None


def sd_card(text: TextFile, options: ReadOptions) -> tuple[Preview, TableLayout] | None:
    """Recognise the hexadecimal counts that a Cyton writes to its SD card."""
    if not any(
        _SD_ROW.fullmatch(line.strip()) and re.search("[A-F]", line) for line in first_lines(text)
    ):
        return None
    stated = _sd_rate(text)
    text.rewrite = _sd_row
    preview = rewritten_preview(text)
    selection = select_inputs(wiring(preview.width - 1), options)
    assumed = ["An SD card's file does not state the gain, so the default of 24 is assumed."]
    if not stated and not options.rate:  # only the radio halves a Daisy's rate
        assumed.append(
            "It has no footer with a Cyton's rate, so the default of 250 Hz is assumed. "
            f"Another is given with {setting('rate')}."
        )
    return preview, TableLayout(
        "Cyton SD card",
        in_columns(selection, range(1, preview.width)),
        ExpectedRate(stated=stated or options.rate or 250),
        counter=0,
        units=["uV"] * len(selection.names),
        rails=CYTON_RAILS,
        coupling=_CYTON.coupling,
        warnings=assumed,
    )


def _sd_rate(text: TextFile) -> int | None:
    """Find the rate in the footer, which the board writes only when the file is full."""
    previous = ""
    for lines, _ in text.batches():
        if found := _SD_RATE.search("\n".join([previous, *lines])):
            return next(
                (r for r in _SD_RATES if found[1].upper().lstrip("0") in (f"{r:X}", f"{r}")), None
            )
        previous = lines[-1]
    return None


def _sd_row(line: str) -> str:
    if not (row := _SD_ROW.fullmatch(line.strip())):
        return ""
    counts = ((int(cell, 16) ^ 2**23) - 2**23 for cell in row[2].split(",")[1:])
    return "\t".join([str(int(row[1], 16)), *(f"{n * _SD_MICROVOLTS:.6f}" for n in counts)])


def _input_count(preview: Preview, options: ReadOptions) -> int:
    if stated := _CHANNEL_COUNT.search(preview.title):
        count = int(stated[1])
    else:
        numeric = next((i for i in range(preview.width) if not preview.values(i)), preview.width)
        count = next((size for size in _BOARD_SIZES if size < numeric), numeric - 1)
    if not 0 < count < preview.width:
        raise options.refuse(
            f"its rows have {preview.width} cells, too few for a counter and {max(count, 1)} "
            "channels. Use the file as the OpenBCI GUI wrote it."
        )
    return count


def _is_zero_header(preview: Preview) -> bool:
    """Whether the first row is all zeros, which version 5's sample has for a header."""
    row = preview.rows[0]
    return len(row) > 20 and all(preview.numbers.parse(cell) == 0 for cell in row if cell)


@dataclass(frozen=True)
class _DumpFormat:
    name: str
    time: int
    rate: float
    electrodes: Sequence[str]
    coupling: float | None
    rails: tuple[float, float] | None = None
    wired_by_user: bool = False
    counts_evenly: bool = True


_MUSE = HEADSETS["muse"]
_GANGLION = _DumpFormat("Ganglion", 13, 200, wiring(4), GANGLION.coupling, wired_by_user=True)
_DAISY = _DumpFormat("Cyton and Daisy", 30, 125, wiring(16), _CYTON.coupling, CYTON_RAILS, True)
_SYNTHETIC_SITES = "Fz C3 Cz C4 Pz PO7 Oz PO8 F5 F7 F3 F1 F2 F4 F6 F8"
_SYNTHETIC = _DumpFormat("synthetic", 30, 250, _SYNTHETIC_SITES.split(), None)
_BOARDS = (
    _DumpFormat("Muse 2016", 5, 256, _MUSE.electrodes, _MUSE.coupling, muse.RAILS),
    _DumpFormat("Muse 2 or S", 6, 256, _MUSE.electrodes, _MUSE.coupling, muse.RAILS),
    _DumpFormat("Muse S Athena", 9, 256, _MUSE.electrodes, _MUSE.coupling, counts_evenly=False),
    _GANGLION,
    _DumpFormat("Cyton", 22, 250, wiring(8), _CYTON.coupling, CYTON_RAILS, True),
    _DAISY,
)


def brainflow_layout(preview: Preview, options: ReadOptions) -> TableLayout | None:
    """Recognise BrainFlow's dumps, which name nothing, by where their timestamps are."""
    if preview.header or not (board := _board(preview)):
        return None
    width = board.time + 2
    if options.channels and len(options.channels) == width:
        return None  # the user has named every column
    select = select_inputs if board.wired_by_user else select_channels
    selection = select(board.electrodes, options)
    return TableLayout(
        f"BrainFlow ({board.name})",
        in_columns(selection, range(1, width)),
        ExpectedRate(usual=board.rate),
        time=board.time,
        counter=0 if board.counts_evenly else None,
        counter_modulus=GANGLION_MODULUS if board is _GANGLION else None,
        events=[EventColumn(board.time + 1, "marker", EventRole.MARKER)],
        units=["uV"] * len(selection.names),
        rails=board.rails,
        coupling=board.coupling,
    )


def _board(preview: Preview) -> _DumpFormat | None:
    counts = preview.values(0)
    if not counts or not all(count >= 0 and count.is_integer() for count in counts):
        return None
    steps = [after - before for before, after in pairwise(counts)] or [1]
    if sum(0 <= step <= 2 for step in steps) < len(steps) / 2:
        return None
    last = max((i for i in range(preview.width) if preview.column(i)), default=0)
    for board in _BOARDS:
        # Dumps from before BrainFlow had markers end with the timestamp.
        if last - board.time in (0, 1) and preview.holds_dates(board.time):
            if board.electrodes is _MUSE.electrodes and median(steps) != 0 and board.counts_evenly:
                return None
            return _SYNTHETIC if board is _DAISY and _is_synthetic(preview, steps) else board
    return None


def _is_synthetic(preview: Preview, steps: Sequence[float]) -> bool:
    """Tell BrainFlow's synthetic board from a Daisy: it counts by one, and has a battery."""
    return median(steps) == 1 and any(preview.values(29))
