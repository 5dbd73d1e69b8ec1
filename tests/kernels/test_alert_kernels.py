"""The smoother and the trigger, against plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wakeband_kernels._core import Smoother, Trigger

HOP = 0.5
SCORES = st.sampled_from([math.nan, 0.1, 0.45, 0.55, 0.75, 0.9, 0.995])
RUNS = st.lists(
    st.tuples(st.integers(1, 30), SCORES, st.sampled_from([0, 0, -0.1, 0.2, 0.4])),
    min_size=1,
    max_size=12,
)


def stream(runs):
    """Times, scores and shifts, from runs of (hops, score, shift)."""
    counts, scores, shifts = zip(*runs, strict=True)
    scores, shifts = (np.repeat(np.array(each, float), counts) for each in (scores, shifts))
    return 2 + HOP * np.arange(len(scores)), scores, shifts


def twice(arrays):
    return [np.concatenate([each, each]) for each in arrays]


def plain_averages(times, scores, shifts, time_constant):
    kept = math.exp(-HOP / time_constant) if time_constant else 0
    averages, last = [], -math.inf
    for t, score, shift in zip(times, scores, shifts, strict=True):
        if math.isnan(score):
            averages.append((math.nan, 0))
            continue
        if t - last > 5 * time_constant + HOP:
            average = np.array([0.5, shift])
        average, last = kept * average + (1 - kept) * np.array([score, shift]), t
        averages.append(average)
    return np.transpose(averages)


def plain_alerts(times, scores, shifts, min_duration, smoothing, clear_after):
    """For thresholds of 0.7 and 0.5."""
    flags, active, hops_above, last_scored, settled_at = [], False, 0, 0, 0
    hops_below = 0
    for t, score, shift in zip(times, scores, shifts, strict=True):
        upper = min(0.7 + shift, 0.99)
        if math.isnan(score):
            hops_above *= t - last_scored <= 10
            hops_below *= t - last_scored <= 10
            if active and t - last_scored > 2 * smoothing:
                settled_at = t + 2 * smoothing
        else:
            last_scored = t
            if active:
                hops_below = 0 if score >= 0.5 + shift / 2 else hops_below + 1
                active = (hops_below - 1) * HOP < clear_after or t < settled_at
            else:
                hops_above = hops_above + 1 if score > upper else 0
                if (hops_above - 1) * HOP >= min_duration:
                    active, hops_above, hops_below = True, 0, 0
        flags.append(active)
    return flags


@given(RUNS, st.sampled_from([0, 0.5, 2, 8]))
def test_the_smoother_steps_and_replays_an_exponential_average(runs, time_constant):
    times, scores, shifts = stream(runs)
    expected = plain_averages(times, scores, shifts, time_constant)

    smoother = Smoother(2, time_constant, HOP)
    for index in np.flatnonzero(np.isfinite(scores)):
        found = smoother.update(times[index], [1 - scores[index], scores[index]], shifts[index])
        assert (found[1], smoother.shift) == pytest.approx(expected[:, index])
        assert sum(found) == pytest.approx(1)

    averages, moved = smoother.replay(*twice([times, np.c_[1 - scores, scores], shifts]))
    np.testing.assert_allclose([averages[:, 1], moved], np.tile(expected, 2), atol=1e-12)


@given(RUNS, st.sampled_from([0, 1, 3]), st.sampled_from([0, 2, 8]), st.sampled_from([0, 4]))
def test_the_trigger_steps_and_replays_the_plain_rules(runs, min_duration, smoothing, clear_after):
    windows = stream(runs)
    expected = plain_alerts(*windows, min_duration, smoothing, clear_after)
    trigger = Trigger(0.7, 0.5, min_duration, smoothing, clear_after)
    assert [trigger.update(*window) for window in zip(*windows, strict=True)] == expected
    assert trigger.replay(*twice(windows)).tolist() == 2 * expected


def test_no_shift_puts_an_alert_out_of_reach():
    assert Trigger(0.9, 0.7, 0, 0).update(2, 0.995, 0.5)
