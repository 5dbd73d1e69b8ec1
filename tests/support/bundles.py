"""Small bundles that need no trainer, so that the edge's tests also run on the base install."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from wakeband_bridge.simulation import Wearer
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.parts import StoredModel
from wakeband_edge.bundle.selftest import SelfTest, features_of
from wakeband_edge.signal.settings import SignalSettings

RATE = 256
FLOAT = 1
MEASURES = ("theta/alpha", "alpha/beta")
FIXTURES = Path(__file__).parents[1] / "fixtures"
ROBUST = FIXTURES / "bundle-v2" / "robust.wakeband"


@functools.cache
def robust_bundle():
    """Trained on simulated wearers: it reads F3, C4 and O1, and has a baseline of 20 s, drift, and
    fallbacks for each electrode and each artefact.
    """
    return Bundle.load(ROBUST)


def with_models(bundle, first=0, **changes):
    """A copy with changes to each of its models from the `first` on."""
    changed = (dataclasses.replace(each, **changes) for each in bundle.models[first:])
    return dataclasses.replace(bundle, models=(*bundle.models[:first], *changed))


def field(number, value):
    """One protobuf field: a whole number, or text or bytes."""

    def varint(value):
        return bytes([value & 127 | 128]) + varint(value >> 7) if value > 127 else bytes([value])

    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    content = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(content)) + content


def linear_onnx(weights, intercepts, *, activation="Softmax", in_weights=b""):
    """The softmax of a linear map, written by the field numbers of onnx.proto."""

    def tensor(name, values):
        shape = b"".join(field(1, size) for size in values.shape)
        return shape + field(2, FLOAT) + field(8, name) + field(9, values.astype("<f4").tobytes())

    def node(operator, inputs, output):
        return b"".join(field(1, name) for name in inputs) + field(2, output) + field(4, operator)

    def port(name, width):
        shape = field(1, field(2, "n")) + field(1, field(1, width))
        return field(1, name) + field(2, field(1, field(1, FLOAT) + field(2, shape)))

    graph = (
        field(1, node("Gemm", ["features", "weights", "intercepts"], "scores"))
        + field(1, node(activation, ["scores"], "probabilities"))
        + field(2, "linear")
        + field(5, tensor("weights", weights) + in_weights)
        + field(5, tensor("intercepts", intercepts))
        + field(11, port("features", weights.shape[0]))
        + field(12, port("probabilities", weights.shape[1]))
    )
    return field(1, 8) + field(7, graph) + field(8, field(2, 15))


@functools.cache
def small_bundle(*, labels=("calm", "overloaded"), channels=("AF7", "TP9"), baseline_seconds=0):
    """Tells simulated wearers' calm (the first label) from their load (the last)."""
    signal = SignalSettings()
    names = [f"{channel}.{measure}" for channel in channels for measure in MEASURES]
    calm, loaded = [], []
    for seed in range(6):
        wearer = Wearer(seed, rate=RATE, channels=channels)
        own = [features_of(wearer.samples(20, load), RATE, names, signal) for load in (0, 1)]
        offset = np.nanmean(own[0], axis=0) if baseline_seconds else 0
        calm.append(own[0] - offset)
        loaded.append(own[1] - offset)
    calm, loaded = (rows[np.isfinite(rows).all(axis=1)] for rows in map(np.vstack, (calm, loaded)))
    spread = (np.cov(calm.T) + np.cov(loaded.T)) / 2
    direction = np.linalg.solve(spread, loaded.mean(axis=0) - calm.mean(axis=0))
    middle = direction @ (loaded.mean(axis=0) + calm.mean(axis=0)) / 2
    weights, intercepts = np.zeros((len(names), len(labels))), np.full(len(labels), -20.0)
    weights[:, -1], intercepts[0], intercepts[-1] = direction, 0, -middle

    samples = Wearer(0, rate=RATE, channels=channels).samples(2.5, 0).round(2)
    features, probes = features_of(samples, RATE, names, signal).astype(float), loaded[:4]
    odds = np.exp(np.vstack([features, probes]) @ weights + intercepts)
    return Bundle(
        models=(StoredModel(tuple(names), linear_onnx(weights, intercepts)),),
        labels=labels,
        signal=signal,
        alert=AlertSettings(labels[-1]),
        self_test=SelfTest(
            float(RATE), samples, features, probes, odds / odds.sum(axis=1, keepdims=True)
        ),
        baseline_seconds=baseline_seconds,
    )
