import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.guide.arithmetic import Arithmetic
from wakeband_edge.guide.contact import ContactMeter
from wakeband_edge.guide.session import LEAD_IN, PATIENCE, Session, plan_blocks

RATE = 256
INFO = StreamInfo(RATE, ("AF7", "TP9"))
EEG = Wearer(0, channels=INFO.channels).samples(100, 0)
BLOCKS = plan_blocks([("rest", ""), ("load", "")], baseline=6, seconds=10, rounds=1)


def flow(start, end, *, gap=None, step=64, samples=EEG):
    for first in range(start * RATE, end * RATE, step):
        yield Chunk(samples[:, first : min(first + step, end * RATE)], first / RATE, gap)
        gap = None


def follow(*events):
    session = Session(BLOCKS)
    for event in [INFO, *events]:
        session.handle(event)
    return session


def lengths(session):
    return [(each.label, round(each.end - each.start, 6)) for each in session.spans]


@given(st.integers(16, 3000))
def test_blocks_have_their_lengths_and_lead_ins_however_the_stream_is_cut(step):
    session = follow(*flow(0, 70, step=step))
    assert session.phase == "done"
    assert lengths(session) == [("baseline", 6), ("rest", 10), ("load", 10)]
    first, second, _ = session.spans
    assert second.start - first.end == pytest.approx(LEAD_IN)


def test_silence_pauses_a_block_and_is_left_unlabelled():
    session = follow(*flow(0, 22), Silence(23, "off"), INFO, *flow(40, 90, gap="back"))
    assert lengths(session) == [("baseline", 6), ("rest", 4), ("rest", 6), ("load", 10)]
    assert session.spans[2].start >= 40 + LEAD_IN


def test_lost_samples_do_not_count_towards_a_block():
    session = follow(*flow(0, 22), *flow(23, 60, gap="256 samples lost"))
    assert lengths(session)[1] == ("rest", 11)


def test_one_dead_electrode_delays_the_start_and_all_dead_prevent_it():
    session = follow(*flow(0, 70, samples=EEG * [[1], [0]]))
    assert session.spans[0].start == 2 + PATIENCE + LEAD_IN
    assert session.n_bad == {"TP9": session.n_windows}
    assert follow(*flow(0, 70, samples=0 * EEG)).phase == "fitting"


def readings(*events):
    meter = ContactMeter()
    return [reading for event in events for reading in meter.handle(event)]


def test_the_meter_gives_each_electrodes_fault_or_amplitude():
    wave = 20 * np.sqrt(2) * np.sin(2 * np.pi * 10 * np.arange(4 * RATE) / RATE)
    last = readings(INFO, Chunk(np.stack([wave, 0 * wave]) + 60_000, 0))[-1]
    assert (last.state, last.contact) == ("bad_signal", {"AF7": "good", "TP9": "flat"})
    assert last.microvolts == {"AF7": pytest.approx(20, abs=0.3), "TP9": None}


def test_the_meter_reports_a_link_too_broken_for_any_window():
    chunks = [Chunk(EEG[:, :200], float(t), "56 samples lost") for t in range(5)]
    assert [each.reason for each in readings(INFO, *chunks)] == ["56 samples lost"] * 5


def test_the_meter_judges_a_source_too_slow_for_the_passband():
    assert readings(StreamInfo(64, INFO.channels), Chunk(EEG[:, :1024:4], 0))[-1].state == "ok"


def solve(question):
    product, taken = question.split(" - ")
    return int(np.prod([int(factor) for factor in product.split(" x ")])) - int(taken)


def test_sums_grow_harder_while_they_are_answered_and_easier_when_not():
    task = Arithmetic(typed=True, seed=0)
    task.ask(0)
    for _ in range(200):
        assert solve(task.question) > 0
        task.update(1, f"\n9\x7fx{solve(task.question)}\n")
    hardest = task.level
    assert (task.n_right, task.n_asked) == (200, 200)
    task.update(2, "0\n")
    assert task.feedback.startswith("Wrong")
    task.update(task.deadline, "")
    assert task.feedback.startswith("Too slow")
    assert (task.level, task.n_right) == (hardest - 2, 200)
