"""What OpenBCI's boards have in common in the files of its GUI and of BrainFlow."""

from wakeband_bridge.electrodes import numbered_name
from wakeband_bridge.headsets import HEADSETS

CYTON_RAILS = (-168_750.0, 168_750.0)
"""90% of the range at the default gain, beyond which OpenBCI calls a channel railed."""
GANGLION_MODULUS = 100
"""The hundreds of a Ganglion's packet number tell the packet's kind."""


def wiring(n_inputs: int) -> tuple[str, ...]:
    for headset in (HEADSETS["cyton"], HEADSETS["daisy"]):
        if len(headset.electrodes) == n_inputs:
            return headset.electrodes
    return tuple(numbered_name(number + 1) for number in range(n_inputs))
