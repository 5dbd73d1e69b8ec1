"""Recognise a Muse's tables: muse-lsl, BlueMuse, Mind Monitor, Muse Direct and OSC logs."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from wakeband_bridge.electrodes import numbered_names
from wakeband_bridge.files.channels import quoted
from wakeband_bridge.files.label_columns import name_words
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.sample_times import ExpectedRate
from wakeband_bridge.files.tables.cells import TextFile
from wakeband_bridge.files.tables.layout import TableLayout, plain_layout
from wakeband_bridge.files.tables.preview import Preview, first_lines, rewritten_preview
from wakeband_bridge.headsets import HEADSETS, MUSE_RAIL
from wakeband_bridge.text import split_cells

RAILS = (-MUSE_RAIL, MUSE_RAIL)

_MUSE = HEADSETS["muse"]
_MIND_MONITOR_RAILS = (0.1, 1649.9)
_MIND_MONITOR_CURE = (
    "In Mind Monitor's settings, change the Recording Interval to Constant and record again."
)
_EEG_PACKET = re.compile(r'([,;\t])[ "]*(?:[^\s,;]{0,80}/eeg|EEG)[ "]*\1', re.IGNORECASE)
_PACKET_COLUMNS = (r"time ?(stamps?)?", r"packet ?type|(osc )?address", r"(osc )?data|values")
_OSC_TYPES = re.compile(r",?[fdihs]+")
_OSC_MARKER = re.compile(r"/(?:annotation|marker|trigger)s?(/|$)", re.IGNORECASE)
_DIRECT_COLUMNS = {"acc_1", "gyro_1", "ppg_1", "hsi_1", "alpha_absolute_1", "drlref_1"}


def layout(preview: Preview, options: ReadOptions) -> TableLayout | None:
    names = {name.lower().replace(" ", "_") for name in preview.header}
    electrodes = {name.lower() for name in _MUSE.electrodes}
    if {f"raw_{name}" for name in electrodes} <= names:
        return replace(
            _of_a_muse("Mind Monitor", plain_layout(preview, options)),
            rates=ExpectedRate(usual=_MUSE.rate, cure=_MIND_MONITOR_CURE),
            rails=_MIND_MONITOR_RAILS,
        )
    if {"timestamp", "alpha_tp9"} <= names:
        raise options.refuse(
            "it holds Mind Monitor's band powers but no raw EEG. In the app's settings, include "
            "the raw EEG, change the Recording Interval to Constant and record again."
        )
    if {"timestamps", *electrodes} <= names:
        found = plain_layout(preview, options)
        rails = None if any(found.units) else RAILS
        return replace(_of_a_muse("muse-lsl", found), rails=rails)
    numbered = [re.fullmatch(r"eeg[ _](\d)", name, re.IGNORECASE) for name in preview.header]
    inputs = [at for _, at in sorted((found[1], at) for at, found in enumerate(numbered) if found)]
    if "timestamps" in names and 4 <= len(inputs) <= 8:
        spare_are_empty = len(inputs) == 6 and not any(map(preview.values, inputs[4:]))
        if spare_are_empty or names & _DIRECT_COLUMNS:
            return _named_inputs("Muse Direct", preview, inputs, options)
    return None


def packet_log(text: TextFile, options: ReadOptions) -> tuple[Preview, TableLayout] | None:
    """Recognise a log with a row for each packet: a time, the packet's kind and its values."""
    lines = first_lines(text)
    if not (found := next(filter(None, map(_EEG_PACKET.search, lines)), None)):
        return None
    headers = (_packet_columns(split_cells(line, found[1])) for line in lines[:50])
    places = next(filter(None, headers), None)
    split = partial(_packet_cells, found[1], places or (0, 1, slice(2, None)))
    kinds = (kind.lower() for time, kind, *_ in map(split, lines) if time[-1:].isdigit())
    streams = [k for k in dict.fromkeys(kinds) if k.endswith("/eeg") or (places and k == "eeg")]
    if not streams:
        return None
    eeg, *others = streams
    text.rewrite = partial(_packet_row, split, eeg)
    preview = rewritten_preview(text)
    if preview.width < 2 + len(_MUSE.electrodes):
        text.rewrite = None
        return None
    preview = replace(preview, header=["timestamps", "marker", *["aux"] * (preview.width - 2)])
    if options.channels and len(options.channels) == preview.width:  # every column is named
        options = replace(options, channels=options.channels[2:])
    kind = "Muse Direct" if eeg == "eeg" else "Muse Lab" if places else "muse-player"
    layout = _named_inputs(kind, preview, list(range(2, preview.width)), options)
    warning = f"It has several EEG streams. {eeg!r} is read, and not {quoted(others)}."
    return preview, replace(layout, warnings=[warning] if others else [])


def _packet_columns(header: list[str]) -> tuple[int, int, slice] | None:
    """Find the time, the kind and the values, which may spill over the last column."""
    places = [
        next((at for at, name in enumerate(header) if re.fullmatch(names, name_words(name))), -1)
        for names in _PACKET_COLUMNS
    ]
    time, kind, data = places
    values = slice(data, data + 1 if any(header[data + 1 :]) else None)
    return None if -1 in places else (time, kind, values)


def _packet_cells(delimiter: str, places: tuple[int, int, slice], line: str) -> list[str]:
    (time, kind, values), cells = places, split_cells(line, delimiter)
    cells += [""] * (max(time, kind, values.start) + 1 - len(cells))
    return [cells[time], cells[kind], *cells[values]]


def _packet_row(split: Callable[[str], list[str]], eeg: str, line: str) -> str:
    time, kind, *values = split(line)
    if any(values[1:]) and _OSC_TYPES.fullmatch(values[0]):
        del values[0]
    if kind.lower() == eeg:
        if not any(values[1:]):  # all in one cell
            values = re.split(r" *[,;] *| +", values[0].strip("[]() "))
        return "\t".join([time, "", *values]).rstrip("\t")
    if marker := _OSC_MARKER.search(kind):
        return f"{time}\t" + (kind if marker[1] else values[0].strip("'") or kind)
    return ""


def _named_inputs(
    kind: str, preview: Preview, inputs: list[int], options: ReadOptions
) -> TableLayout:
    """Name a Muse's first four inputs as its electrodes, unless the user names every input."""
    names = [*_MUSE.electrodes, *["aux"] * (len(inputs) - 4)]
    if options.channels and len(options.channels) == len(inputs) > 4:
        names = list(numbered_names(len(inputs)))
    renamed = dict(enumerate(preview.header)) | dict(zip(inputs, names, strict=True))
    found = plain_layout(replace(preview, header=list(renamed.values())), options)
    return _of_a_muse(kind, found)


def _of_a_muse(kind: str, found: TableLayout) -> TableLayout:
    rates = ExpectedRate(usual=_MUSE.rate)
    return replace(found, format=kind, rates=rates, coupling=_MUSE.coupling)
