"""Rank electrodes and features, for everyone together and for each person."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from wakeband_bridge.errors import InputError
from wakeband_edge.features import electrodes_read
from wakeband_trainer.analysis.doubtful import find_doubtful_recordings
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.cautions import window_cautions
from wakeband_trainer.evaluation.folds import N_FOLDS, Fold, Split, inner_folds, make_split
from wakeband_trainer.evaluation.schema import Json, as_json
from wakeband_trainer.evaluation.scores import balanced_accuracy, confusion_by, window_scores
from wakeband_trainer.evaluation.streams import Streams, replay
from wakeband_trainer.searches.problem import Progress
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.training.fixed_features import answers_without_search
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.nested import run_folds
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study

_BEST_CHANNELS = 4
_BEST_FEATURES = 5
_ALL_DATA = (
    "These rankings use all the data. A score on these recordings after choosing electrodes or "
    "features from them is no longer honest; `wakeband train` chooses inside each fold."
)
_NEVER_DROPPED = (
    "Doubtful recordings are only flagged, never dropped. Check their labels and signal: dropping "
    "test data because a model disputes it would inflate every score. A wearer who is unlike the "
    "others is flagged too, though rightly labelled."
)


def rank(study: Study, recipe: Recipe, executor: Executor, n_best: int | None = None) -> Json:
    """Rank as plain JSON. Each person gets `n_best` electrodes: by default 4, or half of them."""
    table, windows = study.table, study.table.windows
    if not (n_electrodes := len(own_columns(table))):
        raise InputError(
            f"The sets {', '.join(recipe.features)} have no feature of one electrode to rank it "
            "by. Add one, such as bands, to --features."
        )
    n_best = n_best or max(1, min(_BEST_CHANNELS, n_electrodes // 2))
    split = make_split(windows, recipe.protocol, recipe.seed)
    f_statistics, areas = anova_and_auc(table, recipe, windows.labelled)
    channels, warnings = _channels(study, recipe, split, executor, f_statistics)
    people = _people(study, recipe, executor, n_best)
    recordings = find_doubtful_recordings(study, recipe, split, executor)
    return as_json(
        {
            "protocol": split.protocol,
            "protocol_description": split.description,
            "chance": 1 / len(windows.labels),
            "channels": channels,
            "features": _features(table, f_statistics, areas),
            "people": people,
            "common_channels": _common_channels(people)[:n_best],
            "recordings": recordings,
            "warnings": [*warnings, *_cautions(windows, people, recordings)],
        }
    )


def _channels(
    study: Study, recipe: Recipe, split: Split, executor: Executor, f_statistics: Doubles
) -> tuple[list[Json], list[str]]:
    """Rank the electrodes by their own scores, and return the best one's cautions too."""
    table, columns = study.table, own_columns(study.table)
    streams = single_channel_streams(study, recipe, split.folds, executor, "Single channels")
    scores = {name: window_scores(table.windows, own, split.units) for name, own in streams.items()}
    rows: list[Json] = []
    for name, own in scores.items():
        confusion = np.array(own["confusion_matrix"])
        rows.append(
            {
                "channel": name,
                "balanced_accuracy": _on_every_label(confusion),
                "balanced_accuracy_interval": own["balanced_accuracy_interval"]
                if confusion.any(axis=1).all()
                else None,
                "coverage": own["coverage"],
                "anova_f": float(np.fmax.reduce(f_statistics[columns[name]])),
            }
        )
    rows = _best_first(rows, "balanced_accuracy")
    best = as_json(scores[rows[0]["channel"]])
    return rows, window_cautions(table, np.arange(len(table.electrodes)), best)


def _people(study: Study, recipe: Recipe, executor: Executor, n_best: int) -> Json:
    """Rank for each person, on folds of their own windows. Those who lack a label are left out."""
    table, windows = study.table, study.table.windows
    rows = {
        int(person): windows.labelled_of(person)
        for person in np.unique(windows.person[windows.labelled])
    }
    folds = {
        person: inner_folds(windows, own, N_FOLDS, recipe.seed) for person, own in rows.items()
    }
    every_fold = [fold for own in folds.values() for fold in own]
    streams = single_channel_streams(study, recipe, every_fold, executor, "Each person")
    counts = {name: confusion_by(windows, own, windows.person) for name, own in streams.items()}
    people = {}
    for person in filter(folds.__getitem__, folds):
        scores = {name: _on_every_label(own[person]) for name, own in counts.items()}
        if usable := [name for name in scores if not math.isnan(scores[name])]:
            features = _features(table, *anova_and_auc(table, recipe, rows[person]))
            people[windows.people[person]] = {
                "best_channels": sorted(usable, key=scores.__getitem__, reverse=True)[:n_best],
                "channels": scores,
                "best_features": features[:_BEST_FEATURES],
            }
    return people


def _common_channels(people: Json) -> list[Json]:
    """Rank the electrodes by the number of people whose best they are, and then by mean score."""
    rows: list[Json] = [
        {
            "channel": name,
            "people": sum(name in own["best_channels"] for own in people.values()),
            "balanced_accuracy": np.nanmean([own["channels"][name] for own in people.values()]),
        }
        for name in dict.fromkeys(name for own in people.values() for name in own["best_channels"])
    ]
    return sorted(rows, key=lambda row: (-row["people"], -row["balanced_accuracy"]))


def _features(table: FeatureTable, f_statistics: Doubles, areas: Doubles) -> list[Json]:
    rows = [
        {"feature": name, "auc": float(area), "anova_f": float(statistic)}
        for name, area, statistic in zip(table.names, areas, f_statistics, strict=True)
    ]
    return _best_first(_best_first(rows, "anova_f"), "auc")


def _cautions(windows: Windows, people: Json, recordings: Json) -> Iterator[str]:
    if lacking := [repr(name) for name in windows.people if name not in people]:
        yield (
            "These people have too little of some label for a ranking of their own: "
            f"{', '.join(lacking)}."
        )
    yield _ALL_DATA
    if recordings["doubtful"]:
        yield _NEVER_DROPPED
        if (recordings["balanced_accuracy_interval"] or [0])[0] <= 1 / len(windows.labels):
            yield "The model that disputes these recordings is itself not clearly above chance."


def _on_every_label(confusion: Doubles) -> float:
    """Return the balanced accuracy, or NaN if the gate rejected every window of some label."""
    return balanced_accuracy(confusion) if confusion.any(axis=1).all() else math.nan


def _best_first(rows: Sequence[Json], key: str) -> list[Json]:
    return sorted(rows, key=lambda row: math.inf if math.isnan(row[key]) else -row[key])


def own_columns(table: FeatureTable) -> dict[str, Indices]:
    """List the columns of each electrode's own features. Those of pairs belong to none."""
    unmixed = dataclasses.replace(table.signal, spatial=None)
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(table.names):
        electrode, *others = electrodes_read([name], unmixed)
        if not others:
            columns.setdefault(electrode, []).append(column)
    return {electrode: np.array(own, dtype=np.intp) for electrode, own in columns.items()}


def single_channel_streams(
    study: Study, recipe: Recipe, folds: Sequence[Fold], executor: Executor, title: str
) -> dict[str, Streams]:
    results = run_folds(title, _score_channels, study, recipe, folds, executor)
    tests, alerts = [fold.test for fold in folds], [study.alert] * len(folds)
    return {
        electrode: replay(
            study.table.windows, tests, [own["probabilities"][index] for own in results], alerts
        )
        for index, electrode in enumerate(own_columns(study.table) if folds else ())
    }


def _score_channels(study: Study, recipe: Recipe, fold: Fold, progress: Progress) -> Arrays:
    columns = list(own_columns(study.table).values())
    return {"probabilities": answers_without_search(study.table, recipe, fold, columns, progress)}


def anova_and_auc(table: FeatureTable, recipe: Recipe, rows: Indices) -> tuple[Doubles, Doubles]:
    """Compute each feature's ANOVA F and AUC on non-overlapping rows. NaN if a label lacks it."""
    apart = table.windows.thinned(rows, table.windows.length)
    problem = TrainingSet(table, recipe, apart).problem()
    sample = Sample(problem, np.random.default_rng(recipe.seed), most=len(problem.labels))
    f_statistics = np.where(sample.coverages > 0, sample.f_statistics, np.nan)
    return f_statistics, areas_under_curve(problem.values, problem.labels)


def areas_under_curve(values: NDArray[np.float32], labels: Indices) -> Doubles:
    """Compute each column's ROC area, folded to lie from 0.5 to 1, averaged over label pairs."""
    areas = []
    for one, other in combinations(np.unique(labels), 2):
        ours, theirs = values[labels == one], values[labels == other]
        ranks = rankdata(np.vstack([ours, theirs]).astype(np.float64), axis=0, nan_policy="omit")
        n_ours, n_theirs = (~np.isnan(ours)).sum(axis=0), (~np.isnan(theirs)).sum(axis=0)
        wins = np.nansum(ranks[: len(ours)], axis=0) - n_ours * (n_ours + 1) / 2
        with np.errstate(invalid="ignore"):
            areas.append(0.5 + np.abs(wins / (n_ours * n_theirs) - 0.5))
    return np.asarray(np.mean(areas, axis=0))
