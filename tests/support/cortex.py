"""The Cortex emulator, and sources that point at it and nowhere else."""

from contextlib import contextmanager, nullcontext

from tests.support.pauses import short_pauses
from wakeband_bridge.emulators.cortex import CortexEmulator
from wakeband_bridge.emulators.faults import FaultSchedule, InjectedFault
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source

_SHORT_PAUSES = {
    "sources.emotiv.client._POLL_SECONDS": 0.02,
    "sources.emotiv.handshake._LOOK_SECONDS": 0.1,
}


@contextmanager
def cortex(*faults, headset="epoc", speed=4, rate=128, real_pauses=False):
    signal = EmulatedSignal(HEADSETS[headset].electrodes, rate)
    with (
        nullcontext() if real_pauses else short_pauses(_SHORT_PAUSES),
        CortexEmulator(signal, FaultSchedule(map(InjectedFault, faults)), speed=speed) as emulator,
    ):
        yield emulator


def source_for(emulator, spec="emotiv", **options):
    usual = {"emotiv_ca": emulator.ca_file, "emotiv_credentials": emulator.credentials_file}
    return open_source(spec, SourceOptions(emotiv_url=emulator.url, **usual | options))
