"""The scores as `evaluate` returns them and a bundle stores them: plain JSON.

A figure that cannot be computed is None. A key is not required if an older bundle may lack it, or
if only one of `train` and `evaluate` gives it.
"""

import json
from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict, TypeVar

Json = dict[str, Any]
Bounds = Sequence[float] | None
"""A 95% interval."""
_Content = TypeVar("_Content")


class HeadlineScores(TypedDict):
    balanced_accuracy: float | None
    balanced_accuracy_interval: Bounds
    smoothed_balanced_accuracy: float | None
    smoothed_balanced_accuracy_interval: Bounds
    coverage: float


class LabelScores(TypedDict):
    sensitivity: float | None
    specificity: float | None
    f1: float | None
    windows: int
    dropped: int
    share_in_fallback: NotRequired[float | None]
    sensitivity_in_fallback: NotRequired[float | None]


class PersonScores(TypedDict):
    balanced_accuracy: float | None
    smoothed_balanced_accuracy: float | None
    coverage: float
    dropped: dict[str, int]


class WindowScores(HeadlineScores):
    chance: float | None
    sensitivity: float | None
    specificity: float | None
    f1: float | None
    windows: int
    confusion_matrix: list[list[int]]
    labels: dict[str, LabelScores]
    people: dict[str, PersonScores]


class AlertScores(TypedDict):
    label: str
    episodes: int
    episodes_caught: int
    caught_share: float | None
    caught_share_interval: Bounds
    median_delay: float | None
    median_delay_interval: Bounds
    caught_within_10_s: NotRequired[int]
    time_in_true_alert: NotRequired[float | None]
    time_held_once_raised: NotRequired[float | None]
    calm_hours: float
    false_alerts: int
    false_alerts_per_hour: float | None
    false_alerts_per_hour_interval: Bounds
    time_in_false_alert: float | None
    time_in_false_alert_interval: Bounds
    budget: float | None
    calm_hours_needed: float | None


class ConditionScores(TypedDict):
    """One row of the road test."""

    description: str
    time_in_false_alert: float | None
    false_alerts_per_hour: float | None
    episodes: int
    episodes_caught: int
    median_delay: float | None
    coverage: float
    balanced_accuracy: float | None


class AllFeaturesScores(HeadlineScores):
    features: int
    channels: int
    cost: float


class LeakyScores(TypedDict):
    balanced_accuracy: float | None


class Scores(WindowScores):
    smoothing: float
    faults: dict[str, dict[str, int]]
    alerts: AlertScores
    road_test: NotRequired[dict[str, ConditionScores]]
    warnings: list[str]
    montage: NotRequired[list[str]]
    protocol: NotRequired[str]
    protocol_description: NotRequired[str]
    verdict: NotRequired[str]
    all_features: NotRequired[AllFeaturesScores]
    leaky_shuffled: NotRequired[LeakyScores]


def as_json(content: _Content) -> _Content:
    """Return the content as it will read back from JSON: rounded, and with None for NaN."""
    plain: _Content = json.loads(
        json.dumps(content),
        parse_float=lambda text: round(float(text), 6),
        parse_constant=lambda _: None,
    )
    return plain
