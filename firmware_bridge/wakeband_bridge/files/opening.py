"""Open a recording: an array, or a file whose format is told by its content."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wakeband_bridge.electrodes import LEAVE_OUT, is_unused
from wakeband_bridge.files import edf, mne_raw, xdf
from wakeband_bridge.files.channels import select_channels
from wakeband_bridge.files.container import RecordingFile, locate_recording
from wakeband_bridge.files.marker_files import INTERVAL_SUFFIX, with_marker_files
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.recording import FileContents, Recording, array_blocks, build_recording
from wakeband_bridge.files.sample_times import build_timeline
from wakeband_bridge.files.tables import reader as tables
from wakeband_bridge.files.tables.cells import is_text
from wakeband_bridge.files.units import microvolts_per

_READERS = (
    (edf.recognises, edf.read),
    (xdf.recognises, xdf.read),
    (mne_raw.format_of, mne_raw.read),
    (is_text, tables.read),
)
_OTHER_KINDS = {
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "it is a workbook or a document. Save its table as CSV.",
    b"\x93NUMPY": "it is a NumPy array. In Python, load it and give the array itself.",
    b"version https://git-lfs": "it is only a Git LFS pointer. Fetch it with `git lfs pull`.",
}


def open_recording(
    path: Path | str,
    *,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
) -> Recording:
    """Open and check a recording of any supported format.

    `rate` is for a file that has neither a rate nor timestamps. `channels` names each EEG channel
    in order, or selects among the file's own names. `unit` overrides the unit that the file states.
    """
    options = _read_options(str(path), rate, channels, unit)
    container = locate_recording(Path(path))
    _refuse_other_kinds(container, options)
    for recognises, read in _READERS:
        if recognises(container):
            contents = with_marker_files(read(container, options), container.path)
            return build_recording(contents, options)
    raise options.refuse(
        "it is not a recording of a known format, or its start is damaged. Export it as EDF, BDF, "
        "XDF, FIF, BrainVision, EEGLAB, or CSV with a column for each electrode."
    )


def _refuse_other_kinds(container: RecordingFile, options: ReadOptions) -> None:
    if not container.size:
        raise options.refuse("it is empty, with no samples. Record or copy it again.")
    if container.path.name.lower().endswith(INTERVAL_SUFFIX):
        raise options.refuse("it holds EmotivPRO's markers. Name the recording beside it.")
    for signature, problem in _OTHER_KINDS.items():
        if container.start.startswith(signature) and not mne_raw.format_of(container):
            raise options.refuse(problem)


def from_array(
    samples: ArrayLike, rate: float, channels: Sequence[str], *, unit: str = "uV"
) -> Recording:
    """Copy an array of shape (n_channels, n_times), without rows such as "ECG" that are no EEG."""
    options = _read_options("the array", rate, channels, unit)
    labels = options.channels or ()
    try:
        values = np.asarray(samples).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError) as error:
        raise options.refuse(
            f"it must hold real numbers in rows of one length ({error})."
        ) from error
    values = np.atleast_2d(values)
    if values.ndim != 2 or len(values) != len(labels):
        hint = " Transpose it." if values.shape[1:] == (len(labels),) else ""
        raise options.refuse(
            f"its shape is {values.shape}, but {len(labels)} channels need "
            f"({len(labels)}, n_times).{hint}"
        )
    selection = select_channels(labels, replace(options, channels=None))
    timeline = build_timeline(float(rate), values.shape[1], [], options)
    blocks = partial(array_blocks, values[list(selection.indices)])
    return build_recording(FileContents("array", selection, timeline, blocks), options)


def _read_options(
    name: str, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> ReadOptions:
    if isinstance(channels, str):
        channels = re.split(r"[\s,;]+", channels.strip())
    given = () if channels is None else map(str, channels)
    names = tuple(LEAVE_OUT if is_unused(name) else name.strip() for name in given)
    options = ReadOptions(name, None if rate is None else float(rate), names or None, unit or None)
    if rate is not None and not 0 < float(rate) < math.inf:
        raise options.refuse(f"{rate} is not a rate. Give samples a second with {setting('rate')}.")
    if unit and microvolts_per(unit) is None:
        raise options.refuse(f"unknown unit {unit!r}. Give uV, mV, V or nV with {setting('unit')}.")
    return options
