"""The training options. The flags, the API's docstring and a bundle's facts derive from them."""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS, find_headset
from wakeband_edge.alerts import KINDS, OTHER, AlertSettings
from wakeband_edge.cost.table import CostTable
from wakeband_edge.features import FEATURE_SETS
from wakeband_edge.signal.settings import STANDARD_BANDS, Bands, SignalSettings
from wakeband_trainer.evaluation.folds import PROTOCOLS

REFERENCES = ("recorded", "average")
BLINKS = ("keep", "remove")
_Value = TypeVar("_Value")


def _option(default: _Value, topic: str, placeholder: str, text: str) -> _Value:
    """Declare an option. Commands pick their flags by `topic`; `{}` in `text` is the default."""
    shown: object = default
    if isinstance(default, tuple):
        shown = ",".join(default) if isinstance(default[0], str) else "{:g}-{:g}".format(*default)
    elif isinstance(default, float):
        shown = f"{default:g}"
    metadata = {"topic": topic, "placeholder": placeholder, "help": text.format(shown)}
    return field(default_factory=lambda: default, metadata=metadata)


@dataclass(frozen=True)
class Recipe:
    """Every choice that shapes a trained model."""

    preset: str | None = _option(
        None, "method", "NAME", "a paper's whole method: sheikhian, hag, niu, firpi or galoris"
    )
    search: str = _option(
        "ga",
        "method",
        "NAME",
        "how electrodes and features are chosen: ga, mrmr-pso, beam, galoris, pso, cross-level, "
        "mono-level, mrmr, mutual-information or none (default {})",
    )
    classifier: str = _option(
        "rbf-svm",
        "classifier",
        "NAME",
        "rbf-svm, poly-svm, linear-svm, knn, pnn, logistic or linear (default {})",
    )
    classifier_settings: Mapping[str, float] = _option(
        {}, "classifier", "K=V,...", "the classifier's settings, such as C=1 or pca=0.9"
    )
    subject: str | None = _option(
        None, "method", "NAME", "a personal model for this subject, scored on their own recordings"
    )

    max_channels: int | None = _option(
        4, "limits", "N", "the most electrodes for all models (default {}; a preset has no limit)"
    )
    max_features: int | None = _option(
        24, "limits", "N", "the most features in one model (default {}; a preset has its paper's)"
    )
    max_cost: float | None = _option(
        None, "limits", "MICROSECONDS", "the most CPU time a hop for the features"
    )
    cost_weight: float = _option(
        0.0, "limits", "W", "prefer cheap features: 0.005 is mild, 0.05 strong"
    )
    costs: CostTable = _option(
        CostTable.reference(),
        "limits",
        "PATH",
        "a device's table of costs, from `wakeband bench --save-costs`",
    )

    headset: str | None = _option(
        None, "signal", "NAME", f"derive this headset's electrodes: {', '.join(HEADSETS)}"
    )
    electrodes: tuple[str, ...] | None = _option(
        None, "signal", "A,B,...", "the only electrodes to choose from; Pz_Oz is a bipolar pair"
    )
    features: tuple[str, ...] = _option(
        ("bands", "relative", "time", "residual"),
        "signal",
        "SET,...",
        "the sets to choose from (default {})",
    )
    bands: Bands = _option(
        dict(STANDARD_BANDS), "signal", "NAME=LO-HI,...", "your own frequency bands, in hertz"
    )
    passband: tuple[float, float] = _option(
        SignalSettings.passband, "signal", "LO-HI", "the frequencies to keep (default {} Hz)"
    )
    window: float = _option(
        SignalSettings.window, "signal", "SECONDS", "signal behind each decision (default {} s)"
    )
    hop: float = _option(
        SignalSettings.hop, "signal", "SECONDS", "time between decisions (default {} s)"
    )
    reference: str = _option(
        "recorded", "signal", "KIND", "{} (default), or average, which reads every electrode"
    )
    blinks: str = _option(
        "keep", "artefacts", "KIND", "{} (default), or remove by ICA, which reads every electrode"
    )
    robustness: str = _option(
        "on",
        "artefacts",
        "on|off",
        "train against blinks and muscle, with fallback models (default {}; off in a preset)",
    )

    alert_on: str | None = _option(
        None, "alerts", "LABEL", "the label that raises alerts (default: the manifest's last)"
    )
    alert_kind: str | None = _option(
        None,
        "alerts",
        "KIND",
        "what that label stands for: eyes_closed, sleep or other (default: guessed from its name)",
    )
    false_alerts_per_hour: float = _option(
        6.0, "alerts", "N", "the budget of false alerts, which sets the thresholds (default {})"
    )
    time_in_false_alert: float = _option(
        0.05, "alerts", "SHARE", "the share of calm time that false alerts may take (default {})"
    )
    smoothing: float = _option(
        AlertSettings.smoothing, "alerts", "SECONDS", "the score's time constant (default {} s)"
    )
    min_duration: float = _option(
        AlertSettings.min_duration,
        "alerts",
        "SECONDS",
        "how long the score must stay high before an alert (default {} s)",
    )
    shortest_delay: bool = _option(
        False,
        "alerts",
        "",
        "shorten the window, smoothing and minimum duration as far as the budget allows",
    )

    protocol: str = _option(
        "auto", "evaluation", "NAME", f"what folds hold out: {', '.join(PROTOCOLS)} (default {{}})"
    )
    seed: int = _option(0, "evaluation", "N", "runs with one seed repeat exactly (default {})")

    def __post_init__(self) -> None:
        # These need the `train` extra, which the flags and the API's docstring must do without.
        from wakeband_trainer.classifiers.registry import check_classifier
        from wakeband_trainer.searches.registry import SEARCHES

        _ = self.signal
        check_choice("search", self.search, SEARCHES)
        check_choice("protocol", self.protocol, PROTOCOLS)
        check_choice("reference", self.reference, REFERENCES)
        check_choice("treatment of blinks", self.blinks, BLINKS)
        check_choice("robustness", self.robustness, ("on", "off"))
        check_choice("kind of alert", OTHER if self.alert_kind is None else self.alert_kind, KINDS)
        for name in self.features or ("",):
            check_choice("feature set", name, FEATURE_SETS)
        check_classifier(self.classifier, self.classifier_settings)
        if self.headset is not None:
            find_headset(self.headset)
        for flag, count, least in (
            ("--max-channels", self.max_channels, 1),
            ("--max-features", self.max_features, 1),
            ("--seed", self.seed, 0),
        ):
            if count is not None and (type(count) is not int or count < least):
                raise InputError(f"{flag} is {count!r}. Give a whole number, {least} or more.")
        for flag, amount in (
            ("--max-cost", self.max_cost),
            ("--cost-weight", self.cost_weight or None),
            ("--false-alerts-per-hour", self.false_alerts_per_hour),
        ):
            if amount is not None and not 0 < amount < math.inf:
                raise InputError(f"{flag} is {amount:g}. Give a number above 0.")
        if not 0 < self.time_in_false_alert <= 1:
            raise InputError(
                f"--time-in-false-alert is {self.time_in_false_alert:g}. "
                "Give a share above 0 and up to 1, such as 0.05."
            )
        AlertSettings("any", smoothing=self.smoothing, min_duration=self.min_duration)

    @property
    def signal(self) -> SignalSettings:
        return SignalSettings(self.window, self.hop, self.passband, bands=self.bands)

    @property
    def mixes_electrodes(self) -> bool:
        """Whether every feature then needs every electrode."""
        return self.reference == "average" or self.blinks == "remove"

    def facts(self) -> dict[str, Any]:
        """Return the options as a bundle stores them under `training`."""
        apart = {"features", "costs", "window", "hop", "passband", "bands"}  # see `Bundle.signal`
        return {name: getattr(self, name) for name in OPTIONS if name not in apart} | {
            "classifier_settings": dict(self.classifier_settings),
            "feature_sets": self.features,
            "cost_device": self.costs.device,
        }


OPTIONS = {option.name: option for option in dataclasses.fields(Recipe)}


def check_choice(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"Unknown {what} {name!r}. Choose from {', '.join(known)}.")
