"""Read, check and write a bundle, the file that carries a trained model to the edge."""

import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle import archive
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.fields import Fields, NewerFormatError
from wakeband_edge.bundle.inputs import ArtefactLimits, InputLayout
from wakeband_edge.bundle.model import Model
from wakeband_edge.bundle.selftest import SelfTest
from wakeband_edge.features import electrodes_read, parse_feature
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter

FORMAT_VERSION = 2
MAX_FALLBACKS = 16
MAX_FEATURES = 20_000
MAX_LABELS = 32
MAX_BASELINE_SECONDS = 3600.0
_DESCRIPTION_BYTES = 4 * archive.MEGABYTE
_SELF_TEST_BYTES = 8 * archive.MEGABYTE
_MODEL_BYTES = 48 * archive.MEGABYTE
"""The limit for all the models together."""
_MOST_DRIFT = 1e6


@dataclass(frozen=True, eq=False)
class Fallback:
    """A further model, for the windows that the models before it cannot use."""

    without: tuple[str, ...]
    """The electrodes that it does not read, or the artefacts that do not move it."""
    features: tuple[str, ...]
    limits: ArtefactLimits
    raise_above: float
    model: bytes = field(repr=False)
    scores: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def purpose(self) -> str:
        """When it is used, such as "without O1, during muscle activity"."""
        lost = " and ".join(name for name in self.without if name not in ARTEFACTS)
        kinds = " and ".join(name for name in self.without if name in ARTEFACTS)
        return ", ".join(filter(None, [lost and f"without {lost}", kinds and f"during {kinds}"]))


@dataclass(frozen=True, eq=False)
class Drift:
    """The arrays that tell a change of state from drift, of shape (n_labels - 1, n_names)."""

    directions: NDArray[np.float64]
    """The mean differences between labels."""
    weights: NDArray[np.float64]
    """What measures how far a row has moved along each of those."""


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained model with all that the edge needs to run it. It is data, never code.

    Attributes
    ----------
    features : tuple of str
        What the main model reads, such as ``F3.alpha``.
    labels : tuple of str
        The states that it tells apart.
    baseline_seconds : float
        How long the monitor calibrates to the wearer; 0 if the model needs no baseline.
    scores : dict
        How it did on signal that was held out from its training.
    """

    features: tuple[str, ...]
    labels: tuple[str, ...]
    signal: SignalSettings
    alert: AlertSettings
    model: bytes = field(repr=False)
    self_test: SelfTest = field(repr=False)
    baseline_seconds: float = 0.0
    scores: Mapping[str, Any] = field(default_factory=dict, repr=False)
    training: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """How the model was made. Nothing on the edge depends on it."""
    limits: ArtefactLimits = field(default_factory=dict, repr=False)
    fallbacks: tuple[Fallback, ...] = field(default=(), repr=False)
    drift: Drift | None = field(default=None, repr=False)
    format_version: int = FORMAT_VERSION
    """A bundle of format 1 stays one, since its baseline must be learnt as in its training."""

    def __post_init__(self) -> None:
        if not 2 <= len(self.labels) <= MAX_LABELS:
            raise InputError(f"a bundle has 2 to {MAX_LABELS} labels, not {len(self.labels)}")
        if self.alert.label not in self.labels:
            raise InputError(f"the alert's label {self.alert.label!r} is not among {self.labels}")
        if self.baseline_seconds and not (
            self.signal.window <= self.baseline_seconds <= MAX_BASELINE_SECONDS
        ):
            raise InputError(
                f"a baseline lasts from one window to {MAX_BASELINE_SECONDS:g} s, "
                f"not {self.baseline_seconds:g} s"
            )

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The electrodes that a source must have."""
        return electrodes_read(self.features, self.signal)

    @property
    def band_mask(self) -> dict[str, list[str]]:
        """For each electrode, the bands that some feature reads."""
        read: dict[str, set[str]] = {channel: set() for channel in self.channels}
        for name in self.features:
            feature = parse_feature(name, self.signal)
            for channel in feature.channels:
                read[channel].update(feature.bands)
        return {
            channel: [band for band in self.signal.bands if band in bands]
            for channel, bands in read.items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """A hash that identifies the model. Profiles store it, so it must never change."""
        import hashlib  # it loads OpenSSL, which takes 4 MB

        return hashlib.sha256("\n".join(self.features).encode() + b"\0" + self.model).hexdigest()

    @cached_property
    def layout(self) -> InputLayout:
        return InputLayout([self, *self.fallbacks], self.signal)

    @cached_property
    def verified_models(self) -> list[Model]:
        """The main model and the fallbacks, once this machine has passed the self-test."""
        models = [(Model(self.model, len(self.features), len(self.labels)), self.features)]
        for index, each in enumerate(self.fallbacks):
            try:
                model = Model(each.model, len(each.features), len(self.labels))
            except InputError as error:
                raise InputError(str(error).replace("model.onnx", _member(index))) from None
            models.append((model, each.features))
        self.self_test.replay(self.layout.features, self.signal, models)
        return [model for model, _ in models]

    @property
    def threshold_shifts(self) -> NDArray[np.float64]:
        """How far each model's threshold lies above the main one's."""
        main = self.alert.raise_above
        return np.array([0.0, *(each.raise_above - main for each in self.fallbacks)])

    def alert_in_force(self, given: AlertSettings | None = None) -> AlertSettings:
        """Return the alert settings to run with, raising the bundle's own `clear_below` to chance.

        Format 1 could store a lower one, under which an alert outlasts a calm smoothed label.
        """
        settings = given or self.alert
        if settings.clear_below != self.alert.clear_below:
            return settings
        chance = min(1 / len(self.labels), settings.raise_above)
        return dataclasses.replace(settings, clear_below=max(settings.clear_below, chance))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of bundle.json, which `wakeband inspect --json` prints."""
        return {
            "format": "wakeband-bundle",
            "format_version": self.format_version,
            "channels": list(self.channels),
            "band_mask": self.band_mask,
            "features": list(self.features),
            "labels": list(self.labels),
            "signal": _plain(self.signal),
            "baseline_seconds": float(self.baseline_seconds),
            "alert": _plain(self.alert),
            "limits": _plain(self.limits),
            "fallbacks": _plain(self.fallbacks),
            "drift": _plain(self.drift),
            "scores": dict(self.scores),
            "training": dict(self.training),
        }

    def to_bytes(self) -> bytes:
        members = {
            "bundle.json": json.dumps(self.to_dict(), indent=1, allow_nan=False).encode(),
            "model.onnx": self.model,
            **{_member(index): each.model for index, each in enumerate(self.fallbacks)},
            "selftest.json": json.dumps(_plain(self.self_test), allow_nan=False).encode(),
        }
        return archive.pack(members)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bundle to a file.

        Parameters
        ----------
        path
            The file to write. If that fails, `InputError` is raised and an earlier file is kept.
        """
        content = self.to_bytes()
        try:
            self.from_bytes(content)
        except InputError as error:
            raise InputError(f"{path}: not written, as it would not load: {error}.") from None
        write_atomically(Path(path), content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a bundle, and check that this machine gives the answers of its self-test.

        Parameters
        ----------
        path
            A .wakeband file, or a name such as "builtin:eyes-muse".

        Raises
        ------
        InputError
            If the file is no bundle, is damaged, or needs a newer wakeband.
        """
        file = bundle_path(path)
        try:
            return cls.from_bytes(archive.read_limited(file, archive.MAX_FILE_BYTES))
        except NewerFormatError as error:
            raise InputError(f"{path}: {error}. Upgrade wakeband on this machine.") from None
        except InputError as error:
            raise InputError(
                f"{path}: not a usable bundle: {str(error).rstrip('.')}. "
                "Check the path, copy the file again, or make one with `wakeband train`."
            ) from None

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        def parse(name: str, limit: int) -> Fields:
            return Fields.parse(archive.unpack(content, name, limit), name)

        fields = parse("bundle.json", _DESCRIPTION_BYTES)
        version = fields.check_version("bundle", FORMAT_VERSION)
        features, labels = _features_from(fields), fields.texts("labels")
        signal = _signal_from(fields.section("signal"))
        channels = electrodes_read(features, signal)
        if channels != fields.texts("channels"):
            raise InputError("its channels disagree with its features")
        sections = fields.sections("fallbacks") if version > 1 else []
        if len(sections) > MAX_FALLBACKS:
            raise InputError(f"a bundle has at most {MAX_FALLBACKS} fallbacks, not {len(sections)}")
        model = archive.unpack(content, "model.onnx", _MODEL_BYTES)
        fallbacks, room = [], _MODEL_BYTES - len(model)
        for index, section in enumerate(sections):
            fallbacks.append(_fallback_from(section, archive.unpack(content, _member(index), room)))
            room -= len(fallbacks[-1].model)
        every = dict.fromkeys([*features, *(name for each in fallbacks for name in each.features)])
        if len(every) > MAX_FEATURES or electrodes_read(every, signal) != channels:
            raise InputError("its fallbacks read too many features, or other electrodes")
        self_test = parse("selftest.json", _SELF_TEST_BYTES)
        n_answers = len(labels) * (1 + len(fallbacks))
        shape = len(labels) - 1, len(every) + len(ARTEFACTS) * len(channels)
        bundle = cls(
            features=features,
            labels=labels,
            signal=signal,
            alert=_alert_from(fields.section("alert")),
            model=model,
            self_test=SelfTest.from_fields(self_test, len(channels), len(every), n_answers),
            baseline_seconds=fields.number("baseline_seconds"),
            scores=fields.section("scores").content,
            training=fields.section("training").content,
            limits=_limits_from(fields) if version > 1 else {},
            fallbacks=tuple(fallbacks),
            drift=_drift_from(fields.section("drift"), shape) if fields.has("drift") else None,
            format_version=version,
        )
        if bundle.band_mask != fields.section("band_mask").content:
            raise InputError("its band mask disagrees with its features")
        _ = bundle.verified_models
        return bundle


def _member(index: int) -> str:
    return f"fallback-{index + 1}.onnx"


def _features_from(fields: Fields) -> tuple[str, ...]:
    features = fields.texts("features")
    if not 1 <= len(features) <= MAX_FEATURES:
        raise InputError(f"a model has 1 to {MAX_FEATURES} features, not {len(features)}")
    return features


def _limits_from(fields: Fields) -> ArtefactLimits:
    limits = fields.section("limits")
    return {name: limits.pair(name) for name in limits.content}


def _plain(value: Any) -> Any:
    """Turn dataclasses into dicts, and tuples and arrays into lists, and leave out the models."""
    if dataclasses.is_dataclass(value):
        value = {key.name: getattr(value, key.name) for key in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items() if not isinstance(each, bytes)}
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value


def _fallback_from(fields: Fields, model: bytes) -> Fallback:
    if not 0 < (raise_above := fields.number("raise_above")) < 1:
        raise InputError(f"a fallback's raise_above lies between 0 and 1, not at {raise_above:g}")
    return Fallback(
        without=fields.texts("without"),
        features=_features_from(fields),
        limits=_limits_from(fields),
        raise_above=raise_above,
        model=model,
        scores=fields.section("scores").content,
    )


def _drift_from(fields: Fields, shape: tuple[int, int]) -> Drift:
    arrays = fields.array("directions", shape), fields.array("weights", shape)
    if np.abs(arrays).max() > _MOST_DRIFT:
        raise InputError("its drift holds a number that no feature can call for")
    return Drift(*arrays)


def _signal_from(fields: Fields) -> SignalSettings:
    spatial = None
    if fields.has("spatial"):
        electrodes = fields.section("spatial").texts("electrodes")
        matrix = fields.section("spatial").array("matrix", (len(electrodes), len(electrodes)))
        spatial = SpatialFilter(electrodes, tuple(map(tuple, matrix.tolist())))
    bands = fields.section("bands")
    return SignalSettings(
        window=fields.number("window"),
        hop=fields.number("hop"),
        passband=fields.pair("passband"),
        mains=tuple(fields.array("mains", (None,)).tolist()),
        bands={name: bands.pair(name) for name in bands.content},
        spatial=spatial,
    )


def _alert_from(fields: Fields) -> AlertSettings:
    """Read the alert settings. Missing ones take their defaults, so later releases can add some."""
    names = [setting.name for setting in dataclasses.fields(AlertSettings)]
    numbers = {name: fields.number(name) for name in names if name != "label" and fields.has(name)}
    return AlertSettings(label=fields.text("label"), **numbers)
