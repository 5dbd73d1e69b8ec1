"""What each feature says about the label on its own."""

import dataclasses
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from wakeband_trainer.classifiers.sampling import Matrix
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.searches.sample import Sample
from wakeband_trainer.training.models import TrainingSet
from wakeband_trainer.training.recipe import Recipe


def anova_and_auc(table: FeatureTable, recipe: Recipe, rows: Indices) -> tuple[Matrix, Matrix]:
    """Over those of `rows` that do not overlap. NaN for a feature that some label lacks."""
    problem = TrainingSet(
        dataclasses.replace(table, disturbed={}),
        recipe,
        table.windows.thinned(rows, table.windows.length),
    ).problem()
    sample = Sample(problem, np.random.default_rng(recipe.seed), most=len(problem.labels))
    f_statistics = np.where(sample.coverages > 0, sample.f_statistics, np.nan)
    return f_statistics, areas_under_curve(problem.values, problem.labels)


def areas_under_curve(values: NDArray[np.float32], labels: Indices) -> Matrix:
    """For each column, from 0.5 to 1 whichever way it moves, and averaged over pairs of labels."""
    areas = []
    for one, other in combinations(np.unique(labels), 2):
        ours, theirs = values[labels == one], values[labels == other]
        ranks = rankdata(np.vstack([ours, theirs]).astype(np.float64), axis=0, nan_policy="omit")
        n_ours, n_theirs = (~np.isnan(ours)).sum(axis=0), (~np.isnan(theirs)).sum(axis=0)
        wins = np.nansum(ranks[: len(ours)], axis=0) - n_ours * (n_ours + 1) / 2
        with np.errstate(invalid="ignore"):
            areas.append(0.5 + np.abs(wins / (n_ours * n_theirs) - 0.5))
    return np.asarray(np.mean(areas, axis=0))
