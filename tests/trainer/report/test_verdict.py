import pytest

from wakeband_trainer.report.wording import verdict_on


def judged(training, *, alerts=(), unseen_people=True, **changes):
    sound = {
        "episodes": 10,
        "episodes_caught": 9,
        "false_alerts_per_hour": 1,
        "time_in_false_alert": 0.01,
    }
    scores = {
        **training.bundle.scores,
        "balanced_accuracy_interval": [0.7, 0.8],
        "warnings": [],
        "alerts": training.bundle.scores["alerts"] | sound | dict(alerts),
    }
    return verdict_on(scores | changes, unseen_people=unseen_people)


@pytest.mark.parametrize(
    ("changes", "grade", "words"),
    [
        ({}, "fair", "Clearly better"),
        ({"balanced_accuracy_interval": [0.5, 0.9]}, "poor", "Not clearly"),
        ({"balanced_accuracy_interval": None}, "poor", "Not clearly"),
        ({"alerts": {"episodes_caught": 4}}, "poor", "miss most"),
        ({"alerts": {"false_alerts_per_hour": 7}}, "doubtful", "more false alerts"),
        ({"alerts": {"time_in_false_alert": 0.4}}, "doubtful", "last long"),
        ({"warnings": ["Artefacts differ by label."]}, "doubtful", "doubt"),
    ],
)
def test_any_weakness_withholds_trust(training, changes, grade, words):
    verdict = judged(training, **changes)
    assert verdict.grade == grade
    assert words in verdict.headline
    assert verdict.advice.startswith("Do not rely") == (grade != "fair")


def test_it_says_whom_the_score_holds_for(training):
    assert "each new to the model" in judged(training).findings[0]
    assert "nothing about a new wearer" in judged(training, unseen_people=False).findings[0]


@pytest.mark.parametrize(
    ("interval", "words"),
    [([0.81, 0.9], "clearly better"), ([0.5, 0.69], "clearly worse"), ([0.75, 0.9], "overlap")],
)
def test_all_features_differ_clearly_only_if_the_intervals_part(training, interval, words):
    everything = training.bundle.scores["all_features"] | {"balanced_accuracy_interval": interval}
    assert words in judged(training, all_features=everything).findings[1]
