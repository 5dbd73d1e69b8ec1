"""The levels of eye and muscle activity, against SciPy and against what they are for."""

import numpy as np
import pytest
from scipy import signal

from tests.support.signal_path import CHANNELS, DEFAULTS, eeg, filtered_windows, times
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings


def levels(samples, rate, settings=DEFAULTS):
    """Shape (2, n_windows, n_channels)."""
    extractor = Extractor([], settings, StreamInfo(rate, CHANNELS), electrodes=CHANNELS)
    rows = extractor.extract([Chunk(samples, 0.0)], with_levels=True)[1]
    return rows.reshape(len(rows), 2, -1).swapaxes(0, 1)


@pytest.mark.parametrize(
    "settings",
    [
        DEFAULTS,
        SignalSettings(window=1),
        SignalSettings(window=2.3),
        SignalSettings(passband=(1, 90)),
    ],
    ids=["default", "short", "odd length", "256 Hz"],
)
def test_the_levels_agree_with_scipy(settings):
    rate = settings.analysis_rate
    windows = filtered_windows(eeg(rate), settings)
    means = signal.convolve(windows, np.full((1, 1, rate // 8), 8 / rate), "valid")
    eye = np.ptp(means[..., :: -rate // 16], axis=-1)
    taps = np.poly(np.exp(2j * np.pi * np.array([0, 10, -10]) / 128)).real
    taps = signal.upfirdn([1], taps, up=rate // 128)
    taps /= np.abs(signal.freqz(taps, worN=[35], fs=rate)[1])
    muscle = np.sqrt(np.mean(signal.convolve(windows, taps[None, None], "valid") ** 2, axis=-1))
    np.testing.assert_allclose(levels(eeg(rate), rate, settings), np.log([eye, muscle]), atol=1e-3)


@pytest.mark.parametrize("rate", [125, 256, 500])
@pytest.mark.parametrize(
    ("added", "raised"),
    [
        (lambda t: 150 * np.exp(-(((t - 4.2) / 0.07) ** 2) / 2), [True, False]),
        (lambda t: 20 * np.sin(2 * np.pi * 35 * t), [False, True]),
        (lambda t: 20 * np.sin(2 * np.pi * 10 * t), [False, False]),
        (lambda t: 200 * np.sin(2 * np.pi * 60 * t), [False, False]),
    ],
    ids=["blink", "muscle", "alpha", "mains"],
)
def test_each_level_rises_only_with_its_own_artefact_on_its_own_electrode(rate, added, raised):
    samples = eeg(rate)
    samples[1] += added(times(rate))
    rise = (levels(samples, rate) - levels(eeg(rate), rate))[:, 6]  # the window from 3 to 5 s
    assert not rise[:, [0, 2]].any()
    assert np.where(raised, rise[:, 1] > 0.8, rise[:, 1] < 0.3).all()


def test_a_gated_electrode_has_no_levels():
    found = levels(eeg(256) * [[1], [0], [1]], 256)
    assert (np.isnan(found) == [False, True, False]).all()
