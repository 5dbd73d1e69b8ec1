"""Put the scores into words: the report's verdict, and its figures and names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from wakeband_trainer.evaluation.cautions import LONG_IN_FALSE_ALERT
from wakeband_trainer.evaluation.schema import Scores

Grade = Literal["poor", "doubtful", "fair"]

_LESS_COVERAGE = 0.05

_MISSING = "\N{EN DASH}"
# Controls, overrides of the writing direction, and the undecodable bytes of file names.
_UNSHOWABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Conclusion:
    grade: Grade
    headline: str
    advice: str
    findings: tuple[str, ...]


def verdict_on(scores: Scores, *, unseen_people: bool) -> Conclusion:
    findings = _accuracy(scores, unseen_people), _against_everything(scores), _alerts(scores)
    return Conclusion(*_judgement(scores), tuple(filter(None, findings)))


def _judgement(scores: Scores) -> tuple[Grade, str, str]:
    bounds, alerts = scores["balanced_accuracy_interval"], scores["alerts"]
    if bounds is None or bounds[0] <= scores["chance"]:
        return (
            "poor",
            "Not clearly better than guessing",
            "Do not rely on this model. Record more people or sessions, and train again.",
        )
    if 2 * alerts["episodes_caught"] < alerts["episodes"]:
        return (
            "poor",
            "Better than guessing, but its alerts miss most episodes",
            "Do not rely on its alerts: silence does not mean that all is well.",
        )
    if (alerts["false_alerts_per_hour"] or 0) > alerts["budget"]:
        return (
            "doubtful",
            "Better than guessing, but with more false alerts than you allowed",
            "Do not rely on it yet. Read the warnings, and try it on new recordings.",
        )
    if (alerts["time_in_false_alert"] or 0) > LONG_IN_FALSE_ALERT:
        return (
            "doubtful",
            "Better than guessing, but its false alerts last long",
            "Do not rely on it yet. The timelines show whom it fails.",
        )
    if scores["warnings"]:
        return (
            "doubtful",
            "Better than guessing, with reasons for doubt",
            "Do not rely on it until you have dealt with the warnings.",
        )
    return (
        "fair",
        "Clearly better than guessing, and within the budget of false alerts",
        "It is worth a trial in real conditions, beside your other safeguards.",
    )


def _accuracy(scores: Scores, unseen_people: bool) -> str:
    if scores["balanced_accuracy"] is None:
        return "No held-out window could be classified, so there is no score."
    bounds = interval(scores, "balanced_accuracy", ".0%")
    result = (
        f"it told the labels apart {scores['balanced_accuracy']:.0%} of the time"
        f"{bounds and f' (plausibly {bounds})'}, "
        f"where guessing gets {scores['chance']:.0%}."
    )
    people = "one person" if len(scores["people"]) == 1 else f"{len(scores['people']):,} people"
    if unseen_people:
        return f"On {people}, each new to the model that was tested on them, {result}"
    return (
        f"On held-out signal of the {people} it learnt from, {result} "
        "That says nothing about a new wearer."
    )


def _against_everything(scores: Scores) -> str:
    everything = scores["all_features"]
    if everything["balanced_accuracy"] is None:
        return ""
    text = (
        f"With all {counted(everything['features'], 'feature')} of "
        f"{counted(everything['channels'], 'electrode')}, the same classifier gets "
        f"{everything['balanced_accuracy']:.0%}"
    )
    if everything["coverage"] < scores["coverage"] - _LESS_COVERAGE:
        text += f" on the {everything['coverage']:.0%} of windows that it can classify"
    own, theirs = scores["balanced_accuracy_interval"], everything["balanced_accuracy_interval"]
    if not (own and theirs):
        return f"{text}."
    if theirs[0] > own[1]:
        return f"{text}, which is clearly better."
    if theirs[1] < own[0]:
        return f"{text}, which is clearly worse."
    return f"{text}; the two intervals overlap."


def _alerts(scores: Scores) -> str:
    alerts = scores["alerts"]
    text = (
        f"Alerts caught {alerts['episodes_caught']:,} of {counted(alerts['episodes'], 'episode')} "
        f"of “{alerts['label']}”"
    )
    if alerts["median_delay"] is not None:
        text += f", typically after {duration(alerts['median_delay'])}"
    if not alerts["calm_hours"]:
        return f"{text}."
    text += (
        f". In {duration(3600 * alerts['calm_hours'])} of other signal there "
        f"{'was' if alerts['false_alerts'] == 1 else 'were'} "
        f"{counted(alerts['false_alerts'], 'false alert')}"
    )
    if alerts["time_in_false_alert"]:
        text += f", and an alert was on {share(alerts['time_in_false_alert'], 1)} of the time"
    return f"{text}."


def number(value: float | None, style: str = ".2f") -> str:
    return _MISSING if value is None else format(value, style)


def interval(scores: Scores, key: str, style: str = ".2f") -> str:
    bounds = scores.get(f"{key}_interval")
    return f"{bounds[0]:{style}} to {bounds[1]:{style}}" if bounds else ""


def share(part: float, whole: float) -> str:
    """Format a percentage so that a few windows never round to 0%."""
    if not whole:
        return _MISSING
    return "<1%" if 0 < part < whole / 100 else f"{part / whole:.0%}"


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def listed(names: Sequence[str], most: int = 64) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def showable(text: str) -> str:
    return _UNSHOWABLE.sub(lambda found: ascii(found[0])[1:-1], text)
