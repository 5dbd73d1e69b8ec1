"""Export a classifier as ONNX, and check it on the edge's own runtime.

skl2onnx's stock converters can invert a calibrated SVM without a word, and have no reduced
machine, so this registers a converter of its own. After scaling, the graph works in float64:
a reduced machine's coefficients cancel too finely for float32.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto, helper
from skl2onnx import convert_sklearn, update_registered_converter
from skl2onnx.common.data_types import FloatTensorType

from wakeband_edge.inference import Model
from wakeband_trainer.classifiers.classifier import CLIP, Classifier
from wakeband_trainer.classifiers.machine import Operand

TOLERANCE = 1e-5
_OPSETS = {"": 15, "ai.onnx.ml": 1}
_ALIAS = "WakebandClassifier"


class ParityError(RuntimeError):
    """The exported model is not the one that was trained."""


def export_onnx(classifier: Classifier, check_on: ArrayLike) -> bytes:
    """Export a graph from float32 `features` to `probabilities`, and check it on `check_on`."""
    inputs = [("features", FloatTensorType([None, len(classifier.scaling.offsets)]))]
    model = convert_sklearn(classifier, "wakeband", inputs, target_opset=_OPSETS)
    model.opset_import.sort(key=lambda opset: opset.domain)  # skl2onnx takes them from a set
    onnx: bytes = model.SerializeToString(deterministic=True)
    check_parity(onnx, classifier, check_on)
    return onnx


def check_parity(onnx: bytes, classifier: Classifier, values: ArrayLike) -> None:
    """Compare on rows that lack no value, as the edge classifies no others."""
    table = np.asarray(values, dtype=np.float32)
    if not len(table):
        raise ParityError("There is no complete window on which to check the exported model.")
    expected = classifier.predict_proba(table)
    found = Model(onnx, table.shape[1], expected.shape[1]).predict_proba(table)
    gaps = np.abs(found - expected).max(axis=1)
    if wrong := np.count_nonzero(~(gaps <= TOLERANCE)):
        raise ParityError(
            f"The exported model differs from the trained one on {wrong} of {len(table)} windows, "
            f"by up to {gaps.max():.2g} in probability."
        )


# skl2onnx has no public names for the types that it passes to a converter.
def _parse(
    scope: Any, model: Classifier, inputs: Sequence[Any], custom_parsers: object = None
) -> list[Any]:
    operator = scope.declare_local_operator(_ALIAS, model)
    operator.inputs = inputs
    operator.outputs.append(scope.declare_local_variable("probabilities", FloatTensorType()))
    return list(operator.outputs)


def _shape(operator: Any) -> None:
    operator.outputs[0].type.shape = [None, len(operator.raw_operator.machine.intercepts)]


def _convert(scope: Any, operator: Any, container: Any) -> None:
    def name_of(operand: Operand) -> str:
        if isinstance(operand, str):
            return operand
        name: str = scope.get_unique_variable_name("constant")
        kind = helper.np_dtype_to_tensor_dtype(operand.dtype)
        container.add_initializer(name, kind, operand.shape, operand.ravel())
        return name

    def node(operator: str, *operands: Operand, **attributes: object) -> str:
        count = 2 if operator == "TopK" else 1
        outputs: list[str] = [scope.get_unique_variable_name(operator) for _ in range(count)]
        domain = "ai.onnx.ml" if operator == "Scaler" else ""
        container.add_node(
            operator,
            [name_of(operand) for operand in operands],
            outputs,
            op_domain=domain,
            op_version=_OPSETS[domain],
            name=scope.get_unique_operator_name(operator),
            **attributes,
        )
        return outputs[0]

    classifier: Classifier = operator.raw_operator
    scaling, machine = classifier.scaling, classifier.machine
    values = operator.inputs[0].full_name
    values = node("Scaler", values, offset=scaling.offsets.tolist(), scale=scaling.scales.tolist())
    values = node("Cast", values, to=TensorProto.DOUBLE)
    values = node("Clip", values, np.array(-CLIP), np.array(CLIP))
    if classifier.projection is not None:
        values = node("MatMul", values, classifier.projection)
    if machine.expansion:
        values = machine.expansion.export(node, values)
    values = node("Softmax", node("Gemm", values, machine.weights, machine.intercepts))
    output = operator.outputs[0].full_name
    container.add_node("Cast", values, output, op_version=_OPSETS[""], to=TensorProto.FLOAT)


update_registered_converter(Classifier, _ALIAS, _shape, _convert, parser=_parse)
