"""Small studies in memory, with known answers."""

import contextlib
import copyreg
import fcntl
import os
import pickle
from unittest import mock

import numpy as np

import wakeband
from tests.support.problems import shortened
from wakeband_trainer.data.windows import Windows
from wakeband_trainer.evaluation.road_test import CONDITIONS

ELECTRODES = ("Fp1", "Fp2", "F3", "F4", "C3", "C4", "O1", "O2")
QUICK = {"classifier": "pnn", "jobs": 1, "cache": False}
"""That classifier fits a small table in a third of the time that scikit-learn's take."""

copyreg.pickle(wakeband.Bundle, lambda bundle: (wakeband.Bundle.from_bytes, (bundle.to_bytes(),)))


def once(tmp_path_factory, name, make):
    """What `make(folder)` returns, computed once for all the workers of a test run."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / f"once-{name}"
    result = folder.with_suffix(".pickle")
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not result.exists():
            folder.mkdir(exist_ok=True)
            result.write_bytes(pickle.dumps(make(folder)))
    return pickle.loads(result.read_bytes())


def only_as_recorded(*others):
    """Shorten the road test to its first row and these."""
    rows = {name: CONDITIONS[name] for name in ("none", *others)}
    return mock.patch.dict(CONDITIONS, rows, clear=True)


@contextlib.contextmanager
def with_less_work():
    """Stop searches after a few small generations, and cut a session into three blocks, not five.

    Whether the optimisers converge, and how folds are made, is tested elsewhere.
    """
    with (
        mock.patch(
            "wakeband_trainer.training.pipeline.find_search",
            lambda name, preset: shortened(name, 8, 3, preset),
        ),
        mock.patch("wakeband_trainer.evaluation.folds._N_BLOCKS", 3),
    ):
        yield


def without_all_features():
    """Skip the score of a classifier with every feature, for tests that do not read it."""
    return mock.patch("wakeband_trainer.training.train.score_all_features", return_value=None)


def planted_signal(rng, seconds, *, tone, rate=128, electrodes=ELECTRODES):
    """White noise with each electrode at a gain of its own, and 10 Hz on C4 of `tone` uV."""
    samples = rng.normal(0, 10, (len(electrodes), round(seconds * rate)))
    samples *= rng.uniform(0.9, 1.1, (len(electrodes), 1))
    samples[electrodes.index("C4")] += tone * np.sin(20 * np.pi * np.arange(len(samples[0])) / rate)
    return samples


def planted_rows(*, people=4, seconds=20, tone=8, seed=0, rate=128, labels=("rest", "load")):
    rng = np.random.default_rng(seed)
    return [
        {
            "recording": planted_signal(rng, seconds, tone=tone * index, rate=rate),
            "rate": rate,
            "channels": ELECTRODES,
            "subject": f"p{person}",
            "label": label,
        }
        for person in range(people)
        for index, label in enumerate(labels)
    ]


def planted_manifest(**options):
    return wakeband.Manifest.from_recordings(planted_rows(**options))


def windows_of(recordings, hop=0.5):
    """From (person, session, labels), with a label of 0, 1 or -1 for each window."""
    sessions = list(dict.fromkeys(each[:2] for each in recordings))
    rows = [
        (label, index, person, sessions.index((person, session)))
        for index, (person, session, labels) in enumerate(recordings)
        for label in labels
    ]
    label, recording, person, session = np.array(rows, dtype=np.intp).T
    return Windows(
        time=np.concatenate([2 + hop * np.arange(len(each[2])) for each in recordings]),
        elapsed=np.full(len(label), hop),
        label=label,
        recording=recording,
        person=person,
        session=session,
        labels=("rest", "load"),
        recordings=tuple(f"{index}.edf" for index in range(len(recordings))),
        people=tuple(f"p{index}" for index in range(person.max() + 1)),
        sessions=tuple((f"p{person}", str(name)) for person, name in sessions),
        length=2.0,
        hop=hop,
    )
