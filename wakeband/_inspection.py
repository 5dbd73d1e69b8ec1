"""Describe a bundle or a recording, for `inspect`."""

import os
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording, from_array, from_mne, open_recording
from wakeband_edge.bundle.builtin import is_builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.evaluation.scores import gate_reasons


def inspect(
    subject: object,
    *,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
) -> dict[str, Any]:
    """Describe a bundle or a recording, as `wakeband inspect` does.

    Parameters
    ----------
    subject
        A path, a name such as "builtin:eyes-muse", a `Bundle`, an MNE Raw object, or an array of
        shape (n_channels, n_times), which needs `rate` and `channels`.
    rate
        Samples a second, for an array or a file that does not say.
    channels
        The electrode in each of a file's columns or an array's rows. "none" leaves one out.
    unit
        "uV", "mV" or "V", for an array or a file that does not say.

    Returns
    -------
    dict
        What `wakeband inspect --json` prints.

    Raises
    ------
    InputError
        If the subject cannot be read, or could be read in more than one way.
    """
    found = open_subject(subject, rate=rate, channels=channels, unit=unit)
    return found.to_dict() if isinstance(found, Bundle) else recording_facts(found)


def open_subject(
    subject: object, *, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> Bundle | Recording:
    if isinstance(subject, Bundle):
        return subject
    if isinstance(subject, str | os.PathLike) and _is_bundle(Path(subject)):
        return Bundle.load(subject)
    return as_recording(subject, rate=rate, channels=channels, unit=unit)


def as_recording(
    subject: Any, *, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> Recording:
    if isinstance(subject, str | os.PathLike):
        return open_recording(Path(subject), rate=rate, channels=channels, unit=unit)
    if hasattr(subject, "get_data"):
        if (rate, channels, unit) != (None, None, None):
            raise InputError("An MNE object states its own rate, channels and unit. Give none.")
        return from_mne(subject)
    if rate is None or channels is None:
        raise InputError("An array of samples needs its `rate` and its `channels`. Give both.")
    return from_array(subject, rate, channels, unit=unit or "uV")


def recording_facts(recording: Recording) -> dict[str, Any]:
    """Describe a recording, with the quality gate's verdict on back-to-back windows."""
    info, warnings = recording.info, [*recording.warnings, *recording.eyelid_warnings]
    signal = SignalSettings(hop=SignalSettings.window)
    try:
        gate = Extractor([], signal, info, electrodes=info.channels)
    except InputError as error:
        warnings.append(str(error))
        faults = np.zeros((0, len(info.channels)), dtype=np.uint8)
    else:
        faults = gate.extract(recording.chunks())[2]
        if not len(faults):
            warnings.append(f"It holds no whole window of {signal.window:g} s.")
    return {
        "format": recording.format,
        "rate": info.rate,
        "channels": list(info.channels),
        "coupling": info.coupling,
        "samples": recording.n_samples,
        "duration": recording.duration,
        "gaps": len(recording.timeline.gaps),
        "labels": list(dict.fromkeys(each.label for each in recording.annotations)),
        "windows": len(faults),
        "good_windows": int(np.count_nonzero(~faults.any(axis=1))),
        "faults": gate_reasons(faults, info.channels),
        "warnings": warnings,
    }


def _is_bundle(path: Path) -> bool:
    """Tell a bundle by its name or its content, so that a damaged one gets a bundle's error."""
    if is_builtin(path) or path.suffix.lower() == ".wakeband":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return "bundle.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
