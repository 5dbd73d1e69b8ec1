"""Score classifiers of given features, without a search and without a bundle."""

import contextlib
from collections.abc import Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Doubles, Indices
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.evaluation.folds import Fold, Split
from wakeband_trainer.evaluation.schema import AllFeaturesScores
from wakeband_trainer.evaluation.scores import headline_scores
from wakeband_trainer.evaluation.streams import replay
from wakeband_trainer.searches.problem import Progress, Selection
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.nested import on_one_thread, run_folds
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study


def score_all_features(
    study: Study, recipe: Recipe, split: Split, executor: Executor
) -> AllFeaturesScores:
    """Score the same classifier on the same folds with every feature. Blinks, if any, stay in."""
    table, tests = study.table, [fold.test for fold in split.folds]
    plain = Recipe(
        classifier=recipe.classifier,
        classifier_settings=recipe.classifier_settings,
        seed=recipe.seed,
    )
    results = run_folds("All features", _answer_with_all, study, plain, split.folds, executor)
    answers = [own["probabilities"] for own in results]
    streams = replay(table.windows, tests, answers, [study.alert] * len(tests))
    return {
        **headline_scores(table.windows, streams, split.units),
        "features": len(table.names),
        "channels": len(table.electrodes),
        "cost": recipe.costs.predict(table.names, table.signal),
    }


@on_one_thread
def answers_without_search(
    table: FeatureTable, recipe: Recipe, fold: Fold, columns: Sequence[Indices], progress: Progress
) -> Doubles:
    """Classify a fold's test rows with a classifier of each set of `columns`, without disturbances.

    Shape (n_sets, n_test_rows, n_labels). All NaN for a set with too little good signal.
    """
    training = TrainingSet(table, recipe, fold.train)
    answers = np.full((len(columns), len(fold.test), len(table.windows.labels)), np.nan)
    for index, own in enumerate(columns):
        if len(own):
            with contextlib.suppress(InputError):
                classifier = training.fit(Selection(own)).classifier
                answers[index] = classifier.predict_proba(table.inputs(fold.test, own))
        progress((index + 1) / len(columns))
    return answers


def _answer_with_all(study: Study, recipe: Recipe, fold: Fold, progress: Progress) -> Arrays:
    table = study.table
    # One dead electrode would otherwise leave no complete window.
    dead = np.count_nonzero(table.faults[fold.train], axis=0) > len(fold.train) / 2
    columns = np.flatnonzero(~table.reads[:, dead].any(axis=1))
    return {"probabilities": answers_without_search(table, recipe, fold, [columns], progress)[0]}
