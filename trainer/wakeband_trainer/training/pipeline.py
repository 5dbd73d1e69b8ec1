"""All that is learnt from one set of training windows. It never sees any others."""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import Drift
from wakeband_trainer.compute.executor import Executor, Report
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import BASELINE, Indices
from wakeband_trainer.evaluation.streams import Answers, Doubles, classify, relative_rows
from wakeband_trainer.training.drift import learn_drift
from wakeband_trainer.training.models import FittedModel, TrainingSet
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.spatial import remove_blinks
from wakeband_trainer.training.study import Study
from wakeband_trainer.training.thresholds import (
    Budget,
    Thresholds,
    ValidationStream,
    choose_thresholds,
    choose_timing,
)

_SHARE_OF_SEARCH = 0.4


@dataclass(frozen=True)
class Fit:
    """What a bundle is made from."""

    study: Study
    """With the window and the spatial filter that were chosen."""
    models: list[FittedModel]
    layout: InputLayout
    drift: Drift | None
    thresholds: Thresholds
    search_seconds: float

    def answers(self, table: FeatureTable, rows: Indices) -> Answers:
        """What the monitor would make of these windows."""
        relative = relative_rows(table, rows, self.layout, self.drift, self.study.target)
        predictors = [model.classifier.predict_proba for model in self.models]
        shifts, n_labels = self.thresholds.shifts, len(table.windows.labels)
        return classify(relative, self.layout, predictors, shifts, n_labels)


def fit(study: Study, recipe: Recipe, rows: Indices, progress: Report) -> Fit:
    """Run the pipeline on the training `rows`. Of two windows, keep the one that alerts sooner."""
    if study.shorter is None:
        return _fit(study, recipe, rows, progress)
    longer = _fit(study, recipe, rows, lambda share: progress(share / 2))
    shorter = _fit(study.shorter, recipe, rows, lambda share: progress((1 + share) / 2))
    return min(longer, shorter, key=lambda each: each.thresholds.delay)


def _fit(study: Study, recipe: Recipe, rows: Indices, progress: Report) -> Fit:
    if recipe.blinks == "remove":
        spatial = remove_blinks(study.manifest, study.table, rows, recipe.seed)
        study = study.with_signal(
            dataclasses.replace(study.table.signal, spatial=spatial), Executor()
        )
    training = TrainingSet(study.table, recipe, rows)

    started = time.process_time()
    selection = training.search(lambda share: progress(_SHARE_OF_SEARCH * share))
    search_seconds = time.process_time() - started

    models = training.with_fallbacks(training.fit(selection))
    progress(0.8)
    layout = InputLayout(models, study.table.signal)
    drift = learn_drift(study.table, rows, layout)

    streams = _validation_streams(study, training, models, layout, drift)
    budget = Budget(recipe.false_alerts_per_hour, recipe.time_in_false_alert)
    choose = choose_timing if recipe.shortest_delay else choose_thresholds
    return Fit(study, models, layout, drift, choose(streams, study.alert, budget), search_seconds)


def _validation_streams(
    study: Study,
    training: TrainingSet,
    models: list[FittedModel],
    layout: InputLayout,
    drift: Drift | None,
) -> list[ValidationStream]:
    """The inner folds as recorded and under each disturbance, and any recordings of calm alone."""

    def stream(table: FeatureTable, rows: Indices, *, trained_on: bool) -> ValidationStream:
        def answers(rows: Indices) -> Doubles:
            # The rest of a session may be held out from this fit.
            relative = relative_rows(table, rows, layout, drift, study.target, alone=True)
            found = np.full((len(models), len(rows), len(table.windows.labels)), np.nan)
            for own, model, columns, usable in zip(
                found, models, layout.columns, layout.usable(relative).T, strict=True
            ):
                values = relative[np.ix_(usable, columns)]
                own[usable] = (
                    training.held_out(model.classifier, rows[usable], values)
                    if trained_on
                    else model.classifier.predict_proba(values)
                )
            return found

        disturbed = trained_on and table is not study.table
        return ValidationStream(table.windows, rows, study.target, answers, disturbed=disturbed)

    rows = np.unique(
        np.concatenate([np.empty(0, np.intp), *(fold.test for fold in training.folds)])
    )
    tables = [study.table, *study.table.disturbed.values()]
    streams = [stream(table, rows, trained_on=True) for table in tables]
    if calm := study.calm:
        rows = np.flatnonzero(calm.table.windows.label != BASELINE)
        streams.append(stream(calm.table, rows, trained_on=False))
    return streams
