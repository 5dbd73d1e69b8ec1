"""What a bundle stores for the eyelid detector."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.eyelids.pulses import (
    AFTER,
    BEFORE,
    HIGH_PASS,
    HOLD,
    KINDS,
    N_FEATURES,
    RATE,
    EyePulse,
    trace_of,
)
from wakeband_edge.fields import Fields
from wakeband_edge.inference import Model

MEMBER = "eyelids.onnx"
CLOSED_SECONDS = 1.0, 20.0
"""The least and the most seconds of closed eyes that an alert may wait for."""
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class EyelidModel:
    """The classifier of pulses, and how one kind of headset sees the eyelids."""

    electrodes: tuple[str, ...]
    """The left one and the right one."""
    coupling: float
    """The corner of the headset's high-pass in hertz, or 0 for DC."""
    sign: float
    """Which way closing moves the electrodes: 1, -1, or 0 if that depends on the wiring."""
    size: float
    """Microvolts of a typical blink, which stand in until the wearer has blinked."""
    threshold: float
    """The probability from which a step counts as closed eyes."""
    onnx: bytes = dataclasses.field(repr=False)
    expected: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    """What `self_test_answers` gave on the trainer's machine."""
    closed_seconds: float = 2.0

    def __post_init__(self) -> None:
        if len(self.electrodes) != 2:
            raise InputError(f"the eyelids need 2 electrodes, not {len(self.electrodes)}")
        if self.sign not in (-1, 0, 1):
            raise InputError(f"the eyelids' sign is {self.sign:g}, and must be -1, 0 or 1")
        limits = {"coupling": (0, 2 * HIGH_PASS), "size": (10, 2000), "threshold": (0.01, 0.999)}
        for name, (low, high) in limits.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"the eyelids' {name} is {value:g}, and must be {low} to {high}")
        low, high = CLOSED_SECONDS
        if not low <= self.closed_seconds <= high:
            raise InputError(
                f"Cannot alert after {self.closed_seconds:g} s of closed eyes. "
                f"Choose from {low:g} to {high:g} s."
            )

    @classmethod
    def from_fields(cls, fields: Fields, read_member: Callable[[str], bytes]) -> Self:
        numbers = "coupling", "sign", "size", "threshold", "closed_seconds"
        return cls(
            electrodes=fields.texts("electrodes"),
            onnx=read_member(MEMBER),
            expected=tuple(fields.array("expected", (None,)).tolist()),
            **{name: fields.number(name) for name in numbers},
        )

    def to_dict(self) -> dict[str, Any]:
        content = {k: v for k, v in dataclasses.asdict(self).items() if k != "onnx"}
        return content | {"electrodes": list(self.electrodes), "expected": list(self.expected)}

    def members(self) -> dict[str, bytes]:
        return {MEMBER: self.onnx}

    @functools.cached_property
    def classifier(self) -> Model:
        try:
            return Model(self.onnx, N_FEATURES, len(KINDS))
        except InputError as error:
            raise InputError(str(error).replace("model.onnx", MEMBER)) from None

    def self_test(self) -> None:
        """Raise unless this machine's kernels and onnxruntime give the expected answers."""
        found = self.self_test_answers()
        if len(found) != len(self.expected) or not np.allclose(found, self.expected, 0, _TOLERANCE):
            raise InputError("its eyelid self-test gave other answers")

    def self_test_answers(self) -> NDArray[np.float64]:
        """Measure and classify a synthetic blink, step and one-sided wave.

        Stored bundles hold these answers, so the signal must never change.
        """
        rate = 250
        times = np.arange(12 * rate) / rate
        lids = np.interp(times, [1.85, 2, 2.2, 4.85, 5.05], [0, 200, 0, 0, 300])
        wave = 150 * np.exp(-(((times - 9) / 0.2) ** 2))
        samples = np.array([lids + wave + 9 * np.sin(47 * times), lids + 7 * np.sin(31 * times)])
        left, right = trace_of(samples, rate, 0.0)
        answers = []
        for second in (2, 5, 9):
            for after in (AFTER, HOLD):
                span = slice(second * RATE - BEFORE, second * RATE + after + 1)
                pulse = EyePulse.from_trace(left[span], right[span])
                answers += [pulse.height / 1000, *self.classifier.run(pulse.features()[None])[0]]
        return np.array(answers, np.float64)
