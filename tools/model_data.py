"""The recordings behind the built-in models, and which people are kept aside to score them."""

import csv
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

Row = dict[str, str]

BASELINE_SECONDS = 20


def read_table(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        return list(csv.DictReader(file))


def read_rows(manifest: Path) -> list[Row]:
    if not manifest.is_file():
        sys.exit(f"{manifest} is missing. docs/models.md says how to get the data.")
    rows = read_table(manifest)
    return [row | {"path": str((manifest.parent / row["path"]).resolve())} for row in rows]


def write_rows(manifest: Path, rows: Iterable[Row]) -> Path:
    columns = "path", "subject", "session", "label", "start", "end", "thresholds_only"
    with manifest.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return manifest


def people(data: Path, name: str, *, aside: bool = False) -> list[Row]:
    """Return a set's rows for the people who shape the models, or for those kept aside."""
    rows = read_rows(data / name / "manifest.csv")
    if name == "eyes":  # the same heads as in eyes-task
        kept = {row["subject"] for row in people(data, "eyes-task", aside=True)}
    else:
        kept = _kept_aside(name, sorted({row["subject"] for row in rows}))
    return [row for row in rows if (row["subject"] in kept) == aside]


def _kept_aside(name: str, subjects: list[str]) -> set[str]:
    if name == "muse-awake":
        # Subjects are named TASK-NUMBER, and one person may have done several tasks.
        numbers = {subject: int(subject.rpartition("-")[2]) for subject in subjects}
        kept = sorted(set(numbers.values()))[1::2]
        return {subject for subject in subjects if numbers[subject] in kept}
    if name == "athena":
        return set(subjects[-2:])
    if name == "epoc-closures":
        return {"d10", "d16", "d22"}
    if name == "closures":
        return set(subjects) - {"s1"}
    return set(subjects[2::3])


def with_baselines(rows: Iterable[Row]) -> Iterator[Row]:
    """Make the start of each session's first row of open eyes its baseline."""
    seen = set()
    for row in rows:
        if row["label"] == "closed" or (row["subject"], row["session"]) in seen:
            yield row
            continue
        seen.add((row["subject"], row["session"]))
        end = f"{float(row.get('start') or 0) + BASELINE_SECONDS:g}"
        yield row | {"label": "baseline", "end": end}
        yield row | {"label": "open", "start": end}


def sleep_manifest(data: Path) -> Path:
    """Prefer the time around sleep onset, where `wakeband dataset` has also listed whole nights."""
    onsets = data / "sleep-onset/manifest-onset.csv"
    return onsets if onsets.exists() else onsets.with_name("manifest.csv")
