"""Bundles, scores and recordings in words, for the terminal."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from wakeband._commands._layout import definitions, table, wrapped
from wakeband_bridge.text import listed
from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.evaluation import presenter
from wakeband_trainer.evaluation.schema import Scores

if TYPE_CHECKING:
    from wakeband_trainer.training.front import Point

_MOST_NAMES = 40


def bundle_summary(bundle: Bundle) -> str:
    signal, alert = bundle.signal, bundle.alert
    rows = [
        ("Electrodes", _listed(bundle.channels)),
        ("Features", _listed(bundle.features)),
        ("Labels", ", ".join(bundle.labels)),
        ("Decisions", f"every {signal.hop:g} s, on the last {signal.window:g} s"),
        (
            "Alerts",
            f"on {alert.label!r}, smoothed over {alert.smoothing:g} s, above {alert.raise_above:g} "
            f"for {alert.min_duration:g} s, until below {alert.clear_below:g} "
            f"for {alert.clear_after:g} s",
        ),
    ]
    if eyelids := bundle.eyelids:
        text = f"alert after {eyelids.closed_seconds:g} s closed, at {listed(eyelids.electrodes)}"
        rows.append(("Eyelids", f"{text}. The other lines and scores are the alpha model's."))
    if bundle.baseline_seconds:
        rows.append(("Baseline", f"{bundle.baseline_seconds:g} s of calm at the start of a run"))
    try:
        if personal := bundle.training.get("personal"):
            others = "and from the other people" if personal["used_others"] else "alone"
            rows.append(("Personal", f"learnt from subject {personal['subject']!r} {others}"))
        rows += [("Montage", str(note)) for note in bundle.training.get("montage", ())]
        parts = [
            _table(presenter.fallback_table(bundle)),
            scores_summary(cast(Scores, bundle.scores)),
        ]
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):  # a bundle is any file
        parts = ["It holds no scores that this release can show."]
    return "\n\n".join(filter(None, [definitions(rows), *parts]))


def scores_summary(scores: Scores) -> str:
    figures = presenter.window_figures(scores)
    if protocol := scores.get("protocol_description"):
        figures.insert(
            0, presenter.Figure("Scored on", protocol, note="brackets are 95% intervals")
        )
    by_label = zip(presenter.confusion_table(scores), presenter.label_table(scores), strict=True)
    parts = [
        _figures(figures),
        _figures(presenter.alert_figures(scores["alerts"])),
        _table(presenter.road_test_table(scores)),
        table([counts + shares[1:] for counts, shares in by_label]),
        table(presenter.people_table(scores)) if len(scores["people"]) > 1 else "",
        *(wrapped("Montage: ", note) for note in scores.get("montage", ())),
        *(wrapped("Warning: ", warning) for warning in scores["warnings"]),
    ]
    return "\n\n".join(filter(None, parts))


def recording_summary(facts: Mapping[str, Any]) -> str:
    rows = [
        ("Format", facts["format"]),
        ("Rate", f"{facts['rate']:g} Hz"),
        ("Electrodes", _listed(facts["channels"])),
        ("Length", f"{facts['samples']:,} samples over {facts['duration']:.1f} s"),
    ]
    if (hertz := facts["coupling"]) is not None:
        rows.append(("Coupling", f"a high-pass at {hertz:g} Hz" if hertz else "DC"))
    if facts["gaps"]:
        rows.append(("Gaps", str(facts["gaps"])))
    if facts["labels"]:
        rows.append(("Labels", _listed(facts["labels"])))
    if facts["windows"]:
        rows.append(("Good signal", f"{facts['good_windows']} of {facts['windows']} windows"))
    rows += [(f"  {name}", _counts(reasons)) for name, reasons in facts["faults"].items()]
    return "\n".join(
        [definitions(rows), *(wrapped("Warning: ", text) for text in facts["warnings"])]
    )


def front_summary(points: "Sequence[Point]", folder: Path) -> str:
    rows = [["Bundle", "Electrodes", "Features", "us a hop", "Balanced accuracy", "On the front"]]
    rows += [
        [
            f"{point.name}.wakeband",
            str(len(point.bundle.channels)),
            str(len(point.bundle.features)),
            f"{point.bundle.training['cost']:.1f}",
            presenter.figure(point.bundle.scores, "balanced_accuracy"),
            "yes" if point.on_front else "no",
        ]
        for point in points
    ]
    return (
        f"Accuracy against electrodes and predicted cost, with each bundle in {folder}:\n"
        f"{table(rows)}\nA point that is picked for its score looks a little better than it is."
    )


def _figures(figures: Sequence[presenter.Figure]) -> str:
    return definitions([(each.title, each.text) for each in figures])


def _table(rows: presenter.Table) -> str:
    return table(rows) if len(rows) > 1 else ""


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def _listed(names: Sequence[str]) -> str:
    return f"{len(names)}: {listed(names, _MOST_NAMES)}"
