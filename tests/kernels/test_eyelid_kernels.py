from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from wakeband_edge.eyelids.features import (
    CONTEXT,
    FRAME_WIDTH,
    RATE,
    design_features,
    design_resampler,
    frames_of,
    resampled,
)

PULSE, LEVEL, SLOW, ALPHA, BETA, NOISE, MISSING = slice(0, 4), 4, 5, 6, 7, 8, 9


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 30, (4, count))


def shelf(x, undone, applied):
    return signal.lfilter(
        *signal.bilinear([1, 2 * np.pi * undone], [1, 2 * np.pi * applied], RATE), x
    )


@pytest.mark.parametrize("rate", [100, 128, 250, 1000])
def test_the_resampler_agrees_with_scipy(rate):
    x = noise(4 * rate) + 5000
    y = signal.sosfilt(signal.butter(6, 28, fs=rate, output="sos"), x - x[:, :1])
    for hertz in (50, 60):
        if hertz < rate / 2:
            y = signal.lfilter(*signal.iirnotch(hertz, hertz / 8, rate), y)
    found = resampled(x, rate)
    at = np.arange(found.shape[1]) * rate / RATE
    expected = np.array([np.interp(at, np.arange(4 * rate), row) for row in y]) + x[:, :1]
    assert found.shape[1] == 4 * RATE
    assert np.isnan(found[:, :8]).all()
    np.testing.assert_allclose(found[:, 10:], expected[:, 10:], atol=1e-6)


@pytest.mark.parametrize("coupling", [0, 0.38, 1.5])
def test_the_features_agree_with_scipy(coupling):
    x = noise(20 * RATE) - 900
    blocked = shelf(-1.5 * (x - x[:, :1]), 0, 0.04)
    fast = shelf(blocked, coupling, 1.5)
    pulse = signal.sosfilt(signal.butter(2, 12, fs=RATE, output="sos"), fast)
    pulse = pulse.reshape(4, -1, 4, 2).mean(axis=3)

    def mean(rows):
        return rows.reshape(4, -1, 8).mean(axis=2)

    def envelope(band):
        power = mean(
            signal.sosfilt(signal.butter(2, band, "band", fs=RATE, output="sos"), fast) ** 2
        )
        return (np.log(signal.lfilter([0.4], [1, -0.6], power) + 0.3) - 3) / 2

    theta, alpha, beta = map(envelope, [(4, 7), (8, 13), (16, 28)])
    frames = frames_of(x, coupling, -1.5)
    for side in (0, 1):
        lid, back = frames[:, 10 * side :], frames[:, 20 + 5 * side :]
        found = [*lid[:, : BETA + 1].T, *back[:, :4].T]
        expected = [
            *np.arcsinh(pulse[side].T / 30),
            np.arcsinh(mean(shelf(blocked, coupling, 0.4))[side] / 60),
            np.arcsinh(mean(shelf(blocked, coupling, coupling / 4))[side] / 120),
            *(alpha[side], beta[side], np.arcsinh(pulse[2 + side, :, 2] / 30)),
            *(theta[2 + side], alpha[2 + side], beta[2 + side]),
        ]
        np.testing.assert_allclose(found, expected, atol=1e-4)
        median = np.median(np.abs(pulse[side]))
        assert 8 * np.exp(lid[100:, NOISE].mean()) == pytest.approx(median, rel=0.15)
    assert frames[:, -1] == pytest.approx(np.sqrt(coupling))


def test_a_row_is_the_latest_frames():
    frames, rows = (frames_of(noise(160), 0, n_frames=count) for count in (1, CONTEXT))
    np.testing.assert_array_equal(rows[-1], frames[-CONTEXT:].ravel())
    assert not rows[0, :-FRAME_WIDTH].any()


def test_lost_packets_are_filled_in_without_cutting_the_hum():
    clean = noise(2560) / 10 + 300 * np.sin(2 * np.pi * 60 * np.arange(2560) / 256)
    damaged = clean.copy()
    for start in range(300, 2500, 131):
        damaged[:, start : start + 12] = np.nan
    damaged[2, 1000] = 700_000
    assert np.abs(resampled(damaged, 256) - resampled(clean, 256))[:, 10:].max() < 15


def test_a_longer_gap_is_missing_on_its_own_channel():
    x = noise(1250)
    x[1, 500:625] = np.nan
    missing = np.isnan(resampled(x, 250))[:, 10:]
    assert missing.sum(axis=1).tolist() == [0, pytest.approx(0.49 * RATE, abs=2), 0, 0]


@pytest.mark.parametrize(("seconds", "kept"), [(1, True), (4, False)])
def test_a_step_is_kept_across_a_short_gap_only(seconds, kept):
    x = np.zeros((4, 10 * RATE))
    x[:, 2 * RATE :] = 300
    x[:, 2 * RATE : (2 + seconds) * RATE] = np.nan
    frames = frames_of(x, 0)
    assert frames[:, MISSING].sum() == 10 * seconds
    assert (frames[:, PULSE].max() > 1) == kept


@given(st.lists(st.integers(0, 1500), max_size=8), st.lists(st.integers(0, 1499), max_size=6))
def test_how_the_samples_are_cut_changes_nothing(cuts, gaps):
    x = noise(1500)
    for index, start in enumerate(gaps):
        x[index % 4, start : start + 3**index] = np.nan
    resampler, features, found = design_resampler(250, range(4)), design_features(0.2, 1), []
    out, rows = np.empty((4, 500)), np.empty((61, CONTEXT * FRAME_WIDTH), np.float32)
    for a, b in pairwise(sorted([0, *cuts, 1500])):
        count = features.run(out, resampler.run(x[:, a:], b - a, out, 0), rows)
        found.append(rows[:count].copy())
    whole = frames_of(resampled(x, 250), 0.2, n_frames=CONTEXT)
    assert np.isfinite(whole).all()
    np.testing.assert_array_equal(np.vstack(found), whole)
