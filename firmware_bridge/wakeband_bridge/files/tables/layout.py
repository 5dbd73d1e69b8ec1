"""Work out what each column of a table holds, from its name and its cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from wakeband_bridge.electrodes import electrode_name, numbered_names
from wakeband_bridge.files.channels import ChannelSelection, is_never_eeg, quoted, select_channels
from wakeband_bridge.files.label_columns import (
    NEVER_LABEL,
    EventColumn,
    EventRole,
    event_role,
    name_words,
)
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.sample_times import ExpectedRate
from wakeband_bridge.files.tables.preview import Preview
from wakeband_bridge.files.units import microvolts_per, unit_in_label
from wakeband_bridge.headsets import vendors_coupling

_TICKS = {
    1.0: "s|sec|secs|seconds?",
    1e-3: "ms|msec|millis|milliseconds?",
    1e-6: "us|µs|μs|micros|microseconds?",
    1e-9: "ns|nanoseconds?",
}
_TIME = re.compile(
    r"\b(?:time|zeit|temps|tiempo|tempo)|time(?:stamps?)?\b|^(?:t|ts|date|unix|elapsed)\b"
)
_OPENVIBE_RATE = re.compile(r"time:(\d{1,6})hz", re.IGNORECASE)
_COUNTER = re.compile(
    r"(?:eeg )?(?:counter|count|index|idx|n|seq|sequence|(?:sample|packet|package)s? ?"
    r"(?:index|idx|counter|count|num|number|no|id)?|unnamed 0|)"
)
_PLAIN_TIME = re.compile(
    r"(?:time|.*time ?stamps?|zeit|temps|tiempo|t|ts|elapsed)(?: \w{1,3}| \w*seconds?)?"
)
_NO_GUESS = re.compile(
    r"subject|participant|session|trial|epoch|run|block|\bid\b|user|file|note|comment|rate"
    r"|^[xyz]\b|^$"
)
_EMOTIV_LABELS = re.compile(r"\blabels:([\w. ]+)", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """Which columns hold the EEG, the time, the counter and the events."""

    format: str
    selection: ChannelSelection
    """Its indices are columns."""
    rates: ExpectedRate = field(default_factory=ExpectedRate)
    time: int | None = None
    tick: float | None = None
    """The unit of numeric timestamps in seconds, where the table says."""
    counter: int | None = None
    counter_modulus: int | None = None
    """Counts that differ by this much are the same count."""
    events: Sequence[EventColumn] = ()
    units: Sequence[str] = ()
    rails: tuple[float, float] | None = None
    coupling: float | None = None
    skipped_rows: int = 0
    """Rows of numbers at the top that are not samples."""
    warnings: Sequence[str] = ()


def in_columns(selection: ChannelSelection, columns: Sequence[int]) -> ChannelSelection:
    """Convert a selection's positions among `columns` to positions in the table."""
    return replace(selection, indices=tuple(columns[index] for index in selection.indices))


def plain_layout(preview: Preview, options: ReadOptions) -> TableLayout:
    if preview.header:
        return named_layout(preview, _header_for_rows(preview, options), options)
    return named_layout(preview, _given_header(preview, options), replace(options, channels=None))


def named_layout(preview: Preview, header: Sequence[str], options: ReadOptions) -> TableLayout:
    """Return the layout of a table whose columns have these names."""
    words = list(map(name_words, header))
    time = _time_column(preview, words)
    numbering = [
        i for i, name in enumerate(words) if _COUNTER.fullmatch(name) and preview.values(i)
    ]
    counters = filter(preview.counts, numbering)
    counter = max(counters, key=lambda i: ("count" in words[i], bool(words[i])), default=None)
    events = event_columns(preview, header)
    explained = {time, *numbering, *(column.index for column in events)}
    rest = [i for i in range(len(header)) if i not in explained]
    selection = _select_columns(preview, header, rest, options)
    unexplained = [i for i in rest if i not in selection.indices and preview.column(i)]
    events += [
        EventColumn(i, header[i], EventRole.GUESS)
        for i in unexplained
        # Whole numbers among many unknown columns are a device's own measures.
        if (len(unexplained) <= 2 or not preview.values(i))
        and _looks_like_labels(preview, i, header[i])
    ]
    events.append(EventColumn(len(header), "", EventRole.UNNAMED))
    units = [*preview.units, *[""] * len(header)]
    openvibe = _OPENVIBE_RATE.fullmatch(header[0])
    return TableLayout(
        "table",
        selection,
        ExpectedRate(stated=preview.stated_rate or (float(openvibe[1]) if openvibe else None)),
        time,
        None if time is None else _tick(f"{words[time]} {units[time].strip('()[]')}"),
        counter,
        events=events,
        units=[
            units[i] if microvolts_per(units[i]) else unit_in_label(header[i])
            for i in selection.indices
        ],
    )


def _select_columns(
    preview: Preview, header: Sequence[str], columns: list[int], options: ReadOptions
) -> ChannelSelection:
    """Find the EEG among these columns. The user need not name those that hold text."""
    numeric = [i for i in columns if electrode_name(header[i]) or preview.values(i)]
    if not numeric:
        raise options.refuse(
            f"none of its columns ({quoted(header)}) holds EEG as one number in each row. Check "
            "that it is the recording, and export it with a column for each electrode."
        )
    counts = (len(numeric), sum(not is_never_eeg(header[i]) for i in numeric))
    if options.channels is None or len(options.channels) in counts:
        columns = numeric
    return in_columns(select_channels([header[i] for i in columns], options), columns)


def event_columns(preview: Preview, header: Sequence[str]) -> list[EventColumn]:
    """Return the columns that are named as labels or markers."""
    words = list(map(name_words, header))
    has_axes = any(name in ("x", "z") and not preview.counts(i) for i, name in enumerate(words))
    return [
        EventColumn(index, header[index], role)
        for index, name in enumerate(words)
        if (role := event_role(name)) is not None and not (name == "y" and has_axes)
    ]


def _header_for_rows(preview: Preview, options: ReadOptions) -> list[str]:
    """Line the header up with the rows. Only its first column can lack a name and shift it."""
    header = list(preview.header)
    while len(header) > 1 and not header[-1]:
        header.pop()
    filled = sorted(max(i for i, cell in enumerate(row) if cell) + 1 for row in preview.rows)
    width = filled[len(filled) // 2] if filled else 0
    if preview.delimiter is None and width < len(header):
        raise options.refuse(
            f"its header has {len(header)} words, but its rows have {width} cells. "
            "Take the spaces out of its names, or save it with commas between the cells."
        )
    if preview.width <= len(header):
        if electrode_name(header[0]) and _is_ramp(preview, 0):
            raise options.refuse(
                f"its first column is headed {header[0]}, but is a counter or a clock. In the "
                "file, give each column a name."
            )
        return header
    misfit, shifted = _misfit(preview, header), _misfit(preview, ["", *header])
    may_shift = width <= len(header) + 1 and preview.rises(0)
    if may_shift and shifted < misfit:
        return ["", *header]  # R writes no name above its row numbers
    if width <= len(header):
        return header
    signals = [index for index in range(width) if not preview.is_steady(index)]
    whole = all(
        v.is_integer() for i in signals if not preview.is_clock(i) for v in preview.values(i)
    )
    split_numbers = whole and max(signals, default=0) >= len(header)
    in_doubt = misfit >= 1 or (may_shift and shifted == misfit) or split_numbers
    if in_doubt and (width > len(preview.header) or (split_numbers and width > len(header) + 1)):
        cure = "If its numbers have decimal commas, save it with semicolons between the cells; else"
        raise options.refuse(
            f"its header names {len(header)} columns, but its rows have {width}, and it is unclear "
            f"which is which. {cure if whole else 'In the file,'} give each column a name."
        )
    return header


def _is_ramp(preview: Preview, index: int) -> bool:
    return (
        len(preview.rows) > 20
        and preview.rises(index)
        and (preview.counts(index) or preview.holds_dates(index))
    )


def _misfit(preview: Preview, header: Sequence[str]) -> float:
    """Count the columns that do not behave as their names say. A flat electrode counts little."""
    total = 0.0
    for index, name in enumerate(header):
        words, runs = name_words(name), preview.is_clock(index) or preview.counts(index)
        if electrode_name(name):
            total += 1 if runs or not preview.values(index) else 0.01 * preview.is_steady(index)
        elif _TIME.search(words) or (words and _COUNTER.fullmatch(words)):
            total += not (runs or preview.is_steady(index))
        elif event_role(words) is not None:
            total += not preview.is_steady(index)
    return total


def _given_header(preview: Preview, options: ReadOptions) -> list[str]:
    """Make a header from the user's channel names. Columns that only rise need no name."""
    if preview.width > len(preview.rows) and any(map(electrode_name, preview.column(0))):
        raise options.refuse(
            "it has a row for each electrode. A table needs a column for each: transpose it."
        )
    columns = [index for index in range(preview.width) if preview.column(index)]
    signals = [i for i in columns if preview.values(i) and not preview.rises(i)]
    names = options.channels or ()
    if len(names) == len(columns):
        signals = columns
    if not names or len(names) != len(signals):
        given = f", but {len(names)} names were given" if names else ""
        raise options.refuse(
            f"it has no header to name its {len(columns)} columns{given}. Name them in order with "
            f"{setting('channels')}: an electrode, time, label, or - to leave one out. If it has "
            f"no timestamps, also give {setting('rate')}."
        )
    others = [n for n in names if not _TIME.search(n.lower()) and event_role(name_words(n)) is None]
    select_channels(numbered_names(len(others)), replace(options, channels=tuple(others)))
    header = ["aux"] * preview.width
    for index in columns:
        if preview.holds_times_of_day(index) or preview.rises(index):
            steps = {b - a for a, b in pairwise(preview.values(index))}
            header[index] = "counter" if steps == {1} else "time"
    for index, name in zip(signals, names, strict=True):
        if electrode_name(name) and _is_ramp(preview, index):
            raise options.refuse(
                f"its column {index + 1} is a counter or a clock, and cannot be {name}. With "
                f"{setting('channels')}, name that column time, or write - to leave it out."
            )
        header[index] = "aux" if name == "-" else name
    return header


def _time_column(preview: Preview, words: Sequence[str]) -> int | None:
    """Return the column that is named as a time and runs like a clock, if any does.

    One that is plainly called `time` counts even if it does not, so that its fault is reported.
    """
    named = [
        index
        for index, name in enumerate(words)
        if (_TIME.search(name) or (_tick(name) and len(name.split()) == 1))
        and (preview.values(index) or preview.holds_times_of_day(index))
    ]
    plain = [index for index in named if _PLAIN_TIME.fullmatch(words[index])]
    if clocks := [index for index in (*plain, *named) if preview.is_clock(index)]:
        return next(
            (i for i in clocks if preview.rises(i) or preview.holds_times_of_day(i)), clocks[0]
        )
    if plain:
        return plain[0]
    # pandas writes an index of times without a name.
    unnamed = (
        not words[0] and preview.is_clock(0) and not all(map(float.is_integer, preview.values(0)))
    )
    return 0 if unnamed or preview.holds_times_of_day(0) else None


def _tick(words: str) -> float | None:
    last = words.split()[-1] if words.strip() else ""
    return next((tick for tick, names in _TICKS.items() if re.fullmatch(names, last)), None)


def _looks_like_labels(preview: Preview, index: int, name: str) -> bool:
    words = name_words(name)
    if is_never_eeg(name) or NEVER_LABEL.search(words) or _NO_GUESS.search(words):
        return False
    whole = all(value.is_integer() for value in preview.values(index))
    full = len(preview.column(index)) == len(preview.rows)
    return whole and full and preview.is_steady(index) and not electrode_name(name)


def emotiv_layout(preview: Preview, options: ReadOptions) -> TableLayout | None:
    """Recognise EmotivPRO's exports, and older ones with their labels in the title."""
    if any(name.lower() == "eeg.counter" for name in preview.header):
        header = preview.header
    elif "title:" in preview.title.lower() and (labels := _EMOTIV_LABELS.search(preview.title)):
        header = labels[1].split() or [""]
    else:
        return None
    found = plain_layout(replace(preview, header=header), options)
    coupling = vendors_coupling("Emotiv", map(electrode_name, header))
    return replace(found, format="Emotiv", coupling=coupling)
