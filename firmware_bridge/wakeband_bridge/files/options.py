"""What the user says about a file that does not describe itself."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from wakeband_bridge.electrodes import LEAVE_OUT, is_unused
from wakeband_bridge.errors import InputError
from wakeband_bridge.files.units import microvolts_per


@dataclass(frozen=True)
class ReadOptions:
    name: str
    """What messages call the recording."""
    rate: float | None = None
    channels: tuple[str, ...] | None = None
    unit: str | None = None

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")


def read_options(
    name: str, rate: float | None, channels: Sequence[str] | None, unit: str | None
) -> ReadOptions:
    if isinstance(channels, str):
        channels = re.split(r"[\s,;]+", channels.strip())
    given = () if channels is None else map(str, channels)
    names = tuple(LEAVE_OUT if is_unused(name) else name.strip() for name in given)
    options = ReadOptions(name, None if rate is None else float(rate), names or None, unit or None)
    if rate is not None and not 0 < float(rate) < math.inf:
        raise options.refuse(f"{rate} is not a rate. Give samples a second with {setting('rate')}.")
    if unit and microvolts_per(unit) is None:
        raise options.refuse(f"unknown unit {unit!r}. Give uV, mV, V or nV with {setting('unit')}.")
    return options


def setting(name: str) -> str:
    """Both places where a reading option can be given."""
    return f"--{name} or the manifest's `{name}` column"
