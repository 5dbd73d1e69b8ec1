"""Choosing each model's threshold, and the alert's timing, within a budget of false alerts."""

import bisect
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wakeband_edge.alerts import AlertSettings
from wakeband_trainer.data.windows import Indices, Windows
from wakeband_trainer.evaluation.alerts import Episodes
from wakeband_trainer.evaluation.streams import (
    Answers,
    Doubles,
    Flags,
    alert_flags,
    smooth,
)

_STEP = 0.01
_HIGHEST = 0.98
_MARGIN_OVER_CHANCE = 0.05
_DISTURBED_ALLOWANCE = 5
"""The copies are disturbed without a pause, as no drive is, so they may raise this many times the
budget's alerts. Their share of time in alert gets no such allowance."""
_SMOOTHING_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
_DURATION_SHARES = (1, 2 / 3, 1 / 3, 0)
_MISSED = 30.0
"""The delay in seconds that a missed episode counts as, and that no later catch exceeds."""


@dataclass(frozen=True)
class Budget:
    alerts_per_hour: float
    share_of_time: float


@dataclass(frozen=True)
class Thresholds:
    alert: AlertSettings
    """With the main model's thresholds."""
    shifts: Doubles
    """How far each model's threshold lies above the main one's."""
    delay: float
    """The mean over the episodes of the first validation stream."""


class ValidationStream:
    """Every model's answers on windows that it was not fitted to, as joined streams."""

    def __init__(
        self,
        windows: Windows,
        rows: Indices,
        target: int,
        answers: Callable[[Indices], Doubles],
        *,
        disturbed: bool = False,
    ) -> None:
        """`answers` gives shape (n_models, n_rows, n_labels), NaN where a model is unusable."""
        rows, self._times = windows.joined(rows, target)
        self._answers = np.ascontiguousarray(answers(rows))
        self._episodes = Episodes(windows, rows, self._times, target)
        self._target, self._hop = target, windows.hop
        self._allowance = _DISTURBED_ALLOWANCE if disturbed else 1
        usable = np.isfinite(self._answers[:, :, 0])
        self._chosen = usable.argmax(axis=0)
        self.is_empty = not usable.any()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of models and of labels."""
        return self._answers.shape[0], self._answers.shape[2]

    def alone(self, model: int, smoothing: float) -> Answers:
        """The smoothed answers if that model were the only one."""
        answers = Answers(self._answers[model], np.zeros(len(self._times)))
        return smooth(self._times, answers, smoothing, self._hop)

    def together(self, shifts: Doubles, smoothing: float) -> Answers:
        """The smoothed answers when each window goes to the first model that can use it."""
        probabilities = self._answers[self._chosen, np.arange(len(self._times))]
        return smooth(
            self._times, Answers(probabilities, shifts[self._chosen]), smoothing, self._hop
        )

    def is_within(self, budget: Budget, smoothed: Answers, alert: AlertSettings) -> bool:
        episodes, alerting = self._episodes, self._alerting(smoothed, alert)
        classified = np.isfinite(smoothed.probabilities[:, 0])
        standing = len(episodes.in_false_alert(alerting, classified, alert.smoothing))
        hours = episodes.n_calm * self._hop / 3600
        return (
            standing <= budget.share_of_time * episodes.n_calm
            and episodes.false_alerts(alerting) <= self._allowance * budget.alerts_per_hour * hours
        )

    def mean_delay(self, smoothed: Answers, alert: AlertSettings) -> float:
        delays = np.minimum(self._episodes.delays(self._alerting(smoothed, alert)), _MISSED)
        return float(delays.mean()) if len(delays) else _MISSED

    def _alerting(self, smoothed: Answers, alert: AlertSettings) -> Flags:
        return alert_flags(self._times, smoothed, self._target, alert)


def choose_timing(
    streams: Sequence[ValidationStream], longest: AlertSettings, budget: Budget
) -> Thresholds:
    """The smoothing and minimum duration, up to those given, that alert soonest within budget."""
    timings = [
        dataclasses.replace(
            longest,
            smoothing=round(longest.smoothing * smoothing, 3),
            min_duration=round(longest.min_duration * duration, 3),
        )
        for smoothing, duration in product(_SMOOTHING_SHARES, _DURATION_SHARES)
    ]
    options = (choose_thresholds(streams, alert, budget) for alert in dict.fromkeys(timings))
    return min(options, key=lambda option: option.delay)


def choose_thresholds(
    streams: Sequence[ValidationStream], alert: AlertSettings, budget: Budget
) -> Thresholds:
    """The most sensitive thresholds that keep every stream within the budget.

    Each model gets its own as if it were alone. Then all rise together until the models also meet
    the budget when they take turns.
    """
    n_models, n_labels = streams[0].shape
    if streams[0].is_empty:  # too little signal to hold any out
        return Thresholds(alert, np.zeros(n_models), _MISSED)
    chance = 1 / n_labels

    def at(threshold: float) -> AlertSettings:
        # Halfway down to chance, so that no alert outlasts a calm smoothed label.
        clear_below = round((threshold + chance) / 2, 3)
        return dataclasses.replace(alert, raise_above=round(threshold, 2), clear_below=clear_below)

    def lowest(start: float, smoothed: list[Answers]) -> tuple[float, bool]:
        def is_within(threshold: float) -> bool:
            pairs = zip(streams, smoothed, strict=True)
            return all(stream.is_within(budget, own, at(threshold)) for stream, own in pairs)

        candidates = np.arange(start, _HIGHEST + _STEP / 2, _STEP).round(2).tolist()
        index = bisect.bisect_left(candidates, True, key=is_within)
        return (candidates[index], True) if index < len(candidates) else (_HIGHEST, False)

    floor = chance + _MARGIN_OVER_CHANCE
    own = np.array(
        [
            lowest(floor, [stream.alone(model, alert.smoothing) for stream in streams])[0]
            for model in range(n_models)
        ]
    )
    shifts = own - own[0]
    smoothed = [stream.together(shifts, alert.smoothing) for stream in streams]
    threshold, is_met = lowest(own[0], smoothed)
    delay = streams[0].mean_delay(smoothed[0], at(threshold)) if is_met else np.inf
    return Thresholds(at(threshold), np.minimum(shifts, 0.99 - threshold).round(2), delay)
