"""Parse and schedule the faults that an emulator acts out."""

import logging
import math
import re
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Samples

_NUMBER = r"\d+(?:\.\d+)?"
_FORM = re.compile(rf"([a-z-]+)(?::([^@]+))?(?:@({_NUMBER})(?:\+({_NUMBER}))?)?")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class InjectedFault:
    kind: str
    start: float = 0.0
    """Seconds after the emulator starts."""
    seconds: float = math.inf
    electrode: str | None = None
    """The one that is `loose`. None stands for all."""


def parse_fault(text: str, kinds: Collection[str], electrodes: Collection[str]) -> InjectedFault:
    """Read `KIND[:ELECTRODE][@START[+SECONDS]]`."""
    match = _FORM.fullmatch(text.strip().lower())
    if not match or match[1] not in kinds:
        raise InputError(
            f"{text!r} is no fault. Write KIND, KIND@START or KIND@START+SECONDS, where KIND is "
            f"one of {', '.join(kinds)}."
        )
    kind, label, start, seconds = match.groups()
    electrode = label and electrode_name(label)
    if label and (kind != "loose" or electrode not in electrodes):
        raise InputError(
            f"{text!r} is no fault. Only `loose` takes an electrode, one of "
            f"{', '.join(electrodes)}."
        )
    return InjectedFault(kind, float(start or 0), float(seconds or math.inf), electrode)


class FaultSchedule:
    """Tells which faults are active, counting from its creation. One other thread may change it."""

    def __init__(self, faults: Iterable[InjectedFault] = ()) -> None:
        self._faults = tuple(faults)
        self._announced: list[InjectedFault] = []
        self._started_at = time.monotonic()

    def begin(self, kind: str, seconds: float = math.inf, electrode: str | None = None) -> None:
        self._faults += (InjectedFault(kind, self._elapsed(), seconds, electrode),)

    def clear(self) -> None:
        self._faults = ()

    def current(self) -> list[InjectedFault]:
        known, elapsed = self._faults, self._elapsed()
        faults = [f for f in known if f.start <= elapsed < f.start + f.seconds]
        if faults != self._announced:
            self._announced = faults
            _log.info("Faults: %s.", ", ".join(fault.kind for fault in faults) or "none")
        return faults

    def kinds(self) -> set[str]:
        return {fault.kind for fault in self.current()}

    def active(self, kind: str) -> bool:
        return kind in self.kinds()

    def loosened(self, samples: Samples, electrodes: Iterable[str | None]) -> Samples:
        """Return a copy of the samples in which each electrode that is loose reads NaN."""
        loose = {fault.electrode for fault in self.current() if fault.kind == "loose"}
        return np.where([[None in loose or name in loose] for name in electrodes], np.nan, samples)

    def _elapsed(self) -> float:
        return time.monotonic() - self._started_at
