"""Emulated Bluetooth headsets behind a stand-in BlueZ."""

import json
import os
import subprocess
from contextlib import contextmanager, nullcontext
from unittest import mock

import numpy as np
import pytest

from tests.support.bundles import small_bundle
from tests.support.headsets import emulate_command, running
from tests.support.pauses import WAKEBAND, short_pauses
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
    """An emulated headset, which keeps a list of the `commands` that it receives."""
    make = emulated_ganglion if "ganglion" in model else emulated_muse
    peripheral = make(model.rpartition("-")[2], performance_of(model, recordings), serial)
    obey = peripheral.write

    def write(uuid, data, faults):
        peripheral.commands.append((data if "ganglion" in model else data[1:-1]).decode())
        return obey(uuid, data, faults)

    peripheral.commands, peripheral.write = [], write
    return peripheral


def need_bluetooth():
    pytest.importorskip("bleak")
    need("dbus-daemon")


_SHORT_PAUSES = {
    "emulators.bluetooth.bluez._ADVERTISING_SECONDS": 0.02,
    "emulators.bluetooth._ACTIVATION_SECONDS": 0.5,
}


@contextmanager
def emulated(*headsets, speed=1.0, faults=(), recordings=(), real_pauses=False):
    """Headsets, or names from MODELS, on a bus that this process and its children then use."""
    need_bluetooth()
    headsets = [headset(each, recordings) if isinstance(each, str) else each for each in headsets]
    with (
        nullcontext() if real_pauses else short_pauses(_SHORT_PAUSES),
        BlueZEmulator(headsets, FaultSchedule(map(InjectedFault, faults)), speed=speed) as bluez,
        mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=bluez.address),
    ):
        yield bluez


def rehearse(folder, headset, *flags, python=None):
    """Take that emulator through `check` and `run`, which `python` executes, to an alert."""
    need_bluetooth()
    bundle, recording = folder / "small.wakeband", folder / "overloaded.csv"
    small_bundle().save(bundle)
    samples = Wearer(0, channels=ELECTRODES).samples(30, 1)
    np.savetxt(recording, samples.T, "%.2f", ",", header=",".join(ELECTRODES), comments="")
    wakeband = (*python, "-m", "wakeband") if python else WAKEBAND
    speed = 4 if python else 10
    words = [headset, recording, "--rate", 256, "--speed", speed, "--fault", "loose:AF8", *flags]
    with emulate_command(*words) as (emulator, source):
        check = [*wakeband, "check", "--json", "--source", *source]
        with subprocess.Popen(check, stdout=subprocess.PIPE, text=True) as process:
            try:
                contacts = (json.loads(line)["contact"] or {} for line in process.stdout)
                good = ([name for name in each if each[name] == "good"] for each in contacts)
                assert ["TP9", "AF7", "TP10"] in good
            finally:
                process.terminate()
                process.communicate()
        with running(bundle, *source, wakeband=wakeband) as run:
            assert run.until("alert")["smoothed_label"] == "overloaded"
    assert emulator.returncode == 0
