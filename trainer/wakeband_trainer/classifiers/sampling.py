"""Choose, weight and split rows, for classifiers and searches alike."""

import numpy as np
from scipy.sparse import csr_array

from wakeband_trainer.arrays import Doubles, Indices


def balanced_rows(labels: Indices, most: int, rng: np.random.Generator) -> Indices:
    """Pick at most `most` rows in ascending order, as evenly between labels as they allow.

    Each label's rows are evenly spaced, which covers every person and avoids overlapping windows.
    """
    members = sorted((np.flatnonzero(labels == label) for label in np.unique(labels)), key=len)
    chosen = []
    for index, rows in enumerate(members):
        count = min(len(rows), max(1, most // (len(members) - index)))
        positions = (np.arange(count) * len(rows) + rng.integers(len(rows))) // count
        chosen.append(rows[positions])
        most -= count
    return np.sort(np.concatenate(chosen))


def balanced_weights(labels: Indices) -> Doubles:
    """Return weights that sum to one, and give each label the same share."""
    counts = np.bincount(labels)
    weights: Doubles = 1 / (counts[labels] * np.count_nonzero(counts))
    return weights


def grouped_folds(labels: Indices, groups: Indices, most: int, rng: np.random.Generator) -> Indices:
    """Assign each row to a fold, holding out whole groups.

    Where that would leave a label with nothing to train on, folds are contiguous blocks of each
    label instead.
    """
    _, groups = np.unique(groups, return_inverse=True)
    _, labels = np.unique(labels, return_inverse=True)
    holds = np.zeros((groups.max() + 1, labels.max() + 1), dtype=bool)
    holds[groups, labels] = True
    # Dealing out groups in order of the labels that they hold spreads each label over the folds.
    order = np.lexsort((rng.random(len(holds)), *holds.T))
    fold_of = np.argsort(order) % most
    if all(len(np.unique(fold_of[holders])) > 1 for holders in holds.T):
        return fold_of[groups]
    folds = np.empty(len(labels), dtype=np.intp)
    for label, count in enumerate(np.bincount(labels)):
        folds[labels == label] = np.arange(count) * min(most, count) // count
    return folds


def prototypes(
    values: Doubles, labels: Indices, weights: Doubles, most: int, rng: np.random.Generator
) -> tuple[Doubles, Indices, Doubles]:
    """Reduce the rows to at most `most` weighted means, with their labels and weights.

    A few steps of k-means within each label. scikit-learn's KMeans sums in an order that depends
    on its threads, and bundles must repeat exactly.
    """
    if len(values) <= most:
        return values, labels, weights
    seeds = balanced_rows(labels, most, rng)
    centres, rough = values[seeds], values.astype(np.float32)
    nearest = np.empty(len(values), dtype=np.intp)
    for _ in range(3):
        for label in np.unique(labels):
            rows, own = labels == label, np.flatnonzero(labels[seeds] == label)
            near = centres[own].astype(np.float32)
            nearest[rows] = own[np.argmax(rough[rows] @ near.T - (near**2).sum(axis=1) / 2, axis=1)]
        shares = csr_array((weights, (nearest, np.arange(len(values)))), (len(seeds), len(values)))
        mass = np.bincount(nearest, weights, len(seeds)).astype(np.float64)
        used = mass > 0
        centres[used] = (shares @ values)[used] / mass[used, None]
    return centres[used], labels[seeds][used], mass[used]
