"""Offer the feature set `residual` on a cap that has too many electrodes to offer it on all.

Its features read up to four electrodes, so those are chosen first, by their other features.
Offering every pair of a cap finds no better electrodes, and takes far more time and memory.
"""

import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from wakeband_edge.features import feature_names
from wakeband_edge.features.measures import MOST_IN_RESIDUAL
from wakeband_trainer.arrays import Indices
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.searches.damped import best_electrodes
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study


def chooses_electrodes_first(study: Study, recipe: Recipe) -> bool:
    """Return whether the recipe offers residuals that the study's table cannot hold."""
    many = len(study.table.electrodes) > MOST_IN_RESIDUAL
    pairs = recipe.max_channels != 1 and study.table.signal.spatial is None
    return "residual" in recipe.features and recipe.search != "none" and many and pairs


def choose_electrodes(table: FeatureTable, recipe: Recipe, rows: Indices) -> list[str]:
    """Choose the electrodes whose residuals are offered, from the training `rows` alone."""
    size = min(recipe.max_channels or MOST_IN_RESIDUAL, MOST_IN_RESIDUAL)
    problem = TrainingSet(table, dataclasses.replace(recipe, max_channels=size), rows).problem()
    chosen = best_electrodes(problem, np.random.default_rng(recipe.seed))
    return [table.electrodes[index] for index in chosen]


def extract_residuals(study: Study, groups: Iterable[Sequence[str]], executor: Executor) -> Study:
    """Compute the residuals of several folds' electrodes, in one pass over the recordings."""
    signal, groups = study.table.signal, list(groups)
    names = {name for group in groups for name in feature_names(["residual"], group, signal)}
    if names <= set(study.residuals.names if study.residuals else ()):
        return study
    residuals = study.extract(tuple(sorted(names)), signal, executor)
    calm = study.calm and extract_residuals(study.calm, groups, executor)
    return dataclasses.replace(study, residuals=residuals, calm=calm)


def with_residuals(study: Study, recipe: Recipe, electrodes: Sequence[str]) -> Study:
    """Add these electrodes' residuals to the table. If they fill the limit, drop all others."""
    study = extract_residuals(study, [electrodes], Executor())
    table, residuals = study.table, study.residuals
    if residuals is None:
        return study
    others = ~np.isin(table.electrodes, electrodes)
    filled = recipe.max_channels is not None and recipe.max_channels <= MOST_IN_RESIDUAL
    kept = np.flatnonzero(~(table.reads[:, others].any(axis=1) & filled))
    names = feature_names(["residual"], electrodes, table.signal)
    added = np.array([residuals.names.index(name) for name in names], np.intp)
    calm = study.calm and with_residuals(study.calm, recipe, electrodes)
    return dataclasses.replace(study, table=_joined(table, kept, residuals, added), calm=calm)


def _joined(
    table: FeatureTable, kept: Indices, other: FeatureTable, added: Indices
) -> FeatureTable:
    return dataclasses.replace(
        table,
        names=(*(table.names[at] for at in kept), *(other.names[at] for at in added)),
        values=np.hstack([table.values[:, kept], other.values[:, added]]),
        disturbed={
            name: _joined(copy, kept, other.disturbed[name], added)
            for name, copy in table.disturbed.items()
        },
    )
