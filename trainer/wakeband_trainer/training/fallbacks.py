"""Train the models that take over when an electrode is off or an artefact spoils the main one."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.searches.problem import Selection
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.training.artefact_limits import EXTRA_HEADROOM
from wakeband_trainer.training.models import FittedModel, TrainingSet

_LEAST_ABOVE_CHANCE = 0.03
_STANDARD_ERRORS = 2.5
"""A fallback must beat chance by this many, since its features were chosen on the same folds."""
_MOST_ELECTRODE_FALLBACKS = 4
"""Further electrodes are split into this many groups, with a fallback for each lost group."""


def with_fallbacks(training: TrainingSet, main: FittedModel) -> list[FittedModel]:
    """Return the models in the order in which the edge tries them."""
    fallbacks = list(_fallbacks(training, main))
    uncovered = main.relies_on - _covered_artefacts(fallbacks)
    # With nothing to take over, tight limits would often leave clean signal without a verdict.
    eye, muscle = (EXTRA_HEADROOM * (kind in uncovered) for kind in ARTEFACTS)
    return [
        dataclasses.replace(
            model,
            limits={
                name: (round(limits[0] + eye, 3), round(limits[1] + muscle, 3))
                for name, limits in model.limits.items()
            },
        )
        for model in (main, *fallbacks)
    ]


def weights_of(models: Sequence[FittedModel]) -> list[float]:
    """Return each model's weight in the smoothed score, which is lower for a weak fallback.

    A fallback counts in full if it is half as far above chance as the main model.
    """
    main, *fallbacks = models
    enough = float(np.fmax(main.above_chance / 2, _LEAST_ABOVE_CHANCE))  # which skips a NaN
    return [1.0, *(round(min(each.above_chance / enough, 1.0), 2) for each in fallbacks)]


def _covered_artefacts(fallbacks: Sequence[FittedModel]) -> set[str]:
    """Return the artefacts that have a fallback with all the electrodes."""
    whole = [each.without for each in fallbacks if set(each.without) <= set(ARTEFACTS)]
    return {kind for without in whole for kind in without}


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
        chosen = find_search("beam")(training.problem(pool, avoided), rng, lambda share: None)
        model = training.fit(Selection(pool[chosen.features]), without)
    except InputError:  # too little good signal, or nothing within the limit on cost
        return None
    chance = 1 / len(table.windows.labels)
    error = math.sqrt(chance * (1 - chance) / training.n_independent)
    return (
        model if model.above_chance > max(_LEAST_ABOVE_CHANCE, _STANDARD_ERRORS * error) else None
    )
