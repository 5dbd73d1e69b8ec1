"""From a manifest and a recipe to a bundle and its honest scores."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.cache import Arrays
from wakeband_trainer.compute.executor import Executor, Report
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.assessment import assess
from wakeband_trainer.evaluation.folds import Fold, Split, make_split
from wakeband_trainer.evaluation.road_test import CONDITIONS
from wakeband_trainer.evaluation.scores import Scores, as_json, headline_scores
from wakeband_trainer.training import nested
from wakeband_trainer.training.export import export, with_scored_fallbacks
from wakeband_trainer.training.models import MARGIN_OVER_CHANCE
from wakeband_trainer.training.personal import training_rows
from wakeband_trainer.training.pipeline import fit
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study


@dataclass(frozen=True)
class Training:
    """A bundle, with what a report shows of how it came about."""

    bundle: Bundle
    recipe: Recipe
    study: Study
    split: Split
    outcome: nested.Outcome
    history: list[float]
    """The final search's loss after each step."""


def train(study: Study, recipe: Recipe, executor: Executor, *, shuffled: bool = False) -> Training:
    """Fit the pipeline to all windows, and score it by fitting it again in each fold.

    With `shuffled`, the scores also show what leaky folds of shuffled windows would claim.
    """
    split = make_split(study.table.windows, recipe.protocol, recipe.seed)
    others = {"all_features": _all_features(study, recipe, split, executor)}
    if shuffled:
        score = nested.leaky_score(study, recipe, executor, "Shuffled windows")
        others["leaky_shuffled"] = {"balanced_accuracy": score}
    return train_on_split(study, recipe, split, executor, others)


def train_on_split(
    study: Study,
    recipe: Recipe,
    split: Split,
    executor: Executor,
    other_scores: Scores,
    title: str = "Search, folds and road test",
) -> Training:
    everything = Fold(study.table.windows.labelled, np.empty(0, dtype=np.intp))
    jobs: list[tuple[nested.FoldWork, Fold]] = [(_fit_and_export, everything)]
    jobs += [(nested.road_test_fold, fold) for fold in split.folds]
    final, *results = nested.run_folds(title, study, recipe, jobs, executor)
    outcome = nested.Outcome(study, split, results)
    bundle = Bundle.from_bytes(final["bundle"].tobytes())
    bundle = with_scored_fallbacks(
        bundle, [_fallback_scores(outcome, each.without) for each in bundle.fallbacks]
    )
    streams = {name: outcome.streams(name) for name in CONDITIONS}
    scores = {
        **assess(study.table, bundle.channels, streams, split.units, recipe.false_alerts_per_hour),
        "protocol": split.protocol,
        "protocol_description": split.description,
        **as_json(other_scores),
    }
    facts = as_json(_facts(study, recipe, bundle, outcome.selections))
    if (subject := study.table.windows.subject) is not None:
        facts["personal"] = {
            "subject": study.table.windows.people[subject],
            "used_others": bool(final["used_others"]),
            "folds_that_used_others": sum(bool(each["used_others"]) for each in results),
        }
    bundle = dataclasses.replace(bundle, scores=scores, training=facts)
    return Training(bundle, recipe, study, split, outcome, final["history"].tolist())


def _fit_and_export(study: Study, recipe: Recipe, fold: Fold, report: Report) -> Arrays:
    rows = training_rows(study.table, recipe, fold.train)
    fitted = fit(study, recipe, rows, report)
    return {
        "used_others": np.array(len(rows) > len(fold.train)),
        "bundle": np.frombuffer(export(fitted, rows).to_bytes(), dtype=np.uint8),
        "history": np.array(fitted.models[0].selection.history, dtype=np.float64),
    }


def _fallback_scores(outcome: nested.Outcome, without: Sequence[str]) -> Scores | None:
    """None if the folds show that the recipe is no better than chance without those."""
    scores, chance = outcome.scores_without(without), 1 / len(outcome.study.table.windows.labels)
    return as_json(scores) if scores["balanced_accuracy"] > chance + MARGIN_OVER_CHANCE else None


def _all_features(study: Study, recipe: Recipe, split: Split, executor: Executor) -> Scores:
    table = study.table
    streams = nested.without_selection(study, recipe, split, executor)
    return {
        **headline_scores(table.windows, streams, split.units),
        "features": len(table.names),
        "channels": len(table.electrodes),
        "cost": recipe.costs.predict(table.names, table.signal),
    }


def _facts(
    study: Study, recipe: Recipe, bundle: Bundle, selections: Sequence[Indices]
) -> dict[str, Any]:
    names = study.table.names
    entries = [*study.manifest.entries, *(study.calm.manifest.entries if study.calm else ())]
    return {
        "version": version("wakeband"),
        **recipe.facts(),
        "montage": study.montage,
        "cost": recipe.costs.predict(bundle.features, bundle.signal),
        "folds": len(selections),
        "chosen_in_folds": {
            name: sum(names.index(name) in chosen for chosen in selections)
            for name in bundle.features
        },
        "recordings": sorted({entry.digest for entry in entries}),
    }
