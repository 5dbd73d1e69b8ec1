"""Nothing here connects."""

import ctypes

import pytest

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import SourceOptions, open_source
from wakeband_bridge.sources.brainflow.boards import (
    BoardInputs,
    board_ids,
    find_board,
    input_parameters,
    load_brainflow,
)

board_shim = pytest.importorskip("brainflow.board_shim")

MAC = "00:55:DA:B0:00:01"


@pytest.mark.parametrize(
    ("name", "port", "board_id", "parameters"),
    [
        ("muse_s", "", 39, {}),
        ("Muse-2", MAC, 38, {"mac_address": MAC}),
        ("MUSE_2016_BOARD", "Muse-1A2B", 41, {"serial_number": "Muse-1A2B"}),
        ("muse2", "/dev/ttyACM0", 22, {"serial_port": "/dev/ttyACM0"}),
        ("athena", MAC.lower(), 67, {"other_info": "p21", "mac_address": MAC}),
        ("daisy", "COM3", 2, {"serial_port": "COM3"}),
        ("ganglion", "", 46, {"other_info": "fw:auto"}),
        ("ganglion", "/dev/ttyACM0", 1, {"serial_port": "/dev/ttyACM0", "other_info": "fw:auto"}),
        ("5", "192.0.2.1:6677", 5, {"ip_address": "192.0.2.1", "ip_port": 6677}),
    ],
)
def test_a_name_and_a_port_choose_the_board_and_its_route(name, port, board_id, parameters):
    board, _, found = input_parameters(find_board(name), port, ["Timeout = 9"])
    assert (board_ids()[board], found) == (board_id, parameters | {"timeout": 9})


def test_every_board_with_eeg_has_distinct_electrodes():
    load_brainflow()
    members = [member for member in board_shim.BoardIds if member.value >= -1]
    for member in members:
        board = find_board(member.name)
        assert board_ids()[board] == member.value
        if board_shim.BoardShim.get_board_descr(member.value).get("eeg_channels"):
            layout = BoardInputs(board, None, None).layout(None, board)
            assert len(set(layout.info.channels)) == len(layout.rows) > 0


@pytest.mark.parametrize(
    ("spec", "options", "message"),
    [
        ("brainflow", {}, "needs a board"),
        ("brainflow:muse", {}, "Choose from muse_2, .*muse_s_athena"),
        ("brainflow:ganglin", {}, "Choose from ganglion"),
        ("brainflow:cyton", {}, "needs its dongle's port"),
        ("brainflow:emotibit", {}, "no EEG channels"),
        ("brainflow:playback:absent.tsv", {}, "cannot read the file 'absent.tsv'"),
        (f"brainflow:playback:{__file__}", {}, "master_board=muse_s"),
        ("brainflow:synthetic", {"brainflow": ("mac=1",)}, "KEY is one of serial_port"),
        ("brainflow:synthetic", {"brainflow": ("timeout=soon",)}, "whole number"),
        ("brainflow:synthetic", {"gain": 8}, "no gain to set"),
        ("brainflow:ganglion", {"channels": ("F3", "F4", "C3", "C4", "Cz")}, "names 5 inputs"),
    ],
)
def test_wrong_input_names_the_cure(spec, options, message):
    with pytest.raises(InputError, match=message):
        open_source(spec, SourceOptions(**options))


def test_a_library_that_does_not_load_says_how_to_build_one(tmp_path, monkeypatch):
    foreign = tmp_path / "libBoardController.so"
    foreign.write_bytes(b"built for another processor".ljust(4096))
    monkeypatch.setattr(board_shim.BoardControllerDLL, "get_instance", lambda: ctypes.CDLL(foreign))
    with pytest.raises(InputError, match=r"does not load.*build-brainflow\.sh"):
        load_brainflow.__wrapped__()
