"""Train the built-in models with the ordinary trainer. docs/models.md describes the data.

usage: python -m tools.build_models DATA [NAME ...]
"""

import csv
import dataclasses
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import wakeband
from wakeband_edge.bundle.builtin import FOLDER

Row = dict[str, str]

BASELINE_SECONDS = "20"
_EYES_CREDIT = (
    "EEG Motor Movement/Imagery Dataset 1.0.0 (Schalk et al., BCI2000), from PhysioNet, ODC-By 1.0."
)
_MUSE_CREDIT = " Thresholds: Muse recordings of NeuroTechX's eeg-notebooks, BSD 3-Clause."
_SLEEP_CREDIT = "Sleep-EDF Expanded 1.0.0 (Kemp et al. 2000), from PhysioNet, ODC-By 1.0."
EYES: dict[str, Any] = {
    "alert_on": "closed",
    # Below 4 Hz a model would take a steady gaze for closed eyes, and above 30 Hz a loose jaw.
    "passband": (4, 30),
    # The difference of two electrodes cancels what they share, so that alpha stands out.
    "features": ("bands", "relative", "bipolar"),
    "smoothing": 4,
    "shortest_delay": True,
}
# A Muse has no electrode near the visual cortex, so it also needs the forehead's signs. Real
# waking recordings set its thresholds, with a margin so that other wearers stay within 6 an hour.
MUSE: dict[str, Any] = {
    "alert_on": "closed",
    "passband": (1, 30),
    "shortest_delay": True,
    "false_alerts_per_hour": 5,
}
# Sleep comes on slowly, so a longer window costs nothing that matters.
SLEEP: dict[str, Any] = {"alert_on": "drowsy", "electrodes": ["Fpz_Cz"], "window": 4}
NAMES = ("eyes-muse", "eyes-cyton", "eyes-epoc", "eyes-insight", "sleep-onset")


def read_rows(manifest: Path) -> list[Row]:
    if not manifest.is_file():
        sys.exit(f"{manifest} is missing. docs/models.md says how to get the data.")
    with manifest.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [row | {"path": str((manifest.parent / row["path"]).resolve())} for row in rows]


def write_rows(manifest: Path, rows: Iterable[Row]) -> Path:
    columns = "path", "subject", "session", "label", "start", "end", "thresholds_only"
    with manifest.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return manifest


def eyes_rows(data: Path) -> Iterator[Row]:
    """Each person's open and closed eyes, with the start of the open run as their baseline."""
    for row in read_rows(data / "eyes/manifest.csv"):
        if row["label"] == "open":
            yield row | {"label": "baseline", "end": BASELINE_SECONDS}
            yield row | {"start": BASELINE_SECONDS}
        else:
            yield row


def muse_wearers(data: Path) -> tuple[list[Row], list[Row]]:
    """Real waking recordings: those that set thresholds, and those that are kept for testing.

    Subjects are named TASK-NUMBER, and one person may have done several tasks. So the numbers
    alternate between the two groups.
    """
    rows = read_rows(data / "muse-awake/manifest.csv")
    numbers = [row["subject"].rpartition("-")[2] for row in rows]
    used = sorted(set(numbers), key=lambda number: (len(number), number))[::2]
    return (
        [row for row, number in zip(rows, numbers, strict=True) if number in used],
        [row for row, number in zip(rows, numbers, strict=True) if number not in used],
    )


def sleep_manifest(data: Path) -> Path:
    """Prefer the time around sleep onset, where `wakeband dataset` has also listed whole nights."""
    onsets = data / "sleep-onset/manifest-onset.csv"
    return onsets if onsets.exists() else onsets.with_name("manifest.csv")


def build(name: str, data: Path, scratch: Path) -> wakeband.Bundle:
    if name == "sleep-onset":
        manifest, options = sleep_manifest(data), SLEEP
        description, credit = "light sleep (stages N1 and N2)", _SLEEP_CREDIT
    else:
        headset, rows = name.removeprefix("eyes-"), list(eyes_rows(data))
        description, credit = "eyes that stay closed", _EYES_CREDIT
        if headset == "muse":
            rows += [r | {"label": "open", "thresholds_only": "yes"} for r in muse_wearers(data)[0]]
            credit += _MUSE_CREDIT
        manifest = write_rows(scratch / f"{name}.csv", rows)
        options = {"headset": headset, **(MUSE if headset == "muse" else EYES)}
    bundle = wakeband.train(manifest, progress=True, **options)
    facts = {**bundle.training, "description": description, "credit": credit}
    return dataclasses.replace(bundle, training=facts)


def main(data: Path, names: list[str]) -> None:
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or NAMES:
            build(name, data, Path(scratch)).save(FOLDER / f"{name}.wakeband")


if __name__ == "__main__":
    if len(sys.argv) < 2 or set(sys.argv[2:]) - set(NAMES):
        sys.exit(f"{__doc__}\nThe names are {', '.join(NAMES)}.")
    main(Path(sys.argv[1]), sys.argv[2:])
