"""Fit the features, classifiers, baseline range and thresholds to one set of training windows."""

import dataclasses
import time
from dataclasses import dataclass

import numpy as np

from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.bundle.parts import BaselineRange, Drift
from wakeband_trainer.arrays import Indices
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.searches.problem import Progress
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.training.drift import learn_baseline_range, learn_drift
from wakeband_trainer.training.fallbacks import weights_of, with_fallbacks
from wakeband_trainer.training.models import FittedModel, TrainingSet
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.residuals import (
    choose_electrodes,
    chooses_electrodes_first,
    with_residuals,
)
from wakeband_trainer.training.spatial import remove_blinks
from wakeband_trainer.training.study import Study
from wakeband_trainer.training.thresholds import (
    Budget,
    Thresholds,
    choose_thresholds,
    choose_timing,
)
from wakeband_trainer.training.validation import validation_streams

_SHARE_OF_SEARCH = 0.4


@dataclass(frozen=True)
class Fit:
    """The fitted parts of a bundle, before export."""

    study: Study
    """With the window, the spatial filter and the residuals that were chosen."""
    models: list[FittedModel]
    layout: InputLayout
    drift: Drift | None
    baseline_range: BaselineRange | None
    thresholds: Thresholds
    search_seconds: float


def fit(study: Study, recipe: Recipe, rows: Indices, progress: Progress) -> Fit:
    """Fit on the training `rows` alone. Of two window lengths, keep the one that alerts sooner."""
    if study.shorter:
        full = dataclasses.replace(study, shorter=None)
        longer = fit(full, recipe, rows, lambda share: progress(share / 2))
        shorter = fit(study.shorter, recipe, rows, lambda share: progress((1 + share) / 2))
        return min(longer, shorter, key=lambda each: each.thresholds.delay)
    if recipe.blinks == "remove":
        spatial = remove_blinks(study.manifest, study.table, rows, recipe.seed)
        signal = dataclasses.replace(study.table.signal, spatial=spatial)
        study = study.with_signal(signal, Executor())
    started = time.process_time()
    if chooses_electrodes_first(study, recipe):
        study = with_residuals(study, recipe, choose_electrodes(study.table, recipe, rows))
    training = TrainingSet(study.table, recipe, rows, study.target)
    search, rng = find_search(recipe.search, recipe.preset), np.random.default_rng(recipe.seed)
    selection = search(training.problem(), rng, lambda share: progress(_SHARE_OF_SEARCH * share))
    search_seconds = time.process_time() - started

    main = training.fit(selection)
    models = with_fallbacks(training, main, study.target) if recipe.robustness == "on" else [main]
    progress(0.8)
    layout, calm = InputLayout(models, study.table.signal), study.calm_for(rows)
    drift = baseline_range = None
    if study.table.baseline_seconds:
        drift = learn_drift(study.table, rows, layout)
        baseline_range = learn_baseline_range(study.table, rows, layout, drift, study.target, calm)

    streams = validation_streams(study, training, models, layout, drift, calm)
    budget = Budget(recipe.false_alerts_per_hour, recipe.time_in_false_alert)
    choose = choose_timing if recipe.shortest_delay else choose_thresholds
    thresholds = choose(streams, study.alert, budget, weights_of(models))
    return Fit(study, models, layout, drift, baseline_range, thresholds, search_seconds)
