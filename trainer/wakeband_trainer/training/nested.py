"""Nested evaluation: the whole pipeline is fitted afresh in each fold."""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from wakeband_bridge.errors import InputError
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.compute.cache import Arrays, code_version, key_of, library_versions
from wakeband_trainer.compute.executor import Executor, Report
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.folds import Fold, Split, shuffled_split
from wakeband_trainer.evaluation.road_test import CONDITIONS, road_test_tables
from wakeband_trainer.evaluation.scores import Scores, headline_scores
from wakeband_trainer.evaluation.streams import Answers, Doubles, Streams, replay
from wakeband_trainer.searches.problem import Selection
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.personal import training_rows
from wakeband_trainer.training.pipeline import fit
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study

FoldWork = Callable[[Study, Recipe, Fold, Report], Arrays]

_SHARE_OF_FITTING = 0.8
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "skl2onnx", "onnx")
_ALERT_NUMBERS = ("smoothing", "raise_above", "clear_below", "min_duration")


@dataclass(frozen=True)
class Outcome:
    """What the folds chose, and what they made of the windows that they held out."""

    study: Study
    split: Split
    results: Sequence[Arrays]
    """Of `score_fold` or `road_test_fold`, for each fold."""

    def streams(self, condition: str = "none") -> Streams:
        index = list(CONDITIONS).index(condition)
        return self._replay(
            [Answers(own["probabilities"][index], own["shifts"][index]) for own in self.results]
        )

    def scores_without(self, avoided: Sequence[str]) -> Scores:
        """Of each fold's first model that does without these electrodes or artefacts."""
        table, answers = self.study.table, []
        relevant = np.isin([*table.electrodes, *ARTEFACTS], avoided)
        for own in self.results:
            fit_for_it = np.flatnonzero(~own["relies_on"][:, relevant].any(axis=1))
            alone = own["alone"]
            answers.append(alone[fit_for_it[0]] if len(fit_for_it) else np.nan * alone[0])
        return headline_scores(table.windows, self._replay(answers), self.split.units)

    @property
    def selections(self) -> list[Indices]:
        return [result["features"] for result in self.results]

    @property
    def histories(self) -> list[list[float]]:
        return [result["history"].tolist() for result in self.results]

    @property
    def search_seconds(self) -> list[float]:
        return [float(result["search_seconds"]) for result in self.results]

    def _replay(self, answers: Sequence[Answers | Doubles]) -> Streams:
        numbers = (
            dict(zip(_ALERT_NUMBERS, own["alert"].tolist(), strict=True)) for own in self.results
        )
        alerts = [dataclasses.replace(self.study.alert, **own) for own in numbers]
        tests = [fold.test for fold in self.split.folds]
        return replay(self.study.table.windows, tests, answers, alerts)


def cross_validate(
    study: Study, recipe: Recipe, split: Split, executor: Executor, title: str = "Folds"
) -> Outcome:
    """Score the recipe on the recordings as they are, without the road test."""
    jobs = [(score_fold, fold) for fold in split.folds]
    return Outcome(study, split, run_folds(title, study, recipe, jobs, executor))


def leaky_score(study: Study, recipe: Recipe, executor: Executor, title: str) -> float:
    """The balanced accuracy that folds of shuffled windows would claim."""
    windows = study.table.windows
    split = shuffled_split(windows, recipe.seed)
    streams = cross_validate(study, recipe, split, executor, title).streams()
    return float(headline_scores(windows, streams, split.units)["balanced_accuracy"])


def without_selection(study: Study, recipe: Recipe, split: Split, executor: Executor) -> Streams:
    """The same folds and classifier with every feature. Blinks, if any, stay in."""
    plain = Recipe(
        classifier=recipe.classifier,
        classifier_settings=recipe.classifier_settings,
        seed=recipe.seed,
    )
    jobs = [(_score_all_features, fold) for fold in split.folds]
    answers = [
        own["probabilities"] for own in run_folds("All features", study, plain, jobs, executor)
    ]
    tests = [fold.test for fold in split.folds]
    return replay(study.table.windows, tests, answers, [study.alert] * len(tests))


def run_folds(
    title: str,
    study: Study,
    recipe: Recipe,
    jobs: Sequence[tuple[FoldWork, Fold]],
    executor: Executor,
) -> list[Arrays]:
    """Each job's result, in order. Finished ones are cached, so an interrupted run resumes."""
    code = code_version("wakeband_trainer"), library_versions(*_LIBRARIES)
    common = key_of(code, study.table.key, study.calm and study.calm.table.key, study.alert, recipe)
    keys = [key_of(common, work.__name__, fold.train, fold.test) for work, fold in jobs]
    found = dict(executor.compute(title, _run, (study, recipe), dict(zip(keys, jobs, strict=True))))
    return [found[key] for key in keys]


def score_fold(
    study: Study, recipe: Recipe, fold: Fold, report: Report, *, road_test: bool = False
) -> Arrays:
    """Fit to the fold's training windows, and answer its test windows."""
    rows = training_rows(study.table, recipe, fold.train)
    fitted = fit(study, recipe, rows, lambda share: report(_SHARE_OF_FITTING * share))
    table, models, alert = fitted.study.table, fitted.models, fitted.thresholds.alert
    tables = [table]
    if road_test:
        tables = [
            *road_test_tables(study.manifest, table, fold.test, fitted.layout, study.reference)
        ]
    answers = [fitted.answers(each, fold.test) for each in tables]
    inputs = (table.inputs(fold.test, model.selection.features) for model in models)
    return {
        "features": models[0].selection.features,
        "history": np.array(models[0].selection.history, dtype=np.float64),
        "used_others": np.array(len(rows) > len(fold.train)),
        "search_seconds": np.array(fitted.search_seconds),
        "alert": np.array([getattr(alert, name) for name in _ALERT_NUMBERS]),
        "probabilities": np.array([each.probabilities for each in answers]),
        "shifts": np.array([each.shifts for each in answers]),
        "alone": np.array(
            [model.classifier.predict_proba(own) for model, own in zip(models, inputs, strict=True)]
        ),
        "relies_on": np.array(
            [np.isin([*table.electrodes, *ARTEFACTS], [*model.relies_on]) for model in models]
        ),
    }


def road_test_fold(study: Study, recipe: Recipe, fold: Fold, report: Report) -> Arrays:
    return score_fold(study, recipe, fold, report, road_test=True)


def answers_without_search(
    table: FeatureTable, recipe: Recipe, fold: Fold, columns: Sequence[Indices], report: Report
) -> Doubles:
    """From a classifier of each set of `columns` on the recordings as they are.

    Shape (n_sets, n_test_rows, n_labels). All NaN for a set with too little good signal.
    """
    training = TrainingSet(dataclasses.replace(table, disturbed={}), recipe, fold.train)
    answers = np.full((len(columns), len(fold.test), len(table.windows.labels)), np.nan)
    for index, own in enumerate(columns):
        if len(own):
            with contextlib.suppress(InputError):
                classifier = training.fit(Selection(own)).classifier
                answers[index] = classifier.predict_proba(table.inputs(fold.test, own))
        report((index + 1) / len(columns))
    return answers


def _score_all_features(study: Study, recipe: Recipe, fold: Fold, report: Report) -> Arrays:
    table = study.table
    # One dead electrode would otherwise leave no complete window.
    dead = np.count_nonzero(table.faults[fold.train], axis=0) > len(fold.train) / 2
    columns = np.flatnonzero(~table.reads[:, dead].any(axis=1))
    return {"probabilities": answers_without_search(table, recipe, fold, [columns], report)[0]}


def _run(shared: tuple[Study, Recipe], job: tuple[FoldWork, Fold], report: Report) -> Arrays:
    work, fold = job
    with threadpool_limits(1):  # sums would otherwise round by the number of threads
        return work(*shared, fold, report)
