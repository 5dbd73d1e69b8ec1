"""Measure a bundle's CPU time on this device, for `wakeband bench`."""

import dataclasses
from typing import Any

from wakeband_bridge.stream import StreamInfo
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.cost.measure import Trial, extraction_trial, measure_costs, noise_chunks
from wakeband_edge.cost.table import TYPICAL_RATE, CostTable
from wakeband_edge.features import FEATURE_SETS, feature_names, usable_frequency
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.monitor.monitor import Monitor


def bench_bundle(bundle: Bundle) -> tuple[dict[str, Any], CostTable]:
    """Time the bundle beside every feature of its electrodes, and price this device.

    The figures are those of `wakeband bench --json`. Times are microseconds of CPU a hop.
    """
    settings = bundle.signal
    carried = settings.passband[1] <= usable_frequency(TYPICAL_RATE)
    info = StreamInfo(TYPICAL_RATE if carried else 2 * TYPICAL_RATE, bundle.channels)
    everything = feature_names(FEATURE_SETS, bundle.channels, settings)
    costs, (features, model, step, all_features) = measure_costs(
        [
            extraction_trial(bundle.features, settings, info),
            model_trial(bundle),
            step_trial(bundle, info),
            extraction_trial(everything, settings, info),
        ]
    )
    bench = {
        "device": costs.device,
        "rate": info.rate,
        "hop": settings.hop,
        "n_channels": len(bundle.channels),
        "n_features": len(bundle.features),
        "features_us": round(features, 2),
        "predicted_features_us": round(costs.predict(bundle.features, settings, info.rate), 2),
        "model_us": round(model, 2),
        "step_us": round(step, 2),
        "n_all_features": len(everything),
        "all_features_us": round(all_features, 2),
    }
    return bench, costs


def model_trial(bundle: Bundle) -> Trial:
    """Make a trial of the ONNX call alone, on realistic features."""
    info = StreamInfo(2 * TYPICAL_RATE, bundle.channels)
    extractor = Extractor(bundle.features, bundle.signal, info)
    laps = int(bundle.signal.window / bundle.signal.hop)
    extractor.extract(noise_chunks(info, bundle.signal) * laps)
    rows = [extractor.features] * 16
    run = bundle.verified_models[0].run

    def trial() -> int:
        for row in rows:
            run(row)
        return len(rows)

    return trial


def step_trial(bundle: Bundle, info: StreamInfo) -> Trial:
    """Make a trial of a whole hop, from samples to the alert's state, with the main model."""
    # The noise is unlike any EEG, so the limits go.
    models = tuple(dataclasses.replace(each, limits={}) for each in bundle.models)
    monitor = Monitor(dataclasses.replace(bundle, baseline_seconds=0, models=models))
    monitor.handle(info)
    chunks = noise_chunks(info, bundle.signal)

    def trial() -> int:
        for chunk in chunks:
            monitor.handle(chunk)
        return len(chunks)

    return trial
