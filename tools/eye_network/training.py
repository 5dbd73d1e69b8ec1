"""From the public recordings to an EyelidModel for each headset."""

import dataclasses
from pathlib import Path

import numpy as np

from tools.eye_network import network
from tools.eye_network.drives import Composer
from tools.eye_network.wearers import VIEWS, read_library
from wakeband_edge.eyelids.model import EyelidModel

THRESHOLDS = {"muse": 0.85, "cyton": 0.5, "epoc": 0.5, "insight": 0.7}
"""Chosen on the people kept aside. No real Insight was at hand, so its threshold lies between."""
# Each round draws new drives, and goes on from the last one's weights at this learning rate.
_ROUNDS = 8e-3, 5e-3, 4e-3, 3e-3, 1.8e-3
_DRIVES, _STEPS = 10_000, 16_000


def compose(composer: Composer, count: int, seed: int) -> network.Examples:
    drives = (composer.drive([seed, index]) for index in range(count))
    halved = ([part.astype(np.float16) for part in drive] for drive in drives)
    frames, targets, weights = map(np.array, zip(*halved, strict=True))
    return frames, targets, weights


def models_of(onnx: bytes) -> dict[str, EyelidModel]:
    """Return a model for each headset. They share the network."""
    models = {}
    for name, view in VIEWS.items():
        model = EyelidModel(**dataclasses.asdict(view), threshold=THRESHOLDS[name], onnx=onnx)
        expected = tuple(model.self_test_answers().round(6).tolist())
        models[name] = dataclasses.replace(model, expected=expected)
    return models


def train_eyelids(data: Path) -> dict[str, EyelidModel]:
    composer, weights = Composer(read_library(data)), network.initial_weights(0)
    for seed, rate in enumerate(_ROUNDS):
        weights = network.fit(weights, compose(composer, _DRIVES, seed), _STEPS, rate, seed)
    return models_of(network.to_onnx(weights))
