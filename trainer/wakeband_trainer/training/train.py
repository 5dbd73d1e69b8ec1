"""Train a bundle on a study, and score the recipe by nested cross-validation."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.assessment import assess
from wakeband_trainer.evaluation.folds import Fold, Split, make_split
from wakeband_trainer.evaluation.schema import AllFeaturesScores, as_json
from wakeband_trainer.evaluation.verdict import conclude
from wakeband_trainer.training import nested
from wakeband_trainer.training.fixed_features import score_all_features
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.study import Study


@dataclass(frozen=True)
class Training:
    """A trained bundle, with the folds and the search history that the report shows."""

    bundle: Bundle
    recipe: Recipe
    study: Study
    split: Split
    validation: nested.CrossValidation
    history: list[float]
    """The final search's loss after each step."""


def train(
    study: Study,
    recipe: Recipe,
    executor: Executor,
    *,
    shuffled: bool = False,
    title: str = "Search and folds",
    all_features: AllFeaturesScores | None = None,
) -> Training:
    """Fit the pipeline to all windows, and score it by fitting it again in each fold.

    With `shuffled`, the scores also show what leaky folds of shuffled windows would claim.
    `all_features` reuses the scores without a search from an earlier training on the same folds.
    """
    windows = study.table.windows
    split = make_split(windows, recipe.protocol, recipe.seed)
    folds = [Fold(windows.labelled, np.empty(0, np.intp)), *split.folds]
    extended = nested.with_fold_residuals(study, recipe, folds, executor)
    final, *results = nested.run_folds(title, nested.fit_fold, extended, recipe, folds, executor)
    validation = nested.play_folds(study, split, results, executor, road_test=True)
    bundle = Bundle.from_bytes(final["bundle"].tobytes())

    budget = recipe.false_alerts_per_hour
    scores = assess(study.table, bundle.channels, validation.conditions, split.units, budget)
    scores["protocol"], scores["protocol_description"] = split.protocol, split.description
    scores["all_features"] = all_features or score_all_features(study, recipe, split, executor)
    if shuffled:
        leaky = nested.leaky_score(study, recipe, executor, "Shuffled windows")
        scores["leaky_shuffled"] = {"balanced_accuracy": leaky}
    scores["verdict"] = conclude(scores, has_baseline=bool(bundle.baseline_seconds)).advice
    facts = _facts(study, recipe, bundle, validation.selections)
    if windows.subject is not None:
        facts["personal"] = {
            "subject": windows.people[windows.subject],
            "used_others": bool(final["used_others"]),
            "folds_that_used_others": sum(bool(each["used_others"]) for each in results),
        }
    fallbacks = (
        dataclasses.replace(each, scores=as_json(validation.scores_without(each.without)))
        for each in bundle.fallbacks
    )
    bundle = dataclasses.replace(
        bundle,
        models=(bundle.models[0], *fallbacks),
        scores=as_json(scores),
        training=as_json(facts),
    )
    return Training(bundle, recipe, study, split, validation, final["history"].tolist())


def _facts(
    study: Study, recipe: Recipe, bundle: Bundle, selections: Sequence[Sequence[str]]
) -> dict[str, Any]:
    entries = [*study.manifest.entries, *(study.calm.manifest.entries if study.calm else ())]
    return {
        "version": version("wakeband"),
        **recipe.facts(),
        "montage": study.montage,
        "cost": recipe.costs.predict(bundle.features, bundle.signal),
        "folds": len(selections),
        "chosen_in_folds": {
            name: sum(name in chosen for chosen in selections) for name in bundle.features
        },
        "recordings": sorted({entry.digest for entry in entries}),
    }
