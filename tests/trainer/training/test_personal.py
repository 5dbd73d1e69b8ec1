import numpy as np
import pytest

import wakeband
from tests.support.studies import ELECTRODES, QUICK, planted_rows, planted_signal
from wakeband import InputError, Manifest
from wakeband._commands._summaries import bundle_summary
from wakeband_trainer.classifiers.registry import fit_classifier
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.training import nested
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study

pytestmark = pytest.mark.usefixtures("no_road_test", "less_work")
SMALL = {"features": "bands", "robustness": "off", "max_channels": 1, "max_features": 2}


def ana(tones, sessions=2, seconds=20, seed=5):
    """Her recordings, with the tone's amplitude at rest and under load."""
    rng = np.random.default_rng(seed)
    return [
        {"recording": planted_signal(rng, seconds, tone=tone), "rate": 128, "channels": ELECTRODES}
        | {"subject": "Ana", "session": str(session), "label": label}
        for session in range(sessions)
        for label, tone in zip(("rest", "load"), tones, strict=True)
    ]


def personal(rows, **options):
    return wakeband.train(Manifest.from_recordings(rows), **SMALL | QUICK | options, subject="ana")


def test_a_wearer_who_differs_from_the_others_is_learnt_alone(tmp_path):
    bundle = personal(planted_rows() + ana((8, 0)), report=tmp_path / "report.html")
    assert bundle.training["personal"] == {
        "subject": "Ana",
        "used_others": False,
        "folds_that_used_others": 0,
    }
    scores = bundle.scores
    assert (scores["protocol"], list(scores["people"])) == ("sessions", ["Ana"])
    assert (scores["windows"], scores["coverage"]) == (4 * 37, 1)
    assert scores["balanced_accuracy"] > 0.95
    assert "learnt from subject 'Ana' alone" in bundle_summary(bundle)
    assert "learnt from <bdi>Ana</bdi>" in (tmp_path / "report.html").read_text()


def test_the_others_tell_a_faint_rhythm_from_the_chance_differences_of_her_sessions():
    bundle = personal(
        planted_rows(tone=3, people=8) + ana((0, 3), sessions=3), features=["bands", "time"]
    )
    assert bundle.training["personal"]["used_others"]
    assert bundle.channels == ("C4",)


def test_a_subject_alone_in_the_manifest_is_scored_on_blocks():
    bundle = personal(ana((0, 8), sessions=1, seconds=30))
    assert bundle.scores["protocol"] == "blocks"
    assert not bundle.training["personal"]["used_others"]


def test_a_held_out_session_shapes_nothing_in_its_fold():
    recipe = make_recipe(**SMALL, classifier="pnn", subject="Ana")

    def fitted(second_session):
        rows = planted_rows() + ana((0, 4))[:2] + second_session[2:]
        study = prepare_study(Manifest.from_recordings(rows), recipe, Executor())
        folds = make_split(study.table.windows, "auto", 0).folds
        fold = max(folds, key=lambda each: each.test[0])
        result = nested.fit_fold(study, recipe, fold, lambda share: None)
        return [result[key].tolist() for key in ("used_others", "history", "bundle")]

    assert fitted(ana((0, 4))) == fitted(ana((20, 0), seed=6))


def test_probabilities_are_calibrated_on_the_subject_and_not_on_the_others():
    labels = np.arange(600) % 2
    others = np.arange(600) >= 300
    values = np.random.default_rng(0).normal(labels * np.where(others, 6, 0))[:, None]
    folds = np.where(others, -1, np.arange(600) // 100)
    model = fit_classifier("logistic", values, labels, folds, folds=folds)
    assert set(model.held_out) == {0, 1, 2}
    assert model.predict_proba(values[~others]).max(axis=1).mean() < 0.6


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "no subject 'ana'. Its subjects are 'p0'"),
        (ana((0, 8))[:1], {}, "'Ana' has no recording of 'load'"),
        (ana((0, 8)), {"protocol": "people"}, "--subject scores only one"),
    ],
)
def test_a_subject_who_cannot_be_scored_is_refused(rows, options, message):
    with pytest.raises(InputError, match=message):
        personal(planted_rows(people=2) + rows, **options)
