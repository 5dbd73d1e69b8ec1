"""All that is learnt from one set of training windows. It never sees any others."""

import contextlib
import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_edge.alerts.settings import AlertSettings
from wakeband_trainer.classifiers.classifier import Classifier
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.classifiers.sampling import Matrix, balanced_rows
from wakeband_trainer.compute.runner import Report
from wakeband_trainer.compute.workshop import Workshop
from wakeband_trainer.data.table import FeatureTable, build_table
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.alerts import choose_thresholds
from wakeband_trainer.evaluation.folds import Fold, inner_folds, inner_groups
from wakeband_trainer.evaluation.streams import replay_folds
from wakeband_trainer.searches.problem import Costs, Problem, Selection
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.spatial import remove_blinks
from wakeband_trainer.training.study import Study

_MOST_ROWS = 8000
"""More than any search or classifier takes, and a bound on what each fold copies."""
_INNER_FOLDS = 3
_BATCH_ROWS = 4096


@dataclass(frozen=True)
class Fit:
    table: FeatureTable
    selection: Selection
    classifier: Classifier
    search_seconds: float

    def predict(self, rows: Indices) -> Matrix:
        return predict(self.table, rows, self.selection.features, self.classifier)


def fit(study: Study, recipe: Recipe, rows: Indices, report: Report) -> Fit:
    """Fit the blink removal, the search and the classifier."""
    table = study.table
    if recipe.blinks == "remove":
        spatial = remove_blinks(study.manifest, table, rows, recipe.seed)
        signal = dataclasses.replace(table.signal, spatial=spatial)
        table = build_table(study.manifest, table.names, signal, Workshop())
    started = time.process_time()
    rng = np.random.default_rng(recipe.seed)
    search = find_search(recipe.search, recipe.preset)
    selection = search(pose_problem(table, recipe, rows), rng, report)
    seconds = time.process_time() - started
    return Fit(table, selection, learn(table, recipe, rows, selection), seconds)


def pose_problem(table: FeatureTable, recipe: Recipe, rows: Indices) -> Problem:
    windows, costs = table.windows, None
    rows = _bounded(table, rows, recipe.seed)
    if recipe.max_cost is not None or recipe.cost_weight:
        costs = Costs(*recipe.costs.matrix(table.names, table.signal))
    return Problem(
        values=table.inputs(rows),
        labels=windows.label[rows],
        groups=inner_groups(windows, rows),
        names=table.names,
        channels=table.reads,
        limits=recipe.limits,
        costs=costs,
        cost_weight=recipe.cost_weight,
    )


def learn(table: FeatureTable, recipe: Recipe, rows: Indices, selection: Selection) -> Classifier:
    windows, rows = table.windows, _bounded(table, rows, recipe.seed)
    # A search tunes C and gamma for a radial kernel, which says nothing about other models.
    tuned = selection.classifier_settings if recipe.classifier == "rbf-svm" else {}
    return fit_classifier(
        recipe.classifier,
        table.inputs(rows, selection.features),
        windows.label[rows],
        inner_groups(windows, rows),
        settings={**tuned, **recipe.classifier_settings},
        seed=recipe.seed,
        n_labels=len(windows.labels),
    )


def predict(table: FeatureTable, rows: Indices, columns: Indices, classifier: Classifier) -> Matrix:
    batches = np.array_split(rows, 1 + len(rows) // _BATCH_ROWS)
    return np.vstack([classifier.predict_proba(table.inputs(each, columns)) for each in batches])


def answers_without_search(
    table: FeatureTable, recipe: Recipe, fold: Fold, columns: Indices
) -> Matrix:
    """From a classifier of just `columns`. All NaN if they have too little good signal for one."""
    if len(columns):
        with contextlib.suppress(InputError):
            classifier = learn(table, recipe, fold.train, Selection(columns))
            return predict(table, fold.test, columns, classifier)
    return np.full((len(fold.test), len(table.windows.labels)), np.nan)


def inner_thresholds(
    fitted: Fit, recipe: Recipe, rows: Indices, alert: AlertSettings
) -> AlertSettings:
    """Thresholds from streams that are held out in turn among the training windows."""
    table, columns = fitted.table, fitted.selection.features
    settled = {**fitted.classifier.settings, "tune": 0}
    recipe = dataclasses.replace(recipe, classifier_settings=settled)
    held_out, answers = [], []
    for fold in inner_folds(table.windows, rows, _INNER_FOLDS, recipe.seed):
        try:
            classifier = learn(table, recipe, fold.train, fitted.selection)
        except InputError:  # too little good signal is left; the other folds decide
            continue
        held_out.append(fold.test)
        answers.append(predict(table, fold.test, columns, classifier))
    if not held_out:
        return alert
    streams = replay_folds(table.windows, held_out, answers, [alert] * len(held_out))
    return choose_thresholds(table.windows, streams, alert, recipe.false_alerts_per_hour)


def _bounded(table: FeatureTable, rows: Indices, seed: int) -> Indices:
    if len(rows) <= _MOST_ROWS:
        return rows
    return rows[balanced_rows(table.windows.label[rows], _MOST_ROWS, np.random.default_rng(seed))]
