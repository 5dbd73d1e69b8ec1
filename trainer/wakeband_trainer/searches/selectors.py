"""Any search as a scikit-learn selector, for anyone's feature table."""

from collections.abc import Collection, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Flags
from wakeband_trainer.searches.problem import Limits, Problem, Search
from wakeband_trainer.searches.registry import SEARCHES


class SearchSelector(SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Select features with one of wakeband's searches.

    Parameters
    ----------
    search : str or callable, default="ga"
        A name that `wakeband train --search` takes.
    max_features, max_channels : int, optional
        Hard limits. The second needs `channels`.
    channels : sequence of length n_features, optional
        The channel that each column reads, or a tuple of them for a column that reads several.
    random_state : int, RandomState or None, default=0
        The seed of the search. The same seed and table give the same features.

    Attributes
    ----------
    support_ : ndarray of shape (n_features,)
        Which columns are kept.
    channels_ : list
        The channels that they read.
    history_ : tuple of float
        The best loss after each step. It guides the search and is no estimate of accuracy.
    classifier_settings_ : dict
        `C` and `gamma` for standardised features, if the search tunes them.
    n_evaluations_ : int
        How many distinct subsets were scored.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        search: str | Search = "ga",
        *,
        max_features: int | None = None,
        max_channels: int | None = None,
        channels: Sequence[object] | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.search = search
        self.max_features = max_features
        self.max_channels = max_channels
        self.channels = channels
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Run the search.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The feature table, with NaN for a missing value.
        y : array-like of shape (n_samples,)
            Two or more labels.
        groups : array-like of shape (n_samples,), optional
            The person or session of each row. Inner folds hold out whole groups, or without
            them, contiguous blocks of rows.

        Returns
        -------
        self : SearchSelector
        """
        search = SEARCHES.get(self.search) if isinstance(self.search, str) else self.search
        if not callable(search):
            raise InputError(f"Unknown search {self.search!r}. Choose from {', '.join(SEARCHES)}.")
        values, y = validate_data(self, X, y, dtype=np.float32, ensure_all_finite="allow-nan")
        check_classification_targets(y)
        groups = np.zeros(len(values)) if groups is None else column_or_1d(groups)
        check_consistent_length(values, groups)
        channels, reads = self._reads(values.shape[1])
        problem = Problem(
            values,
            np.unique(y, return_inverse=True)[1],
            np.unique(groups, return_inverse=True)[1],
            tuple(getattr(self, "feature_names_in_", map(str, range(values.shape[1])))),
            reads,
            Limits(self.max_channels, self.max_features),
        )
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        selection = search(problem, np.random.default_rng(seed), lambda _: None)
        self.support_ = np.isin(np.arange(values.shape[1]), selection.features)
        self.channels_ = [channels[i] for i in np.flatnonzero(reads[self.support_].any(axis=0))]
        self.history_ = selection.history
        self.classifier_settings_ = dict(selection.classifier_settings)
        self.n_evaluations_ = selection.evaluations
        return self

    def _reads(self, n_features: int) -> tuple[list[object], Flags]:
        if self.channels is None:
            if self.max_channels is not None:
                raise InputError("max_channels needs channels: give the channel of each column.")
            return [], np.zeros((n_features, 1), dtype=bool)
        if len(self.channels) != n_features:
            raise InputError(
                f"channels has {len(self.channels)} entries, but X has {n_features} columns. "
                "Give one for each column."
            )
        columns = [
            list(entry) if isinstance(entry, Collection) and not isinstance(entry, str) else [entry]
            for entry in self.channels
        ]
        channels = list(dict.fromkeys(channel for column in columns for channel in column))
        return channels, np.array([[each in column for each in channels] for column in columns])

    def _get_support_mask(self) -> Flags:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
