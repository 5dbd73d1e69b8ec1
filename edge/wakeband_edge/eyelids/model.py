"""What a bundle stores for the eye network."""

import dataclasses
import functools
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.eyelids.features import (
    BLINK_MICROVOLTS,
    CONTEXT,
    FRAME_WIDTH,
    HIGHEST_COUPLING,
    frames_of,
    resampled,
)
from wakeband_edge.fields import Fields
from wakeband_edge.inference import RecurrentModel

MEMBER = "eyelids.onnx"
CLOSED_SECONDS = 1.0, 20.0
"""The least and the most seconds of closed eyes that an alert may wait for."""
WAITS = 0.4, 1.0, 2.0
"""Seconds for which the eyes have been closed in the network's first three answers."""
HALF_DURATION = 0.3
"""The answer for a blink of d seconds is d / (d + HALF_DURATION)."""
_TOLERANCE = 1e-3
_SHIPPED = Path(__file__).parents[1] / "models"


class Answer(IntEnum):
    """The network's outputs for each frame. All but DURATION are probabilities."""

    SHUT = 0
    CLOSED_BRIEFLY = 1
    CLOSED = 2
    OPENED = 3
    """The eyes are open, and they opened or blinked within the last few seconds."""
    BLINK = 4
    """The eyes have just reopened."""
    DURATION = 5
    INVERTED = 6
    """There has just been a blink that was upside down."""
    BLIND = 7
    """A closing would be lost in the noise."""


@dataclass(frozen=True)
class EyelidModel:
    """The eye network, and how one kind of headset sees the eyes."""

    electrodes: tuple[str, ...]
    """Where the lids show: the left one and the right one."""
    rhythms: tuple[str, ...]
    """The two where alpha shows best. They may be the same ones."""
    coupling: float
    """The hertz of the headset's high-pass, or 0 for DC, if a source does not state it."""
    sign: float
    """Which way closing moves the electrodes: 1, -1, or 0 if that depends on the wiring."""
    size: float
    """Microvolts of a typical blink, by which the signal is scaled."""
    threshold: float
    """The probability from which the eyes count as closed."""
    onnx: bytes = dataclasses.field(repr=False)
    expected: tuple[float, ...] = dataclasses.field(default=(), repr=False)
    """What `self_test_answers` gave on the trainer's machine."""
    closed_seconds: float = 2.0
    original: tuple[dict[str, Any], bytes] | None = dataclasses.field(default=None, repr=False)
    """What a bundle of format 3 stores instead, which is saved again unchanged."""

    def __post_init__(self) -> None:
        for name in ("electrodes", "rhythms"):
            if len(names := getattr(self, name)) != 2:
                raise InputError(f"the eyelids need 2 {name}, not {len(names)}")
        if self.sign not in (-1, 0, 1):
            raise InputError(f"the eyelids' sign is {self.sign:g}, and must be -1, 0 or 1")
        limits = {"coupling": (0, HIGHEST_COUPLING), "size": (10, 2000), "threshold": (0.01, 0.999)}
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
    def from_fields(
        cls, fields: Fields, read_member: Callable[[str], bytes], channels: Sequence[str] = ()
    ) -> Self:
        """`channels` are the other electrodes that the bundle reads."""
        electrodes, onnx = fields.texts("electrodes"), read_member(MEMBER)
        own: dict[str, Any] = {
            name: fields.number(name) for name in ("coupling", "sign", "size", "closed_seconds")
        }
        if not fields.has("rhythms"):
            # Format 3 had a classifier of pulses. The network of the most similar built-in model
            # takes its place, and reads no electrode that the bundle did not need before.
            shipped = cls._shipped_like(electrodes, own["coupling"])
            has_rhythms = set(shipped.rhythms) <= {*channels, *electrodes}
            own |= {"electrodes": electrodes, "original": (fields.content, onnx)}
            return dataclasses.replace(
                shipped, rhythms=shipped.rhythms if has_rhythms else electrodes, **own
            )
        return cls(
            electrodes=electrodes,
            rhythms=fields.get("rhythms", tuple[str, ...]),
            threshold=fields.number("threshold"),
            onnx=onnx,
            expected=tuple(fields.array("expected", (None,)).tolist()),
            **own,
        )

    @classmethod
    def _shipped_like(cls, electrodes: tuple[str, ...], coupling: float) -> Self:
        models = []
        for path in sorted(_SHIPPED.glob("eyes-*.wakeband")):
            with zipfile.ZipFile(path) as archive:
                fields = Fields(json.loads(archive.read("bundle.json"))["eyelids"], path.name)
                if fields.has("rhythms"):
                    models.append(cls.from_fields(fields, archive.read))
        if not models:
            raise InputError("it needs the built-in eye network, which this installation lacks")
        return min(
            models, key=lambda it: (it.electrodes != electrodes, abs(it.coupling - coupling))
        )

    def to_dict(self) -> dict[str, Any]:
        if self.original:
            return self.original[0]
        stored = (each.name for each in dataclasses.fields(self))
        return {name: getattr(self, name) for name in stored if name not in ("onnx", "original")}

    def members(self) -> dict[str, bytes]:
        return {MEMBER: self.original[1] if self.original else self.onnx}

    @property
    def channels(self) -> tuple[str, ...]:
        """The network's four rows."""
        return (*self.electrodes, *self.rhythms)

    @property
    def gain(self) -> float:
        return BLINK_MICROVOLTS / self.size

    @functools.cached_property
    def network(self) -> RecurrentModel:
        try:
            return RecurrentModel(self.onnx, CONTEXT * FRAME_WIDTH, len(Answer))
        except InputError as error:
            raise InputError(str(error).replace("model.onnx", MEMBER)) from None

    def self_test(self) -> None:
        """Raise unless this machine's kernels and onnxruntime give the expected answers."""
        found = self.self_test_answers()
        if len(found) != len(self.expected) or not np.allclose(found, self.expected, 0, _TOLERANCE):
            raise InputError("its eyelid self-test gave other answers")

    def self_test_answers(self) -> NDArray[np.float64]:
        """Return the answers, averaged over each second, to a synthetic blink and closure.

        Stored bundles hold them, so the signal must never change.
        """
        rate, network = 250, self.network
        times = np.arange(8 * rate + rate // 5) / rate
        lids = np.interp(times, [1.85, 2, 2.2, 3.85, 4.05], [0, 200, 0, 0, 300])
        rhythms = 9 * np.sin(np.outer([47, 31, 61, 67], times) + times**2)
        samples = resampled(np.outer([1, 0.9, 0, 0], lids) + rhythms, rate)
        state, answers = network.first_state, []
        for second in np.split(frames_of(samples, 0.0, n_frames=CONTEXT)[:80], 8):
            probabilities, state = network.run(second, state)
            answers.append(probabilities.mean(axis=0))
        return np.array(answers, np.float64).ravel()
