"""Finding an outlet and reading it."""

import threading
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import ATHENA_RAIL, MUSE_RAIL
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable
from wakeband_bridge.sources.emotiv.columns import EmotivLosses
from wakeband_bridge.sources.losses import Shortfall, TimestampLosses
from wakeband_bridge.sources.lsl.description import Description
from wakeband_bridge.sources.montage import Montage, choose_inputs
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.sources.timeline import now
from wakeband_bridge.stream import Samples, StreamInfo

_SEARCH_SECONDS = 1.0
_ANSWER_SECONDS = 3.0
_PROBE_SECONDS = 0.5
_BUFFER_SECONDS = 30
_PULL_SAMPLES = 1024
_MILLISECONDS_FROM = 1e11
"""Later than the year 5000 in Unix seconds. Old BlueMuse counts milliseconds."""


class Lsl(Device):
    def __init__(
        self, pylsl: ModuleType, stream: str | None, montage: Montage | None, unit: str | None
    ) -> None:
        self.name = f"lsl:{stream}" if stream else "lsl"
        self._pylsl, self._stream, self._montage, self._unit = pylsl, stream, montage, unit
        self._identity: tuple[str, str] | None = None
        """Of the first outlet, as a reconnect must never land on someone else's headset."""

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        outlet = self._find()
        name = f"lsl:{outlet.name()}"
        if outlet.nominal_srate() <= 0 or outlet.channel_format() == self._pylsl.cf_string:
            raise InputError(f"{name}: holds no numbers at a steady rate. Name an EEG stream.")
        inlet = _Inlet(self._pylsl, outlet, name)
        description = Description(inlet.describe(), name, self._montage, self._unit)
        choose_inputs(description.electrodes, wanted, name)
        probe = np.zeros((len(description.labels), 1))
        if not description.states_unit:
            cancel.wait(_PROBE_SECONDS)
            probe = inlet.pull()[0]
            if probe.shape[1] < 2:
                raise Unavailable(f"no samples from {name}")
        scales = description.scales(probe)
        if self._identity is None:
            description.log_warnings()
        self._identity = _identity(outlet)
        # muse-lsl gives an Athena, whose range is another, no auxiliary channel.
        rail = MUSE_RAIL if "Right AUX" in description.labels else ATHENA_RAIL
        rails = ((-rail, rail),) * len(scales) if outlet.name() == "Muse" else None
        info = StreamInfo(description.rate, description.electrodes, rails, name)
        return _Stream(inlet, info, description, scales)

    def _find(self) -> Any:
        outlets = self._pylsl.resolve_streams(_SEARCH_SECONDS)
        named = [each for each in outlets if self._stream in (None, each.name(), each.source_id())]
        eeg = [each for each in named if each.type().strip().upper() == "EEG"]
        found = eeg or (named if self._stream and len(named) == 1 else [])
        if self._identity:
            found = [each for each in found if _identity(each) == self._identity]
        if len(found) > 1:
            choices = " or ".join(sorted(f"lsl:{_unique_name(each, found)}" for each in found))
            raise InputError(f"{self.name}: finds several EEG streams. Name one: {choices}.")
        if not found:
            others = ", ".join(sorted({f"{each.name()} ({each.type()})" for each in outlets}))
            sought = self._identity[0] if self._identity else self._stream
            raise Unavailable(
                f"lsl: no EEG stream{f' {sought!r}' if sought else ''} is on the network"
                f"{f', only {others}' if others else ''}. Start its outlet."
            )
        return found[0]


def _identity(outlet: Any) -> tuple[str, str]:
    # Some outlets draw a new source id at each start; muse-lsl's is the headset's address.
    source_id = outlet.source_id()
    return outlet.name(), source_id if source_id.startswith("Muse") else outlet.hostname()


def _unique_name(outlet: Any, outlets: list[Any]) -> str:
    shared = sum(each.name() == outlet.name() for each in outlets) > 1
    return str((shared and outlet.source_id()) or outlet.name())


class _Inlet:
    """pylsl's errors, which are all RuntimeErrors, as Unavailable."""

    def __init__(self, pylsl: ModuleType, outlet: Any, name: str) -> None:
        # Recovering would hide the gap, and could take another outlet for this one.
        self._inlet = pylsl.StreamInlet(outlet, max_buflen=_BUFFER_SECONDS, recover=False)
        shape = (_PULL_SAMPLES, outlet.channel_count())
        self._buffer = np.empty(shape, np.dtype(self._inlet.value_type))
        self._gone = f"{name}: its outlet has gone. Start it again."

    def describe(self) -> Any:
        try:
            self._inlet.open_stream(_ANSWER_SECONDS)
            return self._inlet.info(_ANSWER_SECONDS)
        except RuntimeError:
            raise Unavailable(self._gone) from None

    def pull(self) -> tuple[Samples, NDArray[np.float64]]:
        """Every channel's waiting samples, and their timestamps in seconds."""
        tables: list[Samples] = []
        stamps: list[float] = []
        while not tables or len(tables[-1]) == _PULL_SAMPLES:
            try:
                _, pulled = self._inlet.pull_chunk(0.0, _PULL_SAMPLES, self._buffer)
            except RuntimeError:
                raise Unavailable(self._gone) from None
            tables.append(self._buffer[: len(pulled)].astype(np.float64))
            stamps.extend(pulled)
        seconds = np.array(stamps, np.float64)
        return np.vstack(tables).T, np.where(seconds > _MILLISECONDS_FROM, seconds / 1e3, seconds)

    def close(self) -> None:
        self._inlet.close_stream()


class _Stream:
    def __init__(
        self, inlet: _Inlet, info: StreamInfo, description: Description, scales: Samples
    ) -> None:
        self.info, self.close = info, inlet.close
        self._inlet, self._rows, self._scales = inlet, description.rows, scales[:, np.newaxis]
        self._emotiv = EmotivLosses.from_columns(description.labels, info.rate)
        self._timestamps, self._shortfall = TimestampLosses(info.rate), Shortfall(info.rate)

    def read(self) -> list[Block]:
        table, seconds = self._inlet.pull()
        table[self._rows] *= self._scales
        if self._emotiv:
            return self._emotiv.split(table, self._rows)
        return self._shortfall.mark(self._timestamps.split(table[self._rows], seconds), now())
