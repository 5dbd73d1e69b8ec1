"""`lsl[:NAME]`: a Lab Streaming Layer outlet, such as muse-lsl's or EmotivPRO's."""

import importlib.util
import os
from pathlib import Path
from types import ModuleType

from wakeband_bridge.errors import InputError, require
from wakeband_bridge.files.units import microvolts_per
from wakeband_bridge.sources.lsl.device import Lsl
from wakeband_bridge.sources.montage import parse_montage
from wakeband_bridge.sources.registry import SourceOptions

OPTIONS = ("channels", "unit")


def create(address: str, options: SourceOptions) -> Lsl:
    if options.unit and microvolts_per(options.unit) is None:
        raise InputError(f"--unit: {options.unit!r} is no unit. Give uV, mV, V or nV.")
    montage = parse_montage(options.channels) if options.channels else None
    return Lsl(load_pylsl(), address.strip() or None, montage, options.unit)


def load_pylsl() -> ModuleType:
    """Import pylsl, with mne-lsl's liblsl if its own does not load, as on ARM."""
    while True:
        try:
            return require("pylsl", extra="lsl", purpose="An LSL stream")
        except (RuntimeError, OSError):
            spec = importlib.util.find_spec("mne_lsl")
            folder = Path(spec.origin).parent if spec and spec.origin else None
            library = min(folder.glob("lsl/lib/liblsl.so*"), default=None) if folder else None
            if library is None or os.environ.get("PYLSL_LIB") == str(library):
                raise InputError(
                    "pylsl has no liblsl that loads on this computer, as on a Raspberry Pi. "
                    "Run `pip install --no-deps mne-lsl`, which brings one."
                ) from None
            os.environ["PYLSL_LIB"] = str(library)
