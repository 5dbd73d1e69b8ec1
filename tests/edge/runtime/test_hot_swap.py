"""The run loop on a scripted live headset, whose stream time passes as fast as it can."""

import dataclasses
import functools
import itertools
import threading
import time

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.drives import lids_status
from tests.support.outputs import Recorder, Unread
from wakeband_bridge.errors import InputError
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle import builtin
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.eyelids.detector import EyelidDetector
from wakeband_edge.runtime import loop, store
from wakeband_edge.runtime.settings import RunSettings, load_settings

ELECTRODES = ("AF7", "AF8", "TP9", "TP10")
OLD, NEW = ("AF7", "TP9"), ("AF8", "TP10")
UNMISTAKABLE = 2.0  # a load at which the alert never clears


@functools.cache
def signal_at(load):
    return Wearer(0, channels=ELECTRODES).samples(100, load)


@pytest.fixture
def path(tmp_path):
    small_bundle(channels=OLD).save(tmp_path / "model.wakeband")
    return tmp_path / "model.wakeband"


@pytest.fixture
def run(path, monkeypatch):
    """Runs for 100 s, doing `actions` at their stream times. Returns the notices."""
    monkeypatch.setattr(store, "LOOK_EVERY", 0)
    # Loading at once, on the loop's thread, makes the moment of each step the same in every run.
    submit = store.ThreadPoolExecutor.submit

    def submit_and_wait(*arguments, **options):
        future = submit(*arguments, **options)
        future.exception(60)
        return future

    monkeypatch.setattr(store.ThreadPoolExecutor, "submit", submit_and_wait)

    def run(actions, *, load=0.0, powers_down=False, bundle=path, first=(), **settings):
        tape, steps = signal_at(load), iter(range(200))

        def stream_events(source, *, wanted, pace, stop):
            names = tuple(wanted) if powers_down and wanted else ELECTRODES
            if not set(names) <= set(ELECTRODES):
                raise InputError("The board lacks an electrode.")
            yield StreamInfo(256.0, names)
            for index, step in enumerate(steps):
                actions.get(step / 2, lambda: None)()
                rows = [ELECTRODES.index(name) for name in names]
                yield Chunk(tape[rows, 128 * step : 128 * (step + 1)], index / 2)

        monkeypatch.setattr(loop, "stream_events", stream_events)
        recorder, source = Recorder(), Unread(live=True)
        loop.run_monitor(
            RunSettings((*first, bundle), "", **settings), source, threading.Event(), [recorder]
        )
        return recorder.notices[:-1]

    return run


def in_charge(notices):
    return [
        names for names, _ in itertools.groupby(each.bundle_info.electrodes for each in notices)
    ]


def assert_no_gap(notices):
    assert np.diff([each.decision.t for each in notices]) == pytest.approx(0.5)
    assert {each.decision.state for each in notices} <= {"ok", "alert"}


@pytest.mark.parametrize("baseline", [0, 20])
def test_a_new_bundle_takes_over_without_a_gap(run, path, baseline):
    new = small_bundle(channels=NEW, baseline_seconds=baseline)
    notices = run({10: lambda: new.save(path)}, alert={"min_duration": 1000.0})
    assert in_charge(notices) == [OLD, NEW]
    assert_no_gap(notices)
    assert (
        next(each for each in notices if each.bundle_info.electrodes == NEW).decision.t
        > 10 + baseline
    )


def test_a_standing_alert_carries_over(run, path):
    notices = run({40: lambda: small_bundle(channels=NEW).save(path)}, load=UNMISTAKABLE)
    assert in_charge(notices) == [OLD, NEW]
    levels = [each.decision.alert_level for each in notices]
    assert levels == sorted(levels)
    assert levels[-1] == 3


def test_no_baseline_is_learnt_from_a_wearer_in_alert(run, path):
    new = small_bundle(channels=NEW, baseline_seconds=10)
    assert in_charge(run({40: lambda: new.save(path)}, load=UNMISTAKABLE)) == [OLD]


def test_a_bundle_that_fails_its_self_test_leaves_the_old_one_running(
    run, path, caplog, monkeypatch
):
    new = small_bundle(channels=NEW)
    self_test = dataclasses.replace(new.self_test, features=new.self_test.features + 1)
    mismatched = dataclasses.replace(new, self_test=self_test)
    with monkeypatch.context() as patch:
        patch.setattr(Bundle, "from_bytes", lambda *_: None)
        mismatched.save(path.with_name("mismatched"))
    notices = run({10: lambda: path.with_name("mismatched").replace(path)})
    assert_no_gap(notices)
    assert caplog.text.count("Keeping the old bundle") == 1
    assert "self-test" in caplog.text


@pytest.mark.parametrize("powers_down", [False, True])
def test_a_bundle_for_other_hardware_is_refused_now_and_after_a_restart(
    run, path, caplog, powers_down
):
    options = {"fallback_bundle": path.with_name("good"), "powers_down": powers_down}
    alien = small_bundle(channels=("O1", "O2"))
    for actions, told in [
        ({10: lambda: alien.save(path)}, "Keeping the"),
        ({}, "Using the last good bundle"),
    ]:
        notices = run(actions, **options)
        assert (in_charge(notices), notices[-1].decision.state) == ([OLD], "ok")
        assert told in caplog.text
    path.write_bytes(b"torn")
    assert in_charge(run({}, **options)) == [OLD]


def test_a_bundle_is_not_given_up_for_an_error_that_the_last_good_one_meets_too(
    run, path, monkeypatch
):
    small_bundle(channels=NEW).save(copy := path.with_name("good"))
    monkeypatch.setenv("NOTIFY_SOCKET", str(path.with_name("notify")))
    monkeypatch.setattr(loop, "SHOW_ERROR_SECONDS", 0)
    errors, connect = [InputError("Permission denied.")] * 2, loop.HotSwap.connect

    def refuse_twice(self, info):
        if errors:
            raise errors.pop()
        connect(self, info)

    monkeypatch.setattr(loop.HotSwap, "connect", refuse_twice)
    notices = run({}, fallback_bundle=copy)
    assert (in_charge(notices), notices[-1].failed_outputs) == ([OLD], {})


def test_a_service_whose_bundle_does_not_suit_takes_up_a_new_one(run, path, monkeypatch):
    small_bundle(channels=("O1", "O2")).save(path)
    monkeypatch.setenv("NOTIFY_SOCKET", str(path.with_name("notify")))
    monkeypatch.setattr(loop, "REPEAT_SILENCE", 0.01)
    monkeypatch.setattr(loop, "SHOW_ERROR_SECONDS", 0.05)
    monkeypatch.setattr(loop._log, "warning", lambda *_: small_bundle(channels=NEW).save(path))
    notices = run({})
    assert in_charge(notices) == [("O1", "O2"), NEW]
    assert (notices[0].decision.state, notices[-1].decision.state) == ("no_signal", "ok")


def test_inputs_that_were_powered_down_are_switched_on_and_the_pause_is_shown(run, path):
    notices = run({10: lambda: small_bundle(channels=NEW).save(path)}, powers_down=True)
    assert in_charge(notices) == [OLD, NEW]
    assert [each.events for each in notices if each.events][1:] == [("no_signal",), ("monitoring",)]
    assert min(np.diff([each.decision.t for each in notices])) >= 0


def test_with_all_electrodes_powered_there_is_no_pause(run, path):
    actions = {10: lambda: small_bundle(channels=NEW).save(path)}
    notices = run(actions, powers_down=True, all_electrodes=True)
    assert in_charge(notices) == [OLD, NEW]
    assert_no_gap(notices)


def test_a_profile_that_is_both_loaded_and_saved_is_renewed_only_when_needed(run, path):
    profile = path.with_name("me.json")
    for channels, first_state in [(OLD, "calibrating"), (OLD, "ok"), (NEW, "calibrating")]:
        bundle = small_bundle(channels=channels, baseline_seconds=10)
        bundle.save(path)
        assert run({}, profile=profile, save_profile=profile)[0].decision.state == first_state
        assert Profile.load(profile).bundle_fingerprint == bundle.fingerprint


def test_jumps_of_the_wall_clock_change_no_decision(run, monkeypatch):
    steady = run({}, load=UNMISTAKABLE)
    jumps = itertools.cycle([0.0, 4e9, 1e9])
    monkeypatch.setattr(time, "time", lambda: next(jumps))
    jumpy = run({}, load=UNMISTAKABLE)
    assert len({each.clock for each in jumpy}) == 3
    assert [(each.decision, each.events) for each in jumpy] == [
        (each.decision, each.events) for each in steady
    ]


def test_a_recalibration_learns_and_saves_a_new_baseline(run, path, monkeypatch):
    small_bundle(channels=OLD, baseline_seconds=10).save(path)
    controls, saved, profile = [], [], path.with_name("me.json")
    monkeypatch.setattr(loop, "listen_to_keyboard", controls.append)

    def recalibrate():
        saved.append(profile.read_text())
        assert controls[0].recalibrate()

    notices = run({30: recalibrate}, save_profile=profile)
    starts = [each.decision.t for each in notices if "calibrating" in each.events]
    assert starts == [2, 30.5]
    assert notices[-1].decision.state == "ok"
    assert profile.read_text() != saved[0]


def test_a_built_in_bundle_is_neither_a_relative_path_nor_watched(run, path, monkeypatch):
    monkeypatch.setattr(builtin, "FOLDER", path.parent)
    monkeypatch.chdir(path.parent)
    path.with_name("run.toml").write_text('bundle = "builtin:model"\nsource = "sim"')
    (bundle,) = load_settings(path.with_name("run.toml")).bundles
    files = [path, path.with_name("builtin:model")]
    replace = {10: lambda: [small_bundle(channels=NEW).save(file) for file in files]}
    assert in_charge(run(replace, bundle=bundle)) == [OLD]


def test_of_two_bundles_only_the_one_that_changed_is_replaced(run, path, tmp_path):
    other, copy = tmp_path / "other.wakeband", tmp_path / "last.wakeband"
    small_bundle(channels=OLD, labels=("calm", "tense"), baseline_seconds=10).save(other)
    new = small_bundle(channels=NEW)
    notices = run({20: lambda: new.save(path)}, first=[other], fallback_bundle=copy)
    assert in_charge(notices) == [OLD, OLD + NEW]
    assert_no_gap([each for each in notices if each.decision.t > 10])
    assert Bundle.load(copy).labels == ("calm", "tense")
    assert Bundle.load(tmp_path / "last-2.wakeband").channels == NEW

    path.write_bytes(b"broken")
    small_bundle(channels=OLD, labels=("calm", "newer")).save(other)
    detectors = run({}, first=[other], fallback_bundle=copy)[0].decision.detectors
    assert [each.name for each in detectors] == ["newer", "overloaded"]


def with_eyelids(monkeypatch, bundle, closed):
    """Its eyelids alert within that span of time, if they were running when it began."""
    began = {}

    def status(self, t, faults):
        shut = began.setdefault(self, t) < closed[0] <= t < closed[1]
        return lids_status(closed=shut, opened=t % 2 == 0 and not closed[0] <= t < closed[1])

    monkeypatch.setattr(EyelidDetector, "status", status)
    eyelids = Bundle.load("builtin:eyes-muse").eyelids
    eyelids = dataclasses.replace(eyelids, electrodes=bundle.channels, rhythms=bundle.channels)
    return dataclasses.replace(bundle, eyelids=eyelids, format_version=4)


def test_a_new_bundle_waits_for_closed_eyes_to_open(run, path, monkeypatch):
    old, new = (with_eyelids(monkeypatch, small_bundle(channels=c), (10, 80)) for c in (OLD, NEW))
    old.save(path)
    notices = run({15: lambda: new.save(path)}, alert={"min_duration": 1000.0})
    assert [each.decision.t for each in notices if "cleared" in each.events] == [80]
    assert in_charge(notices) == [OLD, NEW]


def test_its_eyelids_do_not_put_a_new_bundle_in_charge_before_it_has_a_baseline(
    run, path, monkeypatch
):
    new = with_eyelids(monkeypatch, small_bundle(channels=NEW, baseline_seconds=20), (15, 40))
    assert_no_gap(run({5: lambda: new.save(path)}, alert={"min_duration": 1000.0}))
