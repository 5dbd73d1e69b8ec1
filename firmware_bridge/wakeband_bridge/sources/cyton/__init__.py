"""`cyton:PORT`: an OpenBCI Cyton, with or without a Daisy, through its dongle."""

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.cyton.board import Cyton
from wakeband_bridge.sources.cyton.protocol import INPUTS, checked_gain
from wakeband_bridge.sources.montage import parse_montage
from wakeband_bridge.sources.registry import SourceOptions

OPTIONS = ("channels", "gain")


def create(address: str, options: SourceOptions) -> Cyton:
    if not address.strip():
        from serial.tools.list_ports import comports

        found = ", ".join(port.device for port in comports() if port.vid) or "none"
        raise InputError(
            f"cyton needs the dongle's port, as in cyton:/dev/ttyUSB0. USB ports found: {found}."
        )
    montage = None if options.channels is None else parse_montage(options.channels)
    if montage and len(montage) > 2 * INPUTS:
        raise InputError(
            f"--channels names {len(montage)} inputs. A Cyton has {INPUTS}, and {2 * INPUTS} with "
            "a Daisy."
        )
    return Cyton(address.strip(), montage, checked_gain(options.gain))
