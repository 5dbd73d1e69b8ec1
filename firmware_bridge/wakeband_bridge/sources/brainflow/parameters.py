"""BrainFlow's input parameters, from a source's PORT and from --brainflow."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.brainflow.boards import (
    ATHENA,
    GANGLIONS,
    BrainFlowBoard,
    find_board,
    load_brainflow,
)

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


def input_parameters(
    board: BrainFlowBoard, port: str, settings: Sequence[str]
) -> tuple[BrainFlowBoard, BrainFlowBoard, Parameters]:
    """Return the board to open, the board whose rows it delivers, and the parameters."""
    parameters = _from_port(board, port) | dict(map(_setting, settings))
    board = _by_route(board, has_port="serial_port" in parameters)
    if board.name in _DEFAULT_INFO:
        parameters.setdefault("other_info", _DEFAULT_INFO[board.name])
    address = str(parameters.get("mac_address", ""))
    if sys.platform == "linux" and ":" in address and "serial_port" not in parameters:
        parameters["mac_address"] = address.upper()  # BrainFlow compares it with BlueZ's as text
    if board.name not in _RELAYS:
        return board, board, parameters
    if board.name == "playback_file":
        parameters["file"] = _playback_file(str(parameters.get("file", "")))
    if "master_board" not in parameters:
        raise InputError(
            f"brainflow:{board.name} must know which board the samples came from. "
            "Add, for example, --brainflow master_board=muse_s."
        )
    return board, find_board(str(parameters["master_board"])), parameters


def _from_port(board: BrainFlowBoard, port: str) -> Parameters:
    if not port:
        return {}
    if board.name == "playback_file":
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
        return key, find_board(value).id
    if isinstance(defaults[key], str):
        return key, value
    if not re.fullmatch("[0-9]{1,5}", value):
        raise InputError(f"--brainflow: {key} is {value!r}. Give a whole number, 0 to 99999.")
    return key, int(value)


def _by_route(board: BrainFlowBoard, *, has_port: bool) -> BrainFlowBoard:
    """Choose the board's variant: a BLED112 dongle with a port, else the computer's Bluetooth."""
    if has_port and board.name in _WITH_DONGLE:
        return find_board(_WITH_DONGLE[board.name])
    if not has_port and board.name == "ganglion":
        return find_board("ganglion_native")
    if not has_port and _needs_serial_port(board):
        raise InputError(
            f"brainflow:{board.name} needs its dongle's port. "
            f"Write it like brainflow:{board.name}:/dev/ttyUSB0."
        )
    return board


def _needs_serial_port(board: BrainFlowBoard) -> bool:
    return board.name in ("cyton", "cyton_daisy") or board.name.endswith("_bled")


def _playback_file(name: str) -> str:
    path = os.path.expanduser(name)  # noqa: PTH111 (Path's raises on ~nobody)
    if not os.access(path, os.R_OK) or not Path(path).is_file():
        raise InputError(
            f"brainflow:playback: cannot read the file {name!r}. Write brainflow:playback:FILE, "
            "with a file that BrainFlow saved."
        )
    return path
