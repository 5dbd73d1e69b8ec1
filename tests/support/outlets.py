"""Real LSL outlets. They may only be opened in a network namespace that has loopback alone."""

import itertools
import json
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pylsl

from tests.support.tools import need
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS

BLOCK = 12


def assert_isolated():
    links = json.loads(subprocess.check_output([need("ip"), "-json", "link", "show", "up"]))
    assert [link["ifname"] for link in links] == ["lo"], (
        "LSL multicasts: run it through test_lsl.py"
    )


@contextmanager
def outlet(name, labels, rate, rows, *, unit="microvolts", kind="EEG", source_id="", **timing):
    """Pushes `rows(first)`, of shape (n_labels, BLOCK). Gives a schedule for its faults."""
    assert_isolated()
    info = pylsl.StreamInfo(name, kind, len(labels), rate, "float32", source_id)
    channels = info.desc().append_child("channels")
    for label in filter(None, labels):
        channel = channels.append_child("channel")
        channel.append_child_value("label", label).append_child_value("unit", unit)
    faults, stop = FaultSchedule(), threading.Event()
    pusher = threading.Thread(target=_push, args=(info, rows, faults, stop), kwargs=timing)
    pusher.start()
    try:
        yield faults
    finally:
        stop.set()
        pusher.join()


def _push(info, rows, faults, stop, speed=4, clock=lambda seconds: 1.8e9 + seconds):
    stream, rate, started = pylsl.StreamOutlet(info), info.nominal_srate(), time.monotonic()
    for first in itertools.count(0, BLOCK):
        if stop.wait(max(0, started + first / rate / speed - time.monotonic())):
            return
        table = np.array(rows(first))
        if faults.active("loose"):
            table[0] = -1000
        if not (faults.active("silence") or (faults.active("drop") and first % 120 == 0)):
            stream.push_chunk(table.T.tolist(), clock((first + np.arange(BLOCK)) / rate).tolist())


def muse_lsl(recordings=(), *, address="00:55:DA:B0:00:01", **timing):
    electrodes = HEADSETS["muse"].electrodes
    performance = EmulatedSignal(electrodes, 256, recordings)

    def rows(_):
        return np.vstack([performance.take(BLOCK), np.zeros(BLOCK)])

    labels = (*electrodes, "Right AUX")
    return outlet("Muse", labels, 256, rows, source_id=f"Muse{address}", **timing)


def emotiv_pro(*, interpolated=range(0), **timing):
    """Samples whose counter is among `interpolated` are marked as filled in."""
    electrodes = HEADSETS["epoc"].electrodes
    performance = EmulatedSignal(electrodes, 128)

    def rows(first):
        counter, zeros = (first + np.arange(BLOCK)) % 128, np.zeros(BLOCK)
        samples = performance.take(BLOCK) + 4200
        return [zeros + 1.8e9, counter, np.isin(counter, interpolated), *samples, zeros, zeros]

    labels = ("Timestamp", "Counter", "Interpolate", *electrodes, "HardwareMarker", "Markers")
    return outlet("EmotivDataStream-EEG", labels, 128, rows, **timing)
