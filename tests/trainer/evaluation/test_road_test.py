"""`evaluate` scores what `run` decides, and the road test disturbs as it says it does."""

import dataclasses
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import wakeband
from tests.support.bundles import ROBUST, robust_bundle
from tests.support.drives import (
    ELECTRODES,
    INFO,
    RATE,
    between,
    replaced,
    tape,
    times,
    with_blinks,
    with_muscle,
)
from tests.support.studies import only_as_recorded, windows_of
from wakeband import Manifest
from wakeband._cli import main
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_trainer.data.disturbances import DISTURBANCES, ROAD_TEST, TRAINING, disturber
from wakeband_trainer.data.table import read_electrodes
from wakeband_trainer.evaluation import cautions, evaluate
from wakeband_trainer.evaluation.road_test import CONDITIONS, road_test_conditions
from wakeband_trainer.evaluation.streams import runs_of

SPANS = [("baseline", 0, 20), ("calm", 20, 70), ("overloaded", 70, 110)]


def one_drive():
    own = {"recording": tape((70, 0), (40, 1.2)), "rate": RATE, "channels": ELECTRODES}
    rows = [{**own, "label": label, "start": start, "end": end} for label, start, end in SPANS]
    return Manifest.from_recordings(rows)


@pytest.fixture
def manifest(tmp_path):
    """A drive on which everything goes wrong in turn, as a table that lacks some rows."""
    samples = with_muscle(with_blinks(tape((70, 0), (40, 1.2)), 24, 32), 36, 44)
    samples = replaced(with_muscle(samples, 6, 8, rms=40), 0, 48, 85, "C4")
    samples = replaced(replaced(samples, 0, 60, 63), np.nan, 95, 95.05)
    table = np.delete(np.vstack([times(samples), samples]).T, np.r_[1500:1506, 4300:4310], axis=0)
    header = ",".join(["time", *ELECTRODES])
    np.savetxt(tmp_path / "drive.csv", table, "%.7f", ",", header=header, comments="")
    rows = (f"drive.csv,ann,{label},{start},{end},{RATE},uV" for label, start, end in SPANS)
    path = tmp_path / "manifest.csv"
    path.write_text("\n".join(["path,subject,label,start,end,rate,unit", *rows]))
    return path


@pytest.fixture
def compared(monkeypatch):
    """Asserts that `evaluate` and `run` agree on each window, and returns what both gave."""
    seen, assess = [], evaluate.assess
    monkeypatch.setattr(evaluate, "assess", lambda *given: seen.extend(given) or assess(*given))

    def compare(bundle, manifest, decisions):
        scores = wakeband.evaluate(bundle, manifest)
        (streams,), windows = seen[2]["none"], seen[0].windows
        by_time = {round(each.t, 6): each for each in decisions}
        decisions = [by_time[round(t, 6)] for t in windows.time[streams.rows]]
        assert len(decisions) == len(windows)
        label = scores["alerts"]["label"]
        target = windows.labels.index(label)
        answers = [each.probabilities[label] if each.label else np.nan for each in decisions]
        np.testing.assert_allclose(streams.probabilities[:, target], answers, atol=1e-5)
        if not (isinstance(bundle, wakeband.Bundle) and bundle.eyelids):
            smoothed = np.array([each.score for each in decisions], float)
            np.testing.assert_allclose(streams.smoothed[:, target], smoothed, atol=1e-5)
        assert streams.alerting.tolist() == [each.alert_level > 0 for each in decisions]
        assert streams.watching.tolist() == [each.state in ("ok", "alert") for each in decisions]
        return scores, decisions

    return compare


def test_evaluate_gives_every_window_what_run_does(manifest, compared):
    source = manifest.with_name("drive.csv")
    scores, decisions = compared(
        ROBUST, manifest, wakeband.run(ROBUST, source, rate=RATE, unit="uV")
    )
    decisions = between(decisions, 20.5)
    phrases = {phrase.split(" at ")[0] for each in decisions for phrase in each.workarounds}
    assert phrases == {"eye movement", "muscle activity", "without C4", "lost samples filled in"}
    assert {each.state for each in decisions} == {"ok", "bad_signal", "alert"}
    onset = next(each.t for each in decisions if each.alert_level)
    assert scores["alerts"]["median_delay"] == pytest.approx(onset - 70)


DRIVES = {
    "closed baseline": [("closed", 40), ("open", 59), ("closed", 30)],
    "long gap": [("open", 40), ("closed", 20), ("gap", 70), ("closed", 35), ("open", 30)],
    "long closure": [("open", 40), *[("closed", 58)] * 6, ("open", 30)],
}


@pytest.mark.parametrize("with_eyelids", [False, True], ids=["alpha", "shipped"])
@pytest.mark.parametrize("drive", DRIVES)
def test_evaluate_and_run_agree_on_a_real_wearer(data, tmp_path, compared, drive, with_eyelids):
    bundle = wakeband.Bundle.load("builtin:eyes-cyton")
    bundle = bundle if with_eyelids else dataclasses.replace(bundle, eyelids=None)
    files = [
        {"recording": data / f"eyes/S001-{name}.edf", "label": name} for name in ("open", "closed")
    ]
    person = Manifest.from_recordings([each | {"subject": "S001"} for each in files]).entries
    states = {
        entry.spans[-1].label: np.hstack(
            [chunk.samples for chunk in read_electrodes(entry, bundle.channels)[1]]
        )
        for entry in person
    }
    rows, table, start = [f"baseline,0,{bundle.baseline_seconds}"], [], 0
    for state, seconds in DRIVES[drive]:
        if state != "gap":
            samples = -states[state][:, : 160 * seconds]  # as a Cyton's standard wiring has it
            table.append(np.vstack([start + np.arange(160 * seconds) / 160, samples]))
            rows.append(f"{state},{max(start, bundle.baseline_seconds)},{start + seconds}")
        start += seconds
    source, manifest = tmp_path / "drive.csv", tmp_path / "manifest.csv"
    header = ",".join(["time", *bundle.channels])
    np.savetxt(source, np.hstack(table).T, "%.5f", ",", header=header, comments="")
    manifest.write_text(
        "label,start,end,path,rate,unit\n" + ",drive.csv,160,uV\n".join([*rows, ""])
    )
    with only_as_recorded():
        _, decisions = compared(bundle, manifest, wakeband.run(bundle, source, rate=160, unit="uV"))
    assert {"ok", "alert"} <= {each.state for each in decisions}


def test_the_road_test_loses_each_electrode_of_a_single_wearer():
    robust = robust_bundle()
    for name, needed in zip(robust.channels, robust.layout.needs.T.tolist(), strict=True):
        pairs = zip(robust.models, needed, strict=True)
        models = [dataclasses.replace(each, can_alert=reads_it) for each, reads_it in pairs]
        with only_as_recorded("electrode_off"):
            bundle = dataclasses.replace(robust, models=tuple(models))
            scores = wakeband.evaluate(bundle, one_drive())["road_test"]
        assert [own["episodes_caught"] for own in scores.values()] == [1, 0], name


@pytest.mark.parametrize(("people", "electrodes"), [(1, 4), (3, 4), (24, 4), (1, 64)])
def test_people_take_turns_until_every_electrode_or_an_even_sample_is_struck(people, electrodes):
    windows = windows_of([(person, 0, [0, 1]) for person in range(people)])
    names = [str(index) for index in range(electrodes)]
    turns = road_test_conditions(windows, [SimpleNamespace(channels=names)])
    struck = {each.disturbance(person, names) for each in turns for person in range(people)}
    assert {name for name in struck if "gain" in name} == {
        f"gain:{name}" for name in names[:: max(electrodes // 8, 1)]
    }


def test_a_change_of_gain_doubles_one_electrodes_signal_but_not_its_offset():
    samples = 50_000 + tape((4, 0))
    disturb = disturber("gain:C4", INFO, 0, None)
    found = np.hstack([disturb(Chunk(half, 0)).samples for half in np.hsplit(samples, 2)])
    np.testing.assert_allclose(found.std(axis=1) / samples.std(axis=1), [1, 2, 1])
    np.testing.assert_allclose(found.mean(axis=1), 50_000, rtol=0.01)


def test_evaluate_prints_the_road_test(manifest, capsys):
    assert main(["evaluate", str(ROBUST), str(manifest)]) == 0
    lines = capsys.readouterr().out.splitlines()
    for own in wakeband.evaluate(robust_bundle(), manifest)["road_test"].values():
        (line,) = (line for line in lines if line.startswith(own["description"]))
        figures = (
            f"{own['time_in_false_alert']:.0%} {own['episodes_caught']} of 1 {own['coverage']:.0%}"
        )
        assert line.replace("(high)", "").split()[-5:] == figures.split()


def test_the_road_test_shows_what_limits_and_fallbacks_are_worth():
    manifest, robust = one_drive(), robust_bundle()
    main = dataclasses.replace(robust.models[0], limits={})
    test = robust.self_test
    test = dataclasses.replace(
        test,
        features=test.features[:, : len(main.features)],
        probes=test.probes[:, : len(main.features)],
        probabilities=test.probabilities[:, :2],
    )
    bare = dataclasses.replace(robust, models=(main,), self_test=test, drift=None)
    robust, bare = (wakeband.evaluate(each, manifest)["road_test"] for each in (robust, bare))
    assert list(robust) == list(CONDITIONS)
    for own in robust.values():
        assert (own["time_in_false_alert"], own["episodes_caught"]) == (0, 1)
        assert own["coverage"] > 0.9
    assert (bare["none"]["time_in_false_alert"], bare["none"]["episodes_caught"]) == (0, 1)
    assert bare["tension"]["balanced_accuracy"] < robust["tension"]["balanced_accuracy"]
    assert (bare["electrode_off"]["coverage"], bare["lost_samples"]["coverage"]) == (0, 1)


def added(name, seconds, info=INFO, cuts=()):
    silence = np.zeros((len(info.channels), round(seconds * info.rate)))
    edges = pairwise([0, *sorted(cuts), silence.shape[1]])
    chunks = [Chunk(silence[:, a:b], a / info.rate) for a, b in edges]
    return np.hstack([each.samples for each in map(disturber(name, info, 0, None), chunks)])


def test_the_road_test_uses_no_disturbance_that_training_sees():
    assert not {*TRAINING.values()} & {*ROAD_TEST.values()}


@given(st.sampled_from(list(DISTURBANCES)), st.lists(st.integers(0, 45 * RATE), max_size=8))
def test_a_disturbance_depends_neither_on_chunking_nor_on_other_electrodes(name, cuts):
    alone = added(name, 45, StreamInfo(RATE, ("C4",)), cuts)
    np.testing.assert_array_equal(alone[0], added(name, 45)[1])


def test_the_disturbances_are_as_large_and_as_frequent_as_the_road_test_says():
    info = StreamInfo(500, ("Fp2", "T7"))
    blinks, tension, chewing, lost = (
        added(name, 600, info) for name in ("blinks", "tension", "chewing", "lost_samples")
    )
    heights = blinks[0, signal.find_peaks(blinks[0], height=50)[0]]
    assert len(heights) / 10 == pytest.approx(17, rel=0.2)
    assert 85 < heights.min() < np.median(heights) < 220
    assert tension[1].std() == pytest.approx(8, rel=0.05)
    assert np.mean(chewing[1] != 0) == pytest.approx(0.25, abs=0.01)
    assert np.isnan(lost).mean() == pytest.approx(0.002, rel=0.15)


@pytest.mark.parametrize(("name", "per_minute"), [("mirrors", 10), ("slow_closures", 3)])
def test_the_eyes_move_as_often_as_the_road_test_says_and_come_back(name, per_minute):
    wave = added(name, 600, StreamInfo(100, ("Fp2",)))[0]
    assert len(runs_of(np.abs(wave) > 3)) / 10 == pytest.approx(per_minute, rel=0.4)
    assert np.abs(wave[1999::2000]).max() < 3


def test_a_muses_high_pass_shapes_the_eye_movements_that_it_is_given():
    silence = Chunk(np.zeros((1, 60 * 256)), 0)
    cap, muse = (
        disturber("blinks", StreamInfo(256, ("TP9",)), 0, headset)(silence).samples[0]
        for headset in (None, HEADSETS["muse"])
    )
    assert cap.min() >= 0
    assert muse.max() > -0.3 * muse.min() > 0


def test_a_disturbance_that_silences_the_alarm_under_an_ok_is_warned_of():
    row = {"time_in_false_alert": 0, "episodes_caught": 20, "coverage": 1}
    deaf, blind = row | {"episodes_caught": 2}, row | {"episodes_caught": 0, "coverage": 0}
    (warning,) = cautions._road_test({"none": row, "tension": deaf, "electrode_off": blind})
    assert warning.endswith("disturbances: tension.")


def test_evaluate_hears_the_eyelids_in_each_trial_file():
    bundle = wakeband.Bundle.load("builtin:eyes-muse")
    source = open_source("sim:100", SourceOptions())
    source.act_out(bundle.labels, bundle.training)
    info, *chunks = stream_events(source, wanted=bundle.channels)
    samples, given = (
        np.hstack([each.samples for each in chunks]),
        {"rate": info.rate, "channels": info.channels},
    )
    first = next(each for each in wakeband.run(bundle, samples, **given) if each.alert_level)
    assert first.detector == "eyelids"
    onset = first.t - 2.5
    calm, trial = np.hsplit(
        samples[:, : round((onset + 4) * info.rate)], [round((onset - 6) * info.rate)]
    )
    rows = [
        {"recording": calm, "label": "baseline", "end": 20},
        {"recording": calm, "label": "open", "start": 20},
        *({"recording": trial + index, "label": "closed", "start": 6} for index in range(3)),
    ]
    manifest = Manifest.from_recordings([row | given for row in rows])
    with only_as_recorded("gain", "electrode_off"):
        both, alpha = (
            wakeband.evaluate(each, manifest)["alerts"]
            for each in (bundle, dataclasses.replace(bundle, eyelids=None))
        )
    assert (both["episodes"], both["episodes_caught"], both["false_alerts"]) == (3, 3, 0)
    assert both["median_delay"] <= 3 < (alpha["median_delay"] or 9)
