"""Every feature against SciPy, PyWavelets or its definition, on top of a 60,000 uV offset."""

import numpy as np
import pytest
import pywt
from scipy import signal, special, stats

from tests.support.signal_path import CHANNELS, eeg, extract, filtered_windows, times
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features import FEATURE_SETS, feature_names
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter

SETTINGS = {
    "default": SignalSettings(),
    "short hop": SignalSettings(window=3, hop=0.25),
    "long hop": SignalSettings(window=3, hop=1),
    "uneven": SignalSettings(window=2.35, hop=0.3, mains=(50,)),
    "wide": SignalSettings(window=1, hop=1, passband=(0.5, 100)),
}


def spectral(x, y, settings):
    rate = settings.analysis_rate
    x, y = (series[len(series) % (rate // 2) :] for series in (x, y))

    def density(a, b):
        return signal.csd(a, b, rate, nperseg=rate, detrend=False)[1]

    def within(low, high):
        return (hertz >= max(low, settings.passband[0])) & (hertz < min(high, settings.passband[1]))

    hertz = np.arange(rate // 2 + 1)
    xx, yy, xy = density(x, x).real, density(y, y).real, density(x, y)
    whole = within(0, rate)
    total, other = xx[whole].sum(), yy[whole].sum()
    power = {name: xx[within(*edges)].sum() for name, edges in settings.bands.items()}
    values = {
        "F3.spectral_entropy": special.logit(stats.entropy(xx[whole], base=whole.sum())),
        "F3.peak_frequency": np.log(hertz[whole][xx[whole].argmax()]),
        "F3.mean_frequency": np.log(np.average(hertz[whole], weights=xx[whole])),
        "F3.engagement": np.log(power["beta"] / (power["alpha"] + power["theta"])),
        "F3.alert_stress": np.log((power["alpha"] + power["theta"]) / power["beta"]),
        "F3+F4.arousal": np.log((xx + yy)[13:30].sum() / (xx + yy)[8:13].sum()),
        "F3-F4.valence": np.log(power["alpha"] / yy[13:30].sum()),
        "F3-F4.lateral_index": (total - other) / (total + other),
        "F3-F4.plv": np.arctanh(plv(x, y, whole, rate)),
    }
    for name, edges in settings.bands.items():
        bins = within(*edges)
        coherency = xy[bins].sum() / np.sqrt(power[name] * yy[bins].sum())
        values |= {
            f"F3.{name}": np.log(power[name]),
            f"F3.{name}_rel": np.log(power[name] / total),
            **{f"F3.{name}/{b}": np.log(power[name] / power[b]) for b in power if b != name},
            f"F3-F4.{name}_asymmetry": np.log(power[name] / yy[bins].sum()),
            f"F3-F4.{name}_correlation": np.arctanh(coherency.real),
            f"F3-F4.{name}_coherence": np.arctanh(abs(coherency)),
            f"F3-F4.{name}_bipolar": np.log(density(x - y, x - y).real[bins].sum()),
            f"F3-F4.{name}_plv": np.arctanh(plv(x, y, bins, rate)),
        }
    return values


def residuals(windows, settings):
    """From the inverse of each band's covariance matrix."""
    rate, values = settings.analysis_rate, {}
    windows = windows[:, windows.shape[1] % (rate // 2) :]
    hertz, cross = signal.csd(windows[:, None], windows, rate, nperseg=rate, detrend=False)
    for name, (low, high) in settings.bands.items():
        covariance = cross[..., (hertz >= low) & (hertz < high)].real.sum(axis=-1)
        for rows in ([0, 1], [0, 2, 1], [2, 0, 1]):
            own = covariance[np.ix_(rows, rows)]
            place = "-".join(CHANNELS[row] for row in rows)
            left = 1 / np.linalg.inv(own)[0, 0]
            values[f"{place}.{name}_residual"] = np.log(left + own[0, 0] / 1000)
    return values


def plv(x, y, bins, rate):
    def phase(series):
        segments = np.lib.stride_tricks.sliding_window_view(series, rate)[:: rate // 2]
        band = np.fft.irfft(np.fft.rfft(segments * signal.get_window("hann", rate)) * bins)
        return np.angle(signal.hilbert(band))[:, rate // 4 : 3 * rate // 4 : 2]

    return abs(np.exp(1j * (phase(x) - phase(y))).mean())


def temporal(x, rate):
    steps = np.diff(x)
    mobility = steps.std() / x.std()
    shares = np.histogram(x, 16)[0] / len(x)
    lagged = np.correlate(x - x.mean(), x - x.mean(), "full")[len(x) - 1 :]
    lagged = lagged[: min(rate, len(x) // 2) + 1]
    crossing = np.flatnonzero(lagged < 0)[0]
    logged = {
        "activity": x.var(),
        "sd": x.std(),
        "energy": np.mean(x**2),
        "kurtosis": stats.kurtosis(x, fisher=False),
        "mobility": mobility,
        "complexity": np.diff(steps).std() / steps.std() / mobility,
        "peak_to_peak": np.ptp(x),
        "line_length": np.abs(steps).sum(),
        "katz": np.log(len(steps)) / np.log(np.abs(x - x[0]).max() / np.abs(steps).mean()),
        "teager": np.mean(x[1:-1] ** 2 - x[:-2] * x[2:]),
        "period": (crossing + lagged[crossing:].argmax()) / rate,
    }
    values = {name: np.log(value) for name, value in logged.items()} | {
        "mean": x.mean(),
        "sum": x.sum(),
        "skewness": stats.skew(x),
        "shannon_entropy": stats.entropy(shares),
        "renyi_entropy": -np.log(np.sum(shares**2)),
        "lyapunov": lyapunov(x, rate),
    }
    return {f"F3.{name}": value for name, value in values.items()}


def lyapunov(x, rate):
    lag = rate // 64
    points = np.lib.stride_tricks.sliding_window_view(x, 6 * lag + 1)[:, ::lag]
    count = len(points) - 3 * lag
    growths = []
    for point in np.arange(32) * count // 32:
        before = np.sum((points[:count] - points[point]) ** 2, axis=1)
        before[np.abs(np.arange(count) - point) <= 6 * lag] = np.inf
        after = np.sum((points[before.argmin() + 3 * lag] - points[point + 3 * lag]) ** 2)
        growths.append(np.log((after + 1e-6) / (before.min() + 1e-6)) / 2)
    return np.mean(growths) * rate / (3 * lag)


def wavelets(x, rate):
    depth = {128: 4, 256: 5}[rate]
    levels = [f"a{depth}", *(f"d{level}" for level in range(depth, 0, -1))]
    values = {}
    for level, series in zip(levels, pywt.wavedec(x, "db4", level=depth), strict=True):
        values[f"F3.{level}_sd"] = np.log(series.std())
        values[f"F3.{level}_mean"] = series.mean()
        values[f"F3.{level}_skewness"] = stats.skew(series)
        values[f"F3.{level}_kurtosis"] = np.log(stats.kurtosis(series, fisher=False))
    return values


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_every_feature_matches_its_reference(settings):
    rate = settings.analysis_rate
    samples = eeg(rate, 6, top=settings.passband[1]) + 60_000
    expected = [
        spectral(x, y, settings)
        | temporal(x, rate)
        | wavelets(x, rate)
        | residuals(np.array([x, y, z]), settings)
        for x, y, z in filtered_windows(samples, settings)
    ]
    offered = feature_names(FEATURE_SETS, ["F3", "F4"], settings)
    assert {name for name in offered if name.startswith("F3")} <= set(expected[0])
    _, values, faults = extract(list(expected[0]), samples, rate, settings)
    assert not faults.any()
    for column, name in enumerate(expected[0]):
        reference = [window[name] for window in expected]
        np.testing.assert_allclose(values[:, column], reference, 1e-4, 2e-4, err_msg=name)


def test_a_sine_gives_the_known_answers():
    samples = 20 * np.sin(2 * np.pi * 8 * times(250) + np.array([[0], [1], [2]]))
    expected = {
        "F3.activity": np.log(200),
        "F3.period": np.log(1 / 8),
        "F3.peak_frequency": np.log(8),
        "F3.complexity": 0,
        "F3.kurtosis": np.log(1.5),
        "F3-F4.alpha_correlation": np.arctanh(np.cos(1)),
        "F3-F4.alpha_plv": np.arctanh(0.9999),
    }
    values = extract(list(expected), samples, 250)[1][-1]
    np.testing.assert_allclose(values, list(expected.values()), atol=0.01)


def test_a_residual_ignores_what_the_other_electrodes_share():
    own, *others = np.random.default_rng(0).normal(0, 10, (4, 2560))
    info = StreamInfo(256, ("Cz", *CHANNELS))

    def powers(first):
        names = ["Cz-F3-F4-O1.beta_residual", "Cz.beta"]
        chunk = Chunk(np.array([first, *others]), 0.0)
        return Extractor(names, SignalSettings(), info).extract([chunk])[1].T

    alone, mixed = powers(own), powers(own + np.array([1, -1, 2]) @ others)
    np.testing.assert_allclose(mixed[0], alone[0], atol=0.02)
    assert (mixed[1] - alone[1]).min() > 1


def test_a_bridged_electrode_keeps_a_steady_residual_and_explains_nothing_more():
    samples = eeg(256)
    samples[2] = 0.7 * samples[1]
    names = ["F4-O1.alpha_residual", "F4.alpha", "F3-F4-O1.alpha_residual", "F3-F4.alpha_residual"]
    bridged, power, given_both, given_one = extract(names, samples, 256)[1].T
    np.testing.assert_allclose(bridged, power + np.log(1e-3), atol=1e-4)
    np.testing.assert_allclose(given_both, given_one, atol=1e-4)


def test_a_spatial_filter_equals_mixing_the_source():
    matrix = np.eye(3) - np.random.default_rng(0).uniform(0, 0.4, (3, 3))
    settings = SignalSettings(spatial=SpatialFilter(CHANNELS[::-1], matrix[::-1, ::-1].tolist()))
    names = ["F4.alpha", "F3.mobility", "F4-O1.beta_coherence"]
    mixed = extract(names, matrix @ eeg(256), 256)[1]
    np.testing.assert_allclose(extract(names, eeg(256), 256, settings)[1], mixed, atol=1e-4)
