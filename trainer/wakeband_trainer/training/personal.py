"""Choose whether a personal model also learns from the other people of a manifest."""

import contextlib

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Indices
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.classifiers.sampling import balanced_rows
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.evaluation.folds import inner_folds, natural_unit
from wakeband_trainer.evaluation.scores import balanced_accuracy, confusion_matrix
from wakeband_trainer.searches.greedy import beam
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.recipe import Recipe

_INNER_FOLDS = 3
_BLOCK_MARGIN = 0.02
"""Folds within one session favour a model of the subject alone, so it must win by this much."""


def training_rows(table: FeatureTable, recipe: Recipe, rows: Indices) -> Indices:
    """Return `rows`, and for a personal model some of the other people's, if they help.

    The others get as many windows as the subject has, so the subject is half of what is learnt.
    """
    windows = table.windows
    others = np.flatnonzero((windows.label >= 0) & (windows.person != windows.subject))
    if windows.subject is None or not len(others):
        return rows
    rng = np.random.default_rng(recipe.seed)
    others = others[balanced_rows(windows.label[others], len(rows), rng)]
    alone, together = (_inner_accuracy(table, recipe, rows, each) for each in (others[:0], others))
    margin = _BLOCK_MARGIN if natural_unit(windows, rows) == "blocks" else 0.0
    return rows if alone > together + margin else np.union1d(rows, others)


def _inner_accuracy(table: FeatureTable, recipe: Recipe, rows: Indices, extra: Indices) -> float:
    """Score a quick search and classifier on inner folds of `rows`, also learning from `extra`.

    Each fold has its own search. Features chosen on all of `rows` would favour the subject alone.
    """
    windows = table.windows
    confusion = np.zeros((len(windows.labels),) * 2)
    for fold in inner_folds(windows, rows, _INNER_FOLDS, recipe.seed):
        problem = TrainingSet(table, recipe, np.union1d(fold.train, extra)).problem()
        with contextlib.suppress(InputError):  # too little good signal; the other folds decide
            rng = np.random.default_rng(recipe.seed)
            columns = beam(problem, rng, lambda share: None).features
            values = problem.values[:, columns]
            model = fit_classifier("linear", values, problem.labels, problem.groups)
            answers = model.predict_proba(table.inputs(fold.test, columns))
            confusion += confusion_matrix(windows.label[fold.test], answers)
    return balanced_accuracy(confusion)
