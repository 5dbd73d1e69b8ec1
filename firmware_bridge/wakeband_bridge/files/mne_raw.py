"""Read MNE's Raw objects, and through MNE the formats FIF, BrainVision and EEGLAB."""

import os
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from wakeband_bridge.electrodes import electrode_name, numbered_names
from wakeband_bridge.errors import InputError, require
from wakeband_bridge.files.annotations import Annotation, EventSource, as_marker_if_instant
from wakeband_bridge.files.channels import is_never_eeg, select_channels
from wakeband_bridge.files.container import RecordingFile
from wakeband_bridge.files.high_pass import HighPass
from wakeband_bridge.files.label_columns import choose_events, event_signals
from wakeband_bridge.files.options import MAX_LOADED_BYTES, ReadOptions
from wakeband_bridge.files.recording import BLOCK_VALUES, FileContents, Recording, build_recording
from wakeband_bridge.files.sample_times import SampleTimes, build_timeline, stated_rate
from wakeband_bridge.stream import Samples
from wakeband_bridge.text import detect_encoding

_FIF = b"\0\0\0\x64\0\0\0\x1f"
_BRAINVISION = re.compile(rb"(\xef\xbb\xbf)?Brain ?Vision [\w -]*(Header|Marker) File")
_PARTS = {"DataFile": ("data_fname", ".eeg"), "MarkerFile": ("marker_fname", ".vmrk")}
_LOST_EVENTS = re.compile("data range|MarkerFile")
_JOIN = re.compile(r"(BAD |EDGE )?boundary|New Segment/.*", re.IGNORECASE)


def from_mne(raw: Any) -> Recording:
    """Make a recording of the EEG channels of an `mne.io.Raw`, without those marked as bad.

    Its annotations become labels. Joins between concatenated recordings become gaps.
    """
    if not all(hasattr(raw, name) for name in ("info", "n_times", "annotations", "first_time")):
        raise InputError(f"Expected an mne.io.Raw, but got {type(raw).__name__}. Pass the Raw.")
    path = next(iter(raw.filenames), None)
    options = ReadOptions(str(path) if path else "the MNE recording")
    return build_recording(_contents(raw.copy(), "MNE", options), options)


def read(container: RecordingFile, options: ReadOptions) -> FileContents:
    kind = format_of(container)
    if container.member:
        raise options.refuse(f"{kind} files are not read from a zip. Unpack it first.")
    if kind == "BrainVision" and container.path.suffix.lower() != ".vhdr":
        raise options.refuse("it is one part of a BrainVision recording. Name the .vhdr file.")
    if kind == "EEGLAB" and container.size > MAX_LOADED_BYTES:
        raise options.refuse(
            f"it is larger than {MAX_LOADED_BYTES // 2**30} GB, the limit for EEGLAB. "
            "Export it as EDF."
        )
    mne = require("mne", extra="mne", purpose=f"Reading {options.name} ({kind})")
    if container.start.startswith(b"MATLAB 7.3"):
        require("pymatreader", extra="mne", purpose=f"Reading {options.name} (MATLAB 7.3)")
    renamed = _renamed_parts(container) if kind == "BrainVision" else {}
    settings = {"overrides": renamed} if renamed else {}
    read_raw = getattr(mne.io, f"read_raw_{kind.lower()}")
    with _mne_errors(kind, options) as caught:
        raw = read_raw(container.path, verbose="warning", **settings)
    contents = _contents(raw, kind, options)
    notes = [f"MNE says: {w.message}" for w in caught if _LOST_EVENTS.search(str(w.message))]
    if renamed:
        names = " and ".join(renamed.values())
        notes.append(f"Its header names files that do not exist, so it is read with {names}.")
    return replace(contents, warnings=[*contents.warnings, *notes])


def _renamed_parts(header: RecordingFile) -> dict[str, str]:
    """Find the files that were renamed with a BrainVision header, which still has the old names."""
    text = header.start.decode(detect_encoding(header.start, whole=False), "replace")
    folder, found = header.path.parent, {}
    beside = {path.name.lower(): path.name for path in folder.iterdir()}
    for key, (setting, usual) in _PARTS.items():
        named = re.search(rf"(?im)^{key} *=(.*)", text)
        if named and not os.path.exists(folder / (name := named[1].strip())):  # noqa: PTH110
            own = (f"{header.path.stem}{suffix}" for suffix in (Path(name).suffix, usual))
            if known := [beside[each.lower()] for each in (name, *own) if each.lower() in beside]:
                found[setting] = known[0]
    return found


def format_of(container: RecordingFile) -> str:
    """Name a file's format, or return "" if it is none that is read through MNE."""
    start, suffix = container.start, container.path.suffix.lower()
    if start.startswith(b"\x1f\x8b"):
        try:
            start = zlib.decompressobj(wbits=31).decompress(start, len(_FIF))
        except zlib.error:
            return ""
    if start.startswith(_FIF):
        return "FIF"
    if start.startswith(b"MATLAB "):
        return "EEGLAB"
    if _BRAINVISION.match(start) or (
        suffix == ".eeg" and container.path.with_suffix(".vhdr").exists()
    ):
        return "BrainVision"
    return ""


def _contents(raw: Any, kind: str, options: ReadOptions) -> FileContents:
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    picks = [
        i for i, (name, type_) in enumerate(kinds) if type_ == "eeg" and not is_never_eeg(name)
    ]
    bad = [raw.ch_names[pick] for pick in picks if raw.ch_names[pick] in raw.info["bads"]]
    picks = [pick for pick in picks if raw.ch_names[pick] not in bad]
    if not picks:
        raise options.refuse("it has no good channel of type EEG. Set its channel types in MNE.")
    labels = [raw.ch_names[pick] for pick in picks]
    if not any(map(electrode_name, labels)):
        labels = list(numbered_names(len(labels)))
    selection = select_channels(labels, options)
    rate = stated_rate(float(raw.info["sfreq"]), options)
    sources: dict[str, list[Annotation]] = {}
    joins = set()
    for note in raw.annotations:
        label, start = str(note["description"]), float(note["onset"] - raw.first_time)
        if _JOIN.fullmatch(label):
            joins.add(round(start * rate))
        else:
            event = Annotation(label, start, start + float(note["duration"]))
            # Its stimuli, responses and comments are separate sources.
            source = f"its {label.partition('/')[0]} markers" if kind == "BrainVision" else ""
            sources.setdefault(source or "its annotations", []).append(
                as_marker_if_instant(event, rate)
            )
    breaks = [(index, 0.0) for index in sorted(joins) if 0 < index < raw.n_times]
    timeline = build_timeline(rate, int(raw.n_times), breaks, options)
    events, notes = _trigger_events(raw, timeline, kind, options)
    if bad:
        notes.append(f"Left out, as marked bad: {', '.join(bad)}.")
    return FileContents(
        kind,
        selection,
        timeline,
        partial(_blocks, raw, [picks[index] for index in selection.indices], kind, options),
        ["V"] * len(selection.names),
        events=[*(EventSource(*source) for source in sources.items()), *events],
        warnings=notes,
        filters=[HighPass(float(hertz))] if (hertz := raw.info["highpass"] or 0) > 0 else [],
    )


def _trigger_events(
    raw: Any, timeline: SampleTimes, kind: str, options: ReadOptions
) -> tuple[list[EventSource], list[str]]:
    signals = event_signals(raw.ch_names)
    for column, runs in signals.items():
        # MNE takes a channel of unknown kind for EEG, and scales its codes as microvolts.
        scale = 1e6 if raw.get_channel_types([column.index]) == ["eeg"] else 1
        for block in _blocks(raw, [column.index], kind, options):
            runs.add((block[0] * scale).round().tolist())
    return choose_events(signals, timeline)


def _blocks(raw: Any, picks: list[int], kind: str, options: ReadOptions) -> Iterator[Samples]:
    length = 4 * BLOCK_VALUES // len(picks)
    for start in range(0, raw.n_times, length):
        with _mne_errors(kind, options):
            block = raw.get_data(picks, start, min(start + length, raw.n_times), verbose="error")
        yield block


@contextmanager
def _mne_errors(kind: str, options: ReadOptions) -> Iterator[list[warnings.WarningMessage]]:
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield caught
    except Exception as error:  # MNE has no error type of its own for a bad file
        if kind == "EEGLAB" and isinstance(error, AttributeError | KeyError):
            raise options.refuse(
                "it is a MATLAB file, but no EEGLAB data set. Export its samples as EDF, or as CSV "
                "with a column for each electrode; or load it in Python and give the array."
            ) from error
        cause = str(error)[:300] or type(error).__name__
        raise options.refuse(
            f"MNE cannot read it as continuous {kind} ({cause}). "
            "Check that all its files are there and whole, or export it as EDF."
        ) from error
