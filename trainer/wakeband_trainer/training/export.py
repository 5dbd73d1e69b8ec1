"""A fitted pipeline as a bundle with its self-test."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from wakeband_bridge.stream import Samples
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift, StoredModel
from wakeband_edge.bundle.selftest import SelfTest, features_of
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.export import export_onnx
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.scores import Scores
from wakeband_trainer.training.models import FittedModel, loosened, stood_in_for
from wakeband_trainer.training.pipeline import Fit

_PROBES = 8
_TEST_WINDOWS = 2
_MICROVOLTS = 20.0


def export(fitted: Fit, rows: Indices) -> Bundle:
    """A bundle without scores. Each ONNX model is checked against its classifier on `rows`."""
    table, offsets = fitted.study.table, fitted.thresholds.shifts.tolist()

    def onnx(model: FittedModel) -> bytes:
        return export_onnx(model.classifier, check_on=table.inputs(rows, model.selection.features))

    return Bundle(
        models=tuple(
            StoredModel(model.features, onnx(model), model.limits, model.without, offset)
            for model, offset in zip(fitted.models, offsets, strict=True)
        ),
        labels=table.windows.labels,
        signal=table.signal,
        alert=fitted.thresholds.alert,
        self_test=_self_test(fitted.models, fitted.layout, table.signal),
        baseline_seconds=table.baseline_seconds,
        drift=fitted.drift,
    )


def with_scored_fallbacks(bundle: Bundle, scores: Sequence[Scores | None]) -> Bundle:
    """Give each fallback its scores, and leave out those whose scores are None."""
    kept = [index for index, own in enumerate(scores) if own is not None]
    fallbacks = tuple(
        dataclasses.replace(bundle.fallbacks[i], scores=scores[i] or {}) for i in kept
    )
    before, after = bundle.layout, InputLayout([bundle.models[0], *fallbacks], bundle.signal)
    features = [before.features.index(name) for name in after.features]
    test, drift = bundle.self_test, bundle.drift
    answers = np.hsplit(test.probabilities, 1 + len(scores))
    test = dataclasses.replace(
        test,
        features=test.features[:, features],
        probes=test.probes[:, features],
        probabilities=np.hstack([answers[0], *(answers[1 + index] for index in kept)]),
    )
    if drift:
        names = [before.names.index(name) for name in after.names]
        directions, weights = drift.directions[:, names], drift.weights[:, names]
        if len(kept) < len(scores):  # the remaining weights must again measure whole directions
            weights = (np.linalg.pinv(weights @ directions.T, rcond=1e-3) @ weights).round(6)
        drift = Drift(directions, weights)
    uncovered = stood_in_for(bundle.fallbacks) - stood_in_for(fallbacks)
    models = tuple(loosened([bundle.models[0], *fallbacks], uncovered))
    return dataclasses.replace(bundle, models=models, self_test=test, drift=drift)


def _self_test(
    models: Sequence[FittedModel], layout: InputLayout, signal: SignalSettings
) -> SelfTest:
    """Synthetic throughout, so that it reveals no one's EEG. The answers are the trainer's own."""
    rng, names = np.random.default_rng(0), layout.features
    rate = 1000 / 512 * signal.analysis_rate  # no multiple of it, so the resampler is tested too
    seconds = signal.window + (_TEST_WINDOWS - 0.5) * signal.hop
    samples = _pink_noise(len(layout.electrodes), round(seconds * rate), rng)
    features = features_of(samples, rate, names, signal).astype(np.float64)
    place = {name: index for index, name in enumerate(names)}
    columns = [[place[name] for name in model.features] for model in models]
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
