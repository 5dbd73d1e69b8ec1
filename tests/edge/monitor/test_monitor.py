import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.bundles import RATE, small_bundle
from wakeband import InputError, Profile
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.monitor.monitor import Monitor
from wakeband_kernels._core import Smoother

ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
INFO = StreamInfo(RATE, ELECTRODES)


@pytest.fixture(scope="module")
def tape():
    wearer = Wearer(3, rate=RATE, channels=ELECTRODES)
    return np.hstack([wearer.samples(30, 0), wearer.samples(30, 1)])


def decide(monitor, *events):
    return [decision for event in (INFO, *events) for decision in monitor.handle(event)]


def piece(tape, start, end, gap=None):
    return Chunk(tape[:, round(start * RATE) : round(end * RATE)], start, gap)


def test_load_raises_an_alert_and_calm_does_not(tape):
    decisions = decide(Monitor(small_bundle()), Chunk(tape, 0))
    assert [decision.t for decision in decisions] == [2 + hop / 2 for hop in range(117)]
    assert {decision.state for decision in decisions if decision.t <= 30} == {"ok"}
    assert decisions[-1].state == "alert"
    assert decisions[-1].smoothed_label == "overloaded"


@given(cuts=st.lists(st.integers(1, 10 * RATE - 1), max_size=30, unique=True))
def test_neither_chunking_nor_unread_electrodes_change_a_decision(tape, cuts):
    whole = decide(Monitor(small_bundle()), piece(tape, 0, 10))
    blanked = tape.copy()
    blanked[2:] = np.nan
    edges = np.array([0, *sorted(cuts), 10 * RATE]) / RATE
    chunks = [piece(blanked, *ends) for ends in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    assert decide(Monitor(small_bundle()), *chunks) == whole


def test_a_dead_electrode_is_named_and_never_classified(tape):
    dead = tape.copy()
    dead[1, 10 * RATE : 15 * RATE] = 0
    decisions = decide(Monitor(small_bundle()), piece(dead, 0, 20))
    for decision in decisions:
        if 10.5 <= decision.t <= 16.5:
            assert (decision.state, decision.faults) == ("bad_signal", {"AF7": "flat"})
            assert decision.label is decision.probabilities is decision.smoothed_label is None
    assert decisions[-1].state == "ok"


def test_no_window_spans_a_gap(tape):
    decisions = decide(
        Monitor(small_bundle()), piece(tape, 0, 5), piece(tape, 5.25, 10, "64 samples lost")
    )
    after = [(decision.t, decision.state) for decision in decisions if decision.t > 5]
    assert after[:5] == [*((5.25 + hop / 2, "bad_signal") for hop in range(4)), (7.25, "ok")]


def test_silence_is_shown_and_does_not_clear_an_alert(tape):
    monitor = Monitor(small_bundle())
    assert decide(monitor, Chunk(tape, 0))[-1].alert_level
    (lost,) = monitor.handle(Silence(200, "the port vanished"))
    assert (lost.state, lost.reason, lost.label) == ("no_signal", "the port vanished", None)
    assert lost.alert_level


def test_a_baseline_counts_only_good_signal_and_its_profile_replaces_it(tape, tmp_path):
    bundle, spoilt = small_bundle(baseline_seconds=10), tape.copy()
    spoilt[0, 3 * RATE : 8 * RATE] = np.nan
    monitor = Monitor(bundle)
    learning = decide(monitor, Chunk(spoilt, 0))
    states = [decision.state for decision in learning]
    assert states.count("calibrating") == 17
    assert learning[states.index("ok")].t > 16

    monitor.profile.save(tmp_path / "me.json")
    again = decide(Monitor(bundle, profile=Profile.load(tmp_path / "me.json")), Chunk(spoilt, 0))
    assert again[0].state == "ok"
    assert again[-1].probabilities == learning[-1].probabilities


def test_a_profile_of_another_bundle_or_release_is_refused(tape, tmp_path):
    monitor, path = Monitor(small_bundle(baseline_seconds=10)), tmp_path / "me.json"
    decide(monitor, piece(tape, 0, 12))
    monitor.profile.save(path)
    other = small_bundle(baseline_seconds=10, channels=("AF8", "TP9"))
    with pytest.raises(InputError, match=r"me\.json: was made for another bundle"):
        Monitor(other, profile=Profile.load(path))
    with pytest.raises(InputError, match="takes no profile"):
        Monitor(small_bundle(), profile=Profile.load(path))
    fields = json.loads(path.read_text())
    for text, cause in [
        (json.dumps({**fields, "format_version": 2}), "Upgrade wakeband"),
        (json.dumps({**fields, "means": {"AF7.alpha": math.nan}}), "not a finite number"),
        (json.dumps(fields)[:-5], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
    ]:
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            Profile.load(path)


def test_a_source_that_cannot_serve_the_bundle_is_refused():
    with pytest.raises(InputError, match="lacks AF7"):
        Monitor(small_bundle()).handle(StreamInfo(RATE, ("TP9", "O1")))
    with pytest.raises(InputError, match=r"60 Hz .* reads up to 30 Hz"):
        Monitor(small_bundle()).handle(StreamInfo(60, ELECTRODES))


def test_smoothing_has_the_stated_time_constant():
    smoother = Smoother(2, time_constant=8, hop=0.5)
    scores = [smoother.update(hop / 2, [0.0, 1.0])[1] for hop in range(16)]
    assert scores[-1] == pytest.approx(1 - 0.5 / math.e)
