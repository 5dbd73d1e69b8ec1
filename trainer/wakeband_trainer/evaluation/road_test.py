"""The road test: how alerts fare under blinks, glances, muscle, lost samples and a loose lead."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wakeband_bridge.headsets import Headset
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.calibration import Rows
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.data.manifest import Entry
from wakeband_trainer.data.table import Extraction, extract
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.alerts import alert_scores
from wakeband_trainer.evaluation.schema import ConditionScores
from wakeband_trainer.evaluation.scores import headline_scores
from wakeband_trainer.evaluation.streams import Streams

CONDITIONS = {
    "none": "As recorded",
    "blinks": "Blinks of 90-220 uV, 17 a minute",
    "glances": "Glances left and right",
    "mirrors": "Looks at mirrors and instruments",
    "slow_closures": "Lids sinking shut, for under 2 s",
    "tension": "8 uV of steady jaw tension",
    "chewing": "Chewing for a quarter of the time",
    "lost_samples": "0.2% of samples lost at random",
    "electrode_off": "One of its electrodes off",
    "gain": "One electrode's gain doubled",
}
_OF_ONE_ELECTRODE = ("electrode_off", "gain")
_MOST_TURNS = 8


class Condition(NamedTuple):
    """A row of the road test. One that strikes an electrode may be played in several turns."""

    name: str
    turn: int = 0
    n_turns: int = 1
    n_people: int = 1

    def disturbance(self, person: int, electrodes: Sequence[str]) -> str:
        """Name what a person meets. The electrodes, or an even sample, are dealt out in turn."""
        if self.name not in _OF_ONE_ELECTRODE:
            return self.name
        place, n_places = person + self.turn * self.n_people, self.n_turns * self.n_people
        if n_places < len(electrodes):
            place = place * len(electrodes) // n_places
        return f"{self.name}:{electrodes[place % len(electrodes)]}"


AS_RECORDED = (Condition("none"),)


def road_test_conditions(windows: Windows, bundles: Iterable[Bundle]) -> list[Condition]:
    """List the conditions, with as many turns as these people need to strike every electrode."""
    n_people = len(np.unique(windows.person[windows.labelled]))
    n_electrodes = max(len(bundle.channels) for bundle in bundles)
    n_turns = min(math.ceil(n_electrodes / n_people), _MOST_TURNS)
    return [
        Condition(name, turn, n_turns, n_people)
        for name in CONDITIONS
        for turn in range(n_turns if name in _OF_ONE_ELECTRODE else 1)
    ]


class DisturbedRows:
    """The rows that a bundle reads of one recording, under each of some disturbances."""

    def __init__(
        self, entry: Entry, bundle: Bundle, disturbances: Sequence[str], headset: Headset | None
    ) -> None:
        layout = bundle.layout
        # An electrode that is off needs no extraction of its own.
        copies = ["none" if name.startswith("electrode_off") else name for name in disturbances]
        extracted = list(dict.fromkeys(["none", *copies]))
        added = tuple(extracted[1:])
        found = extract(Extraction(layout.features, bundle.signal, added, headset, math.inf), entry)
        edges = [layout.levels.start, len(layout.features), -2 * len(layout.electrodes)]
        main, extras, _, levels = np.split(found["rows"], edges, axis=2)
        rows = np.concatenate([main, levels, extras], axis=2)
        self._times, self._clean = found["times"].round(6), rows[0]
        self._rows = rows[[extracted.index(name) for name in copies]]
        for own, name in zip(self._rows, disturbances, strict=True):
            kind, _, electrode = name.partition(":")
            if kind == "electrode_off":
                own[:, layout.reads[:, layout.electrodes.index(electrode)]] = np.nan

    def at(self, times: Doubles, *, undisturbed: Flags) -> Rows:
        """Return shape (n_disturbances, n_times, n_names), NaN where no window ends at a time."""
        places = np.searchsorted(self._times, times.round(6)).clip(max=len(self._times) - 1)
        rows: Rows = np.where(undisturbed[:, None], self._clean[places], self._rows[:, places])
        rows[:, self._times[places] != times.round(6)] = np.nan
        return rows


def road_test_scores(
    windows: Windows, streams: Mapping[str, Sequence[Streams]], units: Indices
) -> dict[str, ConditionScores]:
    """Score each condition. Of several turns, each figure is the worst."""
    return {name: _worst_of(name, windows, turns, units) for name, turns in streams.items()}


def _worst_of(
    name: str, windows: Windows, turns: Sequence[Streams], units: Indices
) -> ConditionScores:
    alerts = [alert_scores(windows, own, units, None) for own in turns]
    headlines = [headline_scores(windows, own, units) for own in turns]

    def worst(pick: Callable[..., float | None], values: Iterable[float | None]) -> float | None:
        return pick((each for each in values if each is not None and each == each), default=None)

    watched = (own.watching & own.scored & (windows.label[own.rows] >= 0) for own in turns)
    return {
        "description": CONDITIONS[name],
        "time_in_false_alert": worst(max, (own["time_in_false_alert"] for own in alerts)),
        "false_alerts_per_hour": worst(max, (own["false_alerts_per_hour"] for own in alerts)),
        "episodes": alerts[0]["episodes"],
        "episodes_caught": min(own["episodes_caught"] for own in alerts),
        "median_delay": worst(max, (own["median_delay"] for own in alerts)),
        "coverage": min(int(own.sum()) for own in watched) / len(windows.labelled),
        "balanced_accuracy": worst(min, (own["balanced_accuracy"] for own in headlines)),
    }
