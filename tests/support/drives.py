"""Simulated signal for `robust_bundle`, things that go wrong with it, and a monitor's decisions."""

import functools
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from wakeband_bridge.simulation import Wearer
from wakeband_bridge.simulation.wearer import blink_shape
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.blinks import Blinks

RATE = 128
ELECTRODES = ("F3", "C4", "O1")
INFO = StreamInfo(RATE, ELECTRODES)


@functools.cache
def tape(*parts, wearer=2):
    """Microvolts for each of (seconds, load) in turn. Tests share it, so it is read-only."""
    person = Wearer(wearer, rate=RATE, channels=ELECTRODES)
    samples = np.hstack([person.samples(*part) for part in parts])
    samples.flags.writeable = False
    return samples


def times(samples):
    return np.arange(samples.shape[1]) / RATE


def replaced(samples, value, start, end=np.inf, electrodes=ELECTRODES):
    t = times(samples)
    return np.where(
        np.isin(ELECTRODES, electrodes)[:, None] & (t >= start) & (t < end), value, samples
    )


def with_muscle(samples, start, end=np.inf, rms=12):
    noise = np.diff(np.random.default_rng(0).normal(0, rms / 2**0.5, samples.shape), prepend=0)
    return replaced(samples, samples + noise, start, end)


def with_blinks(samples, start, end=np.inf):
    """Forty a minute, and twice as large as the wearer's own."""
    blinks = np.array([[250], [80], [10]]) * blink_shape((times(samples) - start) % 1.5)
    return replaced(samples, samples + blinks, start, end)


def without(samples, *gaps, value=np.nan):
    """A copy with `value` in each gap, which is (first sample, count)."""
    samples = samples.copy()
    for start, count in gaps:
        samples[:, start : start + count] = value
    return samples


def arriving(samples, rate, cuts=()):
    """Chunks that leave out the columns of NaN, as a source that counts its packets gives them."""
    lost = np.isnan(samples[0])
    edges = sorted({0, *cuts, *(np.flatnonzero(np.diff(lost)) + 1).tolist(), len(lost)})
    return [
        Chunk(samples[:, a:b], a / rate, "samples lost" if a and lost[a - 1] else None)
        for a, b in pairwise(edges)
        if not lost[a]
    ]


def lids_status(*, closed=False, opened=False, **more):
    """What scripted eyelids tell the monitor."""
    usual = {"blind": None, "blind_electrodes": False, "workarounds": (), "take_a_break": False}
    usual |= {"looks_closed": closed, "score": float(closed), "blinks": Blinks(15, 0.2, 0)}
    return SimpleNamespace(closed=closed, opened=opened, **usual | more)


def decide(monitor, *events):
    """An array stands for one chunk at the start of the stream."""
    events = [Chunk(each, 0.0) if isinstance(each, np.ndarray) else each for each in events]
    return [decision for event in (INFO, *events) for decision in monitor.handle(event)]


def between(decisions, start, end=np.inf):
    found = [decision for decision in decisions if start <= decision.t <= end]
    assert found
    return found


def states(decisions, start, end=np.inf):
    return {decision.state for decision in between(decisions, start, end)}
