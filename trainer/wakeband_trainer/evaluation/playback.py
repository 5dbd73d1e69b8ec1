"""Play recordings through the edge's detector, each stretch with the bundle that held it out."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from wakeband_bridge.headsets import Headset
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.monitor.detector import Detector
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.data.manifest import Manifest
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.road_test import Condition, DisturbedRows
from wakeband_trainer.evaluation.sample_playback import monitor_samples
from wakeband_trainer.evaluation.streams import Streams, playlist_of_folds, split_by
from wakeband_trainer.searches.problem import Progress

_VERDICTS = ("probabilities", "smoothed", "alerting", "in_fallback", "watching")


class Playback:
    """Which windows are played to which fold's bundle, and under which conditions."""

    def __init__(
        self,
        manifest: Manifest,
        windows: Windows,
        tests: Sequence[Indices],
        target: int,
        conditions: Sequence[Condition],
        headset: Headset | None,
    ) -> None:
        self.manifest, self.windows = manifest, windows
        self.conditions, self.headset = conditions, headset
        self.playlist, self.fold = playlist_of_folds(windows, tests, target)

    def parts(self) -> list[Indices]:
        """Split the playlist's places, by whole people, into parts to play in parallel."""
        people = self.windows.person[self.playlist.rows]
        last_fold = np.zeros(len(self.windows.people), np.intp)
        np.maximum.at(last_fold, people, self.fold)
        return [np.flatnonzero(last_fold[people] == each) for each in np.unique(last_fold[people])]

    def play(
        self,
        bundles: Mapping[int, Bundle],
        places: Indices,
        progress: Progress = lambda share: None,
    ) -> Arrays:
        """Return the verdicts on whole people's places, shape (n_conditions, n_places, ...)."""
        windows, starts = self.windows, np.cumsum(self.playlist.starts, dtype=np.intp)
        scored = np.unique(windows.person[windows.labelled])
        found: list[Arrays] = []
        for own in split_by(places, windows.person[self.playlist.rows[places]]):
            rank = int(scored.searchsorted(windows.person[self.playlist.rows[own[0]]]))
            found += self._play_person(bundles, rank, split_by(own, starts[own]))
            progress(places.searchsorted(own[-1]).item() / len(places))
        return {name: np.concatenate([each[name] for each in found], 1) for name in _VERDICTS}

    def streams(
        self, bundles: Sequence[Bundle], played: Sequence[tuple[Indices, Arrays]]
    ) -> dict[str, list[Streams]]:
        """Put the parts together. Each condition has its streams once for each of its turns."""
        order = np.argsort(np.concatenate([places for places, _ in played]))
        verdicts = [np.concatenate([own[name] for _, own in played], 1) for name in _VERDICTS]
        playlist = self.playlist.rows, self.playlist.times, self.playlist.scored
        alerts = tuple(bundle.alert_in_force() for bundle in bundles)
        streams: dict[str, list[Streams]] = {}
        for index, condition in enumerate(self.conditions):
            own = dict(zip(_VERDICTS, (each[index, order] for each in verdicts), strict=True))
            streams.setdefault(condition.name, []).append(
                Streams(*playlist, **own, alerts=alerts, fold=self.fold)
            )
        return streams

    def _play_person(
        self, bundles: Mapping[int, Bundle], person: int, streams: Sequence[Indices]
    ) -> Iterator[Arrays]:
        def disturbances(bundle: Bundle) -> list[str]:
            return [each.disturbance(person, bundle.channels) for each in self.conditions]

        @functools.cache
        def read(fold: int, recording: int) -> DisturbedRows:
            entry, bundle = self.manifest.entries[recording], bundles[fold]
            return DisturbedRows(entry, bundle, disturbances(bundle), self.headset)

        for places in streams:
            bundle = bundles[self.fold[places[-1]]]
            if bundle.eyelids:  # which no fold's bundle has
                played = self.manifest, self.windows, self.playlist.rows[places]
                yield monitor_samples(bundle, *played, disturbances(bundle), self.headset)
            else:
                yield self._play_rows(bundles, read, places)

    def _play_rows(
        self,
        bundles: Mapping[int, Bundle],
        read: Callable[[int, int], DisturbedRows],
        places: Indices,
    ) -> Arrays:
        windows, rows, times = self.windows, self.playlist.rows[places], self.playlist.times[places]
        fold, count = self.fold[places], len(self.conditions)
        is_baseline = fold < 0
        fold[is_baseline] = fold[~is_baseline][0]
        inputs: dict[int, Rows] = {}
        for index in np.unique(fold).tolist():
            inputs[index] = np.empty(
                (count, len(rows), len(bundles[index].layout.names)), np.float32
            )
            needed = np.flatnonzero((fold == index) | is_baseline)
            for own in split_by(needed, windows.recording[rows[needed]]):
                inputs[index][:, own] = read(index, windows.recording[rows[own[0]]]).at(
                    windows.time[rows[own]], undisturbed=is_baseline[own]
                )
        n_baseline = int(is_baseline.sum())
        found = [
            _detect(bundles, {key: own[at] for key, own in inputs.items()}, times, fold, n_baseline)
            for at in range(count)
        ]
        verdicts = [*map(np.array, zip(*found, strict=True))]
        return dict(zip(_VERDICTS, [*verdicts, np.isfinite(verdicts[0][..., 0])], strict=True))


def _detect(
    bundles: Mapping[int, Bundle],
    rows: Mapping[int, Rows],
    times: Doubles,
    fold: Indices,
    n_baseline: int,
) -> tuple[np.ndarray, ...]:
    """Run one stream. Where the fold changes, its detector takes over the score and the alert."""
    detectors = {index: Detector(bundles[index], n_baseline=n_baseline or None) for index in rows}
    current = detectors[fold[0]]
    for index, detector in detectors.items():
        if detector is not current:
            detector.replay(times[:n_baseline], rows[index][:n_baseline])
    found = []
    for own in split_by(np.arange(len(times)), fold):
        previous, current = current, detectors[fold[own[0]]]
        if current is not previous:
            current.take_over(previous, with_score=True)
        found.append(current.replay(times[own], rows[fold[own[0]]][own]))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
