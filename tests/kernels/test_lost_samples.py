"""Short losses are filled in by linear prediction, within bounds."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from tests.support.drives import arriving, without
from tests.support.signal_path import CHANNELS, DEFAULTS, eeg, extract, times
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features import feature_names
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.quality import Fault

NAMES = feature_names(["bands", "time"], CHANNELS, DEFAULTS)
BANDS = feature_names(["bands"], CHANNELS, DEFAULTS)


def burg(x, order):
    """The whitening filter, as in Kay's Modern Spectral Estimation."""
    a, forward, backward = np.ones(1), x[1:], x[:-1]
    for _ in range(order):
        reflection = -2 * forward @ backward / (forward @ forward + backward @ backward)
        a = np.r_[a, 0] + reflection * np.r_[0, a[::-1]]
        forward, backward = forward + reflection * backward, backward + reflection * forward
        forward, backward = forward[1:], backward[:-1]
    return a


def filled(row, start, end, rate):
    """Each hop's part of the gap is predicted from the 0.4 s before it, and led on to the next
    real sample if that has arrived by the end of the hop.
    """
    row, hop = row.copy(), rate // 2
    for low, high in pairwise([start, *(at for at in range(start + 1, end) if at % hop == 0), end]):
        past = row[max(low - int(0.4 * rate), 0) : low]
        steps, count = np.diff(past), high - low
        a = burg(steps, min(len(past) // 3, 32))
        ahead, _ = signal.lfilter(
            [1], a, np.zeros(count + 1), zi=signal.lfiltic([1], a, steps[::-1])
        )
        path = past[-1] + np.cumsum(ahead)
        if high % hop:
            path += (row[high] - path[-1]) * np.arange(1, count + 2) / (count + 1)
        row[low:high] = path[:-1]
    return row


def noisy_eeg(rate):
    samples = eeg(rate)
    return samples + np.random.default_rng(0).normal(0, 1, samples.shape)


def extractor(rate):
    return Extractor(NAMES, DEFAULTS, StreamInfo(rate, CHANNELS))


@pytest.mark.parametrize("rate", [128, 250])
@pytest.mark.parametrize(
    ("hop", "offset", "count"),
    [(6, 20, 1), (6, 20, 12), (6, 0, 12), (6, -12, 12), (6, -5, 12), (0, 20, 3)],
    ids=["one", "a packet", "starts a hop", "ends a hop", "across hops", "little history"],
)
def test_the_fill_is_burgs_prediction(rate, hop, offset, count):
    samples, start = noisy_eeg(rate), hop * (rate // 2) + offset
    _, found, faults = extract(NAMES, without(samples, (start, count)), rate)
    expected = np.array([filled(row, start, start + count, rate) for row in samples])
    assert not faults.any()
    np.testing.assert_allclose(found, extract(NAMES, expected, rate)[1], atol=1e-4)


def test_the_fill_carries_strong_hum_across_where_a_straight_line_would_not():
    samples = noisy_eeg(256) + 500 * np.sin(2 * np.pi * 50 * times(256))
    straight = samples.copy()
    straight[:, 799:813] = np.linspace(samples[:, 799], samples[:, 812], 14).T
    whole, predicted, line = (
        extract(BANDS, each, 256)[1] for each in (samples, without(samples, (800, 12)), straight)
    )
    assert np.abs(predicted - whole).max() < 0.4
    assert np.nanmax(np.abs(line - whole)) > 2


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(
    "start", [800, 890, 896], ids=["within a hop", "across hops", "starts one"]
)
def test_a_loss_is_filled_up_to_a_tenth_of_a_second_and_no_further(start, value):
    longest = 28  # 0.109 s
    assert not extract([], without(eeg(256), (start, longest), value=value), 256)[2].any()
    t, _, faults = extract([], without(eeg(256), (start, longest + 1), value=value), 256)
    last = (start + longest) / 256
    spoilt = (t > last) & (t - 2 <= last)
    np.testing.assert_array_equal(faults.T, [spoilt * Fault.NOT_FINITE] * 3)


@pytest.mark.parametrize(("count", "spoilt"), [(19, []), (20, [4.0])])
def test_at_most_15_per_cent_of_a_window_is_filled(count, spoilt):
    gaps = [(start, count) for start in (560, 690, 820, 950)]  # all lie in the window from 2 to 4 s
    t, _, faults = extract([], without(eeg(256), *gaps), 256)
    assert t[(faults == Fault.NOT_FINITE).all(axis=1)].tolist() == spoilt
    assert np.count_nonzero(faults) == 3 * len(spoilt)


def test_a_loss_with_nothing_to_predict_it_from_is_not_filled():
    t, _, faults = extract([], without(eeg(256), (3, 1)), 256)
    assert t[faults.any(axis=1)].tolist() == [2]


def test_only_the_windows_that_hold_filled_samples_say_so():
    windows = extractor(256).push(Chunk(without(eeg(256), (800, 12)), 0.0))
    assert [window.t for window in windows if window.filled] == [3.5, 4, 4.5, 5]


@settings(max_examples=20)
@given(
    gaps=st.dictionaries(st.integers(0, 29), st.integers(1, 27), max_size=8),
    cuts=st.lists(st.integers(1, 1999), max_size=20),
)
def test_lost_samples_and_nan_give_the_same_windows_however_they_are_cut(gaps, cuts):
    samples = without(noisy_eeg(250), *((30 + 60 * slot, count) for slot, count in gaps.items()))
    found = extractor(250).extract(arriving(samples, 250, cuts), with_levels=True)
    expected = extractor(250).extract([Chunk(samples, 0.0)], with_levels=True)
    assert len(found[0]) == 13
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(0, 999), st.integers(1, 20)), max_size=25))
def test_a_window_that_passes_has_finite_features_and_few_filled_samples(gaps):
    samples = without(noisy_eeg(128), *gaps)
    t, values, faults = extract(NAMES, samples, 128)
    good = ~faults.any(axis=1)
    assert np.isfinite(values[good]).all()
    for end in (128 * t[good]).astype(int):
        assert np.isnan(samples[0, end - 256 : end]).mean() <= 0.15


def test_a_longer_gap_starts_afresh():
    chunks = arriving(without(eeg(256), (768, 32)), 256)
    assert extractor(256).extract(chunks)[0][:5].tolist() == [2, 2.5, 3, 5.125, 5.625]
