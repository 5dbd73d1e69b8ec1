import re

import numpy as np

from tests.support.studies import windows_of
from wakeband_edge.alerts import AlertSettings
from wakeband_trainer.evaluation.streams import replay
from wakeband_trainer.report.timelines import timelines

ALERT = AlertSettings(
    "load", smoothing=0, raise_above=0.8, clear_below=0.3, min_duration=0, clear_after=0
)


def streams_of(windows, scores):
    return replay(windows, [np.arange(len(windows))], [np.c_[1 - scores, scores]], [ALERT])


def spans(path):
    return [(int(start), int(stop)) for start, stop in re.findall(r"M(\d+) \d+H(\d+)", path)]


def test_labels_alerts_and_gaps_lie_where_they_happened():
    windows = windows_of([(0, 0, [0] * 20 + [1] * 20)])
    scores = np.repeat([0.1, np.nan, 0.1, 0.9], [5, 5, 15, 15])
    (line,) = timelines(windows, streams_of(windows, scores), windows.people)
    assert {name: spans(path) for name, path in line.labels.items()} == {
        "rest": [(0, 20)],
        "load": [(20, 40)],
    }
    assert spans(line.unclassified) == [(5, 10)]
    assert spans(line.alerts) == [(25, 40)]
    assert re.findall(r"M(\d+) (\d+)", line.score) == [("0", "90"), ("10", "90")]
    assert (line.raise_above, line.clear_below) == ("M0 20H40", "M0 70H40")


def test_a_long_recording_stays_small_and_keeps_a_brief_alert():
    windows = windows_of([(0, 0, [0] * 60_000)])
    scores = np.random.default_rng(0).uniform(0, 0.2, len(windows))
    scores[30_000:30_002] = 1
    (line,) = timelines(windows, streams_of(windows, scores), windows.people)
    assert len(line.score) < 3000
    assert spans(line.alerts) == [(line.columns // 2, line.columns // 2 + 1)]


def test_the_blocks_of_a_recording_share_a_timeline_and_keep_their_thresholds():
    windows, even = windows_of([(0, 0, [0] * 20)]), np.full((10, 2), 0.5)
    rows, alerts = [np.arange(10, 20), np.arange(10)], [ALERT, AlertSettings("load")]
    blocks = replay(windows, rows, [even, even], alerts)
    (line,) = timelines(windows, blocks, windows.people)
    assert line.raise_above == "M10 20H20M0 30H10"
    assert line.score.count("M") == 2


def test_of_many_people_the_sample_runs_from_the_first_to_the_last():
    windows = windows_of([(person, 0, [0, 1]) for person in range(240)])
    lines = timelines(windows, streams_of(windows, np.zeros(480)), windows.people[::-1])
    assert len(lines) == 48
    assert (lines[0].people, lines[-1].people) == (["p239"], ["p0"])
