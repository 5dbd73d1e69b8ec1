"""Collect the rows of the report's tables: models, people, electrodes and features."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.features import electrodes_read, parse_feature
from wakeband_trainer.evaluation.schema import Json
from wakeband_trainer.evaluation.scores import gate_reasons
from wakeband_trainer.training.front import Point
from wakeband_trainer.training.train import Training

Kind = Literal["on the front", "off the front", "exported model", "all features"]


@dataclass(frozen=True)
class ComparedModel:
    name: str
    kind: Kind
    on_front: bool
    electrodes: int
    features: int
    cost: float
    scores: Json


def compared_models(exported: Bundle, points: Sequence[Point]) -> list[ComparedModel]:
    """List the front's models, or else the exported one, and then the one with all features."""
    models = []
    for point in points or [Point(exported, on_front=False)]:
        bundle = point.bundle
        kind: Kind = "on the front" if point.on_front else "off the front"
        kind = "exported model" if bundle is exported else kind
        size = len(bundle.channels), len(bundle.features), bundle.training["cost"]
        models.append(ComparedModel(point.name, kind, point.on_front, *size, dict(bundle.scores)))
    every = exported.scores["all_features"]
    size = every["channels"], every["features"], every["cost"]
    return [*models, ComparedModel("All features", "all features", False, *size, every)]


@dataclass(frozen=True)
class Person:
    name: str
    score: float | None
    smoothed: float | None
    windows: int
    dropped: dict[str, int]
    """The number of windows that the gate dropped, for each label."""
    has_every_label: bool

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped.values())

    @property
    def dropped_share(self) -> float:
        return self.n_dropped / self.windows


def people_by_score(training: Training) -> list[Person]:
    """List the people from the lowest score to the highest, after those who have none."""
    windows, scores = training.study.table.windows, training.bundle.scores["people"]
    people = [
        Person(
            name,
            own["balanced_accuracy"],
            own["smoothed_balanced_accuracy"],
            int(by_label.sum()),
            own["dropped"],
            bool((by_label > [own["dropped"].get(label, 0) for label in windows.labels]).all()),
        )
        for name, by_label in zip(windows.people, windows.counts(), strict=True)
        if (own := scores.get(name))
    ]
    return sorted(people, key=lambda person: -1 if person.score is None else person.score)


def electrode_faults(training: Training) -> list[tuple[str, dict[str, int]]]:
    """Count failed windows by reason, for the model's electrodes and then the worst others."""
    table, chosen = training.study.table, training.bundle.channels
    faults = gate_reasons(table.faults[table.windows.labelled], table.electrodes)
    return sorted(faults.items(), key=lambda each: (each[0] not in chosen, -sum(each[1].values())))


@dataclass(frozen=True)
class Choice:
    name: str
    folds: int
    exported: bool


def feature_choices(training: Training) -> list[Choice]:
    picks = [name for names in training.validation.selections for name in names]
    exported = training.bundle.features
    return _ranked(picks, [*dict.fromkeys([*exported, *picks])], set(exported))


def electrode_choices(training: Training) -> list[Choice]:
    table, selections = training.study.table, training.validation.selections
    picks = (name for names in selections for name in electrodes_read(names, table.signal))
    return _ranked(picks, table.electrodes, training.bundle.channels)


def features_by_place(bundle: Bundle) -> dict[str, list[str]]:
    """Return the measures that are taken of each electrode, pair or group."""
    places: dict[str, list[str]] = {}
    for name in bundle.features:
        place, _, measure = name.rpartition(".")
        places.setdefault(place, []).append(measure)
    return places


def broadband_electrodes(bundle: Bundle) -> set[str]:
    """Find the electrodes with a feature of no band, which the band mask does not show."""
    features = (parse_feature(name, bundle.signal) for name in bundle.features)
    return {name for feature in features if not feature.bands for name in feature.channels}


def _ranked(
    picks: Iterable[str], offered: Sequence[str], exported: Collection[str]
) -> list[Choice]:
    """List all that was ever chosen: the exported model's first, then by the number of folds."""
    folds = Counter(picks)
    choices = [Choice(name, folds[name], name in exported) for name in offered]
    return sorted(
        (choice for choice in choices if choice.folds or choice.exported),
        key=lambda choice: (not choice.exported, -choice.folds),
    )
