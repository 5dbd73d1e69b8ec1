"""A Muse or a Ganglion behind a stand-in for Linux's Bluetooth service."""

from wakeband_bridge.emulators.bluetooth.emulator import BlueZEmulator
from wakeband_bridge.emulators.bluetooth.ganglion import emulated_ganglion
from wakeband_bridge.emulators.bluetooth.muse import emulated_muse

__all__ = ["BlueZEmulator", "emulated_ganglion", "emulated_muse"]
