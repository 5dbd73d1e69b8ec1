"""Emulated Bluetooth headsets behind a stand-in BlueZ."""

import json
import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.headsets import running
from tests.support.tools import need
from wakeband_bridge.emulators.bluetooth import BlueZEmulator, emulated_ganglion, emulated_muse
from wakeband_bridge.emulators.faults import FaultSchedule, InjectedFault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.simulation import Wearer

ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
MODELS = ("muse-2016", "muse-2", "muse-s", "athena", "ganglion-2", "ganglion-3")


def performance_of(model, recordings=()):
    return EmulatedSignal(ELECTRODES, 200 if "ganglion" in model else 256, recordings)


def headset(model, recordings=(), serial=0x1234):
    make = emulated_ganglion if "ganglion" in model else emulated_muse
    return make(model.rpartition("-")[2], performance_of(model, recordings), serial)


def need_bluetooth():
    pytest.importorskip("bleak")
    need("dbus-daemon")


@contextmanager
def emulated(*headsets, speed=1.0, faults=(), recordings=()):
    """Headsets, or names from MODELS, on a bus that this process and its children then use."""
    need_bluetooth()
    headsets = [headset(each, recordings) if isinstance(each, str) else each for each in headsets]
    with (
        BlueZEmulator(headsets, FaultSchedule(map(InjectedFault, faults)), speed=speed) as bluez,
        mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=bluez.address),
    ):
        yield bluez


@contextmanager
def emulate_command(*words):
    """`wakeband emulate`: its process, and the words that it prints for --source."""
    command = [sys.executable, "-m", "wakeband", "emulate", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, shlex.split(process.stdout.readline())
        finally:
            process.terminate()


def rehearse(folder, headset, *flags, python=(sys.executable,)):
    """Take that emulator through `check` and `run`, which `python` executes, to an alert."""
    need_bluetooth()
    bundle, recording = folder / "small.wakeband", folder / "overloaded.csv"
    small_bundle().save(bundle)
    samples = Wearer(0, channels=ELECTRODES).samples(30, 1)
    np.savetxt(recording, samples.T, "%.2f", ",", header=",".join(ELECTRODES), comments="")
    words = [headset, recording, "--rate", 256, "--speed", 4, "--fault", "loose:AF8", *flags]
    with emulate_command(*words) as (emulator, source):
        check = [*python, "-m", "wakeband", "check", "--json", "--source", *source]
        with subprocess.Popen(check, stdout=subprocess.PIPE, text=True) as process:
            try:
                contacts = (json.loads(line)["contact"] or {} for line in process.stdout)
                good = ([name for name in each if each[name] == "good"] for each in contacts)
                assert ["TP9", "AF7", "TP10"] in good
            finally:
                process.terminate()
                process.communicate()
        with running(bundle, *source, python=python) as run:
            assert run.until("alert")["smoothed_label"] == "overloaded"
    assert emulator.returncode == 0
