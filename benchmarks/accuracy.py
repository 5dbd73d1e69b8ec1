"""Our searches beside pyRiemann and mne-features on every data set, on the same windows and folds.

Name some of the sets, such as `eegmat eyes`, to run only those. See --help.
"""

import argparse
import dataclasses
import os
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi
from sklearn.feature_selection import f_classif

from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.compute.cache import key_of, library_versions
from wakeband_trainer.compute.executor import open_executor
from wakeband_trainer.data.manifest import load_manifest
from wakeband_trainer.evaluation.alerts import alert_scores
from wakeband_trainer.evaluation.folds import inner_folds, inner_groups, make_split
from wakeband_trainer.evaluation.scores import headline_scores
from wakeband_trainer.evaluation.streams import replay
from wakeband_trainer.training.nested import cross_validate
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study
from wakeband_trainer.training.thresholds import Budget, ValidationStream, choose_thresholds


class DataSet(NamedTuple):
    manifest: str
    alert_on: str
    protocol: str = "people"
    left_out: str | None = None
    """A label that is neither trained on nor scored."""


SETS = {
    "eegmat": DataSet("eegmat/manifest.csv", "load"),
    "eegmat-baseline": DataSet("eegmat/manifest-baseline.csv", "load"),
    "eyes": DataSet("eyes/manifest.csv", "closed"),
    "sleep-onset": DataSet("sleep-onset/manifest.csv", "drowsy"),
    "muse": DataSet("muse/manifest.csv", "concentrating"),
    "nback": DataSet("nback/manifest.csv", "3-back", "per-person", left_out="2-back"),
}
HOP = 1.0
FEW = 4
"""The number of electrodes that our searches may choose."""
PEER_RATE = 125
"""Faster recordings are decimated to about this, after the band-pass."""
MNE_FUNCTIONS = (
    "variance", "hjorth_mobility", "hjorth_complexity", "line_length", "ptp_amp",
    "skewness", "kurtosis", "spect_entropy", "katz_fd",
)  # fmt: skip


def data_folder():
    if "WAKEBAND_DATA" not in os.environ:
        sys.exit("Set WAKEBAND_DATA to the folder that holds eegmat/manifest.csv.")
    return Path(os.environ["WAKEBAND_DATA"])


def epochs_of(study, index):
    """Cut one recording's windows, through a causal band-pass like ours. Also return their rate."""
    windows, entry = study.table.windows, study.manifest.entries[index]
    rows = [entry.recording.info.channels.index(name) for name in study.manifest.channels]
    chunks, step = list(entry.recording.chunks()), max(1, int(entry.rate // PEER_RATE))
    samples = np.nan_to_num(np.hstack([chunk.samples[rows] for chunk in chunks]))
    times = np.hstack([c.time + np.arange(c.samples.shape[1]) / entry.rate for c in chunks])
    band = butter(4, study.table.signal.passband, "bandpass", fs=entry.rate, output="sos")
    slow = sosfilt(band, samples, zi=sosfilt_zi(band)[:, None, :] * samples[:, :1])[0][:, ::step]
    length = round(windows.length * entry.rate / step)
    ends = np.searchsorted(times[::step], windows.time[windows.recording == index] - 1e-6)
    places = np.maximum(ends[:, None] + np.arange(-length, 0), 0)
    return slow[:, places].swapaxes(0, 1), entry.rate / step


def peer_features(study, index, report):
    """Compute pyRiemann's covariances and mne-features' values for one recording."""
    from mne_features.univariate import get_univariate_funcs
    from pyriemann.estimation import Covariances, TimeDelayCovariances

    epochs, rate = epochs_of(study, index)
    count, n_channels, _ = epochs.shape
    # One channel's covariance is only its power. Delayed copies give it a spectrum too.
    estimator = Covariances("oas") if n_channels > 1 else TimeDelayCovariances(8, "oas")
    edges = np.array([1.0, 4, 8, 13, 30, study.table.signal.passband[1]])
    # `extract_features` gives the same values, but spends 15 ms on each epoch's bookkeeping.
    functions, rows = get_univariate_funcs(rate), epochs.reshape(count * n_channels, -1)
    powers = functions["pow_freq_bands"](rows, freq_bands=edges).reshape(len(rows), -1)
    values = np.column_stack([powers, *(functions[name](rows) for name in MNE_FUNCTIONS)])
    return {
        "covariances": estimator.fit_transform(epochs),
        "values": values.reshape(count, n_channels, -1),
    }


def peers_of(study, executor):
    """Map each peer's name to its classifier, and to a function from training rows to features."""
    from pyriemann.channelselection import ElectrodeSelection
    from pyriemann.tangentspace import TangentSpace

    windows = study.table.windows
    plan = study.table.key, Path(__file__).read_bytes()
    plan += library_versions("pyriemann", "mne-features")
    jobs = {key_of(plan, index): index for index in np.unique(windows.recording).tolist()}
    found = dict(executor.compute("Peers' features", partial(peer_features, study), jobs))
    covariances, values = (
        np.concatenate([found[key][name] for key in jobs]) for name in ("covariances", "values")
    )
    positive = (values > 0).all(axis=0)
    values[:, positive] = np.log(values[:, positive])

    def riemann(train, matrices=covariances):
        return TangentSpace().fit(matrices[train[::8]]).transform(matrices)

    def riemann_on_few(train):
        selection = ElectrodeSelection(FEW, metric="logeuclid")
        selection.fit(covariances[train[::2]], windows.label[train[::2]])
        return riemann(train, selection.transform(covariances))

    def mne(train):
        return values.reshape(len(values), -1)

    def mne_on_few(train):
        relevance = f_classif(less_baseline(mne(train), windows)[train], windows.label[train])[0]
        best = np.argsort(-relevance.reshape(values.shape[1:]).mean(axis=1))[:FEW]
        return values[:, best].reshape(len(values), -1)

    peers = {
        "pyRiemann, all electrodes": ("logistic", riemann),
        "mne-features, all electrodes": ("rbf-svm", mne),
    }
    if values.shape[1] > FEW:
        peers["pyRiemann, 4 electrodes"] = "logistic", riemann_on_few
        peers["mne-features, 4 electrodes"] = "rbf-svm", mne_on_few
    return peers


def less_baseline(values, windows):
    values = values.copy()
    for session in np.unique(windows.session):
        if len(calm := windows.baseline_of(session)):
            values[windows.session == session] -= values[calm].mean(axis=0)
    return values


def peer_fold(study, recipe, fold, classifier, features):
    """Answer a fold's test windows, and set thresholds on its inner folds as training does."""
    windows, train = study.table.windows, fold.train
    values = less_baseline(features(train), windows)
    fold_of = np.full(len(windows), -1)
    for index, inner in enumerate(inner_folds(windows, train, 3, recipe.seed)):
        fold_of[inner.test] = index
    labels, groups = windows.label[train], inner_groups(windows, train)
    model = fit_classifier(
        classifier, values[train], labels, groups, seed=recipe.seed, folds=fold_of[train]
    )
    held_out = np.full((1, len(windows), len(windows.labels)), np.nan)
    for index, inner in model.held_out.items():
        held_out[0, fold_of == index] = inner.predict_proba(values[fold_of == index])
    rows = np.flatnonzero(fold_of >= 0)
    stream = ValidationStream(windows, rows, study.target, lambda own: held_out[:, own])
    budget = Budget(recipe.false_alerts_per_hour, recipe.time_in_false_alert)
    alert = choose_thresholds([stream], study.alert, budget).alert
    return model.predict_proba(values[fold.test]), alert


def manifest_of(data):
    manifest = load_manifest(data_folder() / data.manifest)
    entries = tuple(
        dataclasses.replace(entry, spans=tuple(s for s in entry.spans if s.label != data.left_out))
        for entry in manifest.entries
    )
    labels = tuple(label for label in manifest.labels if label != data.left_out)
    return dataclasses.replace(manifest, entries=entries, labels=labels)


def score_set(data, searches, n_splits, executor, *, with_peers):
    """Return each method's figures on one set, as an array with a row for each split."""
    default = make_recipe(hop=HOP, alert_on=data.alert_on)
    robust = prepare_study(manifest_of(data), default, executor)
    study = dataclasses.replace(robust, table=dataclasses.replace(robust.table, disturbed={}))
    windows, figures = study.table.windows, {}
    peers = peers_of(study, executor) if with_peers else {}
    for seed in range(n_splits):
        split = make_split(windows, data.protocol, seed)
        recipe = dataclasses.replace(default, seed=seed)
        streams = {"ga, the default": cross_validate(robust, recipe, split, executor).streams()}
        for search in searches:
            plain = dataclasses.replace(recipe, search=search, robustness="off")
            streams[search] = cross_validate(study, plain, split, executor).streams()
        for peer, parts in peers.items():
            folds = [peer_fold(study, recipe, fold, *parts) for fold in split.folds]
            tests = [fold.test for fold in split.folds]
            streams[peer] = replay(windows, tests, *zip(*folds, strict=True))
        for method, own in streams.items():
            figures.setdefault(method, []).append(figures_of(windows, own, split.units))
    return {method: np.array(rows) for method, rows in figures.items()}


def figures_of(windows, streams, units):
    scores = headline_scores(windows, streams, units) | alert_scores(windows, streams, units, None)
    keys = "balanced_accuracy", "smoothed_balanced_accuracy", "coverage", "caught_share"
    return [scores[key] for key in (*keys, "time_in_false_alert", "false_alerts_per_hour")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"default: {' '.join(SETS)}")
    parser.add_argument("--splits", type=int, default=5, help="dealings of the folds (default 5)")
    parser.add_argument(
        "--searches",
        nargs="*",
        default=["ga", "mrmr-pso", "beam"],
        help="those to run without fallbacks, beside the default",
    )
    parser.add_argument("--no-peers", action="store_true", help="score only our own methods")
    options = parser.parse_args()
    if unknown := set(options.sets) - set(SETS):
        parser.error(f"unknown set {min(unknown)}; choose from {' '.join(SETS)}")
    columns = "a window", "smoothed", "coverage", "caught", "in false", "false/h"
    with open_executor(jobs=1) as executor:
        for name in options.sets or SETS:
            figures = score_set(
                SETS[name],
                options.searches,
                options.splits,
                executor,
                with_peers=not options.no_peers,
            )
            print(f"{name:<30}", *(f"{each:>8}" for each in columns), " range a window")
            for method, rows in figures.items():
                means = (f"{each:8.3f}" for each in rows.mean(axis=0))
                print(f"{method:<30}", *means, f" {rows[:, 0].min():.3f}-{rows[:, 0].max():.3f}")
            print(flush=True)


if __name__ == "__main__":
    main()
