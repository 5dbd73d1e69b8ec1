"""Check that a bundle's ONNX models are plain arithmetic, and run them in onnxruntime."""

import functools
from collections.abc import Iterator

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError

Rows = NDArray[np.float32]

_MAX_WORKING_BYTES = 256 * 2**20
_BATCH_ROWS = 256
_FATAL_ONLY = 4
_OUTPUTS, _RECURRENT_OUTPUTS = ["probabilities"], ["probabilities", "next_state"]
_MOST_UNITS = 1024
_RUN_OPTIONS = onnxruntime.RunOptions()
"""Making these anew would take a tenth of each live call."""

_MAX_FIELDS = 5_000_000
_MAX_NODES = 5_000
_DOMAINS = {b"", b"ai.onnx", b"ai.onnx.ml"}
# What the models need. None of these loops without end, draws random numbers or touches a file.
_OPERATORS = frozenset(
    b"""
    Abs Add ArgMax ArgMin ArrayFeatureExtractor Cast Clip Concat Constant Div Equal Exp Flatten GRU
    Gather GatherElements Gemm Greater GreaterOrEqual Identity Less LessOrEqual LinearClassifier
    LinearRegressor Log LogSoftmax MatMul Max Min Mul Neg Normalizer Not Pow Reciprocal ReduceL2
    ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceSum ReduceSumSquare Relu Reshape Round
    SVMClassifier SVMRegressor Scaler Shape Sigmoid Sign Slice Softmax Split Sqrt Squeeze Sub Sum
    Tanh TopK Transpose Unsqueeze Where
    """.split()
)

# The field numbers are those of onnx.proto.
_CHILDREN = {
    ("model", 7): "graph",
    ("graph", 1): "node",
    ("graph", 5): "tensor",
    ("node", 5): "attribute",
    ("attribute", 5): "tensor",
    ("attribute", 10): "tensor",
}
_REFUSED = {
    ("model", 20): "holds training graphs",
    ("model", 25): "defines functions of its own",
    ("graph", 15): "holds sparse tensors",
    ("attribute", 6): "holds a subgraph",
    ("attribute", 11): "holds a subgraph",
    ("attribute", 22): "holds sparse tensors",
    ("attribute", 23): "holds sparse tensors",
    ("tensor", 13): "points at outside files",
}
_OPERATOR, _DOMAIN, _DATA_LOCATION = ("node", 4), ("node", 7), ("tensor", 14)


class _Session:
    """A checked model in onnxruntime, which has been tried on two rows."""

    def __init__(self, onnx: bytes, n_features: int, n_labels: int) -> None:
        check_model(onnx)
        self._n_labels = n_labels
        try:
            self._session = _open_session(onnx)
            # The Python wrapper's checks take a twentieth of the live process's time.
            self._run = getattr(self._session, "_sess", self._session).run
            inputs = [(entry.name, entry.shape[1:]) for entry in self._session.get_inputs()]
            if inputs[:1] != [("features", [n_features])]:
                raise InputError(
                    f"model.onnx takes {inputs}, but the bundle lists {n_features} features"
                )
            shape = np.shape(self._try(np.zeros((2, n_features), dtype=np.float32)))
        except InputError:
            raise
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise InputError(f"onnxruntime cannot run model.onnx ({str(error)[:300]})") from None
        if shape != (2, n_labels):
            raise InputError(
                f"model.onnx gives {shape[1:]} answers, but the bundle lists {n_labels} labels"
            )

    def _try(self, features: Rows) -> Rows:
        raise NotImplementedError


class RecurrentModel(_Session):
    """A network that takes its state with each call, and gives the next one back."""

    def run(self, features: Rows, state: Rows) -> list[Rows]:
        """Return the probabilities for each row, and the state after the last."""
        result: list[Rows] = self._run(
            _RECURRENT_OUTPUTS, {"features": features, "state": state}, _RUN_OPTIONS
        )
        return result

    def _try(self, features: Rows) -> Rows:
        n_units = min(self._session.get_inputs()[-1].shape[-1], _MOST_UNITS)
        self.first_state = np.zeros((1, 1, n_units), np.float32)
        return self.run(features, self.run(features, self.first_state)[1])[0]


class Model(_Session):
    """A classifier."""

    def run(self, features: Rows) -> Rows:
        """Return probabilities, shape (n_windows, n_labels), for a few rows of finite features."""
        result: Rows = self._run(_OUTPUTS, {"features": features}, _RUN_OPTIONS)[0]
        return result

    _try = run

    def predict_proba(self, features: Rows) -> NDArray[np.float64]:
        """Return probabilities for any number of rows, by running them in batches."""
        rows = np.ascontiguousarray(features, dtype=np.float32)
        result = np.empty((len(rows), self._n_labels))
        for start in range(0, len(rows), _BATCH_ROWS):
            result[start : start + _BATCH_ROWS] = self.run(rows[start : start + _BATCH_ROWS])
        return result


def _open_session(onnx: bytes) -> onnxruntime.InferenceSession:
    _register_bounded_allocator()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # a pool would spin
    options.enable_mem_pattern = False  # it costs more than it saves on models this small
    options.log_severity_level = _FATAL_ONLY
    options.add_session_config_entry("session.use_env_allocators", "1")
    return onnxruntime.InferenceSession(
        onnx,
        options,
        providers=["CPUExecutionProvider"],
        enable_fallback=False,
        disabled_optimizers=["ConstantFolding"],  # it allocates outside the bounded allocator
    )


@functools.cache
def _register_bounded_allocator() -> None:
    """Cap what a model may allocate. Only sessions that opt in are affected."""
    memory = onnxruntime.OrtMemoryInfo(
        "Cpu", onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    )
    arena = onnxruntime.OrtArenaCfg({"max_mem": _MAX_WORKING_BYTES})
    onnxruntime.create_and_register_allocator(memory, arena)


def check_model(model: bytes) -> None:
    """Refuse a model that could read files, run for ever or call unknown code.

    The base install has no `onnx` package, so this walks the protobuf wire format.
    """
    if model[4:8] == b"ORTM":  # onnxruntime would read these bytes as another format
        raise InputError("model.onnx is not an ONNX file")
    nodes = 0
    for count, (field, value) in enumerate(_walk("model", memoryview(model))):
        nodes += _CHILDREN.get(field) == "node"
        if count > _MAX_FIELDS or nodes > _MAX_NODES:
            raise InputError("model.onnx has far more parts than any classifier")
        if field in _REFUSED:
            raise InputError(f"model.onnx {_REFUSED[field]}")
        if field == _DATA_LOCATION and value != 0:
            raise InputError("model.onnx points at outside files")
        if field in (_OPERATOR, _DOMAIN):
            name = b"" if isinstance(value, int) else bytes(value[:64])
            if name not in (_OPERATORS if field == _OPERATOR else _DOMAINS):
                shown = name.decode(errors="replace")
                raise InputError(f"model.onnx uses {shown!r}, which a bundle may not")


def _walk(kind: str, message: memoryview) -> Iterator[tuple[tuple[str, int], int | memoryview]]:
    position = 0
    while position < len(message):
        key, position = _varint(message, position)
        field, wire_type = (kind, key >> 3), key & 7
        if key >> 32:  # protobuf drops the high bits, which would disguise a field
            raise InputError("model.onnx is not an ONNX file")
        if wire_type == 0:
            number, position = _varint(message, position)
            yield field, number
            continue
        if wire_type == 2:
            length, position = _varint(message, position)
        else:
            length = {1: 8, 5: 4}.get(wire_type, len(message))
        if position + length > len(message):
            raise InputError("model.onnx is not an ONNX file")
        payload = message[position : position + length]
        position += length
        yield field, payload
        if wire_type == 2 and field in _CHILDREN:
            yield from _walk(_CHILDREN[field], payload)


def _varint(message: memoryview, position: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(message[position : position + 10]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, position + index + 1
    raise InputError("model.onnx is not an ONNX file")
