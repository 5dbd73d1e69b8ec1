"""The network in JAX, its training, and its export to ONNX.

Two dense layers read half a second of frames, a GRU remembers, and two more layers answer.
"""

import sys
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from wakeband_edge.eyelids.features import CONTEXT, FRAME_WIDTH
from wakeband_edge.eyelids.model import Answer

Weights = dict[str, Array]
Examples = tuple[NDArray[np.float16], NDArray[np.float16], NDArray[np.float16]]

_FIRST, _SECOND, _STATE, _LAST = 64, 40, 64, 32
_LAYERS = {
    "first": (CONTEXT * FRAME_WIDTH, _FIRST),
    "second": (_FIRST, _SECOND),
    "gates": (_SECOND, 3 * _STATE),
    "last": (_STATE, _LAST),
    "answers": (_LAST, len(Answer)),
}
_BATCH, _PIECE = 16, 240  # drives at a time, and the frames through which a gradient flows
_LONGEST_MEMORY = 300  # frames, for the time constants with which the GRU's units start


def initial_weights(seed: int) -> Weights:
    rng, weights = np.random.default_rng(seed), {}
    for name, (n_in, n_out) in _LAYERS.items():
        weights[name] = rng.normal(0, n_in**-0.5, (n_in, n_out))
        weights[f"{name}_bias"] = np.zeros(n_out)
    weights["recurrent"] = rng.normal(0, 0.7 * _STATE**-0.5, (_STATE, 3 * _STATE))
    weights["gates_bias"][:_STATE] = rng.uniform(-1, np.log(_LONGEST_MEMORY), _STATE)
    weights["answers_bias"] -= 2
    return {name: jnp.asarray(each, jnp.float32) for name, each in weights.items()}


def _gates(inputs: Array, recurrent: Array) -> tuple[Array, Array, Array]:
    update, reset = jnp.split(jax.nn.sigmoid((inputs + recurrent)[..., : 2 * _STATE]), 2, -1)
    candidate = jnp.tanh(inputs[..., 2 * _STATE :] + reset * recurrent[..., 2 * _STATE :])
    return update, reset, candidate


def _gru_forward(matrix: Array, state: Array, inputs: Array) -> tuple[Array, tuple[Array, ...]]:
    def step(state: Array, now: Array) -> tuple[Array, tuple[Array, Array]]:
        update, _, candidate = _gates(now, recurrent := state @ matrix)
        state = candidate + update * (state - candidate)
        return state, (state, recurrent)

    states, recurrent = jax.lax.scan(step, state, inputs)[1]
    return states, (matrix, jnp.concatenate([state[None], states[:-1]]), inputs, recurrent)


@jax.custom_vjp
def _gru(matrix: Array, state: Array, inputs: Array) -> Array:
    """Return the states for inputs of shape (n_frames, n_drives, 3 * n_units)."""
    return _gru_forward(matrix, state, inputs)[0]


def _gru_backward(saved: tuple[Array, ...], gradients: Array) -> tuple[Array, Array, Array]:
    """As JAX would derive it, but with all that can be done at once taken out of the loop."""
    matrix, before, inputs, recurrent = saved
    update, reset, candidate = _gates(inputs, recurrent)
    by_candidate = (1 - update) * (1 - candidate**2)
    by_update = (before - candidate) * update * (1 - update)
    by_reset = by_candidate * recurrent[..., 2 * _STATE :] * reset * (1 - reset)
    slopes = jnp.concatenate([by_update, by_reset, by_candidate * reset], -1)
    transposed = matrix.T

    def step(later: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        gradient, slope, kept = now
        total = gradient + later
        return total * kept + (jnp.tile(total, 3) * slope) @ transposed, total

    first, totals = jax.lax.scan(step, 0 * before[0], (gradients, slopes, update), reverse=True)
    by_recurrent = jnp.tile(totals, 3) * slopes
    by_inputs = jnp.concatenate([by_recurrent[..., : 2 * _STATE], totals * by_candidate], -1)
    by_matrix = before.reshape(-1, _STATE).T @ by_recurrent.reshape(-1, 3 * _STATE)
    return by_matrix, first, by_inputs


_gru.defvjp(_gru_forward, _gru_backward)


def logits(weights: Weights, state: Array, frames: Array) -> tuple[Array, Array]:
    """Take frames of shape (CONTEXT - 1 + n, n_drives, FRAME_WIDTH). Also return the state."""

    def dense(name: str, x: Array) -> Array:
        return x @ weights[name] + weights[f"{name}_bias"]

    count, n_drives = len(frames) - CONTEXT + 1, frames.shape[1]
    x = jnp.concatenate([frames[lag : lag + count] for lag in range(CONTEXT)], -1)
    x = jax.nn.relu(dense("second", jax.nn.relu(dense("first", x.reshape(count * n_drives, -1)))))
    states = _gru(weights["recurrent"], state, dense("gates", x).reshape(count, n_drives, -1))
    x = dense("answers", jax.nn.relu(dense("last", states.reshape(count * n_drives, -1))))
    return x.reshape(count, n_drives, -1), states[-1]


def _loss(weights: Weights, state: Array, batch: Examples) -> tuple[Array, tuple]:
    frames, targets, counts = (each.astype(jnp.float32).swapaxes(0, 1) for each in batch)
    found, state = logits(weights, state, frames)
    losses = (optax.sigmoid_binary_cross_entropy(found, targets) * counts).mean(axis=(0, 1))
    return losses.sum(), (state, losses)


def _batches(examples: Examples, rng: np.random.Generator) -> Iterator[tuple[Examples, NDArray]]:
    """Yield the drives' pieces in turn, and for each whether it goes on from the last state.

    Half of the drives go on from the one before, so that the state is trained for any age.
    """
    frames, targets, _ = examples
    n_pieces = frames.shape[1] // _PIECE
    drives, pieces = rng.integers(len(frames), size=_BATCH), rng.integers(n_pieces, size=_BATCH)
    goes_on = np.zeros(_BATCH, np.bool_)
    while True:
        batch = [
            np.zeros((_BATCH, _PIECE + lead, each.shape[2]), each.dtype)
            for each, lead in zip(examples, (CONTEXT - 1, 0, 0), strict=True)
        ]
        for slot, (drive, piece) in enumerate(zip(drives, pieces, strict=True)):
            for out, each in zip(batch, examples, strict=True):
                end = (piece + 1) * _PIECE
                part = each[drive, max(end - out.shape[1], 0) : end]
                out[slot, -len(part) :] = part
        yield tuple(batch), goes_on
        pieces = (pieces + 1) % n_pieces
        ended_open = targets[drives, -1, Answer.SHUT] == 0
        goes_on = (pieces > 0) | (ended_open & (rng.random(_BATCH) < 0.5))
        drives = np.where(pieces > 0, drives, rng.integers(len(frames), size=_BATCH))


def fit(weights: Weights, examples: Examples, n_steps: int, rate: float, seed: int) -> Weights:
    schedule = optax.warmup_cosine_decay_schedule(
        0, rate, n_steps // 50 + 1, n_steps + 2, rate / 100
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(0.5),
        optax.contrib.muon(schedule, weight_decay=0.02, adam_b2=0.99),
    )

    @jax.jit
    def update(
        weights: Weights, moments: optax.OptState, state: Array, batch: Examples, goes_on: Array
    ) -> tuple:
        gradients, (state, losses) = jax.grad(_loss, has_aux=True)(
            weights, state * goes_on[:, None], batch
        )
        changes, moments = optimiser.update(gradients, moments, weights)
        return optax.apply_updates(weights, changes), moments, state, losses

    moments, state, recent = optimiser.init(weights), jnp.zeros((_BATCH, _STATE)), []
    batches = _batches(examples, np.random.default_rng(seed))
    for step in range(1, n_steps + 1):
        weights, moments, state, losses = update(weights, moments, state, *next(batches))
        recent.append(np.asarray(losses))
        if step % 500 == 0:
            print(f"{step} of {n_steps}:", np.mean(recent, axis=0).round(4), file=sys.stderr)
            recent = []
    return weights


def to_onnx(weights: Weights) -> bytes:
    # Unused weights decay to subnormal numbers, which processors multiply slowly.
    arrays = {name: np.asarray(each).round(6) for name, each in weights.items()}
    arrays["gates"], arrays["recurrent"] = arrays["gates"].T[None], arrays["recurrent"].T[None]
    arrays["gates_bias"] = np.pad(arrays["gates_bias"], (0, 3 * _STATE))[None]
    arrays["as_sequence"], arrays["as_rows"] = np.array([-1, 1, _SECOND]), np.array([-1, _STATE])

    def dense(name: str, source: str, activation: str = "Relu", result: str = "") -> list:
        return [
            helper.make_node("Gemm", [source, name, f"{name}_bias"], [f"{name}_sums"]),
            helper.make_node(activation, [f"{name}_sums"], [result or f"{name}_out"]),
        ]

    nodes = [
        *dense("first", "features"),
        *dense("second", "first_out"),
        helper.make_node("Reshape", ["second_out", "as_sequence"], ["sequence"]),
        helper.make_node(
            "GRU",
            ["sequence", "gates", "recurrent", "gates_bias", "", "state"],
            ["states", "next_state"],
            hidden_size=_STATE,
            linear_before_reset=1,
        ),
        helper.make_node("Reshape", ["states", "as_rows"], ["rows"]),
        *dense("last", "rows"),
        *dense("answers", "last_out", "Sigmoid", "probabilities"),
    ]
    shapes = {
        "features": [None, CONTEXT * FRAME_WIDTH],
        "state": [1, 1, _STATE],
        "probabilities": [None, len(Answer)],
        "next_state": [1, 1, _STATE],
    }
    ends = [helper.make_tensor_value_info(k, TensorProto.FLOAT, v) for k, v in shapes.items()]
    tensors = [numpy_helper.from_array(each, name) for name, each in arrays.items()]
    graph = helper.make_graph(nodes, "eyes", ends[:2], ends[2:], tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 14)], ir_version=8)
    return bytes(model.SerializeToString())
