import dataclasses
import functools
import math
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from wakeband import Bundle
from wakeband_bridge.errors import InputError
from wakeband_bridge.simulation import eyes
from wakeband_bridge.simulation.eyes import Move
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.detector import LONGEST_ALERT, EyelidDetector
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.fields import Fields
from wakeband_edge.signal.quality import Fault

RATE = 250
HEADSETS = ["muse", "cyton", "epoc", "insight"]


@functools.cache
def model_of(headset):
    return Bundle.load(f"builtin:eyes-{headset}").eyelids


def blinks(*times, held=0.0):
    rng = np.random.default_rng(0)
    return [move for at in times for move in eyes.blink(at, rng, held)]


def closure(start, end):
    return [*eyes.closing(start), *eyes.opening(end)]


def look(start, end, height):
    return [Move(start, 0.1, height), Move(end, 0.1, -height)]


FIRST_BLINKS = blinks(2, 4, 6, 8)
NOD = FIRST_BLINKS + closure(12, 18)


def signal(moves, seconds=22, *, headset="cyton", size=250, rate=RATE, coupling=None):
    model, times = model_of(headset), np.arange(round(seconds * rate)) / rate
    level = eyes.level_of(moves, times)[0] * size * (model.sign or 1)
    leak = 2 * math.pi * (model.coupling if coupling is None else coupling) / rate
    noise = np.random.default_rng(1).normal(0, math.sqrt(rate), (2, len(times)))
    return level - eyes.low_passed(level, leak) + noise * 0.8 + [[4000], [-300]]


def watch(samples, headset="cyton", *, rate=RATE, faults=lambda t: {}, cuts=(), **options):
    """The status at each hop, by its time. Columns of NaN are left out, as lost samples."""
    detector = options.pop("detector", None) or EyelidDetector(model_of(headset), **options)
    detector.connect(StreamInfo(rate, detector.model.electrodes))
    lost, found = np.isnan(samples).all(axis=0), {}
    edges = sorted({0, *cuts, *(np.flatnonzero(np.diff(lost)) + 1).tolist(), len(lost)})
    for a, b in pairwise(edges):
        if not lost[a]:
            detector.push(Chunk(samples[:, a:b], a / rate, "lost" if a and lost[a - 1] else None))
            for hop in range(int(2 * a / rate) + 1, int(2 * b / rate) + 1):
                found[hop / 2] = detector.status(hop / 2, faults(hop / 2))
    return found


def alerts(found):
    runs = ((on, list(run)) for on, run in groupby(found, lambda t: found[t].alerting))
    return [(run[0], run[-1]) for on, run in runs if on]


def kinds(found):
    return [event.kind for status in found.values() for event in status.events]


def during(start, end, **faults):
    reasons = {name: fault.reason for name, fault in faults.items()}
    return lambda t: reasons if start <= t <= end else {}


@pytest.mark.parametrize("headset", HEADSETS)
@pytest.mark.parametrize("rate", [128, 173.61, 500])
def test_a_closure_alerts_from_two_seconds_until_the_eyes_open(headset, rate):
    found = watch(signal(NOD, headset=headset, rate=rate), headset, rate=rate)
    assert alerts(found) == [(14.5, 18.5)]
    assert kinds(found) == ["blink"] * 4 + ["closing", "opening"]
    assert not any(status.blind for t, status in found.items() if t > 1)


@pytest.mark.parametrize(
    ("seconds", "expected"), [(1, [(13.5, 18.5)]), (4, [(16.5, 18.5)]), (7, [])]
)
def test_the_wait_can_be_changed(seconds, expected):
    assert alerts(watch(signal(NOD), closed_seconds=seconds)) == expected


@pytest.mark.parametrize("seconds", [0, 21, math.nan])
def test_an_impossible_wait_is_refused(seconds):
    with pytest.raises(InputError, match="from 1 to 20 s"):
        EyelidDetector(model_of("muse"), seconds)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 22 * RATE - 1), max_size=40))
def test_how_the_stream_is_cut_changes_nothing(cuts):
    samples = signal(NOD)
    assert watch(samples, cuts=cuts) == watch(samples)


def test_a_long_run_keeps_working():
    moves = blinks(*range(2, 170, 4)) + closure(175, 180)
    assert alerts(watch(signal(moves, 185))) == [(177.5, 180.5)]


@pytest.mark.parametrize("size", [-600, -120, 120, 600])
def test_sign_and_size_come_from_the_blinks(size):
    detector = EyelidDetector(model_of("cyton"))
    moves = NOD + look(21, 25, 0.5) + look(31, 35, -0.9)
    assert alerts(watch(signal(moves, 40, size=size), detector=detector)) == [(14.5, 18.5)]
    assert detector.learnt["sign"] == np.sign(size)
    assert detector.learnt["size"] == pytest.approx(abs(size), rel=0.25)


@pytest.mark.parametrize("size", [-800, -130, 130, 800])
def test_a_closure_before_the_first_blink_alerts_with_either_wiring(size):
    assert alerts(watch(signal(closure(3, 8), size=size))) == [(5.5, 8.5)]


def test_a_blink_ends_the_alert_of_a_wearer_who_began_with_closed_eyes():
    moves = [*eyes.opening(3), *blinks(7, 9), *closure(12, 18)]
    assert alerts(watch(signal(moves))) == [(5.5, 7.5), (14.5, 18.5)]


def test_what_was_learnt_can_be_handed_back():
    samples = signal(look(3, 7, -0.8))
    assert alerts(watch(samples))  # with the wiring unknown, it could be a closure
    assert not alerts(watch(samples, learnt={"sign": 1, "size": 250}))
    with pytest.raises(InputError, match="sign must be"):
        EyelidDetector(model_of("cyton"), learnt={"sign": 0, "size": 250})


def test_a_ganglions_coupling_suits_the_cytons_model():
    assert alerts(watch(signal(NOD, coupling=0.3))) == [(14.5, 18.5)]


@pytest.mark.parametrize("headset", ["muse", "cyton"])
@pytest.mark.parametrize(
    "moves",
    [
        look(12, 17, 0.5),
        look(12, 13, -0.95),
        look(12, 15, -0.95) + blinks(13.5),
        look(12.15, 14, -0.95) + blinks(12),
        look(12, 19, -0.95),
        blinks(12, held=1.2),
        blinks(*np.arange(12, 16, 0.45)),
    ],
    ids=["up", "down", "blink while down", "down with a blink", "long down", "long", "flurry"],
)
def test_glances_and_blinks_raise_no_alert(headset, moves):
    assert not alerts(watch(signal(FIRST_BLINKS + moves, 25, headset=headset), headset))


def test_eyes_that_close_from_a_look_down_alert():
    moves = [*NOD, Move(10.5, 0.1, -0.7), Move(12, 0.15, 0.7)]
    assert alerts(watch(signal(moves))) == [(14.5, 18.5)]


def test_a_missed_closing_does_not_hide_the_next():
    moves = [*FIRST_BLINKS, *eyes.closing(10, 4), *eyes.opening(16), *closure(17.5, 22)]
    assert alerts(watch(signal(moves, 25))) == [(20, 22.5)]


def test_a_closing_that_movement_follows_is_rejected_and_its_opening_is_no_look_down():
    samples = signal(FIRST_BLINKS + look(12, 16, 1.1) + look(17.5, 22, 1.1), 25)
    samples[0, round(12.7 * RATE) : 14 * RATE] += 600 * np.sin(np.linspace(0, 5 * np.pi, 325))
    assert alerts(watch(samples)) == [(20, 22.5)]


def test_twitches_neither_end_an_alert_nor_teach_a_size():
    twitches = [m._replace(vertical=m.vertical * 0.4) for m in blinks(*np.arange(15, 30, 1.5))]
    detector = EyelidDetector(model_of("cyton"))
    found = watch(signal(FIRST_BLINKS + closure(12, 32) + twitches, 35), detector=detector)
    assert alerts(found) == [(14.5, 32.5)]
    assert detector.learnt["size"] > 200


def test_after_a_missed_opening_a_blink_ends_the_alert():
    assert alerts(watch(signal([*FIRST_BLINKS, *eyes.closing(12), *blinks(17)]))) == [(14.5, 17.5)]


def test_an_alert_expires_and_the_detector_is_blind_until_a_blink():
    found = watch(signal([*FIRST_BLINKS, *eyes.closing(12), *blinks(55)], 60))
    assert alerts(found) == [(14.5, 14 + LONGEST_ALERT)]
    assert [bool(found[t].blind) for t in (44, 45, 55, 56)] == [False, True, True, False]


def test_a_wearer_who_never_blinks_may_already_be_asleep():
    found = watch(signal([], 125))
    assert (found[100].blind, found[125].blind) == (None, "no blink was seen for two minutes")


@pytest.mark.parametrize("spoil", ["fault", "noise", "nan"])
def test_one_side_is_enough(spoil):
    samples = signal(NOD)
    samples[1] += np.nan if spoil == "nan" else np.random.default_rng(2).normal(0, 400, 22 * RATE)
    faults = during(0, 99 * (spoil != "noise"), Fp2=Fault.NOT_FINITE)
    found = watch(samples, faults=faults)
    assert alerts(found) == [(14.5, 18.5)]
    assert found[14].workarounds == ("eyelids without Fp2",)


def test_a_step_on_one_side_alone_is_no_closure():
    samples = signal(FIRST_BLINKS)
    samples[0, 12 * RATE :] += 700
    assert not alerts(watch(samples))


def test_drift_far_larger_than_the_closure_does_not_matter():
    times = np.arange(22 * RATE) / RATE
    drift = np.array([400 * times, 1500 * np.sin(times / 4)])
    assert alerts(watch(signal(NOD) + drift)) == [(14.5, 18.5)]


def test_faults_that_the_closure_causes_are_ignored():
    faults = during(12, 14.5, Fp1=Fault.MOVEMENT, Fp2=Fault.SPIKE)
    assert alerts(watch(signal(NOD), faults=faults)) == [(14.5, 18.5)]


def test_an_unworn_headset_is_blind_and_teaches_nothing():
    detector = EyelidDetector(model_of("cyton"))
    faults = during(0, 99, Fp1=Fault.FLOATING, Fp2=Fault.FLOATING)
    found = watch(signal(NOD), faults=faults, detector=detector)
    assert all("not touching" in each.blind and each.score is None for each in found.values())
    assert (alerts(found), detector.learnt) == ([], {})


def test_noise_as_large_as_a_blink_is_blindness():
    noise = np.random.default_rng(2).normal(0, 1000, (2, 22 * RATE))
    found = watch(signal([]) + sosfilt(butter(2, 8, fs=RATE, output="sos"), noise))
    assert "too noisy" in found[15].blind
    assert not alerts(found)


def test_steps_that_never_open_raise_the_doubt_until_the_detector_is_blind():
    moves = [move for at in range(12, 60, 3) for move in eyes.closing(at)]
    found = watch(signal(moves, 60, headset="epoc"), "epoc")
    assert found[10].blind is None
    assert "too many artefacts" in found[60].blind


def test_lost_packets_are_bridged():
    samples = signal(NOD)
    samples[:, np.arange(22 * RATE) % 200 > 185] = np.nan
    assert alerts(watch(samples)) == [(14.5, 18.5)]


def test_a_new_offset_after_a_gap_is_no_closure_and_a_gap_ends_no_alert():
    samples = signal(FIRST_BLINKS + closure(16, 24), 27)
    samples[:, 11 * RATE :] += 400
    samples[:, 10 * RATE : 11 * RATE] = samples[:, 20 * RATE : 21 * RATE] = np.nan
    found = watch(samples)
    assert alerts(found) == [(18.5, 24.5)]
    assert found[11.5].blind == "waiting for a second of signal"


def test_blinks_are_counted_over_the_last_minute():
    moves = blinks(*range(2, 80, 4)) + blinks(8, 72, held=0.6)
    summary = watch(signal(moves, 80))[80].blinks
    assert (summary.per_minute, summary.long_blinks) == (16, 1)
    assert (summary.blinks_so_far, summary.long_blinks_so_far) == (22, 2)
    assert summary.duration == pytest.approx(0.17, abs=0.05)


def test_clusters_of_long_blinks_advise_a_break_once_in_ten_minutes():
    def advised(interval):
        moves = FIRST_BLINKS + blinks(*range(12, 700, interval), held=0.6)
        found = watch(signal(moves, 700, rate=64), rate=64)
        return [t for t, status in found.items() if status.take_a_break]

    assert advised(10) == [43.5, 643.5]
    assert advised(25) == []


def test_a_source_without_the_electrodes_is_refused():
    with pytest.raises(InputError, match="lacks TP10, where the model watches the eyelids"):
        EyelidDetector(model_of("muse")).connect(StreamInfo(256, ("TP9", "AF7")))


def test_a_stored_model_reads_back_and_a_changed_one_fails_its_self_test():
    model = model_of("muse")
    assert EyelidModel.from_fields(Fields(model.to_dict(), "x"), model.members().get) == model
    model.self_test()
    with pytest.raises(InputError, match="self-test"):
        dataclasses.replace(model, expected=(0.5, *model.expected[1:])).self_test()
    with pytest.raises(InputError, match=r"eyelids\.onnx"):
        dataclasses.replace(model, onnx=b"\xff").self_test()


@pytest.mark.parametrize(
    "wrong", [{"electrodes": ["TP9"]}, {"sign": 2}, {"size": 0}, {"coupling": -1}, {"threshold": 1}]
)
def test_impossible_settings_are_refused(wrong):
    model = model_of("muse")
    with pytest.raises(InputError, match="eyelids"):
        EyelidModel.from_fields(Fields(model.to_dict() | wrong, "x"), model.members().get)
