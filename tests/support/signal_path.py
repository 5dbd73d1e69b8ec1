"""Signals to feed the extractor, and its filters done again with SciPy."""

import numpy as np
from scipy import signal

from tests.support.recordings import save_stream
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings

CHANNELS = ("F3", "F4", "O1")
DEFAULTS = SignalSettings()


def times(rate, seconds=8):
    return np.arange(round(rate * seconds)) / rate


def eeg(rate, seconds=8, n_channels=3, top=44):
    """The same 1/f waves of about 12 uV RMS, at whatever rate."""
    rng = np.random.default_rng(0)
    hertz = rng.uniform(0.5, top, (n_channels, 120, 1))
    phases = 2 * np.pi * hertz * times(rate, seconds) + rng.uniform(0, 7, hertz.shape)
    return (5 / np.sqrt(hertz) * np.sin(phases)).sum(axis=1)


def thermal_noise(rate, seed=0, n_channels=3):
    """30 s of floating inputs: 20 uV^2/Hz, behind their capacitance and a high-pass."""
    white = np.random.default_rng(seed).normal(0, np.sqrt(10 * rate), (n_channels, rate * 30))
    return signal.sosfilt(signal.butter(1, (1, 40), "band", fs=rate, output="sos"), white)


def unworn_recording(folder):
    """Save what a Muse on a table gives, and return its path."""
    info = StreamInfo(256, ("TP9", "AF7", "AF8", "TP10"))
    save_stream(folder / "unworn.edf", info, Chunk(thermal_noise(256, 0, 4), 0))
    return folder / "unworn.edf"


def extract(features, samples, rate, settings=DEFAULTS, rails=None):
    info = StreamInfo(rate, CHANNELS, rails)
    return Extractor(features, settings, info, electrodes=CHANNELS).extract([Chunk(samples, 0.0)])


def filtered_windows(samples, settings=DEFAULTS):
    """Shape (n_windows, n_channels, n_times), for samples already at the analysis rate."""
    rate = settings.analysis_rate
    low, high = settings.passband
    sections = [
        signal.butter(4, low, "highpass", fs=rate, output="sos"),
        signal.butter(4, high, "lowpass", fs=rate, output="sos"),
        *(signal.tf2sos(*signal.iirnotch(hertz, hertz / 4, rate)) for hertz in settings.mains),
    ]
    first_block = settings.window - (int(settings.window / settings.hop + 1e-9) - 1) * settings.hop
    offset = samples[:, : int(np.ceil(first_block * rate - 1e-4))].mean(axis=1, keepdims=True)
    delayed = np.pad(samples - offset, ((0, 0), (rate // 8, 0)))
    filtered = signal.sosfilt(np.vstack(sections), delayed)
    seconds = np.arange(settings.window, samples.shape[1] / rate + 1e-9, settings.hop)
    ends = np.floor(seconds * rate + 0.5).astype(int)
    return np.array([filtered[:, end - settings.window_samples : end] for end in ends])
