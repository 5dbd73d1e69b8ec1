"""Scoring alerts as events: episodes caught, their delay, and false alerts."""

import statistics
from typing import Any

import numpy as np

from wakeband_trainer.data.windows import Indices, Windows
from wakeband_trainer.evaluation.intervals import (
    Interval,
    jackknife_interval,
    median_interval,
    poisson_interval,
    wilson_interval,
)
from wakeband_trainer.evaluation.streams import Doubles, Flags, Streams

_EVENTS_TO_SUPPORT_A_RATE = 3
"""The rule of three: no event in a time shows, at 95%, only that fewer than 3 are expected."""
_LINGERING_TIME_CONSTANTS = 2
"""After an episode, the score may take this long to fall before the alert counts as false."""


class Episodes:
    """Where the alert's label holds in some joined streams, against which alerts are judged.

    An alert belongs to the first labelled window in which it stands. So one that began falsely is
    no catch, however long it lasts into an episode.
    """

    def __init__(self, windows: Windows, rows: Indices, times: Doubles, target: int) -> None:
        self._starts = np.diff(times, prepend=np.inf) <= 0
        self._labelled = np.flatnonzero(windows.label[rows] >= 0)
        self._rows = rows[self._labelled]
        self._target = windows.label[self._rows] == target
        stream, times = np.cumsum(self._starts)[self._labelled], times[self._labelled]
        follows = np.r_[False, self._target[:-1] & (np.diff(stream) == 0)]
        begins = self._target & ~follows[: len(times)]
        self.count = int(begins.sum())
        self._episode = np.cumsum(begins) - 1
        self._times = times
        self._onsets = times[begins] - windows.length
        last = np.maximum.accumulate(np.where(self._target, np.arange(len(times)), 0))
        after_one = self._target[last] & (stream[last] == stream)
        self._since_episode = np.where(after_one, times - times[last], np.inf)
        self.n_calm = int(np.count_nonzero(~self._target))

    def false_alerts(self, alerting: Flags) -> int:
        return int(np.count_nonzero(~self._target[self._new_alerts(alerting)]))

    def calm(self, classified: Flags) -> Indices:
        """The rows with another label that were classified, and so could raise a false alert."""
        return np.asarray(self._rows[classified[self._labelled] & ~self._target])

    def in_false_alert(self, alerting: Flags, classified: Flags, smoothing: float) -> Indices:
        """Those of the calm rows in which an alert stood."""
        late = self._since_episode > _LINGERING_TIME_CONSTANTS * smoothing
        return np.asarray(self._rows[(alerting & classified)[self._labelled] & late])

    def delays(self, alerting: Flags) -> Doubles:
        """For each episode, the seconds from its start to an alert, or infinity for a miss."""
        new = self._new_alerts(alerting)
        caught = new[self._target[new]]
        first = np.full(self.count, np.inf)
        np.minimum.at(first, self._episode[caught], self._times[caught])
        return np.asarray(first - self._onsets)

    def _new_alerts(self, alerting: Flags) -> Indices:
        """The positions, among the labelled windows, at which each alert first stands."""
        begins = np.flatnonzero(alerting & (self._starts | ~np.roll(alerting, 1)))
        positions = np.unique(np.searchsorted(self._labelled, begins))
        positions = positions[positions < len(self._labelled)]
        return np.asarray(positions[alerting[self._labelled[positions]]])


def alert_scores(
    windows: Windows, streams: Streams, units: Indices, budget: float | None
) -> dict[str, Any]:
    """Episodes caught, their delay, and false alerts, each with a 95% interval."""
    label, alerting = streams.alerts[0].label, streams.alerting
    episodes = Episodes(windows, streams.rows, streams.times, windows.labels.index(label))
    caught = [delay for delay in episodes.delays(alerting).tolist() if delay < np.inf]
    false_alerts, count = episodes.false_alerts(alerting), episodes.count
    classified = np.isfinite(streams.probabilities[:, 0])
    smoothing = max(alert.smoothing for alert in streams.alerts)
    counted = episodes.calm(classified), episodes.in_false_alert(alerting, classified, smoothing)
    # For each unit: its calm windows, and those of them that it spent in alert.
    tally = np.transpose([np.bincount(units[rows], minlength=units.max() + 1) for rows in counted])
    tally = tally[tally[:, 0] > 0].astype(np.float64)
    hours = float(tally[:, 0].sum()) * windows.hop / 3600
    return {
        "label": label,
        "episodes": count,
        "episodes_caught": len(caught),
        "caught_share": len(caught) / count if count else None,
        "caught_share_interval": wilson_interval(len(caught), count) if count else None,
        "median_delay": statistics.median(caught) if caught else None,
        "median_delay_interval": median_interval(caught),
        "caught_within_10_s": sum(delay <= 10 + 1e-6 for delay in caught),
        "calm_hours": hours,
        "false_alerts": false_alerts,
        "false_alerts_per_hour": false_alerts / hours if hours else None,
        "false_alerts_per_hour_interval": (
            [bound / hours for bound in poisson_interval(false_alerts)] if hours else None
        ),
        "time_in_false_alert": _share_in_alert(tally.sum(axis=0)) if hours else None,
        "time_in_false_alert_interval": _interval_in_alert(tally),
        "budget": budget,
        "calm_hours_needed": _EVENTS_TO_SUPPORT_A_RATE / budget if budget else None,
    }


def _share_in_alert(tally: Doubles) -> float:
    return float(tally[1] / tally[0])


def _interval_in_alert(tally: Doubles) -> Interval | None:
    """If no unit was ever in a false alert, the share of units that still could be bounds it."""
    if len(tally) and not tally[:, 1].any():
        return wilson_interval(0, len(tally))
    return jackknife_interval(tally, _share_in_alert)
