"""Which windows are held out together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_trainer.arrays import Indices
from wakeband_trainer.data.windows import BASELINE, Windows

Unit = Literal["people", "sessions", "blocks"]

_UNITS: dict[str, Unit] = {
    "people": "people",
    "leave-one-person-out": "people",
    "sessions": "sessions",
    "blocks": "blocks",
}
PROTOCOLS = ("auto", *_UNITS, "per-person")
N_FOLDS = 6
_N_BLOCKS = 5
_WINDOWS_FOR_BLOCKS = 10
_HELD_OUT = {
    "people": "whole people",
    "sessions": "whole sessions",
    "blocks": "contiguous blocks of time, with a gap of one window on each side",
}


@dataclass(frozen=True)
class Fold:
    train: Indices
    """Labelled windows."""
    test: Indices
    """Windows to classify, with the unlabelled ones that lead up to them."""


@dataclass(frozen=True)
class Split:
    protocol: str
    description: str
    folds: tuple[Fold, ...]
    units: Indices
    """For each window, the independent unit that intervals are taken over."""


def make_split(windows: Windows, protocol: str, seed: int) -> Split:
    """Make the outer folds. `auto` holds out the largest unit that the data allows."""
    rows, rng = windows.labelled, np.random.default_rng(seed)
    if windows.subject is not None and protocol not in ("auto", "sessions", "blocks"):
        raise InputError(
            f"--protocol {protocol} needs several people, but --subject scores only one. "
            "Use --protocol auto, sessions or blocks."
        )
    if protocol == "per-person":
        return _per_person(windows, rng)
    unit = natural_unit(windows, rows) if protocol == "auto" else _UNITS[protocol]
    if lonely := _labels_in_one(windows, rows, unit):
        raise InputError(
            f"Cannot hold out {unit}: label {lonely[0]!r} does not occur in two of them. "
            "Record more of it" + ("." if protocol == "auto" else ", or use --protocol auto.")
        )
    n_folds = len(rows) if protocol == "leave-one-person-out" else N_FOLDS
    folds = _folds(windows, rows, unit, n_folds, rng)
    _check_trainable(windows, folds)
    whose = "" if windows.subject is None else f" of subject {windows.people[windows.subject]!r}"
    return Split(
        protocol=unit if protocol == "auto" else protocol,
        description=f"{len(folds)} folds{whose} that hold out {_HELD_OUT[unit]}",
        folds=folds,
        units=independent_units(windows),
    )


def shuffled_split(windows: Windows, seed: int) -> Split:
    """Windows dealt out at random. Overlapping neighbours land on both sides: it leaks."""
    dealt = np.random.default_rng(seed).permutation(windows.labelled)
    tests = [np.sort(dealt[index::N_FOLDS]) for index in range(N_FOLDS)]
    folds = tuple(Fold(np.setdiff1d(dealt, test), test) for test in tests)
    description = f"{N_FOLDS} folds of shuffled windows, which leak"
    return Split("shuffled", description, folds, independent_units(windows))


def inner_folds(windows: Windows, rows: Indices, n_folds: int, seed: int) -> tuple[Fold, ...]:
    """Folds within training windows, of the largest unit that they allow.

    For a personal model they divide only its subject's windows.
    """
    if windows.subject is not None:
        rows = rows[windows.person[rows] == windows.subject]
    unit = natural_unit(windows, rows)
    # The gaps around several blocks at once would leave little between them.
    n_folds = _N_BLOCKS if unit == "blocks" else n_folds
    folds = _folds(windows, rows, unit, n_folds, np.random.default_rng(seed))
    return tuple(fold for fold in folds if not _untrained_labels(windows, fold))


def inner_groups(windows: Windows, rows: Indices) -> Indices:
    """Number each row's person, session or block, which inner folds must keep whole."""
    groups = _groups(windows, rows, natural_unit(windows, rows))
    return np.unique(groups, return_inverse=True)[1]


def independent_units(windows: Windows) -> Indices:
    """Number each window's person, session or block, with -1 for those that have no label."""
    units = np.full(len(windows), -1, dtype=np.intp)
    units[windows.labelled] = inner_groups(windows, windows.labelled)
    return units


def natural_unit(windows: Windows, rows: Indices) -> Unit:
    """Return the largest unit that can be held out and still leave every label to train on."""
    if not _labels_in_one(windows, rows, "people"):
        return "people"
    return "blocks" if _labels_in_one(windows, rows, "sessions") else "sessions"


def _untrained_labels(windows: Windows, fold: Fold) -> list[str]:
    counts = np.bincount(windows.label[fold.train], minlength=len(windows.labels))
    return [name for name, count in zip(windows.labels, counts, strict=True) if not count]


def _check_trainable(windows: Windows, folds: Sequence[Fold]) -> None:
    for fold in folds:
        if lacking := _untrained_labels(windows, fold):
            raise InputError(
                f"Label {lacking[0]!r} is too short to hold a block of it out, with a gap, and "
                f"train on the rest. Record {_WINDOWS_FOR_BLOCKS * windows.length:g} s or more of "
                "each label."
            )


def _groups(windows: Windows, rows: Indices, unit: Unit) -> Indices:
    if unit != "blocks":
        return (windows.person if unit == "people" else windows.session)[rows]
    # Each label's windows are cut apart, so that every block holds every label.
    blocks = np.empty(len(rows), dtype=np.intp)
    stretches = windows.session[rows] * len(windows.labels) + windows.label[rows]
    for stretch in np.unique(stretches):
        members = np.flatnonzero(stretches == stretch)
        blocks[members] = np.arange(len(members)) * _N_BLOCKS // len(members)
    return blocks


def _labels_in_one(windows: Windows, rows: Indices, unit: Unit) -> list[str]:
    labels, groups = windows.label[rows], _groups(windows, rows, unit)
    return [
        name
        for index, name in enumerate(windows.labels)
        if len(np.unique(groups[labels == index])) < 2
    ]


def _folds(
    windows: Windows, rows: Indices, unit: Unit, n_folds: int, rng: np.random.Generator
) -> tuple[Fold, ...]:
    labels, groups = windows.label[rows], _groups(windows, rows, unit)
    # Groups with the same labels are dealt out in turn, which stratifies the folds.
    order = sorted(
        rng.permutation(np.unique(groups)).tolist(),
        key=lambda group: np.unique(labels[groups == group]).tolist(),
    )
    held_out = [np.isin(groups, order[index::n_folds]) for index in range(min(n_folds, len(order)))]
    if any(len(np.unique(labels[~held])) < len(np.unique(labels)) for held in held_out):
        held_out = [groups == group for group in order]
    folds = []
    for held in held_out:
        train = _apart_from(windows, rows[~held], rows[held]) if unit == "blocks" else rows[~held]
        folds.append(Fold(train, _with_lead_in(windows, rows[held])))
    return tuple(folds)


def _apart_from(windows: Windows, rows: Indices, test: Indices) -> Indices:
    """Those of `rows` with at least a window's length of signal between them and `test`."""
    reach = 2 * windows.length - 1e-6
    clock = windows.time + windows.recording * (windows.time.max() + 2 * reach)
    first = np.searchsorted(clock[test], clock[rows] - reach)
    apart: Indices = rows[first == np.searchsorted(clock[test], clock[rows] + reach)]
    return apart


def _with_lead_in(windows: Windows, rows: Indices) -> Indices:
    """`rows`, and the unlabelled windows that directly precede them in their recording."""
    labelled = windows.labelled
    candidates = np.flatnonzero(windows.label != BASELINE)
    candidates = candidates[candidates <= labelled[-1]]
    following = labelled[np.searchsorted(labelled, candidates)]
    same_recording = windows.recording[following] == windows.recording[candidates]
    same_recording &= windows.person[following] == windows.person[candidates]
    extended: Indices = candidates[np.isin(following, rows) & same_recording]
    return extended


def _per_person(windows: Windows, rng: np.random.Generator) -> Split:
    folds: list[Fold] = []
    used: set[str] = set()
    for person, name in enumerate(windows.people):
        rows = windows.labelled_of(person)
        unit = natural_unit(windows, rows)
        if lonely := _labels_in_one(windows, rows, unit):
            raise InputError(
                f"Cannot score per person: subject {name!r} has too little of label "
                f"{lonely[0]!r}. Leave that subject out, or use --protocol auto."
            )
        folds += _folds(windows, rows, unit, N_FOLDS, rng)
        used.add(_HELD_OUT[unit])
    _check_trainable(windows, folds)
    description = f"a model for each person, in folds that hold out {' or '.join(sorted(used))}"
    return Split("per-person", description, tuple(folds), independent_units(windows))
