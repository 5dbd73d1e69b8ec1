"""Every choice that shapes a trained model."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import find_headset
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.cost.table import CostTable
from wakeband_edge.features import FEATURE_SETS
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.classifiers.registry import check_classifier
from wakeband_trainer.evaluation.folds import PROTOCOLS
from wakeband_trainer.searches.problem import Limits
from wakeband_trainer.searches.registry import SEARCHES

REFERENCES = ("recorded", "average")
BLINKS = ("keep", "remove")


@dataclass(frozen=True)
class Recipe:
    preset: str | None = None
    """The name that the other fields started from."""
    search: str = "ga"
    features: tuple[str, ...] = ("bands", "relative", "time")
    classifier: str = "rbf-svm"
    classifier_settings: Mapping[str, float] = field(default_factory=dict)
    signal: SignalSettings = field(default_factory=SignalSettings)
    reference: str = "recorded"
    blinks: str = "keep"
    max_channels: int | None = 4
    max_features: int | None = 12
    max_cost: float | None = None
    cost_weight: float = 0.0
    costs: CostTable = field(default_factory=CostTable.reference)
    headset: str | None = None
    electrodes: tuple[str, ...] | None = None
    subject: str | None = None
    """The one person to train and score a personal model for."""
    protocol: str = "auto"
    alert_on: str | None = None
    false_alerts_per_hour: float = 6.0
    time_in_false_alert: float = 0.05
    smoothing: float = AlertSettings.smoothing
    min_duration: float = AlertSettings.min_duration
    shortest_delay: bool = False
    """Whether the window, smoothing and minimum duration are upper bounds to choose within."""
    robustness: str = "on"
    """Whether to train against disturbances, and give the bundle limits and fallbacks."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("search", self.search, SEARCHES)
        check_choice("protocol", self.protocol, PROTOCOLS)
        check_choice("reference", self.reference, REFERENCES)
        check_choice("treatment of blinks", self.blinks, BLINKS)
        check_choice("robustness", self.robustness, ("on", "off"))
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
    def limits(self) -> Limits:
        return Limits(self.max_channels, self.max_features, self.max_cost)

    @property
    def mixes_electrodes(self) -> bool:
        """Whether every feature then needs every electrode."""
        return self.reference == "average" or self.blinks == "remove"


def check_choice(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"Unknown {what} {name!r}. Choose from {', '.join(known)}.")
