"""Fit the classifier of pulses, and export it for each headset."""

import dataclasses
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from wakeband_bridge.errors import InputError
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.eyelids.pulses import KINDS, N_FEATURES
from wakeband_trainer.eyelids.examples import artefact_examples, made_examples, real_examples
from wakeband_trainer.eyelids.recordings import VIEWS, trace_recording

_HIDDEN = 96, 48
_EPOCHS = {2e-3: 12, 3e-4: 4}  # at each learning rate


def train_eyelids(
    paths: Iterable[Path], *, n_made: int = 150_000, seed: int = 0
) -> dict[str, EyelidModel]:
    """Return a model for each of "muse", "cyton", "epoc" and "insight". They share a classifier.

    The recordings need no labels. The eyes may be open or closed in them, but should seldom close.
    """
    rng = np.random.default_rng(seed)
    traced = [trace_recording(path) for path in sorted(set(paths))]
    recordings = [eyelids for eyelids, _ in traced]
    if not any(each.blinks for each in recordings):
        raise InputError("The recordings hold no clear blink. Add some with open eyes.")
    examples = [example for each in recordings for example in real_examples(each, rng)]
    for _, others in traced:
        examples += [example for each in others for example in artefact_examples(each, rng)]
    examples += made_examples(recordings, n_made, rng)
    features, kinds = (np.array(column) for column in zip(*examples, strict=True))
    network = MLPClassifier(_HIDDEN, alpha=0.02, batch_size=256, random_state=seed, warm_start=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the number of epochs is fixed
        for rate, epochs in _EPOCHS.items():
            network.set_params(learning_rate_init=rate, max_iter=epochs).fit(features, kinds)
    onnx, models = _to_onnx(network), {}
    for name, view in VIEWS.items():
        model = EyelidModel(**dataclasses.asdict(view), onnx=onnx)
        expected = tuple(model.self_test_answers().round(6).tolist())
        models[name] = dataclasses.replace(model, expected=expected)
    return models


def _to_onnx(network: MLPClassifier) -> bytes:
    nodes, weights, source = [], [], "features"
    for layer, arrays in enumerate(zip(network.coefs_, network.intercepts_, strict=True), 1):
        names = [f"weights{layer}", f"biases{layer}"]
        for name, array in zip(names, arrays, strict=True):
            # Unused weights decay to subnormal numbers, which processors multiply slowly.
            weights.append(numpy_helper.from_array(array.round(6).astype(np.float32), name))
        nodes.append(helper.make_node("Gemm", [source, *names], [f"sums{layer}"]))
        last = layer == len(network.coefs_)
        source = "probabilities" if last else f"layer{layer}"
        nodes.append(helper.make_node("Softmax" if last else "Relu", [f"sums{layer}"], [source]))
    inputs, outputs = (
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, width])]
        for name, width in (("features", N_FEATURES), ("probabilities", len(KINDS)))
    )
    graph = helper.make_graph(nodes, "eyelids", inputs, outputs, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    return bytes(model.SerializeToString())
