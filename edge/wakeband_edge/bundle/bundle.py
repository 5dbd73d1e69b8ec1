"""The one file that goes from the trainer to the edge."""

import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_edge.alerts.settings import AlertSettings
from wakeband_edge.bundle import archive
from wakeband_edge.bundle.builtin import bundle_path
from wakeband_edge.bundle.fields import Fields, NewerFormatError
from wakeband_edge.bundle.model import Model
from wakeband_edge.bundle.selftest import SelfTest
from wakeband_edge.features import electrodes_read, parse_feature
from wakeband_edge.signal.settings import SignalSettings, SpatialFilter

FORMAT_VERSION = 1
MAX_FEATURES = 20_000
MAX_LABELS = 32
MAX_BASELINE_SECONDS = 3600.0
_SIZE_LIMITS = {
    "bundle.json": 4 * archive.MEGABYTE,
    "model.onnx": 48 * archive.MEGABYTE,
    "selftest.json": 8 * archive.MEGABYTE,
}


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained model with all that the edge needs to run it. It is data, never code."""

    features: tuple[str, ...]
    labels: tuple[str, ...]
    signal: SignalSettings
    alert: AlertSettings
    model: bytes = field(repr=False)
    self_test: SelfTest = field(repr=False)
    baseline_seconds: float = 0.0
    """How long the monitor calibrates to the wearer; 0 if the model needs no baseline."""
    scores: Mapping[str, Any] = field(default_factory=dict, repr=False)
    training: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """How the model was made. Nothing on the edge depends on it."""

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
        """Identifies the model. Profiles store it, so its definition must never change."""
        import hashlib  # it loads OpenSSL, which takes 4 MB

        return hashlib.sha256("\n".join(self.features).encode() + b"\0" + self.model).hexdigest()

    @cached_property
    def verified_model(self) -> Model:
        """The running classifier, once this machine has passed the bundle's self-test."""
        model = Model(self.model, len(self.features), len(self.labels))
        self.self_test.replay(self.features, self.signal, model)
        return model

    def to_dict(self) -> dict[str, Any]:
        """The content of bundle.json, which `wakeband inspect --json` prints."""
        return {
            "format": "wakeband-bundle",
            "format_version": FORMAT_VERSION,
            "channels": list(self.channels),
            "band_mask": self.band_mask,
            "features": list(self.features),
            "labels": list(self.labels),
            "signal": _signal_to_dict(self.signal),
            "baseline_seconds": float(self.baseline_seconds),
            "alert": dataclasses.asdict(self.alert),
            "scores": dict(self.scores),
            "training": dict(self.training),
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bundle in one step: a failure leaves any earlier file at `path` whole."""
        members = {
            "bundle.json": json.dumps(self.to_dict(), indent=1, allow_nan=False).encode(),
            "model.onnx": self.model,
            "selftest.json": json.dumps(self.self_test.to_dict(), allow_nan=False).encode(),
        }
        content = archive.pack(members)
        try:
            self._from_bytes(content)
        except InputError as error:
            raise InputError(f"{path}: not written, as it would not load: {error}.") from None
        write_atomically(Path(path), content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file or `builtin:NAME`, and replay its self-test. Raises `InputError`."""
        file = bundle_path(path)
        try:
            return cls._from_bytes(archive.read_limited(file, archive.MAX_FILE_BYTES))
        except NewerFormatError as error:
            raise InputError(f"{path}: {error}. Upgrade wakeband on this machine.") from None
        except InputError as error:
            raise InputError(
                f"{path}: not a usable bundle: {str(error).rstrip('.')}. "
                "Check the path, copy the file again, or make one with `wakeband train`."
            ) from None

    @classmethod
    def _from_bytes(cls, content: bytes) -> Self:
        def member(name: str) -> bytes:
            return archive.unpack(content, name, _SIZE_LIMITS[name])

        fields = Fields.parse(member("bundle.json"), "bundle.json")
        fields.check_version("bundle", FORMAT_VERSION)
        features, labels = fields.texts("features"), fields.texts("labels")
        if not 1 <= len(features) <= MAX_FEATURES:
            raise InputError(f"a bundle has 1 to {MAX_FEATURES} features, not {len(features)}")
        signal = _signal_from(fields.section("signal"))
        channels = electrodes_read(features, signal)
        if channels != fields.texts("channels"):
            raise InputError("its channels disagree with its features")
        self_test = Fields.parse(member("selftest.json"), "selftest.json")
        bundle = cls(
            features=features,
            labels=labels,
            signal=signal,
            alert=_alert_from(fields.section("alert")),
            model=member("model.onnx"),
            self_test=SelfTest.from_fields(self_test, len(channels), len(features), len(labels)),
            baseline_seconds=fields.number("baseline_seconds"),
            scores=fields.section("scores").content,
            training=fields.section("training").content,
        )
        if bundle.band_mask != fields.section("band_mask").content:
            raise InputError("its band mask disagrees with its features")
        _ = bundle.verified_model
        return bundle


def _signal_to_dict(signal: SignalSettings) -> dict[str, Any]:
    spatial = signal.spatial and {
        "electrodes": list(signal.spatial.electrodes),
        "matrix": list(map(list, signal.spatial.matrix)),
    }
    return {
        "window": signal.window,
        "hop": signal.hop,
        "passband": list(signal.passband),
        "mains": list(signal.mains),
        "bands": {name: list(edges) for name, edges in signal.bands.items()},
        "spatial": spatial,
    }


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
    """A setting that the file lacks takes its default, so later releases can add some."""
    names = [setting.name for setting in dataclasses.fields(AlertSettings)]
    numbers = {name: fields.number(name) for name in names if name != "label" and fields.has(name)}
    return AlertSettings(label=fields.text("label"), **numbers)
