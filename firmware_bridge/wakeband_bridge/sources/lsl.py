"""`lsl[:NAME]`: a Lab Streaming Layer outlet, such as muse-lsl's or EmotivPRO's."""

import importlib.util
import logging
import os
import shlex
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.electrodes import LEAVE_OUT, electrode_name, numbered_name
from wakeband_bridge.errors import InputError, require
from wakeband_bridge.files.channels import select_channels
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.units import choose_scale, microvolts_per
from wakeband_bridge.headsets import ATHENA_RAIL, MUSE_RAIL, vendors_coupling
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable, now
from wakeband_bridge.sources.losses import EmotivLosses, Shortfall, TimestampLosses
from wakeband_bridge.sources.montage import choose_inputs, parse_montage
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import Samples, StreamInfo

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""MNE-LSL's way of writing a unit."""

_SEARCH_SECONDS = 1.0
_ANSWER_SECONDS = 3.0
_PROBE_SECONDS = 0.5
_BUFFER_SECONDS = 30
_PULL_SAMPLES = 1024
_MILLISECONDS_FROM = 1e11
"""Later than the year 5000 in Unix seconds. Old BlueMuse counts milliseconds."""
_log = logging.getLogger(__name__)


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


def _channels(info: Any) -> tuple[list[str], list[str]]:
    labels, units = [], []
    channel = info.desc().child("channels").child("channel")
    for index in range(info.channel_count()):
        label = channel.child_value("label") or channel.child_value("name")
        unit = channel.child_value("unit").strip()
        labels.append(label or numbered_name(index + 1))
        units.append(_POWERS_OF_TEN.get(unit, unit))
        channel = channel.next_sibling("channel")
    return labels, units


def _for_a_stream(message: str) -> str:
    for option in ("channels", "unit"):
        message = message.replace(setting(option), f"--{option}")
    return message


class Lsl(Device):
    def __init__(self, address: str, options: SourceOptions) -> None:
        if options.unit and microvolts_per(options.unit) is None:
            raise InputError(f"--unit: {options.unit!r} is no unit. Give uV, mV, V or nV.")
        montage = parse_montage(options.channels) if options.channels else ()
        self._channels = tuple(electrode or LEAVE_OUT for electrode in montage) or None
        self._pylsl, self._stream, self._unit = load_pylsl(), address.strip() or None, options.unit
        self.name = f"lsl:{self._stream}" if self._stream else "lsl"
        self._identity: tuple[str, str] | None = None
        """Identifies the first outlet, as a reconnect must not land on someone else's headset."""

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        outlet = self._find()
        name, rate = f"lsl:{outlet.name()}", float(outlet.nominal_srate())
        if rate <= 0 or outlet.channel_format() == self._pylsl.cf_string:
            raise InputError(f"{name}: holds no numbers at a steady rate. Name an EEG stream.")
        inlet = _Inlet(self._pylsl, outlet, name)
        options = ReadOptions(name, channels=self._channels, unit=self._unit)
        try:
            selection = select_channels(inlet.labels, options)
        except InputError as error:
            raise InputError(_for_a_stream(str(error))) from None
        choose_inputs(selection.names, wanted, name)
        rows = list(selection.indices)
        units, probe = [inlet.units[row] for row in rows], np.zeros((len(rows), 1))
        if not (self._unit or any(map(microvolts_per, units))):  # then the samples must tell
            cancel.wait(_PROBE_SECONDS)
            probe = inlet.pull()[0][rows]
            if probe.shape[1] < 2:
                raise Unavailable(f"no samples from {name}")
        scales, warnings = choose_scale(probe, rate, units, options)
        if self._identity is None:
            for warning in (*selection.warnings, *warnings):
                _log.warning("%s: %s", name, _for_a_stream(warning))
        self._identity = _identity(outlet)
        # muse-lsl gives an Athena, whose range is another, no auxiliary channel.
        rail = MUSE_RAIL if "Right AUX" in inlet.labels else ATHENA_RAIL
        rails = ((-rail, rail),) * len(rows) if outlet.name() == "Muse" else None
        coupling = vendors_coupling(outlet.name(), map(electrode_name, inlet.labels))
        info = StreamInfo(rate, selection.names, rails, name, coupling)
        return _LslConnection(inlet, info, rows, scales)

    def _find(self) -> Any:
        outlets = self._pylsl.resolve_streams(_SEARCH_SECONDS)
        named = [each for each in outlets if self._stream in (None, each.name(), each.source_id())]
        eeg = [each for each in named if each.type().strip().upper() == "EEG"]
        found = eeg or (named if self._stream and len(named) == 1 else [])
        if self._identity:
            found = [each for each in found if _identity(each) == self._identity]
        if len(found) > 1:
            names = sorted(f"lsl:{_unique_name(each, found)}" for each in found)
            choices = " or ".join(map(shlex.quote, names))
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
    """Wraps a pylsl inlet, and raises its errors, which are all RuntimeErrors, as Unavailable."""

    def __init__(self, pylsl: ModuleType, outlet: Any, name: str) -> None:
        # Recovering would hide the gap, and could take another outlet for this one.
        self._inlet = pylsl.StreamInlet(outlet, max_buflen=_BUFFER_SECONDS, recover=False)
        shape = (_PULL_SAMPLES, outlet.channel_count())
        self._buffer = np.empty(shape, np.dtype(self._inlet.value_type))
        self._gone = f"{name}: its outlet has gone. Start it again."
        self.close = self._inlet.close_stream
        try:
            self._inlet.open_stream(_ANSWER_SECONDS)
            self.labels, self.units = _channels(self._inlet.info(_ANSWER_SECONDS))
        except RuntimeError:
            raise Unavailable(self._gone) from None

    def pull(self) -> tuple[Samples, NDArray[np.float64]]:
        """Return every channel's waiting samples, and their timestamps in seconds."""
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


class _LslConnection:
    def __init__(self, inlet: _Inlet, info: StreamInfo, rows: list[int], scales: Samples) -> None:
        self.info, self.close = info, inlet.close
        self._inlet, self._rows, self._scales = inlet, rows, scales[:, np.newaxis]
        self._emotiv = EmotivLosses.from_columns(inlet.labels, info.rate)
        self._timestamps, self._shortfall = TimestampLosses(info.rate), Shortfall(info.rate)

    def read(self) -> list[Block]:
        table, seconds = self._inlet.pull()
        table[self._rows] *= self._scales
        if self._emotiv:
            return self._emotiv.split(table, self._rows)
        return self._shortfall.mark(self._timestamps.split(table[self._rows], seconds), now())
