"""Training fallbacks, drift and thresholds, without a look at the windows that score them."""

import contextlib
import dataclasses
import io
from types import SimpleNamespace

import numpy as np
import pytest

import wakeband
from tests.support.drives import ELECTRODES, RATE, replaced, tape
from tests.support.studies import once, only_as_recorded, planted_signal
from wakeband import Bundle, InputError, Manifest
from wakeband._cli import main
from wakeband_bridge.simulation import write_study
from wakeband_edge.bundle.selftest import features_of
from wakeband_edge.monitor.detector import Detector
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.evaluation.folds import make_split
from wakeband_trainer.evaluation.road_test import CONDITIONS
from wakeband_trainer.evaluation.scores import window_scores
from wakeband_trainer.training import fallbacks, nested, pipeline
from wakeband_trainer.training.export import export
from wakeband_trainer.training.presets import make_recipe
from wakeband_trainer.training.study import prepare_study
from wakeband_trainer.training.thresholds import ValidationStream

QUICK = {"classifier": "pnn", "search": "beam", "features": ["bands"], "max_features": 3}
SPANS = [("baseline", 0, 10), ("calm", 10, 40), ("overloaded", 40, 70)]


def rows_of(samples, subject, spans=SPANS, **columns):
    own = {"recording": samples, "rate": RATE, "channels": ELECTRODES, "subject": subject}
    return [{**own, "label": name, "start": a, "end": b, **columns} for name, a, b in spans]


def study_rows(people=3):
    return [
        row
        for person in range(people)
        for row in rows_of(tape((40, 0), (30, 1.3), wearer=10 + person), f"p{person}")
    ]


def prepared(rows, **options):
    recipe = make_recipe(**{**QUICK, **options})
    return prepare_study(Manifest.from_recordings(rows), recipe, Executor()), recipe


def fitted_bundle(study, recipe, rows=None):
    """As `train` fits it, without the folds that score it."""
    rows = study.table.windows.labelled if rows is None else rows
    return export(pipeline.fit(study, recipe, rows, lambda share: None), rows)


def models_of(bundle):
    return [(each.features, each.limits, each.onnx) for each in bundle.models]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return once(tmp_path_factory, "robust", lambda _: fitted_bundle(*prepared(study_rows())))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return once(tmp_path_factory, "two-electrodes", train_on_two_electrodes)


def train_on_two_electrodes(folder):
    """The bundle and the output of `wakeband train`, for two of a Muse's four electrodes."""
    manifest = write_study(folder, people=3, seconds=20, seed=0)
    path = manifest.with_name("model.wakeband")
    flags = "--classifier pnn --search beam --features bands --max-channels 2 --hop 1 --jobs 1"
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(["train", str(manifest), "--out", str(path), *flags.split()]) == 0
    return Bundle.load(path), output.getvalue()


def test_train_prints_the_road_test_and_the_fallbacks(trained):
    bundle, output = trained
    assert list(bundle.scores["road_test"]) == list(CONDITIONS)
    for own in bundle.scores["road_test"].values():
        (line,) = (line for line in output.splitlines() if line.startswith(own["description"]))
        assert line.split()[-4:] == f"{own['episodes_caught']} of 3 {own['coverage']:.0%}".split()
    assert all(each.purpose in output for each in bundle.fallbacks)


def test_the_limit_on_electrodes_covers_the_fallbacks(trained):
    bundle, _ = trained
    assert len(bundle.channels) == 2
    assert {(name,) for name in bundle.channels} <= {each.without for each in bundle.fallbacks}
    for fallback in bundle.fallbacks:
        read = {name.split(".")[0] for name in fallback.features}
        assert read <= {*bundle.channels} - {*fallback.without}
        assert fallback.scores["balanced_accuracy"] > 0.53


def test_a_fallback_for_an_artefact_reads_no_band_that_the_artefact_moves(trained):
    moved = {"eye movement": {"delta", "theta"}, "muscle activity": {"beta", "gamma"}}
    for kind, bands in moved.items():
        own = [each for each in trained[0].fallbacks if kind in each.without]
        assert own
        assert not {name.split(".")[1] for each in own for name in each.features} & bands


def test_a_fallback_that_is_no_better_than_chance_is_left_out():
    rng = np.random.default_rng(0)
    rows = [
        {"recording": planted_signal(rng, 40, tone=tone, electrodes=("C4", "O1")), "label": label}
        | {"rate": 128, "channels": ("C4", "O1"), "subject": f"p{person}"}
        for person in range(3)
        for label, tone in [("rest", 0), ("load", 8)]
    ]
    bundle = fitted_bundle(*prepared(rows, search="none", max_features=10))
    assert ("O1",) in [each.without for each in bundle.fallbacks]
    assert not any("C4" in each.without for each in bundle.fallbacks)
    samples = rows[0]["recording"] * [[0], [1]]
    decisions = wakeband.run(bundle, samples, rate=128, channels=("C4", "O1"))
    assert {(each.state, each.reason) for each in decisions} == {("bad_signal", "C4: flat")}


def tensed(rise, spoils):
    """Fit to a study whose muscle copy raises the muscle level at C4 alone."""
    study, recipe = prepared(study_rows(), classifier="logistic", search="none", max_features=15)
    table, level = study.table, len(ELECTRODES) + ELECTRODES.index("C4")
    copy, labels = table.disturbed["muscle"], table.windows.label
    table.levels[:] = 0  # so that no recorded window is over a limit by chance
    copy.values[:], copy.levels[:] = table.values, table.levels
    copy.levels[labels >= 0, level] += rise
    fast = [name.endswith(("beta", "gamma")) for name in table.names]
    copy.values[np.ix_(labels >= 0, fast)] += spoils
    return study, recipe


def test_a_limit_is_tight_only_at_an_electrode_where_it_keeps_harm_away():
    limits = fitted_bundle(*tensed(rise=1, spoils=3)).models[0].limits
    muscle = {name: own[1] for name, own in limits.items()}
    assert muscle.pop("C4") < 1 < min(muscle.values())


def test_a_tight_limit_makes_no_room_for_the_artefacts_of_the_alerts_state():
    study, recipe = tensed(rise=1, spoils=3)
    table = study.table
    table.levels[table.windows.label == 1, len(ELECTRODES) + ELECTRODES.index("C4")] += 2
    assert fitted_bundle(study, recipe).models[0].limits["C4"][1] < 1


@pytest.mark.parametrize(("label", "leans"), [(1, True), (0, False)], ids=["overloaded", "calm"])
def test_a_fallback_leans_toward_an_alert_that_brings_its_artefact_but_never_toward_calm(
    label, leans
):
    study, recipe = tensed(rise=1, spoils=3)
    table, windows = study.table, study.table.windows

    def mean_answer():
        fitted = pipeline.fit(study, recipe, windows.labelled, lambda share: None)
        (model,) = (each for each in fitted.models if each.without == ("muscle activity",))
        inputs = table.inputs(windows.labelled, model.selection.features)
        return np.diff(np.log(model.classifier.predict_proba(inputs))).mean()

    before, tense = mean_answer(), np.flatnonzero(windows.label == label)[::60]
    table.levels[tense, len(ELECTRODES) + ELECTRODES.index("C4")] += 1
    assert mean_answer() - before == pytest.approx(np.log(2.6) if leans else 0, abs=0.2)


def test_a_fallback_that_fails_on_the_recorded_windows_that_it_is_sent_is_left_out():
    study, recipe = tensed(rise=1, spoils=3)
    table, labels = study.table, study.table.windows.label
    assert ("muscle activity",) in [each.without for each in fitted_bundle(study, recipe).models]
    tense, calm = np.flatnonzero(labels == 1)[::60], np.flatnonzero(labels == 0)[::60]
    table.levels[tense, len(ELECTRODES) + ELECTRODES.index("C4")] += 1
    table.values[tense] = 2 * table.values[calm] - table.values[tense]
    models = fitted_bundle(study, recipe).models
    assert ("muscle activity",) not in [each.without for each in models]


def test_without_robustness_there_are_no_limits_and_no_fallbacks(plain):
    bundle = fitted_bundle(*prepared(study_rows(), robustness="off"))
    assert (bundle.models[0].limits, bundle.fallbacks) == ({}, ())
    assert plain.models[0].limits
    assert plain.fallbacks


def test_drift_takes_a_change_of_label_for_one_and_a_change_of_gain_for_much_less(plain):
    layout = plain.layout
    weights = plain.drift.weights[0, [layout.names.index(name) for name in layout.features]]

    def state(samples):
        rows = [ELECTRODES.index(name) for name in layout.electrodes]
        return weights @ features_of(samples[rows], RATE, layout.features, plain.signal).mean(
            axis=0
        )

    calm = state(tape((120, 0)))
    assert state(tape((120, 1.3))) - calm == pytest.approx(1, abs=0.3)
    assert abs(state(1.5 * tape((120, 0))) - calm) < 0.3


def test_rows_for_thresholds_only_raise_the_thresholds_and_train_no_model(plain):
    restless = tape((10, 0), (120, 0.7), wearer=20)
    extra = rows_of(restless, "driver", [("driving", 0, 130)], thresholds_only=True)
    # Any number of alerts is allowed, so it is the budget of time that raises the thresholds.
    bundle = fitted_bundle(*prepared([*study_rows(), *extra], false_alerts_per_hour=1000))
    assert models_of(bundle) == models_of(plain)
    assert bundle.to_dict()["drift"] == plain.to_dict()["drift"]
    assert bundle.alert.raise_above > plain.alert.raise_above + 0.05

    def share_in_alert(bundle):
        decisions = wakeband.run(bundle, restless, rate=RATE, channels=ELECTRODES)
        return np.mean([each.state == "alert" for each in decisions])

    assert share_in_alert(bundle) <= 0.05 < share_in_alert(plain)


def test_a_held_out_persons_rows_for_thresholds_only_set_no_threshold_of_their_fold():
    restless = tape((10, 0), (120, 0.7), wearer=20)
    extra = rows_of(restless, "p0", [("driving", 0, 130)], session="car", thresholds_only=True)
    rows = [row | {"session": "desk"} for row in study_rows()]
    study, recipe = prepared([*rows, *extra], robustness="off")
    windows, without = study.table.windows, dataclasses.replace(study, calm=None)
    for person, is_seen in [(0, False), (1, True)]:
        rows = np.setdiff1d(windows.labelled, windows.labelled_of(person))
        one, other = (fitted_bundle(each, recipe, rows) for each in (study, without))
        assert (one.alert.raise_above > other.alert.raise_above) == is_seen
        assert (one.to_bytes() != other.to_bytes()) == is_seen


def test_rows_for_thresholds_only_cannot_hold_the_alerts_label():
    extra = rows_of(tape((20, 1)), "driver", [("Overloaded", 0, 20)], thresholds_only=True)
    with pytest.raises(InputError, match="Such rows must hold calm signal"):
        prepared([*study_rows(), *extra])


def test_the_shortest_delay_alerts_sooner_on_a_new_person_and_not_falsely(plain):
    quick = fitted_bundle(*prepared(study_rows(), shortest_delay=True))
    assert quick.signal.window in (1, 2)
    assert quick.alert.smoothing < plain.alert.smoothing
    assert quick.alert.min_duration <= plain.alert.min_duration
    new = Manifest.from_recordings(rows_of(tape((40, 0), (30, 1.3)), "new"))
    with only_as_recorded():
        before, after = (wakeband.evaluate(each, new)["alerts"] for each in (plain, quick))
    assert after["median_delay"] < before["median_delay"]
    assert after["false_alerts"] == 0


@pytest.mark.parametrize("people", [3, 1], ids=["people", "blocks"])
def test_no_held_out_window_shapes_a_model_a_limit_the_drift_or_a_threshold(people, monkeypatch):
    scores, choose = [], pipeline.choose_thresholds

    def noting(streams, *others):
        """A threshold moves in steps, so look at the scores that it is chosen from."""
        scores.append([each.alone(0, 1, 0).values for each in streams])
        return choose(streams, *others)

    monkeypatch.setattr(pipeline, "choose_thresholds", noting)
    study, recipe = prepared(study_rows(people))
    fold = make_split(study.table.windows, "auto", 0).folds[0]
    before = fitted_bundle(study, recipe, fold.train)
    assert before.fallbacks

    held_out = np.intersect1d(fold.test, study.table.windows.labelled)
    rng = np.random.default_rng(0)
    for table in (study.table, *study.table.disturbed.values()):
        table.values[held_out] += rng.normal(0, 5, table.values.shape[1])
        table.levels[held_out] -= 1
    assert fitted_bundle(study, recipe, fold.train).to_bytes() == before.to_bytes()
    np.testing.assert_array_equal(*scores)


def test_the_saved_bundle_has_each_models_own_threshold_weight_and_reach():
    study, recipe = prepared(study_rows())
    rows = study.table.windows.labelled
    fitted = pipeline.fit(study, recipe, rows, lambda share: None)
    order = np.arange(len(fitted.models))
    chosen = {"offsets": order / 100, "weights": 1 - order / 20, "can_alert": order % 2 == 0}
    thresholds = dataclasses.replace(
        fitted.thresholds, **{k: v.tolist() for k, v in chosen.items()}
    )
    exported = export(dataclasses.replace(fitted, thresholds=thresholds), rows)
    models = Bundle.from_bytes(exported.to_bytes()).models
    assert len(models) > 2
    found = [(each.threshold_offset, each.weight, each.can_alert) for each in models]
    np.testing.assert_allclose(found, np.transpose([*chosen.values()]), atol=1e-9)


def test_a_folds_scores_are_what_run_makes_of_its_bundle_with_an_electrode_off():
    rows = [
        row | {"recording": replaced(row["recording"], 0, 25, 55, "C4")} for row in study_rows()
    ]
    study, recipe = prepared(rows, search="none", max_features=15)
    split = make_split(study.table.windows, "auto", 0)
    split = dataclasses.replace(split, folds=split.folds[:1])
    result = nested.fit_fold(study, recipe, split.folds[0], lambda share: None)
    bundle = Bundle.from_bytes(result["bundle"].tobytes())
    onsets = []
    for offset in (0, 0.98 - bundle.alert.raise_above):
        others = (dataclasses.replace(each, threshold_offset=offset) for each in bundle.fallbacks)
        bundle = dataclasses.replace(bundle, models=(bundle.models[0], *others))
        result = result | {"bundle": np.frombuffer(bundle.to_bytes(), np.uint8)}
        streams = nested.play_folds(study, split, [result], Executor(), road_test=False).streams()
        samples = rows[3 * study.table.windows.person[streams.rows[0]]]["recording"]
        decisions = list(wakeband.run(bundle, samples, rate=RATE, channels=ELECTRODES))
        assert streams.alerting.tolist() == [each.alert_level > 0 for each in decisions]
        onsets.append(streams.alerting.argmax())
    sent = [each for each in decisions if "without C4" in each.workarounds]
    scores = window_scores(study.table.windows, streams, split.units)["labels"]
    for label, start, end in SPANS[1:]:
        own = [each.label == label for each in sent if start + 2 <= each.t <= end]
        assert scores[label]["share_in_fallback"] == pytest.approx(len(own) / 57, abs=0.04)
        assert scores[label]["sensitivity_in_fallback"] == pytest.approx(np.mean(own), abs=0.04)
    assert 0 < onsets[0] < onsets[1]


def test_the_disturbed_copies_teach_the_fallbacks_and_raise_the_thresholds(plain):
    study, recipe = prepared(study_rows())
    table, calm = study.table, np.flatnonzero(study.table.windows.label == 0)
    step = np.nanmean(table.values[table.windows.label == 1], 0) - np.nanmean(table.values[calm], 0)
    for copy in table.disturbed.values():  # artefacts that pass every limit, and look like load
        copy.values[:], copy.levels[:] = table.values, table.levels
    undisturbed = fitted_bundle(study, recipe)
    for copy in table.disturbed.values():
        copy.values[calm] += 0.8 * step
    misled = fitted_bundle(study, recipe)
    assert misled.models[0].onnx == undisturbed.models[0].onnx == plain.models[0].onnx
    assert misled.fallbacks
    assert not {each.onnx for each in misled.fallbacks} & {each.onnx for each in undisturbed.models}
    assert misled.alert.raise_above > undisturbed.alert.raise_above + 0.1


def test_thresholds_come_from_answers_on_people_whom_the_classifier_has_not_seen():
    """Each person is far from the others, and one is calm where the others are loaded."""
    study, recipe = prepared(
        study_rows(4), robustness="off", classifier="knn", search="none", max_features=15
    )
    table, windows = study.table, study.table.windows
    before = fitted_bundle(study, recipe)
    odd = windows.labelled_of(0)
    table.values[odd] = table.values[odd[::-1]]
    table.values[odd, :3] += 3
    assert fitted_bundle(study, recipe).alert.raise_above > before.alert.raise_above + 0.05


def test_the_threshold_search_replays_what_the_detector_decides():
    study, recipe = prepared(
        [row for row in study_rows() if row["label"] != "baseline"], search="none", max_features=15
    )
    bundle, table = fitted_bundle(study, recipe), study.table.disturbed["muscle"]
    models = [
        dataclasses.replace(each, threshold_offset=at / 50, weight=1 - at / 12, can_alert=True)
        for at, each in enumerate(bundle.models)
    ]
    bundle = dataclasses.replace(bundle, models=tuple(models))
    layout, rows = bundle.layout, np.flatnonzero(table.windows.person == 0)
    values = table.in_layout(rows, layout)
    values[50:70] = values[80:110, layout.reads[:, 0]] = np.nan
    usable = layout.usable(values)
    answers = np.array(
        [
            session.predict_proba(np.nan_to_num(values[:, columns]))
            for session, columns in zip(bundle.verified_models, layout.columns, strict=True)
        ]
    )
    answers[~usable.T] = np.nan
    stream = ValidationStream(table.windows, rows, 1, lambda rows: answers)
    offsets, weights = np.transpose([(each.threshold_offset, each.weight) for each in models])
    score = stream.together(offsets, weights.tolist(), bundle.alert.smoothing)
    verdicts = Detector(bundle).replay(table.windows.time[rows], values)
    assert len({*usable.argmax(axis=1)}) > 1
    assert verdicts.alerting.any()
    np.testing.assert_allclose(score.values, verdicts.smoothed[:, 1], atol=1e-6)
    np.testing.assert_array_equal(stream.alerting(score, bundle.alert), verdicts.alerting)


def test_a_fallback_that_knows_little_hardly_moves_the_score():
    models = [SimpleNamespace(above_chance=each) for each in (0.4, 0.45, 0.2, 0.04)]
    assert fallbacks.weights_of(models) == [1, 1, 1, 0.2]
    models[0].above_chance = np.nan  # too little good signal to score the main model
    assert fallbacks.weights_of(models) == [1, 1, 1, 1]


def test_eye_movement_gets_less_time_in_false_alert_than_muscle():
    study, recipe = prepared(study_rows(), false_alerts_per_hour=1000, smoothing=1, min_duration=0)
    table, windows, thresholds = study.table, study.table.windows, {}
    calm, loaded = (np.flatnonzero(windows.label == label) for label in (0, 1))
    for misleading in table.disturbed:
        for copy in table.disturbed.values():
            copy.values[:], copy.levels[:] = table.values, table.levels
        table.disturbed[misleading].values[calm[10:20]] = table.values[loaded[10:20]]
        thresholds[misleading] = fitted_bundle(study, recipe).alert.raise_above
    assert thresholds["eyes"] > thresholds["muscle"]
