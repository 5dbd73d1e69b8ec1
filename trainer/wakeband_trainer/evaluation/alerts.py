"""Scoring alerts as events: episodes caught, their delay, and false alerts."""

import statistics

import numpy as np

from wakeband_edge.alerts import AlertSettings
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.windows import UNLABELLED, Windows
from wakeband_trainer.evaluation.intervals import (
    Interval,
    jackknife_interval,
    median_interval,
    poisson_interval,
    wilson_interval,
)
from wakeband_trainer.evaluation.schema import AlertScores
from wakeband_trainer.evaluation.scores import ratio
from wakeband_trainer.evaluation.streams import Playlist, Streams

_EVENTS_TO_SUPPORT_A_RATE = 3
"""The rule of three: no event in a time shows, at 95%, only that fewer than 3 are expected."""
_LINGERING_TIME_CONSTANTS = 2
"""After an episode, the score may take this long to fall before the alert counts as false."""
_PAUSE_BETWEEN_EPISODES = 10.0
"""Spans of the alert's label are separate episodes if more unlabelled seconds lie between them."""


class Episodes:
    """Where the alert's label holds in a playlist, against which alerts are judged.

    An alert belongs to the first labelled window in which it stands. So one that began falsely is
    no catch, however long it lasts into an episode.
    """

    def __init__(self, windows: Windows, playlist: Playlist, target: int) -> None:
        self._starts, labels = playlist.starts, windows.label[playlist.rows]
        self._places = places = np.flatnonzero(labels != UNLABELLED)
        self._rows, self._times = playlist.rows[places], playlist.times[places]
        self._target = labels[places] == target
        self._calm = ~self._target & playlist.scored[places]
        self.n_calm = int(self._calm.sum())

        stream, order = np.cumsum(self._starts)[places], np.arange(len(places))
        follows = np.roll(self._target, 1) & (np.diff(stream, prepend=0) == 0)
        self._run_start = np.maximum.accumulate(np.where(self._target & follows, 0, order))
        pause = np.diff(places, prepend=0) * windows.hop > windows.length + _PAUSE_BETWEEN_EPISODES
        begins = self._target & (~follows | pause)
        self.count = int(begins.sum())
        self._episode = np.cumsum(begins) - 1
        self._onsets = self._times[begins] - windows.length
        last = np.maximum.accumulate(np.where(self._target, order, 0))
        after_one = self._target[last] & (stream[last] == stream)
        self._since_episode = np.where(after_one, self._times - self._times[last], np.inf)

    def false_alerts(self, alerting: Flags) -> int:
        return int(np.count_nonzero(self._calm & self._raised(alerting)))

    def calm(self, watching: Flags) -> Indices:
        """Return the rows with another label that were watched, and so could alert falsely."""
        return np.asarray(self._rows[watching[self._places] & self._calm])

    def in_false_alert(self, alerting: Flags, watching: Flags, alert: AlertSettings) -> Indices:
        """Return those of the calm rows in which an alert stood."""
        lingering = _LINGERING_TIME_CONSTANTS * alert.smoothing + alert.clear_after
        late = self._calm & (self._since_episode > lingering)
        return np.asarray(self._rows[(alerting & watching)[self._places] & late])

    def delays(self, alerting: Flags) -> Doubles:
        """Return the seconds from each episode's start to an alert, or infinity for a miss."""
        return np.asarray(self._first_alerts(alerting) - self._onsets)

    def shares_in_alert(self, alerting: Flags) -> tuple[float, float]:
        """Return the share of episodes' windows in a true alert: of all, and from each's first."""
        standing = self._true_alert(alerting).sum()
        first = self._first_alerts(alerting)[self._episode[self._target]]
        since_first = int(np.count_nonzero(self._times[self._target] >= first))
        return ratio(standing, len(first)), ratio(standing, since_first)

    def _first_alerts(self, alerting: Flags) -> Doubles:
        standing, first = self._true_alert(alerting), np.full(self.count, np.inf)
        np.minimum.at(first, self._episode[standing], self._times[standing])
        return first

    def _true_alert(self, alerting: Flags) -> Flags:
        """Mark the episodes' windows with an alert that began after the last calm window."""
        raised = self._raised(alerting)
        latest = np.maximum.accumulate(np.where(raised, np.arange(len(raised)), -1))
        return np.asarray(self._target & alerting[self._places] & (latest >= self._run_start))

    def _raised(self, alerting: Flags) -> Flags:
        """Mark the labelled windows in which each alert first stands."""
        number = np.cumsum(alerting & (self._starts | ~np.roll(alerting, 1)))[self._places]
        return np.asarray(alerting[self._places] & (np.diff(number, prepend=0) > 0))


def alert_scores(
    windows: Windows, streams: Streams, units: Indices, budget: float | None
) -> AlertScores:
    """Count episodes caught, their delay, and false alerts, each with a 95% interval."""
    label, alerting, watching = streams.alerts[0].label, streams.alerting, streams.watching
    episodes = Episodes(windows, streams, windows.labels.index(label))
    caught = [delay for delay in episodes.delays(alerting).tolist() if delay < np.inf]
    false_alerts, count = episodes.false_alerts(alerting), episodes.count
    of_episodes, once_raised = episodes.shares_in_alert(alerting)
    slowest = max(streams.alerts, key=lambda alert: alert.smoothing)
    counted = episodes.calm(watching), episodes.in_false_alert(alerting, watching, slowest)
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
        "time_in_true_alert": of_episodes,
        "time_held_once_raised": once_raised,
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
