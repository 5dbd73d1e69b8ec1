"""Choose each model's threshold, and the alert's timing, within a budget of false alerts."""

import bisect
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from wakeband_edge.alerts import AlertSettings
from wakeband_kernels._core import Smoother
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.alerts import Episodes
from wakeband_trainer.evaluation.streams import Playlist

_STEP = 0.01
_HIGHEST = 0.98
_MARGIN_OVER_CHANCE = 0.05
_SMOOTHING_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
_DURATION_SHARES = (1, 2 / 3, 1 / 3, 0)
_LEAST_SHARE_OF_MAIN = 0.25
"""A fallback `can_alert` if its time in true alert is at least this share of the main model's."""
_MISSED_DELAY = 30.0
"""The delay in seconds that is charged for a missed episode, and the cap on any other delay."""


@dataclass(frozen=True)
class Budget:
    alerts_per_hour: float
    share_of_time: float


@dataclass(frozen=True)
class Thresholds:
    alert: AlertSettings
    """With the main model's thresholds."""
    offsets: Sequence[float]
    """How far each model's threshold lies above the main one's."""
    weights: Sequence[float]
    can_alert: Sequence[bool]
    delay: float
    """The mean seconds to an alert in the first validation stream, or infinity if over budget."""


class Score(NamedTuple):
    """A stream's smoothed score and threshold offset. NaN where no window was classified."""

    values: Doubles
    offsets: Doubles


class ValidationStream:
    """Every model's answers on windows that it was not fitted to, replayed in batches.

    The search tries hundreds of settings, so it runs the detector's kernels without the detector.
    """

    def __init__(
        self,
        windows: Windows,
        rows: Indices,
        target: int,
        answers: Callable[[Indices], Doubles],
        *,
        allowance: tuple[float, float] = (1, 1),
    ) -> None:
        """`answers` gives shape (n_models, n_rows, n_labels), NaN where a model is unusable.

        The stream may have `allowance` times the budget's alerts, and times its time in alert.
        """
        playlist = Playlist.of(windows, rows, target)
        self._times, self._answers = playlist.times, np.ascontiguousarray(answers(playlist.rows))
        self.n_models, _, self.n_labels = self._answers.shape
        self.episodes = Episodes(windows, playlist, target)
        self._target, self._hop = target, windows.hop
        self._allowance = allowance
        usable = np.isfinite(self._answers[:, :, 0])
        self._first_usable = usable.argmax(axis=0)
        self.is_empty = not usable.any()

    def alone(self, model: int, weight: float, smoothing: float) -> Score:
        """Return the score if that model were the only one."""
        ones = np.ones(len(self._times))
        return self._smooth(self._answers[model], 0 * ones, weight * ones, smoothing)

    def together(self, offsets: Doubles, weights: Sequence[float], smoothing: float) -> Score:
        """Return the score when each window goes to the first model that can use it."""
        chosen = self._first_usable
        answers = self._answers[chosen, np.arange(len(chosen))]
        return self._smooth(answers, offsets[chosen], np.array(weights)[chosen], smoothing)

    def alerting(self, score: Score, alert: AlertSettings) -> Flags:
        return alert.trigger().replay(self._times, *score)

    def is_within(self, budget: Budget, score: Score, alert: AlertSettings) -> bool:
        episodes, alerting = self.episodes, self.alerting(score, alert)
        standing = len(episodes.in_false_alert(alerting, np.isfinite(score.values), alert))
        hours = episodes.n_calm * self._hop / 3600
        more_alerts, more_time = self._allowance
        return (
            standing <= more_time * budget.share_of_time * episodes.n_calm
            and episodes.false_alerts(alerting) <= more_alerts * budget.alerts_per_hour * hours
        )

    def _smooth(
        self, answers: Doubles, offsets: Doubles, weights: Doubles, smoothing: float
    ) -> Score:
        smoother = Smoother(self.n_labels, smoothing, self._hop)
        averages, offsets = smoother.replay(self._times, answers, offsets, weights)
        return Score(averages[:, self._target].copy(), offsets)


def choose_timing(
    streams: Sequence[ValidationStream],
    longest: AlertSettings,
    budget: Budget,
    weights: Sequence[float] | None = None,
) -> Thresholds:
    """Choose the smoothing and minimum duration, up to those given, that alert soonest."""
    timings = [
        dataclasses.replace(
            longest,
            smoothing=round(longest.smoothing * smoothing, 3),
            min_duration=round(longest.min_duration * duration, 3),
        )
        for smoothing, duration in product(_SMOOTHING_SHARES, _DURATION_SHARES)
    ]
    options = (choose_thresholds(streams, each, budget, weights) for each in dict.fromkeys(timings))
    return min(options, key=lambda option: option.delay)


def choose_thresholds(
    streams: Sequence[ValidationStream],
    alert: AlertSettings,
    budget: Budget,
    weights: Sequence[float] | None = None,
) -> Thresholds:
    """Choose the most sensitive thresholds that keep every stream within the budget.

    Each model gets its own as if it were alone. Then all rise together until the models also meet
    the budget when they take turns.
    """
    clean, chance = streams[0], 1 / streams[0].n_labels
    weights = weights or [1.0] * clean.n_models
    if clean.is_empty:  # too little signal to hold any out
        return Thresholds(
            alert, [0.0] * len(weights), weights, [True] * len(weights), _MISSED_DELAY
        )

    def at(threshold: float) -> AlertSettings:
        # Halfway down to chance, so that no alert outlasts a calm smoothed label for long.
        clear_below = round((threshold + chance) / 2, 3)
        return dataclasses.replace(alert, raise_above=round(threshold, 2), clear_below=clear_below)

    def lowest(start: float, scores: list[Score]) -> tuple[float, bool]:
        def is_within(threshold: float) -> bool:
            pairs = zip(streams, scores, strict=True)
            return all(stream.is_within(budget, own, at(threshold)) for stream, own in pairs)

        candidates = np.arange(start, _HIGHEST + _STEP / 2, _STEP).round(2).tolist()
        index = bisect.bisect_left(candidates, True, key=is_within)
        return (candidates[index], True) if index < len(candidates) else (_HIGHEST, False)

    alone = [
        [stream.alone(model, weight, alert.smoothing) for stream in streams]
        for model, weight in enumerate(weights)
    ]
    own = np.array([lowest(chance + _MARGIN_OVER_CHANCE, scores)[0] for scores in alone])
    together = [stream.together(own - own[0], weights, alert.smoothing) for stream in streams]
    threshold, is_met = lowest(own[0], together)
    offsets = np.minimum(own - own[0], 0.99 - threshold).round(2).tolist()

    delays = clean.episodes.delays(clean.alerting(together[0], at(threshold)))
    delay = float(np.minimum(delays, _MISSED_DELAY).mean()) if len(delays) else _MISSED_DELAY
    in_alert = [
        clean.episodes.shares_in_alert(clean.alerting(scores[0], at(threshold + offset)))[0]
        for scores, offset in zip(alone, offsets, strict=True)
    ]
    can_alert = [not share < _LEAST_SHARE_OF_MAIN * in_alert[0] for share in in_alert]
    return Thresholds(at(threshold), offsets, weights, can_alert, delay if is_met else np.inf)
