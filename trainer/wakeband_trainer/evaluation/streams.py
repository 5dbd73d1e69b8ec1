"""Order windows as the streams that a monitor would meet, and hold what was made of them."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from wakeband_edge.alerts import AlertSettings
from wakeband_kernels._core import Smoother
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.windows import BASELINE, LEAD_IN_SECONDS, UNLABELLED, Windows


@dataclass(frozen=True)
class Playlist:
    """Streams of windows, laid end to end."""

    rows: Indices
    times: Doubles
    """Within the stream, so they fall back to 0 where the next one begins."""
    scored: Flags
    """False for a baseline, and for calm windows that are played again before a trial."""

    @classmethod
    def of(cls, windows: Windows, rows: Indices, target: int) -> "Playlist":
        """Order `rows` as a stream for each person, or with baselines for each session.

        A monitor meets a change of state without being restarted, so recordings are joined end to
        end. Within a session, those that hold only the `target` label come last.
        """
        calm = np.zeros(len(windows.recordings), np.bool_)
        calm[windows.recording[~np.isin(windows.label, (target, UNLABELLED))]] = True
        rows = rows[windows.label[rows] != BASELINE]
        keys = rows, ~calm[windows.recording[rows]], windows.session[rows], windows.person[rows]
        rows = rows[np.lexsort(keys)]
        baselines = np.flatnonzero(windows.label == BASELINE)
        groups = windows.session if len(baselines) else windows.person
        parts = [(np.empty(0, np.intp), np.empty(0), np.empty(0, np.bool_))]
        for own in split_by(rows, groups[rows]):
            baseline = baselines[groups[baselines] == groups[own[0]]]
            if not len(own := _after(windows, own, baseline)):
                continue
            for lead_in, scored in _trials(windows, own, target):
                played = np.concatenate([baseline, lead_in, scored])
                times = np.cumsum(windows.elapsed[played])
                is_scored = np.arange(len(played)) >= len(played) - len(scored)
                parts.append((played, (times - times[:1]).round(6), is_scored))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def starts(self) -> Flags:
        """Where a stream begins."""
        return np.asarray(np.diff(self.times, prepend=np.inf) <= 0)


@dataclass(frozen=True)
class Streams(Playlist):
    """What a detector made of each window of a playlist."""

    probabilities: Doubles
    """Shape (n_windows, n_labels). NaN where no window was classified."""
    smoothed: Doubles
    alerting: Flags
    in_fallback: Flags
    watching: Flags
    """Where the state was `ok` or `alert`."""
    alerts: tuple[AlertSettings, ...]
    """The settings of each fold."""
    fold: Indices
    """For each window, the fold that answered it."""


def playlist_of_folds(
    windows: Windows, tests: Sequence[Indices], target: int
) -> tuple[Playlist, Indices]:
    """Order the rows that folds hold out, and return each one's fold, or -1 for a baseline.

    A person whom several folds share is put together again, so that episodes stay whole.
    """
    fold = np.full(len(windows), -1)
    for index, own in enumerate(tests):
        fold[own] = index
    fold[windows.label == BASELINE] = -1
    playlist = Playlist.of(windows, np.flatnonzero(fold >= 0), target)
    return playlist, fold[playlist.rows]


def replay(
    windows: Windows,
    tests: Sequence[Indices],
    probabilities: Sequence[Doubles],
    alerts: Sequence[AlertSettings],
) -> Streams:
    """Smooth and alert on each fold's answers, for a bare classifier that is in no bundle."""
    target = windows.labels.index(alerts[0].label)
    playlist, fold = playlist_of_folds(windows, tests, target)
    answers = np.full((len(windows), len(windows.labels)), np.nan)
    answers[np.concatenate(tests)] = np.concatenate(probabilities)
    answers, times = answers[playlist.rows], playlist.times
    smoothed, alerting = np.full_like(answers, np.nan), np.zeros(len(times), np.bool_)
    for alert in set(alerts):
        own = np.isin(fold, [index for index, each in enumerate(alerts) if each == alert])
        smoother = Smoother(len(windows.labels), alert.smoothing, windows.hop)
        averages, offsets = smoother.replay(times, answers, np.zeros(len(times)))
        smoothed[own] = averages[own]
        alerting[own] = alert.trigger().replay(times, averages[:, target].copy(), offsets)[own]
    verdicts = answers, smoothed, alerting, np.zeros_like(alerting), np.isfinite(answers[:, 0])
    return Streams(playlist.rows, times, playlist.scored, *verdicts, tuple(alerts), fold)


def split_by(items: Indices, keys: Indices) -> list[Indices]:
    """Cut `items` wherever the key changes."""
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1) if len(items) else []


def runs_of(flags: Flags) -> list[slice]:
    """Return each unbroken stretch that is true."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _after(windows: Windows, rows: Indices, baseline: Indices) -> Indices:
    """Drop the unlabelled rows that precede part of the baseline in its own recording."""
    last = np.full(len(windows.recordings), -1)
    np.maximum.at(last, windows.recording[baseline], baseline)
    return np.asarray(rows[(rows > last[windows.recording[rows]]) | (windows.label[rows] >= 0)])


def _trials(windows: Windows, rows: Indices, target: int) -> Iterator[tuple[Indices, Indices]]:
    """Cut a stream where one recording ends and the next begins with the `target` label.

    Otherwise one alert would serve for both. The second is led in by the end of a calm recording,
    so that its score must climb from calm too. Yields that lead-in and the rows.
    """
    recordings = split_by(rows, windows.recording[rows])
    count = round(LEAD_IN_SECONDS / windows.hop)
    calm = (own[(windows.label[own] >= 0) & (windows.label[own] != target)] for own in recordings)
    lead_ins = itertools.cycle([own[-count:] for own in calm if len(own)] or [rows[:0]])
    lead_in, joined, last_label = rows[:0], [rows[:0]], UNLABELLED
    for own in recordings:
        labels = windows.label[own][windows.label[own] >= 0]
        if len(labels) and labels[0] == last_label == target:
            yield lead_in, np.concatenate(joined)
            lead_in, joined = next(lead_ins), []
        joined.append(own)
        last_label = labels[-1] if len(labels) else last_label
    yield lead_in, np.concatenate(joined)
