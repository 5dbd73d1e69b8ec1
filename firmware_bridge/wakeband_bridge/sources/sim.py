"""`sim`: a simulated wearer, live and endless. `sim:SECONDS` is a recording of one."""

import contextlib
import math
import re
import threading
from collections.abc import Iterator, Mapping, Sequence

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS, Headset, headset_with
from wakeband_bridge.simulation import NoddingWearer, SimulatedPerson, Wearer
from wakeband_bridge.simulation.nodding import ACTIONS
from wakeband_bridge.sources.device import Block, Device, now
from wakeband_bridge.sources.montage import choose_inputs, parse_montage
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Events, Wanted, replay
from wakeband_bridge.stream import Chunk, StreamInfo

_NAME = "the simulated wearer"
_RATE = 256.0
_STEP_SECONDS = 0.5
_LONGEST_READ = 5.0
_EVERY_ELECTRODE = tuple(
    dict.fromkeys(
        name for each in HEADSETS.values() for name in (*each.electrodes, each.reference) if name
    )
)
_EYES_LABEL = re.compile(r"(eyes?[ _-]?)?(open|closed)", re.IGNORECASE)


def _length(address: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 < float(address) < math.inf:
            return float(address)
    raise InputError(f"sim:{address} gives no length. Write sim, or seconds as in sim:120.")


class SimulatedHeadset(Device):
    """Streams a simulated wearer in real time, or plays a fixed number of seconds of one."""

    name = _NAME

    def __init__(self, address: str, options: SourceOptions) -> None:
        self.level: float | None = None
        """From 0 (calm, eyes open) to 1, once a prompt has set it. None follows the script."""
        self._nodding: NoddingWearer | None = None
        self._labels: Sequence[str] = ()
        self._headset: Headset | None = None
        self._seed = options.wearer or 0
        self._montage = None if options.channels is None else parse_montage(options.channels)
        if self._seed < 0:
            raise InputError(f"--wearer is {self._seed}. Give 0 or more.")
        self._seconds = _length(address) if address else None
        self.live = options.realtime or not address

    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events:
        if self._seconds is None:
            yield from super().events(wanted, pace, stop)
        else:
            wearer = self._wearer(wanted)
            chunks = self._chunks(wearer, self._seconds)
            yield from replay(_info(wearer), chunks, pace, stop, live=self.live)

    def act_out(self, labels: Sequence[str], training: Mapping[str, object]) -> None:
        self._labels = labels
        headset = HEADSETS.get(str(training.get("headset")).strip().lower())
        # A model of load was trained on this source's own signal, unless training derived another.
        derived = self._nods or training.get("montage")
        self._headset = headset if derived else None

    def prompt(self, label: str) -> None:
        """Act out a label. One who nods off also knows each of ACTIONS, such as "blink"."""
        if self._nods:
            self.level = float(label.lower().endswith("closed"))
            if self._nodding and label in ACTIONS:
                self._nodding.act(label)
        else:  # the later the label, the greater the load
            index = self._labels.index(label) if label in self._labels else 0
            self.level = index / max(len(self._labels) - 1, 1)

    @property
    def _nods(self) -> bool:
        return any(map(_EYES_LABEL.fullmatch, self._labels))

    def _wearer(self, wanted: Wanted) -> SimulatedPerson:
        montage = self._montage or wanted or _EVERY_ELECTRODE
        electrodes = tuple(choose_inputs(montage, wanted, _NAME).values())
        if not self._nods:
            reference = self._headset.reference if self._headset else None
            return Wearer(self._seed, rate=_RATE, channels=electrodes, reference=reference)
        headset = self._headset or headset_with(self._montage or ()) or HEADSETS["cyton"]
        self._nodding = NoddingWearer(
            self._seed,
            rate=_RATE,
            channels=electrodes,
            reference=headset.reference,
            coupling=headset.coupling,
        )
        return self._nodding

    def connect(self, wanted: Wanted, cancel: threading.Event) -> "_SimulatedConnection":
        return _SimulatedConnection(self, self._wearer(wanted))

    def _chunks(self, wearer: SimulatedPerson, seconds: float) -> Iterator[Chunk]:
        for step in range(math.ceil(seconds / _STEP_SECONDS)):
            start = step * _STEP_SECONDS
            yield Chunk(wearer.samples(min(_STEP_SECONDS, seconds - start), self.level), start)


def _info(wearer: SimulatedPerson) -> StreamInfo:
    return StreamInfo(wearer.rate, wearer.channels, name=_NAME, coupling=wearer.coupling)


class _SimulatedConnection:
    def __init__(self, headset: SimulatedHeadset, wearer: SimulatedPerson) -> None:
        self.info = _info(wearer)
        self._headset, self._wearer = headset, wearer
        self._read_at = now()

    def read(self) -> list[Block]:
        since, self._read_at = self._read_at, now()
        seconds = min(self._read_at - since, _LONGEST_READ)
        return [Block(self._wearer.samples(seconds, self._headset.level))]

    def close(self) -> None:
        """Do nothing, as there is nothing to release."""
