"""Find BrainFlow's boards by name, work out their parameters, and map their rows to electrodes."""

import difflib
import functools
import importlib.resources
import os
import platform
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from wakeband_bridge.counters import CounterPattern
from wakeband_bridge.electrodes import electrode_name, numbered_names
from wakeband_bridge.errors import InputError, require
from wakeband_bridge.headsets import ATHENA_RAIL, GANGLION, GANGLION_RAIL, HEADSETS, MUSE_RAIL
from wakeband_bridge.sources.cyton import protocol
from wakeband_bridge.sources.montage import Montage, check_inputs, choose_inputs, parse_montage
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

_SHORT_NAMES = {"daisy": "cyton_daisy", "athena": "muse_s_athena", "playback": "playback_file"}

ATHENA = "muse_s_athena"
MUSES = ("muse_2016", "muse_2", "muse_s", "muse_2016_bled", "muse_2_bled", "muse_s_bled")
GANGLIONS = ("ganglion", "ganglion_native")
COUNTERS = {
    **dict.fromkeys(MUSES, CounterPattern(2**16, repeat=12)),
    # The low byte counts the blocks of EEG, which hold 2 samples, or 4 with some presets.
    ATHENA: CounterPattern(256, repeat=2),
    # Either firmware's numbers, in whichever hundred, run through 0 to 99 modulo 100.
    **dict.fromkeys(GANGLIONS, CounterPattern(100, repeat=2)),
    **dict.fromkeys(("cyton", "synthetic"), CounterPattern(256)),
    "cyton_daisy": CounterPattern(256, step=2),
}
_RAILS = {
    **dict.fromkeys(MUSES, MUSE_RAIL),
    ATHENA: ATHENA_RAIL,
    **dict.fromkeys((*GANGLIONS, "ganglion_wifi"), GANGLION_RAIL),
}
"""The microvolts, either side of 0, at which a board clips. A Cyton's depend on its gain."""
_COUPLINGS = {each.name: each.coupling for each in (HEADSETS["muse"], HEADSETS["cyton"], GANGLION)}
"""By the first word of a board's name."""

# BrainFlow's driver never asks whether a Daisy is there, and would mix up its packets.
_DAISY_COMMANDS = {"cyton": protocol.IGNORE_DAISY, "cyton_daisy": b"C"}

Parameters = dict[str, str | int]

_SERIAL_PORT = re.compile(r"[/.~].*|(\\\\\.\\)?COM\d+", re.IGNORECASE)
# macOS gives a Bluetooth device a UUID in place of its address.
_BLUETOOTH = re.compile(r"([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}-[0-9a-f-]{27}", re.IGNORECASE)
_NETWORK = re.compile(r"(\d{1,3}(?:\.\d{1,3}){3})(?::(\d{1,5}))?")
_DEFAULT_INFO = {
    # Otherwise BrainFlow takes every Ganglion for firmware 3.
    **dict.fromkeys(GANGLIONS, "fw:auto"),
    # BrainFlow's own choice lights a bright red LED on the wearer's forehead.
    ATHENA: "p21",
}
_RELAYS = ("playback_file", "streaming")
_WITH_DONGLE = {
    "ganglion_native": "ganglion",
    **{name: f"{name}_bled" for name in ("muse_2016", "muse_2", "muse_s")},
}


@functools.cache
def load_brainflow() -> ModuleType:
    module = require("brainflow.board_shim", extra="brainflow", purpose="A BrainFlow board")
    # It asks for a module's files, not its package's. Python 3.11 refuses, which makes it import
    # pkg_resources: 13 MB, and absent from new setuptools.
    vars(module)["files"] = lambda _: importlib.resources.files("brainflow")
    try:
        module.BoardShim.disable_board_logger()
    except OSError as error:
        raise InputError(
            f"BrainFlow's native library does not load on this {platform.machine()} computer "
            f"({error}). On Linux pip's is for x86-64 only. Build it in the wakeband checkout: "
            "sudo sh edge/deploy/build-brainflow.sh ENVIRONMENT. A Cyton needs no library as "
            "cyton:PORT."
        ) from None
    return module


def board_ids() -> dict[str, int]:
    """Return each board's number, by its name in lower case and without `_board`."""
    members = (member for member in load_brainflow().BoardIds if member.name != "NO_BOARD")
    return {member.name.lower().replace("_board", ""): member.value for member in members}


def find_board(text: str) -> str:
    """Find a board by its number or its name, in any case and with or without `_board`."""
    key = _letters(_SHORT_NAMES.get(text.lower(), text))
    for board, number in board_ids().items():
        if text == str(number) or key == _letters(board):
            return board
    names = sorted(board_ids())
    alike = [name for name in names if key and _letters(name).startswith(key)]
    alike = alike or difflib.get_close_matches(text.lower(), names, n=3, cutoff=0.7)
    raise InputError(f"BrainFlow has no board {text!r}. Choose from {', '.join(alike or names)}.")


def _letters(name: str) -> str:
    return re.sub("board|[^a-z0-9]", "", name.lower())


@dataclass(frozen=True)
class BoardSetup:
    info: StreamInfo
    rows: list[int]
    command: str
    """What to send to a Cyton before it streams; empty for other boards."""


class BoardInputs:
    """Maps the rows that a BrainFlow board delivers to electrodes."""

    def __init__(self, board: str, channels: Sequence[str] | None, gain: int | None) -> None:
        self.board = board
        description = load_brainflow().BoardShim.get_board_descr(board_ids()[board])
        self._rows: list[int] = description.get("eeg_channels", [])
        if not self._rows:
            raise InputError(f"BrainFlow's {board} has no EEG channels. Name another board.")
        self._rate = float(description["sampling_rate"])
        self.counter_row: int = description.get("package_num_channel", 0)
        self._montage = parse_montage(channels) if channels else self._usual(description)
        check_inputs(self._montage, len(self._rows), board)
        if gain is not None and board not in _DAISY_COMMANDS:
            raise InputError(f"{board} has no gain to set. Leave out --gain.")
        self._gain = protocol.checked_gain(gain)

    def layout(self, wanted: Wanted, name: str) -> BoardSetup:
        """Choose the rows to read. Only a Cyton can power down the inputs that are not wanted."""
        inputs = choose_inputs(self._montage, wanted, name)
        if self.board in _DAISY_COMMANDS:
            rail: float | None = protocol.rail(self._gain)
            command = self._cyton_command(inputs)
        else:
            inputs = choose_inputs(self._montage, None, name)
            rail, command = _RAILS.get(self.board), ""
        rails = ((-rail, rail),) * len(inputs) if rail else None
        coupling = _COUPLINGS.get(self.board.partition("_")[0])
        info = StreamInfo(self._rate, tuple(inputs.values()), rails, name, coupling)
        return BoardSetup(info, [self._rows[index] for index in inputs], command)

    def _usual(self, description: dict[str, str]) -> Montage:
        if names := description.get("eeg_names"):
            montage = tuple(map(electrode_name, names.split(",")))
            if any(montage):
                return montage
        return numbered_names(len(self._rows))

    def _cyton_command(self, inputs: dict[int, str]) -> str:
        command = _DAISY_COMMANDS[self.board]
        for index in range(len(self._rows)):
            if index not in inputs:
                command += protocol.POWER_DOWN[index : index + 1]
            elif self._gain != protocol.DEFAULT_GAIN:
                command += protocol.set_gain(index, self._gain)
        return command.decode()


def input_parameters(board: str, port: str, settings: Sequence[str]) -> tuple[str, str, Parameters]:
    """Return the board to open, the board whose rows it delivers, and the parameters."""
    parameters = _from_port(board, port) | dict(map(_setting, settings))
    board = _by_route(board, has_port="serial_port" in parameters)
    if board in _DEFAULT_INFO:
        parameters.setdefault("other_info", _DEFAULT_INFO[board])
    address = str(parameters.get("mac_address", ""))
    if sys.platform == "linux" and ":" in address and "serial_port" not in parameters:
        parameters["mac_address"] = address.upper()  # BrainFlow compares it with BlueZ's as text
    if board not in _RELAYS:
        return board, board, parameters
    if board == "playback_file":
        parameters["file"] = _playback_file(str(parameters.get("file", "")))
    if "master_board" not in parameters:
        raise InputError(
            f"brainflow:{board} must know which board the samples came from. "
            "Add, for example, --brainflow master_board=muse_s."
        )
    return board, find_board(str(parameters["master_board"])), parameters


def _from_port(board: str, port: str) -> Parameters:
    if not port:
        return {}
    if board == "playback_file":
        return {"file": port}
    if _SERIAL_PORT.fullmatch(port) or _needs_serial_port(board):
        return {"serial_port": port}
    if _BLUETOOTH.fullmatch(port):
        return {"mac_address": port}
    if address := _NETWORK.fullmatch(port):
        return {"ip_address": address[1]} | ({"ip_port": int(address[2])} if address[2] else {})
    return {"serial_number": port}


def _setting(text: str) -> tuple[str, str | int]:
    defaults = vars(load_brainflow().BrainFlowInputParams())
    key, equals, value = (part.strip() for part in text.partition("="))
    key = key.lower().replace("-", "_")
    if key not in defaults or not equals:
        raise InputError(
            f"--brainflow: {text!r} is no setting. Write KEY=VALUE, where KEY is one of "
            f"{', '.join(defaults)}."
        )
    if key == "master_board":
        return key, board_ids()[find_board(value)]
    if isinstance(defaults[key], str):
        return key, value
    if not re.fullmatch("[0-9]{1,5}", value):
        raise InputError(f"--brainflow: {key} is {value!r}. Give a whole number, 0 to 99999.")
    return key, int(value)


def _by_route(board: str, *, has_port: bool) -> str:
    """Choose the board's variant: a BLED112 dongle with a port, else the computer's Bluetooth."""
    if has_port and board in _WITH_DONGLE:
        return find_board(_WITH_DONGLE[board])
    if not has_port and board == "ganglion":
        return find_board("ganglion_native")
    if not has_port and _needs_serial_port(board):
        raise InputError(
            f"brainflow:{board} needs its dongle's port. "
            f"Write it like brainflow:{board}:/dev/ttyUSB0."
        )
    return board


def _needs_serial_port(board: str) -> bool:
    return board in ("cyton", "cyton_daisy") or board.endswith("_bled")


def _playback_file(name: str) -> str:
    path = os.path.expanduser(name)  # noqa: PTH111 (Path's raises on ~nobody)
    if not os.access(path, os.R_OK) or not Path(path).is_file():
        raise InputError(
            f"brainflow:playback: cannot read the file {name!r}. Write brainflow:playback:FILE, "
            "with a file that BrainFlow saved."
        )
    return path
