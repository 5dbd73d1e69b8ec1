"""Fitting the main model and its fallbacks, each for the artefacts that it must tolerate."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.inputs import ArtefactLimits
from wakeband_edge.bundle.parts import StoredModel
from wakeband_edge.features import parse_feature
from wakeband_edge.monitor.baseline import Rows
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.classifiers.classifier import Classifier
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.classifiers.sampling import Matrix, balanced_rows
from wakeband_trainer.compute.executor import Report
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.data.windows import Indices
from wakeband_trainer.evaluation.folds import Fold, inner_folds, inner_groups
from wakeband_trainer.evaluation.scores import balanced_accuracy
from wakeband_trainer.searches.problem import Costs, Limits, Problem, Selection
from wakeband_trainer.searches.registry import find_search
from wakeband_trainer.training.recipe import Recipe

Flags = NDArray[np.bool_]

MARGIN_OVER_CHANCE = 0.03
"""A fallback whose balanced accuracy is closer to chance than this is left out."""
_MOST_ROWS = 8000
"""More than any search or classifier takes, and a bound on what each fold copies."""
_MOST_FALLBACK_ROWS = 1200
_INNER_FOLDS = 3
_MOST_ELECTRODE_FALLBACKS = 4
"""More electrodes than this are dealt into as many groups, and a fallback does without a group."""

_EYES_BELOW, _MUSCLE_ABOVE = 8.0, 13.0
"""Hertz. Blinks and glances have little power above the first, and muscle below the second."""
_CLEAN_QUANTILE = 0.98
_LEAST_HEADROOM = np.array([[0.7], [0.3]])
"""Of a limit over a label's median level of eye and of muscle activity, as logarithms."""
_KEEN_QUANTILE, _KEEN_HEADROOM = 0.9, 0.2
"""Faint, steady tension moves a model as much as a change of state does. It reaches all electrodes,
so the one with the steadiest muscle level gets a lower limit. That takes a baseline."""
_EXTRA_HEADROOM = 0.6
"""Where no fallback could take over, a model goes on this much further."""


@dataclass(frozen=True)
class FittedModel:
    """The main model or a fallback."""

    without: tuple[str, ...]
    features: tuple[str, ...]
    limits: ArtefactLimits
    selection: Selection
    """Its `features` are columns of the table."""
    classifier: Classifier
    accuracy: float
    """Balanced, on the inner folds. The search saw those, so it flatters."""
    relies_on: frozenset[str]
    """The electrodes that it reads, and the artefacts that move its features."""


_Limited = TypeVar("_Limited", FittedModel, StoredModel)


class TrainingSet:
    """The training windows, as recorded and with half of them taken from the disturbed copies.

    The main model learns from the recorded ones, and its limits keep artefacts away from it.
    Fallbacks learn from the mixture. There a window stays disturbed only while it is within the
    model's limits, since the edge gives the model no others.
    """

    def __init__(self, table: FeatureTable, recipe: Recipe, rows: Indices) -> None:
        windows, rng = table.windows, np.random.default_rng(recipe.seed)
        self.table, self.recipe = table, recipe
        self.folds: Sequence[Fold] = inner_folds(windows, rows, _INNER_FOLDS, recipe.seed)
        self._fold_of = np.full(len(windows), -1)
        for index, fold in enumerate(self.folds):
            self._fold_of[fold.test] = index
        if len(rows) > _MOST_ROWS:
            rows = rows[balanced_rows(windows.label[rows], _MOST_ROWS, rng)]
        self._rows, self._labels = rows, windows.label[rows]
        self._groups = inner_groups(windows, rows)
        self._clean, levels = table.inputs(rows), table.relative_levels(rows)
        self._mixed, self._levels = self._clean.copy(), levels.copy()
        copies = list(table.disturbed.values())
        source = rng.integers(2 * len(copies) or 1, size=len(rows))
        for index, copy in enumerate(copies):
            own = source == index
            self._mixed[own] = copy.inputs(rows[own])
            self._levels[own] = copy.relative_levels(rows[own])
        self._moved_by = _moved_by(table)
        self._limits = (
            _Limits(levels, self._levels, self._labels, relative=bool(table.baseline_seconds))
            if copies
            else None
        )

    def problem(self, columns: Indices | None = None, avoided: Collection[str] = ()) -> Problem:
        """The choice among `columns`, for the main model or a fallback that avoids something."""
        table, recipe, costs = self.table, self.recipe, None
        columns = np.arange(len(table.names)) if columns is None else columns
        names, reads = tuple(table.names[column] for column in columns), table.reads[columns]
        if recipe.max_cost is not None or recipe.cost_weight:
            costs = Costs(*recipe.costs.matrix(names, table.signal))
        moved = [kind not in avoided for kind in ARTEFACTS]
        _, refused = self._refused(np.asarray(reads.any(axis=0)), moved)
        refused = refused.astype(np.float32) @ reads.T > 0
        return Problem(
            values=self._values(columns, refused, disturbed=bool(avoided)),
            labels=self._labels,
            groups=self._groups,
            names=names,
            channels=reads,
            limits=Limits(recipe.max_channels, recipe.max_features, recipe.max_cost),
            costs=costs,
            cost_weight=recipe.cost_weight,
        )

    def search(self, progress: Report) -> Selection:
        """Run the recipe's search over all features."""
        rng = np.random.default_rng(self.recipe.seed)
        return find_search(self.recipe.search, self.recipe.preset)(self.problem(), rng, progress)

    def fit(self, selection: Selection, without: tuple[str, ...] = ()) -> FittedModel:
        """Fit the classifier to the chosen features, and set the model's artefact limits."""
        table, recipe, columns = self.table, self.recipe, selection.features
        read = np.asarray(table.reads[columns].any(axis=0))
        moved = np.asarray(self._moved_by[columns].any(axis=0))
        limits, refused = self._refused(read, moved.tolist())
        refused = np.asarray(refused[:, read].any(axis=1, keepdims=True))
        values = self._values(columns, refused, disturbed=bool(without))
        kept = np.arange(len(values))
        if without:
            kept = balanced_rows(
                self._labels, _MOST_FALLBACK_ROWS, np.random.default_rng(recipe.seed)
            )
        # A search tunes C and gamma for a radial kernel, which says nothing about other models.
        tuned = selection.classifier_settings if recipe.classifier == "rbf-svm" else {}
        classifier = fit_classifier(
            recipe.classifier,
            values[kept],
            self._labels[kept],
            self._groups[kept],
            settings={**tuned, **recipe.classifier_settings},
            seed=recipe.seed,
            n_labels=len(table.windows.labels),
            folds=self._fold_of[self._rows[kept]] if len(self.folds) > 1 else None,
        )
        answers = self.held_out(classifier, self._rows[kept], values[kept])
        scored, confusion = np.isfinite(answers[:, 0]), np.zeros((answers.shape[1],) * 2)
        np.add.at(confusion, (self._labels[kept][scored], answers[scored].argmax(axis=1)), 1)
        electrodes = {table.electrodes[index]: index for index in np.flatnonzero(read)}
        return FittedModel(
            without=without,
            features=tuple(table.names[column] for column in columns),
            limits={
                name: (round(float(limits[0, at]), 3), round(float(limits[1, at]), 3))
                for name, at in electrodes.items()
                if np.isfinite(limits[:, at]).all()
            },
            selection=selection,
            classifier=classifier,
            accuracy=balanced_accuracy(confusion),
            relies_on=frozenset([*electrodes, *np.array(ARTEFACTS)[moved].tolist()]),
        )

    def held_out(self, classifier: Classifier, rows: Indices, values: Rows) -> Matrix:
        """Each row's probabilities from the classifier that was fitted without its inner fold."""
        answers = np.full((len(rows), len(self.table.windows.labels)), np.nan)
        for index in range(len(self.folds) if len(self.folds) > 1 else 0):
            if index in classifier.held_out:
                own = self._fold_of[rows] == index
                answers[own] = classifier.held_out[index].predict_proba(values[own])
        return answers

    def with_fallbacks(self, main: FittedModel) -> list[FittedModel]:
        """The models in the order in which the edge tries them."""
        if self.recipe.robustness == "off":
            return [main]
        models = [main, *self._fallbacks(main)]
        return loosened(models, main.relies_on - stood_in_for(models[1:]))

    def _fallbacks(self, main: FittedModel) -> Iterator[FittedModel]:
        table, (eyes, muscle) = self.table, ARTEFACTS
        electrodes = [name for name in table.electrodes if name in main.relies_on]
        others = {*table.electrodes} - {*electrodes}
        kinds = tuple(kind for kind in ARTEFACTS if kind in main.relies_on)
        chance, blink_proof = 1 / len(table.windows.labels), eyes not in kinds
        for without in dict.fromkeys([*((kind,) for kind in kinds), kinds] if kinds else []):
            # What does not move the main model must not move its stand-in either.
            ignored = {*without} | {eyes} - {*kinds}
            if model := self._fallback(without, {*ignored, *others}):
                yield model
                if without == (eyes,):
                    blink_proof = model.accuracy - chance > (main.accuracy - chance) / 2
        # A wearer goes on blinking while an electrode is off.
        ignored = {eyes} if blink_proof else set()
        for group in range(min(len(electrodes), _MOST_ELECTRODE_FALLBACKS)):
            lost = tuple(electrodes[group::_MOST_ELECTRODE_FALLBACKS])
            if model := self._fallback(lost, {*lost, *ignored, *others}):
                yield model
        # Whichever electrode is off while the jaw is tense, one half of them is still whole.
        for half in range(2 if muscle in kinds and len(electrodes) > 1 else 0):
            without = (*electrodes[half::2], muscle)
            if model := self._fallback(without, {*without, *others}):
                yield model

    def _fallback(self, without: tuple[str, ...], avoided: set[str]) -> FittedModel | None:
        """The best model that relies on none of `avoided`, if there is one that beats chance."""
        table = self.table
        spoilt = table.reads[:, [name in avoided for name in table.electrodes]].any(axis=1)
        spoilt |= self._moved_by[:, [kind in avoided for kind in ARTEFACTS]].any(axis=1)
        if not len(pool := np.flatnonzero(~spoilt)):
            return None
        rng = np.random.default_rng(self.recipe.seed)
        try:
            # The pool is small, so the quickest search finds what any other would.
            chosen = find_search("beam")(self.problem(pool, avoided), rng, lambda share: None)
            model = self.fit(Selection(pool[chosen.features]), without)
        except InputError:  # too little good signal, or nothing within the limit on cost
            return None
        return (
            model if model.accuracy > 1 / len(table.windows.labels) + MARGIN_OVER_CHANCE else None
        )

    def _values(self, columns: Indices, refused: Flags, *, disturbed: bool) -> Rows:
        clean = self._clean[:, columns]
        return np.where(refused, clean, self._mixed[:, columns]) if disturbed else clean

    def _refused(self, read: Flags, moved: Sequence[bool]) -> tuple[Matrix, Flags]:
        """A model's limits, and shape (n_rows, n_electrodes): where a row is gated or over them."""
        limits = self._limits.of(read, moved) if self._limits else np.full((2, len(read)), np.inf)
        return limits, np.asarray(~(self._levels <= limits).all(axis=1))


class _Limits:
    """How much eye and muscle activity models may be given, judged from the training windows."""

    def __init__(self, recorded: Rows, mixed: Rows, labels: Indices, *, relative: bool) -> None:
        by_label = [recorded[labels == label] for label in np.unique(labels)]

        def highest(share: float) -> Matrix:
            """Over the labels, so that no state's own signs count as an artefact."""
            return np.asarray(np.max([_quantile(own, share) for own in by_label], axis=0))

        self._tight = np.maximum(highest(_CLEAN_QUANTILE), highest(0.5) + _LEAST_HEADROOM)
        self._wide = np.maximum(_quantile(mixed, 0.999), self._tight + 2 * _EXTRA_HEADROOM)
        self._keen = self._tight[1]
        if relative:
            self._keen = np.maximum(highest(_KEEN_QUANTILE), highest(0.5) + _KEEN_HEADROOM)[1]

    def of(self, read: Flags, moved: Sequence[bool]) -> Matrix:
        """Shape (2, n_electrodes): tight for the artefacts that move a model, and else wide."""
        limits: Matrix = np.where(np.array(moved)[:, None], self._tight, self._wide)
        if moved[1]:
            steadiest = np.flatnonzero(read)[self._keen[read].argmin()]
            limits[1, steadiest] = self._keen[steadiest]
        return limits


def _moved_by(table: FeatureTable) -> Flags:
    """Shape (n_features, 2): whether eye and muscle activity reach each feature's frequencies."""
    examples = {name.rpartition(".")[2]: name for name in table.names}
    features = {measure: parse_feature(name, table.signal) for measure, name in examples.items()}
    moved = {
        measure: (feature.min_frequency < _EYES_BELOW, feature.max_frequency > _MUSCLE_ABOVE)
        for measure, feature in features.items()
    }
    return np.array([moved[name.rpartition(".")[2]] for name in table.names])


def _quantile(levels: Rows, share: float) -> Matrix:
    """Along the first axis, of the finite values. Minus infinity where there are none."""
    counts = np.isfinite(levels).sum(axis=0, keepdims=True)
    ranks = np.maximum(np.ceil(share * counts).astype(np.intp) - 1, 0)
    found = np.take_along_axis(np.sort(levels, axis=0), ranks, axis=0)[0]
    return np.asarray(np.nan_to_num(found, nan=-math.inf), np.float64)


def stood_in_for(fallbacks: Sequence[FittedModel | StoredModel]) -> set[str]:
    """The artefacts during which some fallback can go on with all the electrodes."""
    whole = [each.without for each in fallbacks if set(each.without) <= set(ARTEFACTS)]
    return {kind for without in whole for kind in without}


def loosened(models: Sequence[_Limited], kinds: Collection[str]) -> list[_Limited]:
    """Raise the limits on some artefacts, so that clean signal is seldom left without a verdict."""
    eye, muscle = (_EXTRA_HEADROOM * (kind in kinds) for kind in ARTEFACTS)

    def raised(limits: ArtefactLimits) -> ArtefactLimits:
        return {name: (round(a + eye, 3), round(b + muscle, 3)) for name, (a, b) in limits.items()}

    return [dataclasses.replace(model, limits=raised(model.limits)) for model in models]
