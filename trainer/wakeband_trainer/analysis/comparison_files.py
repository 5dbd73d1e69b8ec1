"""Write a comparison as a CSV table or as a plot."""

import csv
import io
import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wakeband_bridge.errors import InputError
from wakeband_bridge.text import safe_cell
from wakeband_trainer.evaluation.cautions import label_cautions
from wakeband_trainer.evaluation.schema import Json

_FORMATS = ("png", "svg", "pdf")
_COST_PANELS = (
    ("channels", "Electrodes", ".1f"),
    ("features", "Features", ".1f"),
    ("cost", "Edge cost\n(µs a hop)", ".0f"),
    ("search_seconds", "Search\n(s a fold)", ".2f"),
)
_BLUE, _GREY, _RED = "#1f6fb2", "#8a8f98", "#c0392b"


def comparison_csv(scores: Json) -> bytes:
    """Write a CSV with a row for each method, and the keys of its JSON as columns."""
    rows = [_cells(row) for row in scores["methods"]]
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _cells(row: Json) -> dict[str, object]:
    cells: dict[str, object] = {}
    for key, value in row.items():
        if key.endswith("_interval"):
            stem = key.removesuffix("_interval")
            cells[f"{stem}_low"], cells[f"{stem}_high"] = value or (None, None)
        elif isinstance(value, str | list):
            cells[key] = safe_cell(value if isinstance(value, str) else " ".join(value))
        else:
            cells[key] = value
    return cells


def plot_format(path: Path) -> str:
    if (kind := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"{path}: is no name for a plot. End it in .png, .svg or .pdf.")
    return kind


def comparison_plot(scores: Json, kind: str) -> bytes:
    rows = scores["methods"]
    notes = [
        f"Scored on {scores['protocol_description']}. Lines are 95% intervals over "
        f"{scores['units']} {scores['unit']}. Picking the winner flatters its score.",
        *label_cautions(scores["labels"]),
    ]
    note = "\n".join(textwrap.fill(text, 150) for text in notes)
    figure = Figure(figsize=(11, 2.0 + 0.32 * len(rows)), layout="constrained")
    accuracy, *others = figure.subplots(1, 5, sharey=True, width_ratios=[4, 1, 1, 1, 1])
    _draw_accuracy(accuracy, rows, scores["chance"])
    for axes, panel in zip(others, _COST_PANELS, strict=True):
        _draw_cost(axes, rows, *panel)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.supxlabel(note, fontsize=9, x=0.01, ha="left")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130)
    return buffer.getvalue()


def _draw_accuracy(axes: Axes, rows: Sequence[Json], chance: float) -> None:
    for place, row in enumerate(rows):
        if row["error"]:
            axes.annotate(" failed", (chance, place), va="center", color=_RED)
        elif interval := row["balanced_accuracy_interval"]:
            axes.hlines(place, interval[0], interval[1], color=_BLUE)
    for key, label, marker, colour, fill in (
        ("balanced_accuracy", "a window", "o", _BLUE, _BLUE),
        ("smoothed_balanced_accuracy", "smoothed", "D", "black", "none"),
        ("leaky_shuffled_balanced_accuracy", "shuffled windows: LEAKY", "x", _RED, _RED),
    ):
        if points := [(row[key], at) for at, row in enumerate(rows) if row[key] is not None]:
            values, places = zip(*points, strict=True)
            axes.plot(values, places, marker, color=colour, mfc=fill, label=label, clip_on=False)
    axes.axvline(chance, color=_GREY, linestyle=":", label="chance")
    names = [row["method"] + (" (exempt from limits)" if row["exempt"] else "") for row in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.set_xlim(right=1)
    axes.set_title("Balanced accuracy", fontsize=10)
    axes.grid(axis="x", alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_cost(axes: Axes, rows: Sequence[Json], key: str, title: str, style: str) -> None:
    values = [row[key] or 0 for row in rows]
    colours = [_GREY if row["exempt"] else _BLUE for row in rows]
    labels = ["" if row["error"] else format(row[key], style) for row in rows]
    axes.bar_label(axes.barh(range(len(rows)), values, 0.6, color=colours), labels, padding=3)
    axes.set_xlim(0, 1.7 * max(values) or 1)
    axes.set_title(title, fontsize=10)
    axes.set_xticks([])
    axes.tick_params(left=False)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
