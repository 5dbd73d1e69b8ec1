import dataclasses
import functools
import json
import math
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wakeband import Bundle
from wakeband_bridge.errors import InputError
from wakeband_bridge.simulation import eyes
from wakeband_bridge.simulation.eyes import Move
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.detector import EyelidDetector
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.fields import Fields
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.signal.quality import Fault

RATE = 250
HEADSETS = ["muse", "cyton", "epoc", "insight"]


@functools.cache
def model_of(headset):
    return Bundle.load(f"builtin:eyes-{headset}").eyelids


def names_of(model):
    return tuple(dict.fromkeys(model.channels))


def blinks(*times, held=0.0):
    rng = np.random.default_rng(0)
    return [move for at in times for move in eyes.blink(at, rng, held)]


def closure(start, end):
    return [*eyes.closing(start), *eyes.opening(end)]


def look(start, end, height):
    return [Move(start, 0.1, height), Move(end, 0.1, -height)]


FIRST_BLINKS = blinks(2, 4, 6, 8)
NOD = FIRST_BLINKS + closure(12, 18)


def signal(moves, seconds=22, *, headset="cyton", size=1.0, rate=RATE, coupling=None):
    """Pink noise without alpha, and the lids in the standard wiring unless `size` is negative."""
    model, times = model_of(headset), np.arange(round(seconds * rate)) / rate
    level = eyes.level_of(moves, times)[0] * size * 1.2 * model.size * (model.sign or -1)
    white = np.random.default_rng(1).normal(0, math.sqrt(rate), (len(names_of(model)), len(times)))
    rows = 0.3 * white + [3 * eyes.low_passed(row, 2 * math.pi * 2 / rate) for row in white]
    rows[:2] += level
    leak = 2 * math.pi * (model.coupling if coupling is None else coupling) / rate
    return np.array([row - eyes.low_passed(row, leak) + 4000 for row in rows])


def watch(samples, headset="cyton", *, rate=RATE, faults=lambda t: {}, cuts=(), **options):
    """The status at each hop, by its time. Columns of NaN are left out, as lost samples."""
    coupling = options.pop("coupling", None)
    detector = options.pop("detector", None) or EyelidDetector(model_of(headset), **options)
    detector.connect(StreamInfo(rate, names_of(detector.model), coupling=coupling))
    lost, found = np.isnan(samples).all(axis=0), {}
    edges = sorted({0, *cuts, *(np.flatnonzero(np.diff(lost)) + 1).tolist(), len(lost)})
    for a, b in pairwise(edges):
        if not lost[a]:
            detector.push(Chunk(samples[:, a:b], a / rate, "lost" if a and lost[a - 1] else None))
            for hop in range(int(2 * a / rate) + 1, int(2 * b / rate) + 1):
                found[hop / 2] = detector.status(hop / 2, faults(hop / 2))
    return found


def spells(found, field="closed"):
    runs = ((on, list(run)) for on, run in groupby(found, lambda t: bool(getattr(found[t], field))))
    return [(run[0], run[-1]) for on, run in runs if on]


def assert_closed(found, start, end):
    """It is seen within 3 s and until the end, and nothing but the end counts as open eyes."""
    [(first, last)] = spells(found)
    assert start + 2 <= first <= start + 3
    assert end - 0.5 <= last <= end + 0.5
    assert end <= min(t for t in found if found[t].opened and t > start + 0.5) <= end + 1.5


@pytest.mark.parametrize("headset", HEADSETS)
@pytest.mark.parametrize("rate", [128, 250])
def test_a_closure_is_seen_from_two_seconds_until_the_eyes_open(headset, rate):
    assert_closed(watch(signal(NOD, headset=headset, rate=rate), headset, rate=rate), 12, 18)


@pytest.mark.parametrize("seconds", [1, 1.5, 4])
def test_the_wait_can_be_changed(seconds):
    [(first, _)] = spells(watch(signal(NOD), closed_seconds=seconds))
    assert 12 + seconds <= first <= 13 + seconds


@pytest.mark.parametrize("seconds", [0.5, 21, math.nan])
def test_an_impossible_wait_is_refused(seconds):
    with pytest.raises(InputError, match="Choose from 1 to 20 s"):
        EyelidDetector(model_of("muse"), seconds)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 22 * RATE), max_size=30))
def test_how_the_stream_is_cut_changes_nothing(cuts):
    samples = signal(NOD)
    samples[:, 1000:1010] = samples[:, 2600:2900] = np.nan
    assert watch(samples, cuts=cuts) == watch(samples)


def test_the_state_does_not_drift():
    minute = signal(NOD + blinks(*range(22, 60, 4)), 60, headset="muse", rate=128)
    scores = [each.score for each in watch(np.tile(minute, 40), "muse", rate=128).values()]
    assert max(scores[-120:]) == 1
    assert scores[-120:] == pytest.approx(scores[9 * 120 : 10 * 120], abs=0.01)


def test_a_wearer_who_never_blinks_gets_no_alert_for_opening_their_eyes():
    found = watch(signal(closure(5, 10) + closure(16, 21), 27))
    assert [(round(a), round(b)) for a, b in spells(found)] == [(8, 10), (18, 21)]


def test_blinks_show_the_other_wiring_and_the_next_wearer_starts_afresh():
    detector = EyelidDetector(model_of("cyton"))
    assert_closed(watch(signal(NOD, size=-1), detector=detector), 12, 18)
    detector.forget()
    assert_closed(watch(signal(closure(12, 18)), detector=detector), 12, 18)


def test_closures_in_the_other_wiring_are_no_evidence_against_turning():
    closures = [move for at in (3, 13, 23, 33) for move in closure(at, at + 5)]
    found = watch(signal(closures + blinks(*range(41, 63, 3)) + closure(67, 73), 76, size=-1.5))
    assert spells(found)[-1] == pytest.approx((69.5, 73), abs=0.5)


def test_a_headset_with_a_fixed_sign_never_turns_it():
    upside_down = [move._replace(vertical=-move.vertical) for move in blinks(1, 3, 5, 7, 9)]
    samples = signal(upside_down + blinks(14, 16) + closure(20, 26), 30, headset="epoc")
    assert_closed(watch(samples, "epoc"), 20, 26)


def test_a_sleepers_twitches_neither_turn_the_sign_nor_count_as_open_eyes():
    twitches = [each for at in range(15, 70, 3) for each in look(at, at + 0.15, (-1) ** at * 0.25)]
    assert_closed(watch(signal(FIRST_BLINKS + twitches + closure(12, 72), 76)), 12, 72)


@pytest.mark.parametrize("coupling", [0.38, 1.2])
def test_the_coupling_that_the_source_states_is_used(coupling):
    samples = signal(NOD, coupling=coupling)
    found = watch(samples, coupling=coupling)
    assert_closed(found, 12, 18)
    assert found != watch(samples)


@pytest.mark.parametrize("headset", HEADSETS)
@pytest.mark.parametrize(
    "moves",
    [
        blinks(12, 15, 18, held=0.9),
        look(12, 15, -0.8) + blinks(15, 19),
        look(12, 13.5, 0.5),
        [each for at in range(10, 30, 5) for each in look(at, at + 2, -1) + blinks(at + 2)],
    ],
    ids=["long blinks", "a look down", "a look up", "repeated looks down"],
)
def test_looks_and_blinks_are_no_closure(headset, moves):
    assert not spells(watch(signal(FIRST_BLINKS + moves, 32, headset=headset), headset))


@pytest.mark.parametrize("headset", ["muse", "cyton"])
@pytest.mark.parametrize("at", [13, 16])
def test_a_jolt_is_no_opening(headset, at):
    samples = signal(FIRST_BLINKS + closure(12, 22), 25, headset=headset)
    wobble = np.sin(2 * np.pi * 5 * np.arange(100) / RATE) * np.hanning(100)
    samples[:, at * RATE : at * RATE + 100] += 400 * wobble
    assert_closed(watch(samples, headset), 12, 22)


@pytest.mark.parametrize("at", [12.5, 13, 16])
def test_a_short_gap_erases_no_closing(at):
    samples = signal(NOD, headset="muse")
    samples[:, round(at * RATE) : round((at + 0.125) * RATE)] = np.nan
    assert_closed(watch(samples, "muse"), 12, 18)


def test_a_new_offset_after_a_long_gap_is_no_closure():
    samples = signal(FIRST_BLINKS, 30)
    samples[:, 10 * RATE : 20 * RATE] = np.nan
    samples[:, 20 * RATE :] -= 400
    assert not spells(watch(samples))


def test_one_side_is_enough():
    samples = signal(NOD)
    samples[0] = 187_500
    found = watch(samples, faults=lambda t: {"Fp1": Fault.RAILED.reason})
    assert_closed(found, 12, 18)
    assert (found[10].workarounds, found[10].blind) == (("eyelids without Fp1",), None)


def test_a_step_on_one_side_alone_is_no_closure():
    samples = signal(FIRST_BLINKS)
    samples[0, 12 * RATE :] -= 500
    assert not spells(watch(samples))


@pytest.mark.parametrize(("fault", "first"), [(Fault.FLOATING, 10), (Fault.MOVEMENT, 15)])
def test_bad_electrodes_are_reported_at_once_or_when_they_last(fault, first):
    bad = dict.fromkeys(["Fp1", "Fp2"], fault.reason)
    found = watch(signal(FIRST_BLINKS), faults=lambda t: bad if 10 <= t <= 20 else {})
    assert spells(found, "blind_electrodes") == [(first, 20)]
    assert found[20].blind == f"Fp1: {fault.reason}; Fp2: {fault.reason}"


def test_electrodes_that_come_off_show_neither_closed_nor_open_eyes():
    bad = dict.fromkeys(["Fp1", "Fp2"], Fault.FLOATING.reason)
    found = watch(signal(NOD), faults=lambda t: bad if t >= 16 else {})
    assert not any(each.closed or each.opened for t, each in found.items() if t >= 16)


def test_noise_as_large_as_a_blink_is_blindness():
    samples = signal(FIRST_BLINKS, 25, headset="muse")
    white = np.random.default_rng(2).normal(0, 2500, (2, 15 * RATE))
    samples[:, 10 * RATE :] += [eyes.low_passed(row, 2 * math.pi * 2 / RATE) for row in white]
    found = watch(samples, "muse")
    assert found[9].blind is None
    assert (found[25].blind, found[25].score) == ("too noisy to show the eyelids", None)
    assert not found[25].blind_electrodes


def test_without_new_samples_nothing_is_claimed():
    detector = EyelidDetector(model_of("cyton"))
    assert watch(signal(NOD, 16), detector=detector)[16].closed
    status = detector.status(17, {})
    assert (status.closed, status.opened, status.blind) == (False, False, "waiting for signal")


def test_blinks_are_counted_over_the_last_minute():
    found = watch(signal(blinks(*range(3, 61, 4)), 125))
    assert found[62].blinks.per_minute == 15
    assert 0.1 < found[62].blinks.duration < 0.3
    assert (found[62].blinks.long_blinks, found[125].blinks.per_minute) == (0, 0)
    assert found[125].blinks.blinks_so_far == 15


def test_clusters_of_long_blinks_advise_a_break_once_in_ten_minutes():
    long = [each for at in range(12, 700, 10) for each in closure(at, at + 0.9) + blinks(at + 5)]
    found = watch(signal(FIRST_BLINKS + long, 700, rate=128), rate=128)
    first, second = (t for t in found if found[t].take_a_break)
    assert (42 < first < 55, second - first) == (True, 600)
    assert found[100].blinks.long_blinks == 6


def test_a_source_without_the_electrodes_is_refused():
    with pytest.raises(InputError, match="lacks AF3, which"):
        Monitor(Bundle.load("builtin:eyes-epoc")).handle(StreamInfo(128, ("AF4", "O1", "O2")))


def test_a_stored_model_reads_back_and_a_changed_one_fails_its_self_test():
    model = model_of("insight")
    fields = Fields.parse(json.dumps(model.to_dict()), "eyelids")
    assert EyelidModel.from_fields(fields, model.members().get) == model
    with pytest.raises(InputError, match="self-test"):
        dataclasses.replace(model, expected=model.expected[::-1]).self_test()


def test_a_classifier_is_no_network():
    svm = Bundle.load("builtin:eyes-muse").models[0].onnx
    with pytest.raises(InputError, match=r"eyelids\.onnx takes"):
        dataclasses.replace(model_of("muse"), onnx=svm).self_test()


@pytest.mark.parametrize(
    "wrong",
    [{"sign": 2}, {"size": 0}, {"coupling": 9}, {"threshold": 1}, {"rhythms": ("O1",)}],
)
def test_impossible_settings_are_refused(wrong):
    with pytest.raises(InputError, match="eyelids"):
        dataclasses.replace(model_of("muse"), **wrong)
