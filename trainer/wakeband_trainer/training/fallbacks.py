"""Train the models that take over when an electrode is off or an artefact spoils the main one."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.arrays import Doubles, Flags
from wakeband_trainer.classifiers.sampling import balanced_weights
from wakeband_trainer.searches.greedy import beam
from wakeband_trainer.searches.problem import Selection
from wakeband_trainer.training.artefact_limits import needed_limits
from wakeband_trainer.training.models import FittedModel, TrainingSet

_LEAST_ABOVE_CHANCE = 0.03
_STANDARD_ERRORS = 2.5
"""A fallback must beat chance by this many, since its features were chosen on the same folds."""
_MOST_ELECTRODE_FALLBACKS = 4
"""Further electrodes are split into this many groups, with a fallback for each lost group."""
_ARTEFACT_CHARGE = 0.15
"""Added to the Brier score of a disturbed window that passes a model's limits. An artefact
that lasts moves every answer the same way, so smoothing does not cure it."""
_PRIOR_SHARE = 0.01
"""What holds for all windows counts as much as if a fallback were sent this share of them."""
_MOST_ODDS = 4
"""With a stronger prior, no threshold could keep a lasting artefact from raising the alert."""


def with_fallbacks(training: TrainingSet, main: FittedModel, target: int) -> list[FittedModel]:
    """Return the models in the order in which the edge tries them."""
    offered = [main, *_fallbacks(training, main)]
    while True:
        models = _judged_on_own_windows(training, _with_needed_limits(training, offered), target)
        if len(models) == len(offered):
            return models
        offered = [each for each in offered if any(each.without == m.without for m in models)]


def weights_of(models: Sequence[FittedModel]) -> list[float]:
    """Return each model's weight in the smoothed score, which is lower for a weak fallback.

    A fallback counts in full if it is half as far above chance as the main model.
    """
    main, *fallbacks = models
    enough = float(np.fmax(main.above_chance / 2, _LEAST_ABOVE_CHANCE))  # which skips a NaN
    return [1.0, *(round(min(each.above_chance / enough, 1.0), 2) for each in fallbacks)]


def _judged_on_own_windows(
    training: TrainingSet, models: Sequence[FittedModel], target: int
) -> list[FittedModel]:
    """Calibrate and score each fallback on the recorded windows that it would be sent.

    A state may bring its own artefacts, as effort tenses the face. A fallback that expected all
    labels equally would then lower the score just when it should rise. It never expects calm more,
    as a sleeper's jaw may be tense too. One that is no better than chance there is left out.
    """
    weights, n_labels = balanced_weights(training.labels), len(training.table.windows.labels)
    main, *fallbacks = models
    found, waiting = [main], ~_usable(training, main)
    for model in fallbacks:
        sent = waiting & _usable(training, model)
        labels, priors = training.labels[sent], np.ones(n_labels)
        shares = np.bincount(labels, weights[sent], n_labels) + _PRIOR_SHARE / n_labels
        priors[target] = np.clip(shares[target] / np.delete(shares, target).max(), 1, _MOST_ODDS)
        model = dataclasses.replace(model, classifier=model.classifier.with_priors(priors))
        answers = training.answers(model, sent, mixed=False)
        scored = weights[sent] * np.isfinite(answers[:, 0])
        lead = scored @ ((answers.argmax(axis=1) == labels) - 1 / n_labels)
        lead = float(lead + _PRIOR_SHARE * model.above_chance) / (scored.sum() + _PRIOR_SHARE)
        if lead > _LEAST_ABOVE_CHANCE:
            found.append(dataclasses.replace(model, above_chance=min(lead, model.above_chance)))
            waiting &= ~sent
    return found


def _usable(training: TrainingSet, model: FittedModel, *, mixed: bool = False) -> Flags:
    levels, limits = _levels_and_limits(training, model, mixed=mixed)
    return np.asarray((levels <= limits).all(axis=1))


def _with_needed_limits(training: TrainingSet, models: Sequence[FittedModel]) -> list[FittedModel]:
    """Keep a tight limit only where the later models do better with the windows over it."""
    truth = np.eye(len(training.table.windows.labels))[training.labels]
    weights = balanced_weights(training.labels)
    later = ((truth - 1 / truth.shape[1]) ** 2).sum(axis=1)  # no verdict is scored as a guess
    found: list[FittedModel] = []
    # Only a window that is over a tight limit can go to another model.
    over = ~np.all([_usable(training, model, mixed=True) for model in models], axis=0)
    for model in reversed(models):
        own = later.copy()
        own[over] = ((truth[over] - training.answers(model, over, mixed=True)) ** 2).sum(axis=1)
        own = np.where(np.isnan(own), later, own)
        levels, limits = _levels_and_limits(training, model, mixed=True)
        read = [training.table.electrodes.index(name) for name in model.limits]
        wide = training.wide_limits[:, read].ravel()
        savings = weights * (own - later + _ARTEFACT_CHARGE * training.is_disturbed)
        savings *= (levels <= wide).all(axis=1)
        limits = np.where(needed_limits(levels > limits, savings), limits, wide)
        later = np.where((levels <= limits).all(axis=1), own, later)
        pairs = zip(*limits.round(3).reshape(2, -1).tolist(), strict=True)
        named = dict(zip(model.limits, pairs, strict=True))
        found.insert(0, dataclasses.replace(model, limits=named))
    return found


def _levels_and_limits(
    training: TrainingSet, model: FittedModel, *, mixed: bool
) -> tuple[Rows, Doubles]:
    """Return the levels that a model has limits on, shape (n_windows, n_levels), and the limits."""
    levels = training.mixed_levels if mixed else training.recorded_levels
    levels = levels[:, :, [training.table.electrodes.index(name) for name in model.limits]]
    return levels.reshape(len(levels), -1), np.ravel([*model.limits.values()], order="F")


def _fallbacks(training: TrainingSet, main: FittedModel) -> Iterator[FittedModel]:
    table, (eyes, muscle) = training.table, ARTEFACTS
    electrodes = [name for name in table.electrodes if name in main.relies_on]
    others = {*table.electrodes} - {*electrodes}
    kinds = tuple(kind for kind in ARTEFACTS if kind in main.relies_on)
    can_ignore_eyes = eyes not in kinds
    for without in dict.fromkeys([*((kind,) for kind in kinds), kinds] if kinds else []):
        # If blinks do not move the main model, they must not move its fallbacks either.
        ignored = {*without} | {eyes} - {*kinds}
        if model := _fallback(training, without, {*ignored, *others}):
            yield model
            if without == (eyes,):
                can_ignore_eyes = model.above_chance > main.above_chance / 2
    # A wearer goes on blinking while an electrode is off.
    ignored = {eyes} if can_ignore_eyes else set()
    for group in range(min(len(electrodes), _MOST_ELECTRODE_FALLBACKS)):
        lost = tuple(electrodes[group::_MOST_ELECTRODE_FALLBACKS])
        if model := _fallback(training, lost, {*lost, *ignored, *others}):
            yield model
    # Whichever electrode is off while the jaw is tense, one half of them is still whole.
    for half in range(2 if muscle in kinds and len(electrodes) > 1 else 0):
        without = (*electrodes[half::2], muscle)
        if model := _fallback(training, without, {*without, *others}):
            yield model


def _fallback(
    training: TrainingSet, without: tuple[str, ...], avoided: set[str]
) -> FittedModel | None:
    """Return the best model that relies on none of `avoided`, if it clearly beats chance."""
    table = training.table
    excluded = table.reads[:, [name in avoided for name in table.electrodes]].any(axis=1)
    excluded |= training.moved_by[:, [kind in avoided for kind in ARTEFACTS]].any(axis=1)
    if not len(pool := np.flatnonzero(~excluded)):
        return None
    rng = np.random.default_rng(training.recipe.seed)
    try:
        # The pool is small, so the quickest search finds what any other would.
        chosen = beam(training.problem(pool, avoided), rng, lambda share: None)
        model = training.fit(Selection(pool[chosen.features]), without)
    except InputError:  # too little good signal, or nothing within the limit on cost
        return None
    chance = 1 / len(table.windows.labels)
    error = math.sqrt(chance * (1 - chance) / training.n_independent)
    return (
        model if model.above_chance > max(_LEAST_ABOVE_CHANCE, _STANDARD_ERRORS * error) else None
    )
