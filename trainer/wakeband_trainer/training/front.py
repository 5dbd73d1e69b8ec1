"""Trace the Pareto front of accuracy, electrodes and cost by training under tighter limits."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.train import Training, train

_ELECTRODES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_FEWER_FEATURES = 4


@dataclass(frozen=True)
class Point:
    bundle: Bundle
    on_front: bool
    """No other point is as accurate, as small and as cheap, and better in one of these."""

    @property
    def name(self) -> str:
        return f"{len(self.bundle.channels)}ch-{len(self.bundle.features)}f"


def trace_front(training: Training, executor: Executor) -> list[Point]:
    """Return the points from the smallest model to `training` itself, each scored on its folds."""
    bundle, recipe, study = training.bundle, training.recipe, training.study
    most, features = len(bundle.channels), recipe.max_features or len(bundle.features)
    fewest = int(study.table.reads.sum(axis=1).min())
    counts = [*(count for count in _ELECTRODES if fewest <= count < most), most]
    sizes = sorted({math.ceil(features / _FEWER_FEATURES), features})
    search = Recipe().search if recipe.search == "none" else recipe.search
    shared = bundle.scores["all_features"]
    bundles: dict[tuple[int, int], Bundle] = {}
    for count, size in [(count, size) for count in counts for size in sizes][:-1]:
        tighter = dataclasses.replace(recipe, search=search, max_channels=count, max_features=size)
        title = f"Front: {count} by {size}"
        found = train(study, tighter, executor, title=title, all_features=shared).bundle
        bundles.setdefault(_size(found), found)
    bundles[_size(bundle)] = bundle
    ordered = [bundles[size] for size in sorted(bundles)]
    return [Point(each, not _dominated(each, ordered)) for each in ordered]


def _size(bundle: Bundle) -> tuple[int, int]:
    return len(bundle.channels), len(bundle.features)


def _dominated(bundle: Bundle, others: Sequence[Bundle]) -> bool:
    def objectives(each: Bundle) -> tuple[float, ...]:
        return -(each.scores["balanced_accuracy"] or 0), len(each.channels), each.training["cost"]

    own = objectives(bundle)
    return any(
        theirs != own and all(a <= b for a, b in zip(theirs, own, strict=True))
        for theirs in map(objectives, others)
    )
