"""The eyelid detector's loops, against SciPy."""

import numpy as np
import pytest
from scipy import signal

from wakeband_edge.eyelids import pulses
from wakeband_edge.eyelids.pulses import AFTER, BEFORE, HOLD, RATE, EyePulse


@pytest.mark.parametrize("rate", [128, 173.61, 250, 1000])
@pytest.mark.parametrize("coupling", [0, 0.16, 1.5])
def test_the_trace_is_the_filtered_signal_at_its_own_rate(rate, coupling):
    samples = np.random.default_rng(0).normal(5000, 50, (2, 2000))
    shelf = signal.bilinear([1, 2 * np.pi * coupling], [1, 2 * np.pi * pulses.HIGH_PASS], rate)
    low_pass = signal.butter(4, pulses.LOW_PASS, fs=rate, output="sos")
    filtered = signal.lfilter(*shelf, signal.sosfilt(low_pass, samples - samples[:, :1]))
    positions = np.arange(int(1999 * RATE / rate) + 1) * rate / RATE
    expected = [np.interp(positions, np.arange(2000), row) for row in filtered]
    np.testing.assert_allclose(pulses.trace_of(samples, rate, coupling), expected, atol=1e-5)


def test_a_side_that_comes_back_at_another_offset_makes_no_pulse():
    samples = np.repeat([[100.0, np.nan, 900.0], [np.inf, 50.0, 50.0]], 250, axis=1)
    assert np.abs(pulses.trace_of(samples, 250, 0)).max() < 1e-6


def test_a_corrupt_sample_makes_no_pulse():
    samples = np.full((2, 500), 30_000.0)
    samples[0, 100] = samples[1, 200:210] = 0
    assert np.abs(pulses.trace_of(samples, 250, 0)).max() < 1e-6


def test_the_noise_is_each_sides_rms():
    samples = np.random.default_rng(0).normal(0, [[30], [120]], (2, 15000))
    own, trace = pulses.design_filter(250, 1.5), np.empty((2, 2401))
    own.run(samples, trace, 0)
    np.testing.assert_allclose(pulses.noise_of(own), trace[:, :2400].std(axis=1), rtol=0.4)


def test_peaks_are_the_local_extremes_that_stand_out_from_the_median():
    left, right = np.random.default_rng(0).normal(70, 20, (2, 2000))
    mean, expected = (left + right) / 2, []
    for sign in (1, -1):
        for i in signal.argrelmax(sign * mean, order=4)[0]:
            if BEFORE <= i < 1900:
                beyond = sign * (mean[i] - np.median(mean[i - BEFORE : i + AFTER + 1]))
                expected += [i] * int(beyond >= 27)
    assert len(expected) > 50
    assert pulses.peaks_of(left, right, BEFORE, 1900, 9) == sorted(expected)


@pytest.mark.parametrize("height", [-300, 120])
@pytest.mark.parametrize("seconds", [0.2, 0.8])
def test_a_pulse_gives_back_the_movement_that_caused_it(height, seconds):
    times = np.arange(1500) / 250
    level = height * np.interp(times, [2, 2.1, 2 + seconds, 2.1 + seconds], [0, 1, 1, 0])
    trace = pulses.trace_of(np.array([1.2 * level, 0.8 * level]), 250, 0)
    peak = int((height * trace[0]).argmax())
    pulse = EyePulse.from_trace(*trace[:, peak - BEFORE : peak + HOLD + 1] + [[40], [-15]])
    assert pulse.height == pytest.approx(height, rel=0.08)
    assert pulse.duration == pytest.approx(seconds, abs=0.02)
    assert pulse.asymmetry == pytest.approx(0.2, abs=0.01)
