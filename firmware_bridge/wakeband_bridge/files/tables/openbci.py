"""The text files of every version of the OpenBCI GUI."""

import re
from dataclasses import replace
from itertools import pairwise

from wakeband_bridge.electrodes import numbered_name
from wakeband_bridge.files.channels import select_channels, select_inputs
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.tables import boards, plain
from wakeband_bridge.files.tables.head import Head, first_lines, rewritten_head
from wakeband_bridge.files.tables.layout import Layout, in_columns
from wakeband_bridge.files.tables.lines import TextFile
from wakeband_bridge.files.timing.rate import Rates

_SIGNATURE = re.compile(r"%\s*OpenBCI Raw|Sample Index\W+EXG Channel 0", re.IGNORECASE)
_CHANNEL_COUNT = re.compile(r"Number of channels\s*=\s*(\d{1,4})", re.IGNORECASE)
_INPUT = re.compile(r"E[EX]G Channel \d+", re.IGNORECASE)
_BOARD_SIZES = (16, 8, 4)
_SD_ROW = re.compile(r"([0-9A-F]{2})((?:,[0-9A-F]{6}){16}|(?:,[0-9A-F]{6}){8})(?:,[0-9A-F]{0,4})*")
_SD_MICROVOLTS = 4.5e6 / 24 / (2**23 - 1)


def layout(head: Head, options: ReadOptions) -> Layout | None:
    if not _SIGNATURE.search(head.title):
        return None
    header = head.header if head.header[:1] and head.header[0].lower() == "sample index" else []
    inputs = [index for index, name in enumerate(header) if _INPUT.fullmatch(name)]
    if header and not inputs:  # the user has put in the electrodes' names
        selection = select_channels(header, options)
        inputs = list(selection.indices)
    else:
        inputs = inputs or list(range(1, 1 + _input_count(head, options)))
        galea = "galea" in head.title.lower()
        wiring = (
            [numbered_name(n + 1) for n in range(len(inputs))]
            if galea
            else boards.wiring(len(inputs))
        )
        selection = in_columns(select_inputs(wiring, options), inputs)
    later = range(max(inputs) + 1, head.width)
    dated = [column for column in later if head.holds_dates(column)]
    timed = dated or [column for column in later if head.holds_times_of_day(column)]
    counts = head.values(0)
    paired = 3 * sum(a == b for a, b in pairwise(counts)) > len(counts)
    return Layout(
        "OpenBCI GUI",
        selection,
        Rates(stated=head.stated_rate),
        time=timed[0] if timed else None,
        counter=0,
        counter_modulus=boards.GANGLION_MODULUS if paired else None,
        events=plain.event_columns(head, header),
        units=["uV"] * len(selection.names),
        rails=boards.CYTON_RAILS if len(inputs) in (8, 16) else None,
        skipped_rows=int(not header and _is_zero_header(head)),
    )


def sd_card(text: TextFile, options: ReadOptions) -> tuple[Head, Layout] | None:
    """What a Cyton writes to its own card: hexadecimal counts, and the times of each start."""
    if not any(
        _SD_ROW.fullmatch(line.strip()) and re.search("[A-F]", line) for line in first_lines(text)
    ):
        return None
    text.rewrite = _sd_row
    head = rewritten_head(text, [])
    selection = select_inputs(boards.wiring(head.width - 1), options)
    assumed = (
        "An SD card's file states neither gain nor rate, so the board's defaults are assumed: "
        f"24 and 250 Hz. Another rate is given with {setting('rate')}."
    )
    return head, Layout(
        "Cyton SD card",
        in_columns(
            replace(selection, warnings=(*selection.warnings, assumed)), range(1, head.width)
        ),
        Rates(stated=options.rate or 250),  # also with a Daisy, whose rate only the radio halves
        counter=0,
        units=["uV"] * len(selection.names),
        rails=boards.CYTON_RAILS,
    )


def _sd_row(line: str) -> str:
    if not (row := _SD_ROW.fullmatch(line.strip())):
        return ""
    counts = ((int(cell, 16) ^ 2**23) - 2**23 for cell in row[2].split(",")[1:])
    return "\t".join([str(int(row[1], 16)), *(f"{n * _SD_MICROVOLTS:.6f}" for n in counts)])


def _input_count(head: Head, options: ReadOptions) -> int:
    if stated := _CHANNEL_COUNT.search(head.title):
        count = int(stated[1])
    else:
        numeric = next((i for i in range(head.width) if not head.values(i)), head.width)
        count = next((size for size in _BOARD_SIZES if size < numeric), numeric - 1)
    if not 0 < count < head.width:
        raise options.refuse(
            f"its rows have {head.width} cells, too few for a counter and {max(count, 1)} "
            "channels. Use the file as the OpenBCI GUI wrote it."
        )
    return count


def _is_zero_header(head: Head) -> bool:
    """Version 5's sample has zeros for a header. A real sample would have a timestamp."""
    row = head.rows[0]
    return len(row) > 20 and all(head.numbers.parse(cell) == 0 for cell in row if cell)
