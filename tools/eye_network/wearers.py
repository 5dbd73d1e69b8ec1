"""Read the real EEG that drives are composed from, and find the blinks in it.

Every signal has the four rows that the network reads, at its rate, with closing positive and in
the scale of the headset's model.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from tools.model_data import Row, people
from wakeband_bridge.files import open_recording
from wakeband_edge.eyelids.features import BLINK_MICROVOLTS, PULSE_HIGH_PASS, RATE, resampled

Signal = NDArray[np.float32]
BLINK_ROW, DOUBT_ROW = 4, 5
"""Open eyes have two more rows: a clear blink's seconds at its end, and 1 near any other pulse."""


@dataclass(frozen=True)
class View:
    """How a headset sees the eyes. The fields are those of an EyelidModel."""

    electrodes: tuple[str, str]
    rhythms: tuple[str, str]
    coupling: float
    sign: float
    size: float


VIEWS = {
    "muse": View(("TP9", "TP10"), ("TP9", "TP10"), 1.5, -1, 170),
    "cyton": View(("Fp1", "Fp2"), ("O1", "O2"), 0.0, 0, 260),
    "epoc": View(("AF3", "AF4"), ("O1", "O2"), 0.16, 1, 130),
    "insight": View(("AF3", "AF4"), ("Pz", "Pz"), 0.5, 1, 130),
}
_CAP_REFERENCES = ("muse", "Fpz"), ("cyton", None), ("epoc", "P3"), ("epoc", "TP9")
_CAP_REFERENCES += (("insight", "TP9"),)
_CAP_LACKS = {"TP9": ("T9", "TP7"), "TP10": ("T10", "TP8")}
_FAR_FROM_THE_EYES = "T7", "T8", "P7", "P8", "FC5", "FC6"
_FADE = RATE // 4


@dataclass(frozen=True)
class Wearer:
    headset: str
    from_cap: bool
    """Whether a laboratory cap recorded it, so that it still lacks the headset's high-pass."""
    opened: list[Signal]
    quiet: list[Signal]
    """The open eyes with the blinks cut out."""
    closed: list[Signal]
    blink: float
    """Microvolts by which a DC amplifier moves in a blink."""


@dataclass(frozen=True)
class Library:
    wearers: list[Wearer]
    artefacts: list[Signal]
    """Single rows of what moves real electrodes that are far from the eyes."""


def shelf(x: NDArray[np.floating], undone: float, applied: float) -> Signal:
    """Undo a first-order high-pass at one frequency, and apply one at another."""
    zero, pole = np.pi * undone / RATE, np.pi * applied / RATE
    return signal.lfilter([1 + zero, zero - 1], [1 + pole, pole - 1], x).astype(np.float32)


@functools.cache
def butterworth(order: int, hertz: float | tuple[float, float], kind: str) -> NDArray[np.float64]:
    return signal.butter(order, hertz, kind, fs=RATE, output="sos")


def pulses(x: NDArray[np.floating], coupling: float) -> Signal:
    """The trace in which each movement of the lids is a pulse."""
    return shelf(signal.sosfilt(butterworth(2, 12, "low"), x), coupling, PULSE_HIGH_PASS)


def join(pieces: Iterable[Signal]) -> Signal:
    """Join stretches with cross-fades that keep their power."""
    pieces, angle = list(pieces), np.linspace(0, np.pi / 2, _FADE, dtype=np.float32)
    total = sum(each.shape[1] - _FADE for each in pieces) + _FADE
    out, at = np.zeros((len(pieces[0]), total), np.float32), 0
    for piece in pieces:
        faded = piece.copy()
        faded[:4, :_FADE] *= np.sin(angle)
        faded[:4, -_FADE:] *= np.cos(angle)
        faded[BLINK_ROW:, :_FADE] = faded[BLINK_ROW:, -_FADE:] = 0
        out[:, at : at + piece.shape[1]] += faded
        at += piece.shape[1] - _FADE
    return out[:, _FADE:-_FADE]


def read_library(data: Path) -> Library:
    """Read the openly licensed sets, without the people who are kept aside."""
    wearers, artefacts = [], []
    for rows in _by_person(people(data, "eyes") + people(data, "eyes-task")):
        for headset, reference in _CAP_REFERENCES:
            wearers.append(_wearer(rows, headset, reference, from_cap=True))
    for rows in _by_person(people(data, "muse-awake")):
        wearers.append(_wearer(rows, "muse"))
    for rows in _by_person(people(data, "epoc-eyes")):
        wearers.append(_wearer(rows, "epoc"))
        electrodes, rate = _read(rows[0]["path"])
        for name in _FAR_FROM_THE_EYES:
            row = _centred(resampled(np.tile(electrodes[name], (4, 1)), rate))[:1]
            artefacts.append(signal.sosfilt(butterworth(2, 3, "low"), row).astype(np.float32))
    return Library([each for each in wearers if each], artefacts)


def _by_person(rows: list[Row]) -> Iterator[list[Row]]:
    for subject in dict.fromkeys(row["subject"] for row in rows):
        yield [row for row in rows if row["subject"] == subject]


@functools.lru_cache(8)
def _read(path: str) -> tuple[dict[str, NDArray[np.float64]], float]:
    recording = open_recording(Path(path))
    samples = np.hstack([chunk.samples for chunk in recording.chunks()], dtype=np.float64)
    electrodes = dict(zip(recording.info.channels, samples, strict=True))
    for name, (first, second) in _CAP_LACKS.items():
        if first in electrodes:
            electrodes[name] = (electrodes[first] + electrodes[second]) / 2
    return electrodes, recording.info.rate


def _centred(samples: NDArray[np.float64]) -> Signal:
    samples = samples[:, np.isfinite(samples).all(axis=0)]
    return shelf(samples - np.median(samples[:, : 5 * RATE], axis=1, keepdims=True), 0, 0.02)


def _stretch(row: Row, view: View, reference: str | None) -> Signal | None:
    electrodes, rate = _read(row["path"])
    if reference and reference not in electrodes:
        return None
    samples = np.array([electrodes[name] for name in (*view.electrodes, *view.rhythms)])
    samples -= electrodes[reference] if reference else 0
    start, end = float(row.get("start") or 1), float(row.get("end") or samples.shape[1] / rate - 1)
    samples = _centred(resampled(samples, rate))[:, round(start * RATE) : round(end * RATE)]
    long_enough = samples.shape[1] > 20 * RATE
    return samples * (view.sign or 1) * BLINK_MICROVOLTS / view.size if long_enough else None


def _wearer(
    rows: list[Row], headset: str, reference: str | None = None, *, from_cap: bool = False
) -> Wearer | None:
    view, opened, closed = VIEWS[headset], [], []
    for row in rows:
        if (stretch := _stretch(row, view, reference)) is not None:
            (closed if row["label"] == "closed" else opened).append(stretch)
    if not opened:
        return None
    marked = [_mark_blinks(each, 0.0 if from_cap else view.coupling) for each in opened]
    opened, heights = [each for each, _ in marked], np.concatenate([each for _, each in marked])
    blink = float(np.quantile(heights, 0.6)) if len(heights) >= 3 else 0.7 * BLINK_MICROVOLTS
    quiet = [piece for each in opened for piece in _between_pulses(each)]
    if sum(piece.shape[1] - _FADE for piece in quiet) < 8 * RATE:
        return Wearer(headset, from_cap, opened, [], closed, blink) if closed else None
    return Wearer(headset, from_cap, opened, [join(quiet)], closed, blink)


def _mark_blinks(samples: Signal, coupling: float) -> tuple[Signal, NDArray[np.float64]]:
    """Add the two rows of labels. Also return the heights of the clear blinks."""
    sides = pulses(samples[:2], coupling)
    noises = 1.5 * ndimage.median_filter(np.abs(sides[:, ::4]), (1, 2 * RATE))
    spread = noises.mean(axis=1)
    if spread.max() > 2.5 * spread.min():  # one side is too noisy to help
        sides = sides[[spread.argmin()] * 2]
    trace, level = sides.mean(axis=0), shelf(sides.mean(axis=0), PULSE_HIGH_PASS, 0.1)
    noise = np.repeat(noises[spread.argmin()], 4)[: len(trace)]
    labels, heights = np.zeros((2, len(trace)), np.float32), []
    peaks, _ = signal.find_peaks(trace, np.maximum(20, 3.3 * noise), distance=RATE // 5)
    for peak in peaks[(peaks > RATE) & (peaks < len(trace) - RATE)]:
        if abs(sides[0, peak] - sides[1, peak]) > 1.2 * trace[peak]:
            continue
        rise = level[peak - 16 : peak + 40] - level[peak - 16 : peak - 8].min()
        top = 12 + rise[12:24].argmax()
        fallen, before = rise[top:] < rise[top] / 2, rise[top::-1] < rise[top] / 2
        sudden = np.median(np.abs(trace[peak - 28 : peak - 12])) < 0.35 * trace[peak]
        large = trace[peak] > max(30, 4.5 * noise[peak])
        if large and sudden and fallen.any() and before.any() and 20 < rise[top] < 1500:
            seconds = (fallen.argmax() + before.argmax() - 1) / RATE
            if 0.06 < seconds < 0.45:
                labels[0, peak - 16 + top + fallen.argmax()] = seconds
                heights.append(rise[top])
                continue
        labels[1, peak : peak + RATE // 4] = 1
    return np.vstack([samples, labels]), np.array(heights)


def _between_pulses(opened: Signal) -> Iterator[Signal]:
    marks = opened[BLINK_ROW:].any(axis=0)
    busy = ndimage.maximum_filter1d(marks, 3 * RATE // 2, origin=RATE // 4)
    for start, end in np.flatnonzero(np.diff(np.r_[1, busy, 1])).reshape(-1, 2):
        if end - start > RATE:
            yield opened[:4, start:end]
