import pytest

import wakeband
from tests.support.bundles import FIXTURES
from wakeband._commands._summaries import bundle_summary
from wakeband_trainer.evaluation.verdict import conclude, findings

ACCURACY = {"balanced_accuracy": 0.75, "balanced_accuracy_interval": [0.7, 0.8], "coverage": 1}
ALERTS = {"label": "load", "episodes": 10, "episodes_caught": 9, "time_in_false_alert": 0.01}
ALERTS |= {"false_alerts_per_hour": 1, "budget": 6, "calm_hours": 1, "calm_hours_needed": 0.5}
SOUND = ACCURACY | {"chance": 0.5, "people": "ab", "protocol": "people", "warnings": []}
SOUND |= {"alerts": ALERTS, "all_features": ACCURACY | {"features": 9, "channels": 2}}


def judged(*, alerts=(), has_baseline=True, **changes):
    return conclude(SOUND | {"alerts": ALERTS | dict(alerts)} | changes, has_baseline=has_baseline)


@pytest.mark.parametrize(
    ("changes", "grade", "words", "to_record"),
    [
        ({}, "fair", "Clearly better", "good enough"),
        ({"coverage": 0.6}, "poor", "without a verdict", "good contact"),
        ({"balanced_accuracy_interval": [0.5, 0.9]}, "poor", "Not clearly", "--subject"),
        ({"balanced_accuracy_interval": None, "people": "a"}, "poor", "Not clearly", "other days"),
        ({"alerts": {"episodes_caught": 4}, "has_baseline": False}, "poor", "miss", "baseline"),
        ({"alerts": {"false_alerts_per_hour": 7}}, "doubtful", "more false", "thresholds_only"),
        ({"alerts": {"time_in_false_alert": 0.4}}, "doubtful", "last long", "thresholds_only"),
        ({"protocol": "blocks"}, "doubtful", "doubt", "another day"),
        (
            {"alerts": {"episodes": 3, "episodes_caught": 3}},
            "doubtful",
            "doubt",
            "2 more of 'load'",
        ),
        ({"alerts": {"calm_hours": 0.25}}, "doubtful", "doubt", "15 more minutes of calm"),
        ({"warnings": ["Artefacts differ by label."]}, "doubtful", "doubt", "both states"),
    ],
)
def test_any_weakness_withholds_trust_and_names_what_to_record(changes, grade, words, to_record):
    conclusion = judged(**changes)
    assert conclusion.grade == grade
    assert words in conclusion.headline
    assert conclusion.advice.startswith("Do not rely") == (grade != "fair")
    assert to_record in conclusion.advice
    assert ". " not in conclusion.advice


def test_it_says_whom_the_score_holds_for():
    assert "each new to the model" in findings(SOUND)[0]
    assert "nothing about a new wearer" in findings(SOUND | {"protocol": "sessions"})[0]


@pytest.mark.parametrize(
    ("interval", "words"),
    [([0.81, 0.9], "clearly better"), ([0.5, 0.69], "clearly worse"), ([0.75, 0.9], "overlap")],
)
def test_all_features_differ_clearly_only_if_the_intervals_part(interval, words):
    everything = SOUND["all_features"] | {"balanced_accuracy_interval": interval}
    assert words in findings(SOUND | {"all_features": everything})[1]


@pytest.mark.parametrize("name", ["bundle-v1/plain.wakeband", "bundle-v2/robust.wakeband"])
def test_the_scores_that_an_earlier_release_stored_still_print(name):
    bundle = wakeband.Bundle.load(FIXTURES / name)
    scores, summary = bundle.scores, bundle_summary(bundle)
    assert f"{scores['balanced_accuracy']:.2f} [" in summary
    assert f"{scores['alerts']['episodes_caught']} of {scores['alerts']['episodes']}" in summary
    assert ("Road test" in summary) == ("road_test" in scores)
