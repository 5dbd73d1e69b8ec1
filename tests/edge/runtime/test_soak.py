"""A short soak, and proof that each of its checks notices a monitor broken on purpose."""

import contextlib
import dataclasses
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import soak
from tests.support.bundles import ROBUST, small_bundle
from wakeband_bridge.stream import Chunk, Silence
from wakeband_edge.bundle.inputs import InputLayout
from wakeband_edge.monitor.baseline import BaselineTracker
from wakeband_edge.monitor.monitor import Monitor
from wakeband_edge.signal import quality

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the soak reads /proc")
HANDLE = Monitor.handle


@pytest.fixture
def run(tmp_path):
    small_bundle().save(tmp_path / "model.wakeband")
    return lambda: soak.soak(tmp_path / "model.wakeband", 0.05, 9)[0]


@pytest.mark.parametrize("has_fallbacks", [False, True])
def test_a_short_soak_passes(run, has_fallbacks):
    auditor = soak.soak(ROBUST, 0.05, 9)[0] if has_fallbacks else run()
    del auditor.failures["memory growth"]  # other tests share this process
    assert not +auditor.failures
    assert auditor.alerts
    assert bool(auditor.worked_around) == has_fallbacks
    assert set(auditor.states) >= {"ok", "alert", "bad_signal", "no_signal"}


def test_faults_that_last_for_minutes_during_an_alert_pass_unless_the_wearer_is_learnt(monkeypatch):
    def long_faults(*_):
        kinds = ("silence", "all flat", "reconnect")
        starts = zip(kinds, (340, 440, 700), strict=True)
        return [soak.Fault(kind, start, start + 70, slice(None)) for kind, start in starts]

    monkeypatch.setattr(soak, "plan_faults", long_faults)
    failures = soak.soak(ROBUST, 0.25, 3)[0].failures
    del failures["memory growth"]
    assert not +failures
    monkeypatch.setattr(BaselineTracker, "_judge", lambda self, means: self._adopt(means) or ())
    assert soak.soak(ROBUST, 0.25, 3)[0].failures["`ok` under a lasting load"]


def says_nothing_of_silence(monitor, event):
    decisions = HANDLE(monitor, event)
    return [] if isinstance(event, Silence) else decisions


def overlooks_gaps(monitor, event):
    return HANDLE(
        monitor, dataclasses.replace(event, gap=None) if isinstance(event, Chunk) else event
    )


def repeats_itself(monitor, event):
    return [decision for decision in HANDLE(monitor, event) for _ in range(2)]


def never_recovers(monitor, event):
    if isinstance(event, Chunk) and event.time > 100:
        event = dataclasses.replace(event, samples=0 * event.samples)
    return HANDLE(monitor, event)


def forgets_alerts(monitor, event):
    decisions = HANDLE(monitor, event)
    return [each if each.label else dataclasses.replace(each, alert_level=0) for each in decisions]


@pytest.mark.parametrize(
    ("broken", "failure"),
    [
        (says_nothing_of_silence, "holes over 2 s, or steps back"),
        (overlooks_gaps, "verdicts on dead or stale signal"),
        (repeats_itself, "windows classified twice"),
        (never_recovers, "missed recoveries"),
        (forgets_alerts, "alerts lowered by lost signal"),
    ],
)
def test_a_broken_monitor_fails(run, monkeypatch, broken, failure):
    monkeypatch.setattr(Monitor, "handle", broken)
    assert run().failures[failure]


def test_a_lax_gate_fails(run, monkeypatch):
    monkeypatch.setitem(quality._LIMITS, "flat_seconds", 1e9)
    assert run().failures["verdicts on dead or stale signal"]


def test_a_fallback_that_reads_the_dead_electrode_fails(monkeypatch):
    def always_the_last(layout, row):
        return np.arange(len(layout.columns)) == len(layout.columns) - 1

    monkeypatch.setattr(InputLayout, "usable", always_the_last)
    assert soak.soak(ROBUST, 0.05, 5)[0].failures["verdicts on dead or stale signal"]


def test_a_fallback_that_is_kept_quiet_fails(monkeypatch):
    def keeps_quiet(monitor, event):
        return [dataclasses.replace(each, workarounds=()) for each in HANDLE(monitor, event)]

    monkeypatch.setattr(Monitor, "handle", keeps_quiet)
    assert soak.soak(ROBUST, 0.05, 5)[0].failures["workarounds kept quiet"]


def test_leaks_fail(run, monkeypatch):
    hoard = []

    def leaks(monitor, event):
        if isinstance(event, Chunk) and event.time % 30 == 0:
            files.enter_context(Path(os.devnull).open())  # noqa: SIM115
            if event.time > 100 and not hoard:
                hoard.append(b"x" * 40_000_000)
        return HANDLE(monitor, event)

    monkeypatch.setattr(Monitor, "handle", leaks)
    with contextlib.ExitStack() as files:
        failures = run().failures
    assert failures["memory growth"]
    assert failures["leaked descriptors or threads"]
