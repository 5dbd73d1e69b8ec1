"""Put scores into words and cells. The terminal and the report only lay them out."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.evaluation.cautions import lasts_long
from wakeband_trainer.evaluation.schema import AlertScores, Scores

Table = list[list[str]]
"""The headings, and then the rows."""


class Figure(NamedTuple):
    title: str
    value: str
    bounds: tuple[str, ...] = ()
    """Of its 95% interval, if it has one."""
    unit: str = ""
    note: str = ""

    @property
    def text(self) -> str:
        parts = self.value, self.bounds and f"[{', '.join(self.bounds)}]", self.unit
        return "; ".join(filter(None, [" ".join(each for each in parts if each), self.note]))


def number(value: float | None, style: str = ".2f") -> str:
    return "-" if value is None else format(value, style)


def bounds(scores: Mapping[str, Any], key: str, style: str = ".2f") -> tuple[str, ...]:
    return tuple(format(each, style) for each in scores.get(f"{key}_interval") or ())


def figure(scores: Mapping[str, Any], key: str) -> str:
    """Format a score with its interval."""
    return _figure("", scores, key).text


def share(part: float, whole: float) -> str:
    """Format a percentage so that a few windows never round to 0%."""
    if not whole:
        return number(None)
    return "<1%" if 0 < part < whole / 100 else f"{part / whole:.0%}"


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def window_figures(scores: Scores) -> list[Figure]:
    """List the figures of single windows, the balanced accuracy first."""
    chance = f"chance {number(scores['chance'])}"
    figures = [
        _figure("Balanced accuracy", scores, "balanced_accuracy", unit="a window", note=chance),
        _figure(f"  smoothed, {scores['smoothing']:g} s", scores, "smoothed_balanced_accuracy"),
    ]
    if every := scores.get("all_features"):
        unit = f"with {every['features']} features of {counted(every['channels'], 'electrode')}"
        note = f"coverage {every['coverage']:.2f}"
        figures.append(_figure("  all features", every, "balanced_accuracy", unit=unit, note=note))
    if leaky := scores.get("leaky_shuffled"):
        note = "LEAKY, for comparison only"
        figures.append(_figure("  shuffled", leaky, "balanced_accuracy", note=note))
    unit = f"of {scores['windows']:,} windows were classified"
    return [*figures, _figure("Coverage", scores, "coverage", unit=unit)]


def alert_figures(alerts: AlertScores) -> list[Figure]:
    """List those figures of the alerts that could be computed."""
    interval = bounds(alerts, "caught_share", ".0%")
    figures = [Figure("Episodes caught", _caught(alerts), interval)]
    if alerts["median_delay"] is not None:
        figures.append(_figure("Median delay", alerts, "median_delay", ".1f", "s"))
    if (held := alerts.get("time_held_once_raised")) is not None:
        unit, note = "of the episodes' time", f"{held:.0%} from each one's first alert on"
        figures.append(_figure("Alarm stood for", alerts, "time_in_true_alert", ".0%", unit, note))
    if alerts["calm_hours"]:
        note = f"{alerts['false_alerts']:,} in {duration(3600 * alerts['calm_hours'])}"
        note += f", with a budget of {alerts['budget']:g} an hour" if alerts["budget"] else ""
        figures += [
            _figure("False alerts", alerts, "false_alerts_per_hour", ".1f", "an hour", note),
            _figure("Time in false alert", alerts, "time_in_false_alert", ".1%"),
        ]
    return figures


def road_test_table(scores: Scores) -> Table:
    return [["Road test", "Calm time in alert", "Caught", "Time with a verdict"]] + [
        [
            own["description"],
            number(own["time_in_false_alert"], ".0%") + (" (high)" if lasts_long(own) else ""),
            _caught(own),
            number(own["coverage"], ".0%"),
        ]
        for own in scores.get("road_test", {}).values()
    ]


def fallback_table(bundle: Bundle) -> Table:
    return [["Fallback", "Features", "Balanced accuracy", "Alerts"]] + [
        [
            each.purpose,
            str(len(each.features)),
            number(each.scores.get("balanced_accuracy")),
            f"above {bundle.alert.raise_above + each.threshold_offset:.2f}"
            if each.can_alert
            else "hardly ever",
        ]
        for each in bundle.fallbacks
    ]


def fallback_use_table(scores: Scores) -> Table:
    return [["Label", "Windows sent to a fallback", "Right there", "Right overall"]] + [
        [
            name,
            number(own.get("share_in_fallback"), ".1%"),
            number(own.get("sensitivity_in_fallback"), ".0%"),
            number(own["sensitivity"], ".0%"),
        ]
        for name, own in scores["labels"].items()
    ]


def label_table(scores: Scores) -> Table:
    return [["Label", "Sensitivity", "Specificity", "F1"]] + [
        [name, *map(number, (own["sensitivity"], own["specificity"], own["f1"]))]
        for name, own in scores["labels"].items()
    ]


def confusion_table(scores: Scores) -> Table:
    labels = scores["labels"]
    return [["Label", *(f"as {name}" for name in labels), "Dropped"]] + [
        [name, *map(str, counts), str(own["dropped"])]
        for (name, own), counts in zip(labels.items(), scores["confusion_matrix"], strict=True)
    ]


def people_table(scores: Scores) -> Table:
    return [["Person", "Balanced accuracy", "Smoothed", "Dropped windows"]] + [
        [
            name,
            number(own["balanced_accuracy"]),
            number(own["smoothed_balanced_accuracy"]),
            ", ".join(f"{count} {label}" for label, count in own["dropped"].items()),
        ]
        for name, own in scores["people"].items()
    ]


def _figure(
    title: str,
    scores: Mapping[str, Any],
    key: str,
    style: str = ".2f",
    unit: str = "",
    note: str = "",
) -> Figure:
    return Figure(title, number(scores[key], style), bounds(scores, key, style), unit, note)


def _caught(scores: Mapping[str, Any]) -> str:
    return f"{scores['episodes_caught']:,} of {scores['episodes']:,}"
