"""How well each electrode classifies held-out windows on its own."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from wakeband_edge.features import electrodes_read
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.compute.runner import Report
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.folds import Fold
from wakeband_trainer.evaluation.streams import Streams, replay
from wakeband_trainer.training.nested import answers_without_search, run_folds
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study


def own_columns(table: FeatureTable) -> dict[str, Indices]:
    """Each electrode's own features, whatever the reference. Those of pairs belong to none."""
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
    results = run_folds(title, study, recipe, [(_score_channels, fold) for fold in folds], executor)
    tests, alerts = [fold.test for fold in folds], [study.alert] * len(folds)
    return {
        electrode: replay(
            study.table.windows, tests, [own["probabilities"][index] for own in results], alerts
        )
        for index, electrode in enumerate(own_columns(study.table) if folds else ())
    }


def _score_channels(study: Study, recipe: Recipe, fold: Fold, report: Report) -> Arrays:
    columns = list(own_columns(study.table).values())
    return {"probabilities": answers_without_search(study.table, recipe, fold, columns, report)}
