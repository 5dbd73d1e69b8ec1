import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.studies import windows_of
from wakeband import InputError
from wakeband_trainer.evaluation.folds import inner_folds, make_split, shuffled_split


def study(people, sessions, length=60):
    return windows_of(
        [
            (person, session, [-1] * 3 + [label] * length)
            for person in range(people)
            for session in range(sessions)
            for label in (0, 1)
        ]
    )


@settings(max_examples=20)
@given(
    people=st.integers(1, 9),
    sessions=st.integers(1, 3),
    seed=st.integers(0, 99),
    protocol=st.sampled_from(["auto", "blocks", "per-person"]),
)
def test_every_window_is_tested_once_and_never_near_its_training(people, sessions, seed, protocol):
    windows = study(people, sessions)
    split = make_split(windows, protocol, seed)
    tested = np.concatenate([fold.test for fold in split.folds])
    assert sorted(tested.tolist()) == list(range(len(windows)))
    clock = windows.time + 1000 * windows.recording
    for outer in split.folds:
        inner = inner_folds(windows, outer.train, 3, seed)
        for fold in (outer, *inner):
            test = np.intersect1d(fold.test, windows.labelled)
            assert np.abs(clock[fold.train, None] - clock[test]).min() >= 2 * windows.length
            assert set(windows.label[fold.train]) == {0, 1}
        held_out = np.intersect1d(outer.test, windows.labelled)
        assert not any(np.isin(fold.test, held_out).any() for fold in inner)
        assert all(np.isin(fold.train, outer.train).all() for fold in inner)


@pytest.mark.parametrize(
    ("people", "sessions", "protocol", "unit", "n_folds"),
    [
        (9, 2, "auto", "person", 6),
        (9, 2, "leave-one-person-out", "person", 9),
        (1, 3, "auto", "session", 3),
        (2, 2, "sessions", "session", 4),
    ],
)
def test_folds_hold_out_whole_units(people, sessions, protocol, unit, n_folds):
    windows = study(people, sessions)
    split, owner = make_split(windows, protocol, 0), getattr(windows, unit)
    assert len(split.folds) == n_folds
    assert not any(set(owner[fold.train]) & set(owner[fold.test]) for fold in split.folds)


def test_one_session_falls_back_on_blocks_and_says_so():
    split = make_split(study(1, 1), "auto", 0)
    assert split.protocol == "blocks"
    assert "gap" in split.description


def test_a_person_is_scored_by_a_model_of_their_own():
    windows = study(3, 2)
    for fold in make_split(windows, "per-person", 0).folds:
        assert len({*windows.person[fold.train], *windows.person[fold.test]}) == 1


def test_a_protocol_that_the_data_cannot_serve_is_refused():
    with pytest.raises(InputError, match="Cannot hold out people"):
        make_split(study(1, 2), "people", 0)


def test_a_session_too_short_for_blocks_is_refused_with_the_length_that_would_do():
    with pytest.raises(InputError, match="Record 20 s or more"):
        make_split(study(1, 1, length=13), "auto", 0)
    assert len(make_split(study(1, 1, length=37), "auto", 0).folds) == 5


def test_shuffled_folds_say_that_they_leak():
    assert "leak" in shuffled_split(study(3, 1), 0).description
