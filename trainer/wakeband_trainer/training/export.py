"""Export a fitted pipeline as a bundle with its self-test."""

from collections.abc import Sequence

import numpy as np

from wakeband_bridge.stream import Samples
from wakeband_edge.alerts import guess_kind
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import StoredModel
from wakeband_edge.bundle.selftest import SelfTest, features_of
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.arrays import Indices
from wakeband_trainer.classifiers.export import export_onnx
from wakeband_trainer.training.models import FittedModel
from wakeband_trainer.training.pipeline import Fit

_CHECKED_ROWS = 1000
_PROBES = 8
_TEST_WINDOWS = 2
_MICROVOLTS = 20.0


def export(fitted: Fit, rows: Indices, alert_kind: str | None = None) -> Bundle:
    """Make a bundle without scores. Each ONNX model is checked against its classifier on `rows`."""
    table, thresholds = fitted.study.table, fitted.thresholds
    kinds = {label: guess_kind(label) for label in table.windows.labels}
    if alert_kind:
        kinds[thresholds.alert.label] = alert_kind

    def stored(index: int, model: FittedModel) -> StoredModel:
        inputs = table.inputs(rows, model.selection.features)
        inputs = inputs[np.isfinite(inputs).all(axis=1)]
        return StoredModel(
            model.features,
            export_onnx(model.classifier, check_on=inputs[:: 1 + len(inputs) // _CHECKED_ROWS]),
            model.limits,
            model.without,
            threshold_offset=thresholds.offsets[index],
            weight=thresholds.weights[index],
            can_alert=thresholds.can_alert[index],
        )

    return Bundle(
        models=tuple(stored(*each) for each in enumerate(fitted.models)),
        labels=table.windows.labels,
        signal=table.signal,
        alert=fitted.thresholds.alert,
        self_test=_self_test(fitted.models, fitted.layout, table.signal),
        baseline_seconds=table.baseline_seconds,
        drift=fitted.drift,
        baseline_range=fitted.baseline_range,
        kinds=kinds,
    )


def _self_test(
    models: Sequence[FittedModel], layout: InputLayout, signal: SignalSettings
) -> SelfTest:
    """Pair synthetic signal, which reveals no one's EEG, with the trainer's own answers."""
    rng, names = np.random.default_rng(0), layout.features
    rate = 1000 / 512 * signal.analysis_rate  # no multiple of it, so the resampler is tested too
    seconds = signal.window + (_TEST_WINDOWS - 0.5) * signal.hop
    samples = _pink_noise(len(layout.electrodes), round(seconds * rate), rng)
    features = features_of(samples, rate, names, signal).astype(np.float64)
    columns = [[names.index(name) for name in model.features] for model in models]
    probes = np.empty((_PROBES, len(names)), np.float32)
    for model, own in zip(models, columns, strict=True):
        scaling = model.classifier.scaling
        spread = np.divide(1, scaling.scales, out=np.zeros(len(own)), where=scaling.scales > 0)
        probes[:, own] = scaling.offsets + spread * rng.standard_normal((_PROBES, len(own)))
    rows = np.vstack([features, probes])
    answers = [
        model.classifier.predict_proba(rows[:, own])
        for model, own in zip(models, columns, strict=True)
    ]
    return SelfTest(rate, samples, features, probes.astype(np.float64), np.hstack(answers))


def _pink_noise(n_channels: int, n_times: int, rng: np.random.Generator) -> Samples:
    spectrum = np.fft.rfft(rng.standard_normal((n_channels, n_times)))
    samples = np.fft.irfft(spectrum / np.sqrt(np.arange(spectrum.shape[1]) + 4), n_times)
    return np.asarray(np.round(_MICROVOLTS * samples / samples.std(), 2))
