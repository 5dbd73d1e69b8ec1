"""Judge whether a trained model is good enough to use, and say what more to record."""

import math
from typing import Literal, NamedTuple

from wakeband_trainer.evaluation.cautions import (
    LOW_COVERAGE,
    beats_chance,
    exceeds_budget,
    lasts_long,
    misses_most,
)
from wakeband_trainer.evaluation.presenter import bounds, counted
from wakeband_trainer.evaluation.schema import Scores

Grade = Literal["poor", "doubtful", "fair"]

_LESS_COVERAGE = 0.05
_FEWEST_EPISODES = 5


class Conclusion(NamedTuple):
    grade: Grade
    headline: str
    advice: str
    """One sentence: whether to use the model, and if not, why and what to record."""


def conclude(scores: Scores, *, has_baseline: bool) -> Conclusion:
    """Judge the scores of a training by their gravest weakness."""
    alerts = scores["alerts"]
    caught = f"caught {alerts['episodes_caught']} of {counted(alerts['episodes'], 'episode')}"
    more = _more_to_learn_from(scores, has_baseline)
    calm = "more calm signal from the real headset, as `thresholds_only` rows"

    def not_yet(grade: Grade, headline: str, why: str, what: str) -> Conclusion:
        return Conclusion(
            grade, headline, f"Do not rely on this model yet, as {why}: record {what}."
        )

    if scores["coverage"] < LOW_COVERAGE:
        why = f"it could use only {scores['coverage']:.0%} of the signal"
        what = "again once `wakeband check` shows good contact"
        return not_yet("poor", "Too often without a verdict", why, what)
    if not beats_chance(scores):
        why = "it is not clearly better than guessing"
        return not_yet("poor", "Not clearly better than guessing", why, more)
    if misses_most(alerts):
        headline = "Better than guessing, but its alerts miss most episodes"
        return not_yet("poor", headline, f"its alerts {caught}", more)
    if exceeds_budget(alerts):
        headline = "Better than guessing, but with more false alerts than you allowed"
        why = f"it alerted falsely {alerts['false_alerts_per_hour']:.1f} times an hour"
        return not_yet("doubtful", headline, why, calm)
    if lasts_long(alerts):
        why = f"a false alert stood for {alerts['time_in_false_alert']:.0%} of the time"
        return not_yet(
            "doubtful", "Better than guessing, but its false alerts last long", why, calm
        )
    if doubt := _doubt(scores):
        return not_yet("doubtful", "Better than guessing, with reasons for doubt", *doubt)
    return Conclusion(
        "fair",
        "Clearly better than guessing, and within the budget of false alerts",
        f"This model is good enough for a trial beside your other safeguards: it {caught} "
        "within the budget of false alerts.",
    )


def findings(scores: Scores) -> list[str]:
    """Say for whom the accuracy holds, and how it compares with that of all features."""
    return list(filter(None, [_accuracy(scores), _against_everything(scores)]))


def _more_to_learn_from(scores: Scores, has_baseline: bool) -> str:
    if len(scores["people"]) == 1:
        return "two more sessions on other days, with states that differ more clearly"
    own = "three sessions of the wearer for a model of their own (--subject)"
    return own if has_baseline else f"a calm baseline in each session, or {own}"


def _doubt(scores: Scores) -> tuple[str, str] | None:
    """Return why good scores prove too little, and what to record."""
    alerts = scores["alerts"]
    if scores.get("protocol") == "blocks":
        return "it was tested only within one session", "another session on another day"
    if (lacking := _FEWEST_EPISODES - alerts["episodes"]) > 0:
        why = f"it was tested on only {counted(alerts['episodes'], 'episode')}"
        return why, f"{lacking} more of {alerts['label']!r}"
    if (hours := (alerts["calm_hours_needed"] or 0) - alerts["calm_hours"]) > 0:
        why = "there is too little calm signal to know its false alerts"
        return why, f"{counted(math.ceil(60 * hours), 'more minute')} of calm"
    if scores["warnings"]:
        why = "the warnings show that something other than the state may move it"
        return why, "both states in turn within each recording, moving as you will in use"
    return None


def _accuracy(scores: Scores) -> str:
    if scores["balanced_accuracy"] is None:
        return "No held-out window could be classified, so there is no score."
    interval = " to ".join(bounds(scores, "balanced_accuracy", ".0%"))
    result = (
        f"it told the labels apart {scores['balanced_accuracy']:.0%} of the time"
        f"{interval and f' (plausibly {interval})'}, "
        f"where guessing gets {scores['chance']:.0%}."
    )
    people = "one person" if len(scores["people"]) == 1 else f"{len(scores['people']):,} people"
    if scores["protocol"] in ("people", "leave-one-person-out"):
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
