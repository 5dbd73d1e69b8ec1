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

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import EYES_CLOSED, KINDS, OTHER, AlertSettings, guess_kind
from wakeband_edge.bundle import archive
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import MAX_FEATURES, BaselineRange, Drift, StoredModel
from wakeband_edge.bundle.selftest import SelfTest
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.features import electrodes_read, parse_feature
from wakeband_edge.fields import Fields, NewerFormatError
from wakeband_edge.inference import Model
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter
from wakeband_edge.validation import keys_of

FORMAT_VERSION = 4
MAX_FALLBACKS = 16
MAX_LABELS = 32
MAX_BASELINE_SECONDS = 3600.0
_DESCRIPTION_BYTES = 4 * archive.MEGABYTE
_SELF_TEST_BYTES = 8 * archive.MEGABYTE
_MODEL_BYTES = 48 * archive.MEGABYTE
"""The limit for all the models together."""
_EYELID_BYTES = 8 * archive.MEGABYTE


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
        How long the monitor learns the wearer's baseline; 0 if the model needs none.
    scores : dict
        How it did on signal that was held out from its training.
    """

    models: tuple[StoredModel, ...] = field(repr=False)
    """The main model and then its fallbacks, in the order in which they are tried."""
    labels: tuple[str, ...]
    signal: SignalSettings
    alert: AlertSettings
    self_test: SelfTest = field(repr=False)
    baseline_seconds: float = 0.0
    scores: Mapping[str, Any] = field(default_factory=dict, repr=False)
    training: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """How the model was made. Nothing on the edge depends on it."""
    drift: Drift | None = field(default=None, repr=False)
    baseline_range: BaselineRange | None = field(default=None, repr=False)
    eyelids: EyelidModel | None = field(default=None, repr=False)
    kinds: Mapping[str, str] = field(default_factory=dict, repr=False)
    """The kind of state that each label stands for. Read it with `kind_of`."""
    robust_baseline: bool = field(default=True, repr=False)
    """Whether each electrode's baseline is learnt by itself, without its blinks and clenches."""
    format_version: int = FORMAT_VERSION
    """The format that it is saved in. An older bundle keeps its own."""

    def __post_init__(self) -> None:
        if not 2 <= len(self.labels) <= MAX_LABELS:
            raise InputError(f"a bundle has 2 to {MAX_LABELS} labels, not {len(self.labels)}")
        if self.eyelids and self.format_version < 3:
            raise InputError("an eyelid detector needs format_version 3")
        if self.alert.label not in self.labels:
            raise InputError(f"the alert's label {self.alert.label!r} is not among {self.labels}")
        if unknown := set(self.kinds.values()).difference(KINDS):
            raise InputError(f"a label's kind is one of {KINDS}, not {min(unknown)!r:.40}")
        if self.baseline_seconds and not (
            self.signal.window <= self.baseline_seconds <= MAX_BASELINE_SECONDS
        ):
            raise InputError(
                f"a baseline lasts from one window to {MAX_BASELINE_SECONDS:g} s, "
                f"not {self.baseline_seconds:g} s"
            )

    @property
    def features(self) -> tuple[str, ...]:
        return self.models[0].features

    @property
    def fallbacks(self) -> tuple[StoredModel, ...]:
        return self.models[1:]

    @cached_property
    def channels(self) -> tuple[str, ...]:
        """The electrodes that a source must have."""
        eyelids = self.eyelids.channels if self.eyelids else ()
        return tuple(dict.fromkeys((*electrodes_read(self.features, self.signal), *eyelids)))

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

        names = "\n".join(self.features).encode()
        return hashlib.sha256(names + b"\0" + self.models[0].onnx).hexdigest()

    @cached_property
    def layout(self) -> InputLayout:
        return InputLayout(self.models, self.signal)

    @cached_property
    def verified_models(self) -> list[Model]:
        """The models in onnxruntime, once this machine has passed the self-test."""
        opened = []
        for index, each in enumerate(self.models):
            try:
                opened.append(
                    (Model(each.onnx, len(each.features), len(self.labels)), each.features)
                )
            except InputError as error:
                raise InputError(str(error).replace(_member(0), _member(index))) from None
        self.self_test.replay(self.layout.features, self.signal, opened)
        if self.eyelids:
            self.eyelids.self_test()
        return [model for model, _ in opened]

    def kind_of(self, label: str) -> str:
        """Return the kind of state that a label stands for. Eyelids alert on closed eyes."""
        if self.eyelids and label == self.alert.label:
            return EYES_CLOSED
        return self.kinds.get(label, OTHER)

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
        content: dict[str, Any] = _plain(
            {
                "format": "wakeband-bundle",
                "format_version": self.format_version,
                "channels": self.channels,
                "band_mask": self.band_mask,
                "features": self.features,
                "labels": self.labels,
                "kinds": {label: self.kind_of(label) for label in self.labels},
                "signal": self.signal,
                "baseline_seconds": float(self.baseline_seconds),
                "alert": self.alert,
                "limits": self.models[0].limits,
                "fallbacks": [self._describe(each) for each in self.fallbacks],
                "drift": self.drift,
                "baseline_range": self.baseline_range,
                "eyelids": self.eyelids and self.eyelids.to_dict(),
            }
        )
        if self.format_version < 4:
            del content["kinds"]
        if self.format_version < 3:
            del content["alert"]["clear_after"], content["baseline_range"], content["eyelids"]
        return content | {"scores": dict(self.scores), "training": dict(self.training)}

    def _describe(self, fallback: StoredModel) -> dict[str, Any]:
        since_format_3 = {"weight": fallback.weight, "can_alert": fallback.can_alert}
        return {
            "without": fallback.without,
            "features": fallback.features,
            "limits": fallback.limits,
            "raise_above": round(self.alert.raise_above + fallback.threshold_offset, 10),
            **(since_format_3 if self.format_version >= 3 else {}),
            "scores": fallback.scores,
        }

    def to_bytes(self) -> bytes:
        members = {
            "bundle.json": json.dumps(self.to_dict(), indent=1, allow_nan=False).encode(),
            **{_member(index): each.onnx for index, each in enumerate(self.models)},
            **(self.eyelids.members() if self.eyelids else {}),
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
        labels, alert = fields.texts("labels"), _alert_from(fields.section("alert"))
        signal = _signal_from(fields.section("signal"))
        models = _models_from(fields, content, version, alert)
        channels = electrodes_read(models[0].features, signal)
        every = dict.fromkeys(name for each in models for name in each.features)
        if len(every) > MAX_FEATURES or electrodes_read(every, signal) != channels:
            raise InputError("its fallbacks read too many features, or other electrodes")
        self_test = parse("selftest.json", _SELF_TEST_BYTES)
        n_names = len(every) + len(ARTEFACTS) * len(channels)
        drift = baseline_range = eyelids = None
        if fields.has("drift"):
            drift = Drift.from_fields(fields.section("drift"), (len(labels) - 1, n_names))
        if fields.has("baseline_range"):
            baseline_range = BaselineRange.from_fields(fields.section("baseline_range"), n_names)
        if fields.has("eyelids"):
            eyelids = EyelidModel.from_fields(
                fields.section("eyelids"),
                lambda name: archive.unpack(content, name, _EYELID_BYTES),
                channels,
            )
        bundle = cls(
            models=models,
            labels=labels,
            signal=signal,
            alert=alert,
            self_test=SelfTest.from_fields(
                self_test, len(channels), len(every), len(labels) * len(models)
            ),
            baseline_seconds=fields.number("baseline_seconds"),
            scores=fields.section("scores").content,
            training=fields.section("training").content,
            drift=drift,
            baseline_range=baseline_range,
            eyelids=eyelids,
            kinds=_kinds_from(fields, version),
            robust_baseline=version > 1,
            format_version=version,
        )
        if bundle.channels != fields.texts("channels"):
            raise InputError("its channels disagree with its features")
        if bundle.band_mask != fields.section("band_mask").content:
            raise InputError("its band mask disagrees with its features")
        _ = bundle.verified_models
        return bundle


def _member(index: int) -> str:
    return f"fallback-{index}.onnx" if index else "model.onnx"


def _models_from(
    fields: Fields, content: bytes, version: int, alert: AlertSettings
) -> tuple[StoredModel, ...]:
    sections = fields.sections("fallbacks") if version > 1 else []
    if len(sections) > MAX_FALLBACKS:
        raise InputError(f"a bundle has at most {MAX_FALLBACKS} fallbacks, not {len(sections)}")
    models, room = [], _MODEL_BYTES
    for index, section in enumerate([fields, *sections]):
        onnx = archive.unpack(content, _member(index), room)
        room -= len(onnx)
        models.append(StoredModel.from_fields(section, onnx, has_limits=version > 1))
    for index, section in enumerate(sections, start=1):
        threshold = section.number("raise_above")
        weight = section.number("weight") if version > 2 else 1.0
        if not 0 < threshold < 1:
            raise InputError(f"a fallback's raise_above lies between 0 and 1, not at {threshold:g}")
        if not 0 < weight <= 1:
            raise InputError(f"a fallback's weight is over 0 and at most 1, not {weight:g}")
        models[index] = dataclasses.replace(
            models[index],
            without=section.texts("without"),
            threshold_offset=threshold - alert.raise_above,
            weight=weight,
            can_alert=section.get("can_alert", bool)
            if version > 2
            else _knows_enough(section, fields),
            scores=section.section("scores").content,
        )
    return tuple(models)


def _kinds_from(fields: Fields, version: int) -> dict[str, str]:
    labels = fields.texts("labels")
    if version < 4:
        return {label: guess_kind(label) for label in labels}
    return {label: fields.section("kinds").text(label) for label in labels}


def _knows_enough(fallback: Fields, bundle: Fields) -> bool:
    """Guess `can_alert`, which format 2 lacks: it takes 40% of the bundle's lead over chance."""
    own, whole = (each.section("scores") for each in (fallback, bundle))
    key, chance = "balanced_accuracy", 1 / max(len(bundle.texts("labels")), 1)
    if not (own.has(key) and whole.has(key)):
        return True
    return own.number(key) - chance >= 0.4 * (whole.number(key) - chance)


def _plain(value: Any) -> Any:
    """Turn dataclasses into dicts, and tuples and arrays into lists."""
    if dataclasses.is_dataclass(value):
        value = {key.name: getattr(value, key.name) for key in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value.tolist() if isinstance(value, np.ndarray) else value


def _signal_from(fields: Fields) -> SignalSettings:
    spatial = None
    if fields.has("spatial"):
        content = fields.section("spatial").content
        spatial = SpatialFilter(content.get("electrodes", ()), content.get("matrix", ()))
    kinds = {name: kind for name, kind in keys_of(SignalSettings).items() if name != "spatial"}
    return SignalSettings(**{key: fields.get(key, kinds[key]) for key in kinds}, spatial=spatial)


def _alert_from(fields: Fields) -> AlertSettings:
    """Read the alert settings. Missing ones take their defaults, so later releases can add some."""
    kinds = keys_of(AlertSettings).items()
    given = {key: fields.get(key, kind) for key, kind in kinds if key == "label" or fields.has(key)}
    return AlertSettings(**given)
