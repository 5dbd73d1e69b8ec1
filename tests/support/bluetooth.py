"""Emulated Bluetooth headsets behind a stand-in BlueZ."""

import os
from contextlib import contextmanager
from unittest import mock

import pytest

from tests.support.tools import need
from wakeband_bridge.emulators.bluetooth import BlueZEmulator, emulated_ganglion, emulated_muse
from wakeband_bridge.emulators.faults import Fault, FaultSchedule
from wakeband_bridge.emulators.performance import Performance

ELECTRODES = ("TP9", "AF7", "AF8", "TP10")
MODELS = ("muse-2016", "muse-2", "muse-s", "athena", "ganglion-2", "ganglion-3")


def performance_of(model, recordings=()):
    return Performance(ELECTRODES, 200 if "ganglion" in model else 256, recordings)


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
        BlueZEmulator(headsets, FaultSchedule(map(Fault, faults)), speed=speed) as bluez,
        mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=bluez.address),
    ):
        yield bluez
