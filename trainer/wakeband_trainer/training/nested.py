"""Nested evaluation: each fold fits and exports a bundle, which then monitors what it held out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.arrays import Indices
from wakeband_trainer.compute.cache import Arrays, code_version, key_of, library_versions
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.folds import Fold, Split, shuffled_split
from wakeband_trainer.evaluation.playback import Playback
from wakeband_trainer.evaluation.road_test import AS_RECORDED, road_test_conditions
from wakeband_trainer.evaluation.schema import HeadlineScores, Json, as_json
from wakeband_trainer.evaluation.scores import balanced_accuracy, confusion_matrix, headline_scores
from wakeband_trainer.evaluation.streams import Streams, replay
from wakeband_trainer.searches.problem import Progress
from wakeband_trainer.training.export import export
from wakeband_trainer.training.personal import training_rows
from wakeband_trainer.training.pipeline import fit
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.residuals import (
    choose_electrodes,
    chooses_electrodes_first,
    extract_residuals,
)
from wakeband_trainer.training.study import Study

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")
_Work = TypeVar("_Work")
on_one_thread: Callable[[_Work], _Work] = threadpool_limits.wrap(limits=1)
"""Decorates a fold's work, since the rounding of sums depends on the number of threads."""


@dataclass(frozen=True)
class CrossValidation:
    """Each fold's fit, and its bundle's verdicts on the windows that the fold held out."""

    study: Study
    split: Split
    results: Sequence[Arrays]
    """The result of `fit_fold` for each fold."""
    conditions: dict[str, list[Streams]]
    """The streams of each condition that was played, for each of its turns."""

    def streams(self) -> Streams:
        """Return the verdicts on the recordings as they are."""
        return self.conditions["none"][0]

    def scores_without(self, avoided: Sequence[str]) -> HeadlineScores:
        """Score each fold's first model that does without these electrodes or artefacts, alone."""
        table, answers = self.study.table, []
        relevant = np.isin([*table.electrodes, *ARTEFACTS], avoided)
        for own in self.results:
            suitable = np.flatnonzero(~own["relies_on"][:, relevant].any(axis=1))
            by_model = own["probabilities"]
            answers.append(by_model[suitable[0]] if len(suitable) else np.nan * by_model[0])
        tests = [fold.test for fold in self.split.folds]
        streams = replay(table.windows, tests, answers, self.streams().alerts)
        return headline_scores(table.windows, streams, self.split.units)

    @property
    def selections(self) -> list[list[str]]:
        """The features of each fold's main model."""
        return [result["features"].tolist() for result in self.results]

    @property
    def histories(self) -> list[list[float]]:
        return [result["history"].tolist() for result in self.results]

    @property
    def search_seconds(self) -> list[float]:
        return [float(result["search_seconds"]) for result in self.results]


def cross_validate(
    study: Study,
    recipe: Recipe,
    split: Split,
    executor: Executor,
    title: str = "Folds",
    *,
    road_test: bool = False,
) -> CrossValidation:
    """Score the recipe on the recordings as they are, or also under the road test's conditions."""
    extended = with_fold_residuals(study, recipe, split.folds, executor)
    results = run_folds(title, fit_fold, extended, recipe, split.folds, executor)
    return play_folds(study, split, results, executor, road_test=road_test)


def play_folds(
    study: Study, split: Split, results: Sequence[Arrays], executor: Executor, *, road_test: bool
) -> CrossValidation:
    """Have each fold's bundle monitor the windows that the fold held out."""
    windows, tests = study.table.windows, [fold.test for fold in split.folds]
    # A monitor may replace a baseline only if its bundle is accurate, so the folds' need a score.
    confusions = (
        confusion_matrix(windows.label[test], own["probabilities"][0])
        for test, own in zip(tests, results, strict=True)
    )
    scores = as_json({"balanced_accuracy": balanced_accuracy(np.sum([*confusions], axis=0))})
    files = [own["bundle"] for own in results]
    bundles = [Bundle.from_bytes(file.tobytes()) for file in files]
    conditions = road_test_conditions(windows, bundles) if road_test else AS_RECORDED
    playback = Playback(study.manifest, windows, tests, study.target, conditions, study.headset)
    common = key_of(_code(), study.table.key, conditions, study.headset, playback.fold, *files)
    parts = {key_of(common, places): places for places in playback.parts()}
    title = "Road test" if road_test else "Monitoring"
    played = executor.compute(title, partial(_play_part, playback, files, scores), parts)
    streams = playback.streams(bundles, [(parts[key], played[key]) for key in parts])
    return CrossValidation(study, split, results, streams)


def leaky_score(study: Study, recipe: Recipe, executor: Executor, title: str) -> float | None:
    """Return the balanced accuracy that folds of shuffled windows would claim."""
    windows = study.table.windows
    split = shuffled_split(windows, recipe.seed)
    streams = cross_validate(study, recipe, split, executor, title).streams()
    return headline_scores(windows, streams, split.units)["balanced_accuracy"]


def with_fold_residuals(
    study: Study, recipe: Recipe, folds: Sequence[Fold], executor: Executor
) -> Study:
    """Extract the residuals that any fold will need, so that none reads the recordings again."""
    if not chooses_electrodes_first(study, recipe):
        return study
    chosen = run_folds("Electrodes", _choose_in_fold, study, recipe, folds, executor)
    return extract_residuals(study, [own["electrodes"].tolist() for own in chosen], executor)


def run_folds(
    title: str,
    work: Callable[[Study, Recipe, Fold, Progress], Arrays],
    study: Study,
    recipe: Recipe,
    folds: Sequence[Fold],
    executor: Executor,
) -> list[Arrays]:
    """Return each fold's result, in order. They are cached, so an interrupted run resumes."""
    calm = study.calm and study.calm.table.key
    common = key_of(_code(), work.__name__, study.table.key, calm, study.alert, recipe)
    jobs = {key_of(common, fold.train, fold.test): fold for fold in folds}
    return list(executor.compute(title, partial(work, study, recipe), jobs).values())


@on_one_thread
def _choose_in_fold(study: Study, recipe: Recipe, fold: Fold, progress: Progress) -> Arrays:
    rows = training_rows(study.table, recipe, fold.train)
    return {"electrodes": np.array(choose_electrodes(study.table, recipe, rows))}


@on_one_thread
def fit_fold(study: Study, recipe: Recipe, fold: Fold, progress: Progress) -> Arrays:
    """Fit and export a bundle, and classify the test windows with each of its models."""
    rows = training_rows(study.table, recipe, fold.train)
    fitted = fit(study, recipe, rows, progress)
    table, models = fitted.study.table, fitted.models
    inputs = (table.inputs(fold.test, model.selection.features) for model in models)
    return {
        "bundle": np.frombuffer(export(fitted, rows, recipe.alert_kind).to_bytes(), dtype=np.uint8),
        "features": np.array(models[0].features),
        "history": np.array(models[0].selection.history, dtype=np.float64),
        "used_others": np.array(len(rows) > len(fold.train)),
        "search_seconds": np.array(fitted.search_seconds),
        "probabilities": np.array(
            [model.classifier.predict_proba(own) for model, own in zip(models, inputs, strict=True)]
        ),
        "relies_on": np.array(
            [np.isin([*study.table.electrodes, *ARTEFACTS], [*model.relies_on]) for model in models]
        ),
    }


def _play_part(
    playback: Playback,
    files: Sequence[np.ndarray],
    scores: Json,
    places: Indices,
    progress: Progress,
) -> Arrays:
    folds = set(playback.fold[places].tolist()) - {-1}
    bundles = {
        fold: replace(Bundle.from_bytes(files[fold].tobytes()), scores=scores) for fold in folds
    }
    return playback.play(bundles, places, progress)


def _code() -> tuple[object, ...]:
    return code_version("wakeband_trainer"), library_versions(*_LIBRARIES)
