"""Simulated EEG, for the demo, the emulators and tests. It says nothing about real accuracy."""

from wakeband_bridge.simulation.nodding import NoddingWearer
from wakeband_bridge.simulation.wearer import SimulatedPerson, Wearer, write_study

__all__ = ["NoddingWearer", "SimulatedPerson", "Wearer", "write_study"]
