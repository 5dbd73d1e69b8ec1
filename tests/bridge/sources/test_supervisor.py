"""The supervisor's timing runs on a clock that the tests move, and never sleeps for long."""

import itertools
import threading
import time

import numpy as np
import pytest

from tests.support.streams import reading
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import device as supervisor
from wakeband_bridge.sources import stream_events
from wakeband_bridge.sources.device import Block, Device, Unavailable
from wakeband_bridge.stream import Chunk, Silence, StreamInfo

PACE = 0.001


def block(seconds=0.25, **marks):
    return Block(np.ones((1, round(seconds * 100))), **marks)


class Scripted(Device):
    """Each read takes a step: seconds to pass, then blocks or an error. Then it is quiet."""

    name = "the headset"
    info = StreamInfo(100, ("Fz",), name=name)

    def __init__(self):
        self.clock, self.heard_at = 1000.0, None
        self.steps, self.refusals, self.calls, self.delays = [], [], [], []

    def connect(self, wanted, cancel):
        if self.refusals:
            self.clock += 0.5
            raise self.refusals.pop(0)
        self.calls.append("connect")
        return self

    def read(self):
        seconds, outcome = self.steps.pop(0) if self.steps else (0.25, [])
        self.clock += seconds
        if isinstance(outcome, Exception):
            raise outcome
        if outcome:
            self.heard_at = self.clock
        return outcome

    def close(self):
        self.calls.append("close")
        raise Unavailable("it is gone already")


@pytest.fixture
def device(monkeypatch):
    device, attempt = Scripted(), supervisor.ConnectAttempt

    def attempt_at_once(device, wanted, delay=0.0, previous=None):
        device.delays.append(delay)
        return attempt(device, wanted, 0.0, previous)

    monkeypatch.setattr(supervisor, "now", lambda: device.clock)
    monkeypatch.setattr(supervisor, "ConnectAttempt", attempt_at_once)
    return device


def test_silence_shows_within_two_seconds_and_repeats_across_reconnections(device):
    device.steps = [(0.25, [block()])] * 4
    with reading(device, pace=PACE) as reader:
        times = [reader.silence("no samples from the headset").time]
        assert 1 <= device.clock - device.heard_at < 2
        times += [reader.silence().time for _ in range(20)]
    assert times[0] == pytest.approx(2)
    assert np.diff(times) == pytest.approx(0.5)
    assert device.calls == ["connect", "close"] * 4


def test_time_counts_samples_whatever_the_clocks_do(device, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 2e9 - 1000 * device.clock)
    device.steps = [(0.3, [block()]), (0.1, [block(), block(lost=12)]), (0.6, [block(gap="why")])]
    with reading(device, pace=PACE) as reader:
        chunks = [reader.until(Chunk) for _ in range(4)]
    assert [chunk.time for chunk in chunks] == pytest.approx([0, 0.25, 0.62, 0.87])
    assert [chunk.gap for chunk in chunks] == [None, None, "12 samples lost", "why"]


@pytest.mark.parametrize(
    "steps",
    [
        [(5, [block(5)])],
        [(5, [block(2)]), (0.25, [block(3.25)])],
        [(5, []), (0.25, [block(5.25)])],
        [(0.25, [])] * 8 + [(0.25, [block(2.25)])],
    ],
    ids=["the process stalls", "its driver too", "its driver longer", "the link stalls"],
)
def test_what_has_piled_up_is_skipped_and_that_is_said(device, caplog, steps):
    device.steps = [(0.25, [block()]), *steps, (0.25, [block()])]
    with reading(device, pace=PACE) as reader:
        reader.silence("skipped to the present")
        chunk = reader.until(Chunk)
    assert chunk.gap
    assert chunk.time == pytest.approx(0.25 + sum(seconds for seconds, _ in steps))
    assert chunk.samples.size == 25
    assert "skipped to the present" in caplog.text


def test_attempts_back_off_and_one_problem_is_logged_once(device, caplog):
    device.refusals = [Unavailable("switch it on")] * 6 + [Unavailable("quota", retry_after=60)]
    device.steps = [(0.25, [block()]), (0.25, OSError(5, "Input/output error"))]
    with reading(device, pace=PACE) as reader:
        reader.silence("switch it on")
        assert reader.until(Chunk).gap
        reader.silence("the headset: Input/output error")
    assert device.delays == [0, 0.25, 0.5, 1, 2, 2, 2, 60, 0.25]
    assert caplog.text.count("switch it on") == 1


def test_a_mistake_ends_the_start_but_not_a_stream_under_way(device):
    device.refusals = [InputError("wrong secret")]
    with pytest.raises(InputError, match="wrong secret"), reading(device, pace=PACE) as reader:
        reader.until(Chunk)
    device.steps = [(0.25, [block()]), (0.25, Unavailable("gone")), (0.25, [block()])]
    with reading(device, pace=PACE) as reader:
        reader.until(Chunk)
        device.refusals = [InputError("wrong secret")] * 2
        reader.silence("wrong secret")
        assert reader.until(Chunk).gap


def test_a_drivers_bug_is_raised_and_the_device_released(device):
    device.steps = [(0.25, ZeroDivisionError())]
    with pytest.raises(ZeroDivisionError), reading(device, pace=PACE) as reader:
        reader.until(Chunk)
    assert device.calls == ["connect", "close"]


def test_a_slow_connection_is_silence_and_a_stop_releases_it(device):
    def connect_when_too_late(wanted, cancel):
        assert cancel.wait(60)
        return Scripted.connect(device, wanted, cancel)

    device.connect, stop = connect_when_too_late, threading.Event()
    ticks = itertools.count(0, 0.25)
    supervisor.now = lambda: next(ticks)  # the fixture puts the real one back
    events = stream_events(device, pace=PACE, stop=stop)
    assert next(events) == Silence(1.0, "connecting to the headset")
    stop.set()
    assert not list(events)
    assert device.calls == ["connect", "close"]


def test_a_long_hop_is_read_once_just_after_it_ends_and_silence_still_shows_in_time(device):
    pauses = []

    def wait(connection, seconds):
        pauses.append(seconds)
        device.clock += seconds

    device.wait = wait
    device.steps = [(0, [block(seconds)]) for seconds in (0.56, 0.5, 0.4, 0.1)]
    device.steps += [(0, [block(0.2, gap="why")]), *[(0, [])] * 9]
    with reading(device, pace=0.5) as reader:
        reader.silence()
    assert pauses[1:7] == pytest.approx([0.5, 0.5, 0.1, 0.5, 0.36, 0.25])
    assert device.clock - device.heard_at < 1.3
