"""What must not change a feature: chunking, the source's rate, other channels, other features."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.signal_path import CHANNELS, DEFAULTS, eeg, extract, times
from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features import FEATURE_SETS, feature_names
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter

EVERYTHING = feature_names(FEATURE_SETS, CHANNELS, DEFAULTS)
SAMPLES = eeg(250)
WHOLE = extract(EVERYTHING, SAMPLES, 250)


@given(st.lists(st.integers(0, 2000), max_size=30), st.sampled_from("CF"))
def test_chunking_changes_no_bit(cuts, order):
    edges = pairwise([0, *sorted(cuts), 2000])
    chunks = [Chunk(np.array(SAMPLES[:, a:b], order=order), a / 250) for a, b in edges]
    cut = Extractor(EVERYTHING, DEFAULTS, StreamInfo(250, CHANNELS)).extract(chunks)
    for found, expected in zip(cut, WHOLE, strict=True):
        np.testing.assert_array_equal(found, expected)


@given(st.lists(st.integers(0, len(EVERYTHING) - 1), min_size=1, max_size=6, unique=True))
def test_other_features_and_unread_channels_change_no_bit(columns):
    extractor = Extractor([EVERYTHING[i] for i in columns], DEFAULTS, StreamInfo(250, CHANNELS))
    read = np.isin(CHANNELS, extractor.electrodes)[:, None]
    values = extractor.extract([Chunk(np.where(read, SAMPLES, np.nan), 0.0)])[1]
    np.testing.assert_array_equal(values, WHOLE[1][:, columns])


@pytest.mark.parametrize("rate", [100, 125, 128, 160, 199.7, 256, 500, 1000, 2048])
def test_all_rates_give_nearly_the_same_features(rate):
    names = feature_names(["bands", "time", "coherence"], CHANNELS, DEFAULTS)
    t, values, _ = extract(names, eeg(rate) + 60_000, rate)
    np.testing.assert_array_equal(t, np.arange(2, 8.1, 0.5))
    np.testing.assert_allclose(values[6:], extract(names, SAMPLES, 250)[1][6:], atol=0.01)


@pytest.mark.parametrize(("rate", "hertz"), [(125, 60), (250, 50), (256, 60), (500, 120)])
def test_mains_and_its_harmonics_are_removed(rate, hertz):
    names = feature_names(["bands", "time"], CHANNELS, DEFAULTS)
    humming = eeg(rate) + 300 * np.sin(2 * np.pi * hertz * times(rate))
    clean = extract(names, eeg(rate), rate)[1]
    np.testing.assert_allclose(extract(names, humming, rate)[1][6:], clean[6:], atol=0.05)


def test_a_gap_starts_afresh():
    chunks = [Chunk(3 * SAMPLES[:, :777], 0.0), Chunk(SAMPLES, 10.0, "samples lost")]
    t, values, _ = Extractor(EVERYTHING, DEFAULTS, StreamInfo(250, CHANNELS)).extract(chunks)
    np.testing.assert_array_equal(t, [2, 2.5, 3, *(10 + WHOLE[0])])
    np.testing.assert_array_equal(values[3:], WHOLE[1])


@pytest.mark.parametrize(("bad", "count"), [(np.nan, 40), (np.inf, 40), (-1e300, 1)])
def test_bad_samples_spoil_only_their_own_channel_and_windows(bad, count):
    samples = SAMPLES.copy()
    samples[1, 700 : 700 + count] = bad
    t, values, _ = extract(EVERYTHING, samples, 250)
    reads = np.array(["F4" in name for name in EVERYTHING])
    np.testing.assert_array_equal(values[:, ~reads], WHOLE[1][:, ~reads])
    np.testing.assert_array_equal(~np.isfinite(values), np.outer((t >= 3) & (t < 5), reads))
    alpha = EVERYTHING.index("F4.alpha")
    np.testing.assert_allclose(values[t >= 5.5, alpha], WHOLE[1][t >= 5.5, alpha], atol=0.01)


def test_a_spatial_filter_needs_every_electrode():
    settings = SignalSettings(spatial=SpatialFilter(CHANNELS, (np.eye(3) - 1 / 3).tolist()))
    samples = SAMPLES * [[1], [1], [0]]
    assert np.isnan(extract(["F3.alpha"], samples, 250, settings)[1]).all()
    with pytest.raises(InputError, match="lacks O1"):
        Extractor(["F3.alpha"], settings, StreamInfo(250, CHANNELS[:2]))


@given(
    window=st.floats(1, 3),
    hop=st.floats(0.05, 1),
    rate=st.floats(100, 600),
    twins=st.booleans(),
)
def test_any_timing_gives_a_finite_window_every_hop(window, hop, rate, twins):
    samples = np.random.default_rng(0).normal(0, 10, (3, int(4 * rate)))
    samples[1] = samples[0 if twins else 1]
    t, values, _ = extract(EVERYTHING, samples, rate, SignalSettings(window=window, hop=hop))
    np.testing.assert_allclose(t, window + hop * np.arange(len(t)))
    assert t[-1] - 1e-6 <= samples.shape[1] / rate < t[-1] + hop
    assert np.isfinite(values).all()


def test_a_slow_source_carries_only_low_features():
    slow = extract(["F3.alpha"], eeg(64, top=20), 64)[1]
    fast = extract(["F3.alpha"], eeg(256, top=20), 256)[1]
    np.testing.assert_allclose(slow[4:], fast[4:], atol=0.03)  # the short resampler ripples
    with pytest.raises(InputError, match=r"64 Hz.*F3\.gamma reads up to 45 Hz.*100 Hz or more"):
        extract(["F3.alpha", "F3.gamma"], eeg(64), 64)


def test_chunks_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match="3 rows"):
        extract(["O1.alpha"], SAMPLES[:2], 250)


def test_a_plan_too_large_for_an_edge_is_refused():
    settings = SignalSettings(window=60, hop=0.0625, passband=(1, 200))
    info = StreamInfo(500, tuple(f"E{number}" for number in range(128)))
    with pytest.raises(InputError, match="MB of buffers"):
        Extractor(feature_names(["bands"], info.channels, settings), settings, info)
