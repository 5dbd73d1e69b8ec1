"""Nothing of the people whom a fold holds out may shape that fold's bundle."""

import dataclasses

import numpy as np
import pytest

from tests.support.studies import ELECTRODES
from wakeband import Bundle, Manifest
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.training.nested import cross_validate
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("less_work")
RATE = 128
FRONT, BACK = slice(4), slice(4, None)


def person(name, seed, electrodes, gain, labels=("rest", "load")):
    """Noise, whose last 30 s are louder on some electrodes."""
    samples = np.random.default_rng(seed).normal(0, 10, (len(ELECTRODES), 70 * RATE))
    samples[electrodes, 40 * RATE :] *= gain
    own = {"recording": samples, "rate": RATE, "channels": ELECTRODES, "subject": name}
    spans = zip(("baseline", *labels), (0, 10, 40), (10, 40, 70), strict=True)
    return [{**own, "label": label, "start": start, "end": end} for label, start, end in spans]


@pytest.mark.parametrize(
    "options",
    [{}, {"blinks": "remove", "classifier": "pnn", "classifier_settings": {"tune": 1}}],
    ids=["default", "blink removal and tuning"],
)
def test_scrambling_the_held_out_person_leaves_the_folds_bundle_unchanged(options):
    """The load shows faintly at the back, so a glimpse of the scrambled front would win."""
    recipe = make_recipe(alert_on="load", hop=1, **options)
    others = [*person("p0", 0, BACK, 1.08), *person("p1", 1, BACK, 1.08)]

    def last_fold(held_out):
        study = prepare_study(Manifest.from_recordings(others + held_out), recipe, Executor())
        windows = study.table.windows
        split = make_split(windows, "people", recipe.seed)
        folds = [fold for fold in split.folds if set(windows.person[fold.test]) == {2}]
        split = dataclasses.replace(split, folds=folds)
        (result,) = cross_validate(study, recipe, split, Executor()).results
        return result

    before = last_fold(person("p2", 2, BACK, 1.08))
    after = last_fold(person("p2", 3, FRONT, 2, labels=("load", "rest")))
    assert after["bundle"].tobytes() == before["bundle"].tobytes()
    assert not np.allclose(after["probabilities"], before["probabilities"], equal_nan=True)
    if not options:
        bundle = Bundle.from_bytes(before["bundle"].tobytes())
        assert set(bundle.channels) == set(ELECTRODES[BACK])
        assert bundle.fallbacks
        assert bundle.drift
