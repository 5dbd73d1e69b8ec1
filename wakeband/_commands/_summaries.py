"""Bundles, scores and recordings in words, for the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wakeband._commands._layout import Scores, definitions, figure, number, table, wrapped
from wakeband_bridge.text import listed
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.parts import StoredModel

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
            f"for {alert.min_duration:g} s, until below {alert.clear_below:g}",
        ),
    ]
    if bundle.baseline_seconds:
        rows.append(("Baseline", f"{bundle.baseline_seconds:g} s of calm at the start of a run"))
    try:
        rows += [("Fallback", _fallback(each, bundle)) for each in bundle.fallbacks]
        if personal := bundle.training.get("personal"):
            others = "and from the other people" if personal["used_others"] else "alone"
            rows.append(("Personal", f"learnt from subject {personal['subject']!r} {others}"))
        rows += [("Montage", str(note)) for note in bundle.training.get("montage", ())]
        scores = scores_summary(bundle.scores)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):  # a bundle is any file
        scores = "It holds no scores that this release can show."
    return f"{definitions(rows)}\n\n{scores}"


def scores_summary(scores: Scores) -> str:
    rows = list(_window_rows(scores))
    alerts = definitions(list(_alert_rows(scores["alerts"])))
    road_test = _road_test(scores.get("road_test", {}))
    parts = [definitions(rows), alerts, road_test, _confusion(scores), _people(scores["people"])]
    parts += [wrapped("Montage: ", note) for note in scores.get("montage", ())]
    parts += [wrapped("Warning: ", warning) for warning in scores["warnings"]]
    return "\n\n".join(filter(None, parts))


def recording_summary(facts: Mapping[str, Any]) -> str:
    rows = [
        ("Format", facts["format"]),
        ("Rate", f"{facts['rate']:g} Hz"),
        ("Electrodes", _listed(facts["channels"])),
        ("Length", f"{facts['samples']:,} samples over {facts['duration']:.1f} s"),
    ]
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
            figure(point.bundle.scores, "balanced_accuracy"),
            "yes" if point.on_front else "no",
        ]
        for point in points
    ]
    return (
        f"Accuracy against electrodes and predicted cost, with each bundle in {folder}:\n"
        f"{table(rows)}\nA point that is picked for its score looks a little better than it is."
    )


def _window_rows(scores: Scores) -> Iterator[tuple[str, str]]:
    if "protocol_description" in scores:
        yield "Scored on", f"{scores['protocol_description']}; brackets are 95% intervals"
    chance = number(scores["chance"])
    yield "Balanced accuracy", f"{figure(scores, 'balanced_accuracy')} a window; chance {chance}"
    yield f"  smoothed, {scores['smoothing']:g} s", figure(scores, "smoothed_balanced_accuracy")
    if everything := scores.get("all_features"):
        yield (
            "  all features",
            f"{figure(everything, 'balanced_accuracy')} with {everything['features']} features "
            f"of {everything['channels']} electrodes, coverage {everything['coverage']:.2f}",
        )
    if leaky := scores.get("leaky_shuffled"):
        yield "  shuffled", f"{number(leaky['balanced_accuracy'])}: LEAKY, for comparison only"
    yield "Coverage", f"{scores['coverage']:.2f} of {scores['windows']:,} windows were classified"


def _alert_rows(alerts: Scores) -> Iterator[tuple[str, str]]:
    caught = f"{alerts['episodes_caught']} of {alerts['episodes']}"
    yield "Episodes caught", f"{caught}: {figure(alerts, 'caught_share')}"
    if alerts["median_delay"] is not None:
        yield "Median delay", f"{figure(alerts, 'median_delay', '.1f')} s"
    if alerts["calm_hours"]:
        rate = figure(alerts, "false_alerts_per_hour", ".1f")
        minutes = 60 * alerts["calm_hours"]
        yield "False alerts", f"{alerts['false_alerts']} in {minutes:.0f} min: {rate} an hour"
        yield "Time in false alert", figure(alerts, "time_in_false_alert", ".1%")


def _fallback(fallback: StoredModel, bundle: Bundle) -> str:
    accuracy = number(fallback.scores.get("balanced_accuracy"))
    threshold = bundle.alert.raise_above + fallback.threshold_offset
    return f"{fallback.purpose}: accuracy {accuracy}, alerts above {threshold:g}"


def _road_test(conditions: Scores) -> str:
    if not conditions:
        return ""
    rows = [["Road test: disturbance", "Calm time in alert", "Caught", "Time with a verdict"]]
    rows += [
        [
            own["description"],
            number(own["time_in_false_alert"], ".0%"),
            f"{own['episodes_caught']} of {own['episodes']}",
            number(own["coverage"], ".0%"),
        ]
        for own in conditions.values()
    ]
    return table(rows)


def _confusion(scores: Scores) -> str:
    labels = scores["labels"]
    head = ["Label", *(f"as {name}" for name in labels), "Dropped"]
    rows = [[*head, "Sensitivity", "Specificity", "F1"]]
    for (name, own), counts in zip(labels.items(), scores["confusion_matrix"], strict=True):
        shares = [number(own[key]) for key in ("sensitivity", "specificity", "f1")]
        rows.append([name, *map(str, counts), str(own["dropped"]), *shares])
    return table(rows)


def _people(people: Scores) -> str:
    if len(people) < 2:
        return ""
    rows = [["Person", "Balanced accuracy", "Smoothed", "Dropped windows"]]
    for name, own in people.items():
        shares = [number(own[f"{kind}balanced_accuracy"]) for kind in ("", "smoothed_")]
        rows.append([name, *shares, _counts(own["dropped"])])
    return table(rows)


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def _listed(names: Sequence[str]) -> str:
    return f"{len(names)}: {listed(names, _MOST_NAMES)}"
