"""Prepare the training windows for a search, and fit one model to the features that it chose."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from wakeband_edge.bundle.inputs import ArtefactLimits
from wakeband_edge.monitor.calibration import Rows
from wakeband_edge.signal.quality import ARTEFACTS
from wakeband_trainer.arrays import Doubles, Flags, Indices
from wakeband_trainer.classifiers.classifier import Classifier
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.classifiers.sampling import balanced_rows
from wakeband_trainer.data.table import FeatureTable
from wakeband_trainer.evaluation.folds import Fold, inner_folds, inner_groups
from wakeband_trainer.evaluation.scores import balanced_accuracy, confusion_matrix
from wakeband_trainer.searches.problem import Costs, Limits, Problem, Selection
from wakeband_trainer.training.artefact_limits import moved_by_artefacts, tight_and_wide_limits
from wakeband_trainer.training.recipe import Recipe

_MOST_ROWS = 8000
"""The most rows that a fold copies, which is more than any search or classifier uses."""
_MOST_FALLBACK_ROWS = 1200
_INNER_FOLDS = 3


@dataclass(frozen=True)
class FittedModel:
    """The main model or a fallback."""

    without: tuple[str, ...]
    features: tuple[str, ...]
    limits: ArtefactLimits
    selection: Selection
    """Its `features` are columns of the table."""
    classifier: Classifier
    above_chance: float
    """Balanced accuracy less chance on the inner folds. It is optimistic: the search saw them."""
    relies_on: frozenset[str]
    """The electrodes that it reads, and the artefacts that move its features."""


class TrainingSet:
    """The training windows, as recorded and with half of them taken from the disturbed copies.

    The main model learns from the recorded ones, and its limits keep artefacts away from it.
    Fallbacks learn from the mixture. There a window stays disturbed only while it is within the
    model's limits, since the edge gives the model no others. Without `target`, the index of the
    alert's label, nothing is disturbed and there are no limits.
    """

    def __init__(
        self, table: FeatureTable, recipe: Recipe, rows: Indices, target: int | None = None
    ) -> None:
        windows, rng = table.windows, np.random.default_rng(recipe.seed)
        self.table, self.recipe = table, recipe
        self.folds: Sequence[Fold] = inner_folds(windows, rows, _INNER_FOLDS, recipe.seed)
        self._fold_of = np.full(len(windows), -1)
        for index, fold in enumerate(self.folds):
            self._fold_of[fold.test] = index
        self.validation_rows = np.flatnonzero(self._fold_of >= 0)
        self.n_independent = len(windows.thinned(rows, windows.length))
        """The number of windows that do not overlap."""
        if len(rows) > _MOST_ROWS:
            rows = rows[balanced_rows(windows.label[rows], _MOST_ROWS, rng)]
        self._rows, self.labels = rows, windows.label[rows]
        self._groups = inner_groups(windows, rows)
        self._clean, self.recorded_levels = table.inputs(rows), table.relative_levels(rows)
        self._mixed, self.mixed_levels = self._clean.copy(), self.recorded_levels.copy()
        copies = [] if target is None else [*table.disturbed.values()]
        source = rng.integers(2 * len(copies) or 1, size=len(rows))
        self.is_disturbed = source < len(copies)
        for index, copy in enumerate(copies):
            own = source == index
            self._mixed[own] = copy.inputs(rows[own])
            self.mixed_levels[own] = copy.relative_levels(rows[own])
        self.moved_by = moved_by_artefacts(table)
        self._tight = self.wide_limits = np.full(self.mixed_levels.shape[1:], np.inf)
        if copies:
            calm = self.recorded_levels[self.labels != target]
            self._tight, self.wide_limits = tight_and_wide_limits(
                calm, self.mixed_levels, relative=bool(table.baseline_seconds)
            )

    def problem(self, columns: Indices | None = None, avoided: Collection[str] = ()) -> Problem:
        """Return the search problem on `columns`. A fallback's does without what is `avoided`."""
        table, recipe, costs = self.table, self.recipe, None
        columns = np.arange(len(table.names)) if columns is None else columns
        names, reads = tuple(table.names[column] for column in columns), table.reads[columns]
        if recipe.max_cost is not None or recipe.cost_weight:
            costs = Costs(*recipe.costs.matrix(names, table.signal))
        limits = self._limits([kind not in avoided for kind in ARTEFACTS])
        return Problem(
            values=self._values(columns, limits, disturbed=bool(avoided)),
            labels=self.labels,
            groups=self._groups,
            names=names,
            channels=reads,
            limits=Limits(recipe.max_channels, recipe.max_features, recipe.max_cost),
            costs=costs,
            cost_weight=recipe.cost_weight,
        )

    def fit(self, selection: Selection, without: tuple[str, ...] = ()) -> FittedModel:
        """Fit the classifier to the chosen features, and set the model's artefact limits."""
        table, recipe, columns = self.table, self.recipe, selection.features
        read = np.asarray(table.reads[columns].any(axis=0))
        moved = np.asarray(self.moved_by[columns].any(axis=0))
        limits = self._limits(moved.tolist())
        values = self._values(columns, limits, disturbed=bool(without))
        kept = np.arange(len(values))
        if without:
            kept = balanced_rows(
                self.labels, _MOST_FALLBACK_ROWS, np.random.default_rng(recipe.seed)
            )
        # A search tunes C and gamma for a radial kernel, which says nothing about other models.
        tuned = selection.classifier_settings if recipe.classifier == "rbf-svm" else {}
        classifier = fit_classifier(
            recipe.classifier,
            values[kept],
            self.labels[kept],
            self._groups[kept],
            settings={**tuned, **recipe.classifier_settings},
            seed=recipe.seed,
            n_labels=len(table.windows.labels),
            folds=self._fold_of[self._rows[kept]] if len(self.folds) > 1 else None,
        )
        answers = self.held_out(classifier, self._rows[kept], values[kept])
        confusion = confusion_matrix(self.labels[kept], answers)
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
            above_chance=balanced_accuracy(confusion) - 1 / len(confusion),
            relies_on=frozenset([*electrodes, *np.array(ARTEFACTS)[moved].tolist()]),
        )

    def held_out(self, classifier: Classifier, rows: Indices, values: Rows) -> Doubles:
        """Classify each row with the classifier that was fitted without its inner fold."""
        answers = np.full((len(rows), len(self.table.windows.labels)), np.nan)
        for index, fitted in classifier.held_out.items() if len(self.folds) > 1 else ():
            own = self._fold_of[rows] == index
            answers[own] = fitted.predict_proba(values[own])
        return answers

    def answers(self, model: FittedModel, which: Flags, *, mixed: bool) -> Doubles:
        """Return a model's held-out answers on some of the windows, whatever its limits."""
        values = (self._mixed if mixed else self._clean)[np.ix_(which, model.selection.features)]
        return self.held_out(model.classifier, self._rows[which], values)

    def _limits(self, moved: Sequence[bool]) -> Doubles:
        """Return shape (2, n_electrodes): tight for the artefacts that move a model, else wide."""
        return np.where(np.array(moved)[:, None], self._tight, self.wide_limits)

    def _values(self, columns: Indices, limits: Doubles, *, disturbed: bool) -> Rows:
        clean = self._clean[:, columns]
        if not disturbed:
            return clean
        read, mixed = self.table.reads[columns].any(axis=0), self._mixed[:, columns]
        refused = np.asarray((self.mixed_levels > limits)[:, :, read].any(axis=(1, 2)))
        return np.where(refused[:, None] | np.isnan(mixed), clean, mixed)
