"""The default training beside pyRiemann and mne-features, on the same windows and folds."""

import os
import sys
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from wakeband_trainer.compute.executor import open_executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.data.windows import BASELINE
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.evaluation.scores import headline_scores
from wakeband_trainer.evaluation.streams import replay
from wakeband_trainer.training.nested import cross_validate
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

SEEDS = range(5)
PEER_RATE = 125


def eegmat_folder():
    if "WAKEBAND_DATA" not in os.environ:
        sys.exit("Set WAKEBAND_DATA to the folder that holds eegmat/manifest.csv.")
    return Path(os.environ["WAKEBAND_DATA"], "eegmat")


def epochs_of(study):
    """Shape (n_windows, n_channels, n_times), through a causal band-pass like ours."""
    windows, epochs = study.table.windows, []
    for index, entry in enumerate(study.manifest.entries):
        recording = entry.recording
        rows = [recording.info.channels.index(name) for name in study.manifest.channels]
        samples = np.hstack([chunk.samples[rows] for chunk in recording.chunks()])
        band = butter(4, study.table.signal.passband, "bandpass", fs=entry.rate, output="sos")
        settled = sosfilt_zi(band)[:, None, :] * samples[:, :1]
        slow = sosfilt(band, samples, zi=settled)[0][:, :: round(entry.rate / PEER_RATE)]
        length = round(windows.length * PEER_RATE)
        ends = np.round(windows.time[windows.recording == index] * PEER_RATE).astype(int)
        epochs += [slow[:, end - length : end] for end in ends]
    return np.array(epochs)


def less_baseline(values, windows):
    for session in np.unique(windows.session[windows.label == BASELINE]):
        own = windows.session == session
        values[own] -= values[own & (windows.label == BASELINE)].mean(axis=0)
    return values


def riemann(epochs, windows):
    """Tangent space and logistic regression, on all electrodes and on the four that it picks."""
    from pyriemann.channelselection import ElectrodeSelection
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    everything = Covariances("oas").transform(epochs)

    def on_all(train, test, covariances=everything):
        space = TangentSpace().fit(covariances[train[::4]])
        values = less_baseline(space.transform(covariances), windows)
        model = LogisticRegression(C=0.01, class_weight="balanced", max_iter=500)
        return model.fit(values[train], windows.label[train]).predict_proba(values[test])

    def on_four(train, test):
        selection = ElectrodeSelection(4, metric="logeuclid")
        selection.fit(everything[train], windows.label[train])
        return on_all(train, test, selection.transform(everything))

    return on_all, on_four


def mne_features(epochs, windows):
    """Band powers and time-domain features, on a log scale where positive, and an RBF SVM."""
    from mne_features.feature_extraction import extract_features

    functions = "pow_freq_bands variance hjorth_mobility hjorth_complexity line_length ptp_amp"
    functions += " skewness kurtosis spect_entropy katz_fd"
    settings = {"pow_freq_bands__freq_bands": np.array([1.0, 4, 8, 13, 30, 45])}
    values = extract_features(epochs, PEER_RATE, functions.split(), funcs_params=settings)
    positive = (values > 0).all(axis=0)
    values[:, positive] = np.log(values[:, positive])
    values = less_baseline(values, windows)

    def predict(train, test):
        svm = SVC(C=0.3, gamma=0.25 / values.shape[1], class_weight="balanced")
        model = make_pipeline(StandardScaler(), svm).fit(values[train], windows.label[train])
        second = 1 / (1 + np.exp(-2 * model.decision_function(values[test])))
        return np.c_[1 - second, second]

    return predict


def peer_streams(predict, study, split):
    windows, folds = study.table.windows, split.folds
    answers = [predict(windows.thinned(fold.train, windows.length), fold.test) for fold in folds]
    return replay(windows, [fold.test for fold in folds], answers, [study.alert] * len(folds))


def report(path, executor):
    study = prepare_study(load_manifest(path), make_recipe(), executor)
    windows, epochs = study.table.windows, epochs_of(study)
    on_all, on_four = riemann(epochs, windows)
    peers = {
        "pyRiemann, its best 4 electrodes": on_four,
        "pyRiemann, 19 electrodes": on_all,
        "mne-features, 19 electrodes": mne_features(epochs, windows),
    }
    print(f"{path.name}: mean (range) over {len(SEEDS)} dealings of the people into 6 folds")
    print(f"{'':<36}{'a window':<24}{'smoothed':<24}coverage")
    for name, predict in {"wakeband, 4 electrodes": None, **peers}.items():
        scores = []
        for seed in SEEDS:
            split = make_split(windows, "people", seed)
            if predict is None:
                streams = cross_validate(study, make_recipe(seed=seed), split, executor).streams()
            else:
                streams = peer_streams(predict, study, split)
            scores.append(headline_scores(windows, streams, split.units))
        row = f"{name:<36}"
        for key in ("balanced_accuracy", "smoothed_balanced_accuracy"):
            found = [each[key] for each in scores]
            row += f"{np.mean(found):.3f} ({min(found):.3f}-{max(found):.3f})".ljust(24)
        print(f"{row}{min(each['coverage'] for each in scores):.2f}", flush=True)


def main():
    with open_executor() as executor:
        for name in ("manifest.csv", "manifest-baseline.csv"):
            report(eegmat_folder() / name, executor)


if __name__ == "__main__":
    main()
