"""Check that this machine computes the features and probabilities that a bundle expects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, Samples, StreamInfo
from wakeband_edge.features import electrodes_read
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.fields import Fields
from wakeband_edge.inference import Model
from wakeband_edge.signal.settings import SignalSettings

_TOLERANCE = 1e-3
_MOST_WINDOWS = 64


@dataclass(frozen=True, eq=False)
class SelfTest:
    """Synthetic inputs, and the answers that the trainer's machine gave for them."""

    rate: float
    samples: Samples
    """A synthetic signal in microvolts, shape (n_channels, n_times)."""
    features: NDArray[np.float64]
    """What the signal must give, shape (n_windows, n_features)."""
    probes: NDArray[np.float64]
    """Synthetic rows like the training data. Far from it, any RBF model gives one constant."""
    probabilities: NDArray[np.float64]
    """What the models must give, side by side, for the rows of `features` and then of `probes`."""

    @classmethod
    def from_fields(cls, fields: Fields, n_channels: int, n_features: int, n_answers: int) -> Self:
        features = fields.array("features", (None, n_features))
        probes = fields.array("probes", (None, n_features))
        return cls(
            rate=fields.number("rate"),
            samples=fields.array("samples", (n_channels, None)),
            features=features,
            probes=probes,
            probabilities=fields.array("probabilities", (len(features) + len(probes), n_answers)),
        )

    def replay(
        self,
        names: Sequence[str],
        signal: SignalSettings,
        models: Sequence[tuple[Model, Sequence[str]]],
    ) -> None:
        """Raise unless this machine's kernels and onnxruntime give the expected answers.

        `names` are the columns of `features`, and each model comes with those that it reads.
        """
        longest = signal.window + (len(self.features) + 1) * signal.hop
        if len(self.features) > _MOST_WINDOWS or self.samples.shape[1] > longest * self.rate:
            raise InputError("its self-test signal is too long for its answers or for a test")
        found = features_of(self.samples, self.rate, names, signal)
        if found.shape != self.features.shape:
            raise InputError(f"its self-test gave {len(found)} windows, not {len(self.features)}")
        agrees = np.isclose(found, self.features, rtol=_TOLERANCE, atol=_TOLERANCE).all(axis=0)
        if not agrees.all():
            raise InputError(f"its self-test gave another value for {names[int(agrees.argmin())]}")
        with np.errstate(over="ignore"):
            rows = np.vstack([self.features, self.probes]).astype(np.float32)
        place = {name: index for index, name in enumerate(names)}
        try:
            answers = np.hstack(
                [
                    model.predict_proba(rows[:, [place[name] for name in own]])
                    for model, own in models
                ]
            )
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise InputError(f"a model failed in its self-test ({str(error)[:300]})") from None
        if not np.allclose(answers, self.probabilities, rtol=0, atol=_TOLERANCE):
            raise InputError("its self-test gave other probabilities")


def features_of(
    samples: Samples, rate: float, names: Sequence[str], signal: SignalSettings
) -> NDArray[np.float32]:
    """Compute each window's features from a signal with a row for each electrode they read.

    The gate's verdicts are ignored, so that a stricter gate never fails a stored self-test.
    """
    info = StreamInfo(rate, electrodes_read(names, signal), name="its self-test signal")
    extractor = Extractor([], signal, info, on_demand=[names])
    rows = [extractor.compute(0).copy() for _ in extractor.push(Chunk(samples, 0.0))]
    return np.array(rows, np.float32).reshape(len(rows), len(names))
