"""The whole step, from samples to the state of the alert, beside the bare ONNX call."""

import numpy as np

from wakeband_bridge.stream import StreamInfo
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.parts import StoredModel
from wakeband_edge.bundle.selftest import SelfTest, features_of
from wakeband_edge.cost.bench import model_trial, step_trial
from wakeband_edge.cost.measure import extraction_trial, time_trials
from wakeband_edge.inference import Model
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.export import export_onnx
from wakeband_trainer.classifiers.registry import fit_classifier

RATE = 256
CHANNELS = ("Fp1", "C3", "P8", "O2")


def reference_bundle(n_windows):
    """Twelve band powers and an RBF SVM. Its labels are random, so it keeps all vectors it may."""
    names = tuple(f"{name}.{band}" for name in CHANNELS for band in ("theta", "alpha", "beta"))
    signal = SignalSettings()
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 20, (len(CHANNELS), (n_windows + 3) * RATE // 2))
    values = features_of(samples, RATE, names, signal)
    labels, groups = rng.integers(2, size=len(values)), np.arange(len(values)) * 5 // len(values)
    onnx = export_onnx(fit_classifier("rbf-svm", values, labels, groups), check_on=values)
    answers = Model(onnx, len(names), 2).predict_proba(values[:2])
    self_test = SelfTest(RATE, samples[:, : 2 * RATE], values[:1], values[1:2], answers)
    return Bundle(
        (StoredModel(names, onnx),), ("calm", "loaded"), signal, AlertSettings("loaded"), self_test
    )


def report(n_windows):
    bundle, info = reference_bundle(n_windows), StreamInfo(RATE, CHANNELS)
    trials = {
        "bare ONNX call": model_trial(bundle),
        "features": extraction_trial(bundle.features, bundle.signal, info),
        "whole step": step_trial(bundle, info),
    }
    times = time_trials(list(trials.values()), rounds=100)
    print(f"12 band powers, RBF SVM from {n_windows} windows: us a hop (times the ONNX call)")
    for name, microseconds in zip(trials, times, strict=True):
        print(f"  {name:<16}{microseconds:7.1f} ({microseconds / times[0]:.2f}x)")


def main():
    for n_windows in (220, 1200):
        report(n_windows)


if __name__ == "__main__":
    main()
