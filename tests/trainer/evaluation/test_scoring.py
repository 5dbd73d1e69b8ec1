import dataclasses

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from tests.support.studies import windows_of
from wakeband_edge.alerts import AlertSettings
from wakeband_trainer.evaluation import intervals
from wakeband_trainer.evaluation.alerts import Episodes, alert_scores
from wakeband_trainer.evaluation.scores import window_scores
from wakeband_trainer.evaluation.streams import replay
from wakeband_trainer.training.thresholds import (
    Budget,
    ValidationStream,
    choose_thresholds,
    choose_timing,
)

AT_ONCE = AlertSettings("load", smoothing=0, min_duration=0, clear_after=0)


def streams_of(windows, scores, alert=AT_ONCE):
    scores = np.asarray(scores, dtype=float)
    return replay(windows, [np.arange(len(windows))], [np.c_[1 - scores, scores]], [alert])


def test_window_scores_agree_with_scikit_learn():
    windows = windows_of([(person, 0, [0] * 60 + [1] * 20) for person in range(4)])
    rng = np.random.default_rng(0)
    answers = np.clip(0.35 + 0.3 * windows.label + rng.normal(0, 0.2, len(windows)), 0, 1)
    answers[:16] = np.nan
    scores = window_scores(windows, streams_of(windows, answers), windows.person)
    true, found = windows.label[16:], answers[16:] > 0.5
    assert scores["balanced_accuracy"] == pytest.approx(
        metrics.balanced_accuracy_score(true, found)
    )
    assert scores["sensitivity"] == pytest.approx(metrics.recall_score(true, found))
    assert scores["specificity"] == pytest.approx(metrics.recall_score(true, found, pos_label=0))
    assert scores["f1"] == pytest.approx(metrics.f1_score(true, found))
    assert scores["confusion_matrix"] == metrics.confusion_matrix(true, found).tolist()
    assert scores["coverage"] == 0.95
    assert scores["people"]["p0"]["dropped"] == {"rest": 16}
    each = metrics.balanced_accuracy_score(true[-80:], found[-80:])
    assert scores["people"]["p3"]["balanced_accuracy"] == pytest.approx(each)


def test_alerts_are_counted_as_events():
    windows = windows_of([(0, 0, [0] * 100 + [1] * 20), (1, 0, [0] * 80 + [1] * 20)])
    answers = np.zeros(len(windows))
    answers[10:15] = answers[40:44] = answers[106:120] = 1
    scores = alert_scores(windows, streams_of(windows, answers), windows.person, budget=6)
    assert (scores["episodes"], scores["episodes_caught"], scores["false_alerts"]) == (2, 1, 2)
    assert scores["median_delay"] == 2 + 6 * 0.5
    assert scores["false_alerts_per_hour"] == pytest.approx(2 / 90 * 3600)
    assert scores["time_in_false_alert"] == pytest.approx(9 / 180)
    assert scores["calm_hours_needed"] == 0.5


def test_a_recording_that_folds_share_stays_whole_and_keeps_each_folds_thresholds():
    windows, answers = windows_of([(0, 0, [1] * 20)]), np.tile([0.25, 0.75], (10, 1))
    alerts = [dataclasses.replace(AT_ONCE, raise_above=level) for level in (0.7, 0.8)]
    whole = replay(windows, [np.arange(10, 20), np.arange(10)], [answers] * 2, alerts)
    assert whole.alerting.tolist() == [False] * 10 + [True] * 10
    assert [whole.alerts[fold].raise_above for fold in whole.fold] == [0.8] * 10 + [0.7] * 10


def test_a_persons_recordings_are_joined_so_that_the_score_must_climb_from_calm():
    windows = windows_of([(0, 0, [1] * 60), (0, 0, [0] * 200), (1, 0, [1] * 60)])
    slow = AlertSettings("load", smoothing=8, raise_above=0.6, min_duration=0)
    streams = streams_of(windows, windows.label, slow)
    episodes = Episodes(windows, streams, 1)
    # From 0 the average passes 0.6 after 8 ln(1 / 0.4) s, and from even odds after 8 ln(0.5 / 0.4).
    assert episodes.delays(streams.alerting).tolist() == [1.5 + 7.5, 1.5 + 2]


def test_an_alert_that_already_stood_is_no_catch():
    windows = windows_of([(0, 0, [0] * 20 + [-1] * 3 + [1] * 20), (1, 0, [0] * 20 + [1] * 20)])
    answers = np.ones(len(windows))
    answers[-10] = 0
    scores = alert_scores(windows, streams_of(windows, answers), windows.person, budget=6)
    assert (scores["episodes"], scores["episodes_caught"], scores["false_alerts"]) == (2, 1, 2)
    assert scores["median_delay"] == 2 + 11 * 0.5
    assert scores["time_in_false_alert"] == 1


def test_each_trial_with_a_file_is_an_episode_whose_score_must_climb_from_calm():
    windows = windows_of([(0, 0, [0] * 200)] + [(0, 0, [1] * 40)] * 5)
    slow = AlertSettings("load", smoothing=8, raise_above=0.6, min_duration=0)
    answers = np.repeat([0, 1, 0.55, 0.55, 0.55, 0.55], [200, *[40] * 5])
    answers[190] = 1
    streams = streams_of(windows, answers, slow)
    scores = alert_scores(windows, streams, windows.person, budget=6)
    assert (scores["episodes"], scores["episodes_caught"]) == (5, 1)
    assert scores["calm_hours"] == pytest.approx(100 / 3600)
    assert window_scores(windows, streams, windows.person)["confusion_matrix"][0] == [199, 1]
    streams = streams_of(windows, windows.label, slow)
    assert Episodes(windows, streams, 1).delays(streams.alerting).tolist() == [1.5 + 7.5] * 5


def test_a_false_alert_in_the_calm_before_a_trial_is_counted_once_and_catches_nothing():
    windows = windows_of([(0, 0, [0] * 20), (0, 0, [1] * 20), (0, 0, [1] * 20)])
    scores = alert_scores(windows, streams_of(windows, np.ones(60)), windows.person, budget=6)
    assert (scores["episodes"], scores["episodes_caught"], scores["false_alerts"]) == (2, 0, 1)


@pytest.mark.parametrize(("pause", "episodes"), [(3, 1), (60, 2)])
def test_trials_in_one_file_are_episodes_but_adjoining_spans_are_not(pause, episodes):
    windows = windows_of([(0, 0, [0] * 20 + [1] * 20 + [-1] * pause + [1] * 20)])
    answers = np.zeros(len(windows))
    answers[25:30] = 1
    scores = alert_scores(windows, streams_of(windows, answers), windows.person, budget=6)
    assert (scores["episodes"], scores["episodes_caught"]) == (episodes, 1)


def test_one_window_is_a_catch_but_the_alarm_stands_for_little_of_the_episode():
    windows = windows_of([(person, 0, [0] * 20 + [1] * 50) for person in range(2)])
    answers = np.zeros(len(windows))
    answers[30] = 1
    scores = alert_scores(windows, streams_of(windows, answers), windows.person, budget=6)
    assert (scores["time_in_true_alert"], scores["time_held_once_raised"]) == (1 / 100, 1 / 40)


def test_a_true_alert_may_linger_briefly_but_not_for_good():
    windows = windows_of([(0, 0, [1] * 40 + [0] * 100)])
    alert = AlertSettings("load", smoothing=2)
    brief, lasting = (
        alert_scores(windows, streams_of(windows, answers, alert), windows.person, budget=6)
        for answers in (windows.label, np.ones(140))
    )
    assert (brief["time_in_false_alert"], brief["false_alerts"]) == (0, 0)
    assert (lasting["time_in_false_alert"], lasting["false_alerts"]) == (0.84, 0)


def test_no_false_alert_is_not_taken_for_certainty():
    windows = windows_of([(person, 0, [0] * 50 + [1] * 5) for person in range(8)])
    scores = alert_scores(windows, streams_of(windows, windows.label), windows.person, budget=6)
    assert scores["time_in_false_alert_interval"] == pytest.approx((0, 0.324), abs=1e-3)
    assert scores["false_alerts_per_hour_interval"][1] > 6


def validation(windows, *scores):
    """A stream with the given scores of each model."""
    answers = np.stack([np.c_[1 - own, own] for own in scores])
    return [ValidationStream(windows, np.arange(len(windows)), 1, lambda rows: answers[:, rows])]


@pytest.mark.parametrize(
    ("budget", "threshold"), [(0.5, 0.92), (1.5, 0.82), (2.5, 0.72), (9, 0.55)]
)
def test_thresholds_are_the_lowest_within_the_budget(budget, threshold):
    windows = windows_of([(0, 0, [0] * 7200 + [1] * 10)])
    answers = np.zeros(len(windows))
    answers[[100, 200, 300]] = 0.915, 0.815, 0.715
    chosen = choose_thresholds(validation(windows, answers), AT_ONCE, Budget(budget, 0.05)).alert
    assert chosen.raise_above == threshold
    assert 0.5 < chosen.clear_below < threshold


@pytest.mark.parametrize(("share", "threshold"), [(0.05, 0.78), (0.2, 0.55)])
def test_one_alert_that_lasts_breaks_the_budget_of_time(share, threshold):
    windows = windows_of([(0, 0, [0] * 7200 + [1] * 10)])
    answers = np.where(np.arange(len(windows)) < 1000, 0.775, 0)
    chosen = choose_thresholds(validation(windows, answers), AT_ONCE, Budget(6, share))
    assert chosen.alert.raise_above == threshold


def test_a_noisier_fallback_gets_a_higher_threshold_of_its_own():
    windows = windows_of([(0, 0, [0] * 7200 + [1] * 10)])
    main, fallback = np.zeros((2, len(windows)))
    main[100], fallback[100], main[5000:] = 0.615, 0.815, np.nan
    chosen = choose_thresholds(validation(windows, main, fallback), AT_ONCE, Budget(0.5, 0.05))
    assert (chosen.alert.raise_above, chosen.offsets) == (0.62, [0, 0.2])


@pytest.mark.parametrize(("in_episodes", "can_alert"), [(0.9, True), (0.6, False)])
def test_a_fallback_that_hardly_reaches_its_threshold_cannot_alert(in_episodes, can_alert):
    windows = windows_of([(0, 0, [0] * 7200 + [1] * 100)])
    main, fallback = 0.9 * windows.label, in_episodes * windows.label
    fallback[100], fallback[-5:] = 0.7, 0.9
    chosen = choose_thresholds(validation(windows, main, fallback), AT_ONCE, Budget(0.5, 0.05))
    assert chosen.can_alert == [True, can_alert]


@pytest.mark.parametrize(("blip", "delay"), [(0, 2.0), (3, 3.5)])
def test_the_timing_is_as_quick_as_the_calm_signal_allows(blip, delay):
    windows = windows_of([(0, 0, [0] * 7200 + [1] * 60)])
    answers = 0.1 + 0.8 * windows.label
    for start in range(100, 7000, 100):
        answers[start : start + blip] = 0.9
    chosen = choose_timing(validation(windows, answers), AlertSettings("load"), Budget(6, 0.05))
    assert chosen.delay == delay


@pytest.mark.parametrize("count", [0, 1, 7, 300])
def test_intervals_agree_with_scipy(count):
    exact = stats.chi2.ppf([0.025, 0.975], [2 * count, 2 * count + 2]) / 2
    assert intervals.poisson_interval(count) == pytest.approx(np.nan_to_num(exact), rel=1e-6)
    wilson = stats.binomtest(count, count + 5).proportion_ci(method="wilson")
    assert intervals.wilson_interval(count, count + 5) == pytest.approx(wilson, abs=1e-6)
    shares = np.random.default_rng(count).uniform(0.49, 0.51, count + 2)
    student = stats.t.interval(0.95, count + 1, shares.mean(), stats.sem(shares))
    found = intervals.jackknife_interval(np.c_[shares, np.ones(count + 2)], lambda n: n[0] / n[1])
    assert found == pytest.approx(student, abs=1e-4)


def test_a_median_needs_six_values_for_an_interval():
    assert intervals.median_interval([1, 2, 3, 4, 5]) is None
    assert intervals.median_interval(list(range(1, 21))) == (6, 15)
