"""The Cortex emulator, and sources that point at it and nowhere else."""

from wakeband_bridge.emulators.cortex import CortexEmulator
from wakeband_bridge.emulators.faults import FaultSchedule, InjectedFault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source


def cortex(*faults, headset="epoc", recordings=(), speed=4, rate=128):
    performance = EmulatedSignal(HEADSETS[headset].electrodes, rate, recordings)
    return CortexEmulator(performance, FaultSchedule(map(InjectedFault, faults)), speed=speed)


def source_for(emulator, spec="emotiv", **options):
    usual = {"emotiv_ca": emulator.ca_file, "emotiv_credentials": emulator.credentials_file}
    return open_source(spec, SourceOptions(emotiv_url=emulator.url, **usual | options))
