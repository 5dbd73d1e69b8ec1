"""CPU time a hop for band powers, filtering included, beside the peers; and against selection."""

import numpy as np
from scipy import signal

from wakeband_bridge.stream import StreamInfo
from wakeband_edge.cost.measure import extraction_trial, measure_costs, noise_chunks, time_trials
from wakeband_edge.features import FEATURE_SETS, electrodes_read, feature_names
from wakeband_edge.signal.settings import SignalSettings

RATE = 256
SETTINGS = SignalSettings()
BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
HERTZ = np.arange(RATE // 2 + 1)
MASKS = np.array([(low <= HERTZ) & (high > HERTZ) for low, high in BANDS.values()], float).T
TAPER = signal.get_window("hann", RATE)
WEIGHTS = MASKS * 2 / (3 * RATE * np.sum(TAPER**2))
SEGMENTS = np.arange(RATE) + np.arange(3)[:, None] * (RATE // 2)
SECTIONS = np.vstack(
    [
        signal.butter(4, SETTINGS.passband, "bandpass", fs=RATE, output="sos"),
        *(signal.tf2sos(*signal.iirnotch(hertz, hertz / 4, RATE)) for hertz in SETTINGS.mains),
    ]
)


def numpy_powers(window):
    spectra = np.fft.rfft(window[:, SEGMENTS] * TAPER)
    return (spectra.real**2 + spectra.imag**2).sum(axis=1) @ WEIGHTS


def scipy_powers(window):
    return signal.welch(window, RATE, nperseg=RATE, detrend=False)[1] @ MASKS


def mne_features_powers(window):
    from mne_features.univariate import compute_pow_freq_bands

    welch = {"welch_n_fft": RATE, "welch_n_per_seg": RATE, "welch_n_overlap": RATE // 2}
    bands = np.array(list(BANDS.values()))
    return compute_pow_freq_bands(RATE, window, bands, normalize=False, psd_params=welch)


def brainflow_powers(window):
    from brainflow.data_filter import DataFilter, WindowOperations

    hann = WindowOperations.HANNING.value
    spectra = [DataFilter.get_psd_welch(row, RATE, RATE // 2, RATE, hann)[0] for row in window]
    return np.array(spectra) @ MASKS


def brainflow_averages(window):
    """One call, but it gives less: each band's power averaged over the channels.

    Its own filter refuses a window as short as this.
    """
    from brainflow.data_filter import DataFilter

    rows = list(range(len(window)))
    return DataFilter.get_custom_band_powers(window, list(BANDS.values()), rows, RATE, False)[0]


# Each peer's band powers, and whether SciPy filters the new samples for it.
PEERS = {
    "NumPy, vectorised": (numpy_powers, True),
    "NumPy, without any filter": (numpy_powers, False),
    "SciPy welch": (scipy_powers, True),
    "mne-features": (mne_features_powers, True),
    "BrainFlow get_psd_welch": (brainflow_powers, True),
    "BrainFlow averages": (brainflow_averages, True),
    "BrainFlow averages, without any filter": (brainflow_averages, False),
}


def peer_trial(powers, filtering, info):
    blocks = [chunk.samples for chunk in noise_chunks(info, SETTINGS)[:4]]
    window = np.hstack(blocks)
    state = np.zeros((len(SECTIONS), len(window), 2))

    def trial():
        nonlocal state
        for block in blocks:
            if filtering:
                block, state = signal.sosfilt(SECTIONS, block, zi=state)
            window[:, : -block.shape[1]] = window[:, block.shape[1] :]
            window[:, -block.shape[1] :] = block
            np.log(powers(window))
        return len(blocks)

    return trial


def electrodes(count):
    return tuple(f"E{number}" for number in range(count))


def beside_the_peers():
    print("Three bands a channel at 256 Hz, 2 s window, 0.5 s hop: us a hop (times wakeband)")
    columns = []
    for count in (4, 14, 64):
        info = StreamInfo(RATE, electrodes(count))
        features = [f"{name}.{band}" for name in info.channels for band in BANDS]
        peers = [peer_trial(*peer, info) for peer in PEERS.values()]
        times = time_trials([extraction_trial(features, SETTINGS, info), *peers])
        columns.append([f"{count} channels", *(f"{t:.1f} ({t / times[0]:.1f}x)" for t in times)])
    for name, *cells in zip(["", "wakeband, gate included", *PEERS], *columns, strict=True):
        print(f"  {name:<40}" + "".join(f"{cell:>20}" for cell in cells))


def against_selection():
    rng = np.random.default_rng(0)
    subsets = []
    for count, sizes in ((4, (1, 3, 12, 50, 200, None)), (19, (12, 200, 1000, None))):
        names = rng.permutation(feature_names(FEATURE_SETS, electrodes(count), SETTINGS)).tolist()
        subsets += [names[:size] for size in sizes]
    infos = [StreamInfo(RATE, electrodes_read(names, SETTINGS)) for names in subsets]
    trials = [extraction_trial(n, SETTINGS, info) for n, info in zip(subsets, infos, strict=True)]
    costs, times = measure_costs(trials)
    print(f"\nFeatures drawn at random from all sets, on {costs.device}")
    print(f"  {'features':>8}{'electrodes':>12}{'us a hop':>10}{'predicted':>11}{'error':>7}")
    for names, info, measured in zip(subsets, infos, times, strict=True):
        predicted = costs.predict(names, SETTINGS)
        print(
            f"  {len(names):8}{len(info.channels):12}{measured:10.1f}{predicted:11.1f}"
            f"{predicted / measured - 1:+7.0%}"
        )


def main():
    beside_the_peers()
    against_selection()


if __name__ == "__main__":
    main()
