"""Saves what BrainFlow's own driver reads from a board. It binds to one bus, once a process.

usage: python brainflow_reference.py BOARD OTHER_INFO N_TIMES OUT.npy
"""

import os
import sys
import time

import numpy as np

from wakeband_bridge.sources.brainflow.boards import load_brainflow

if __name__ == "__main__":
    name, other_info, n_times, out = sys.argv[1:]
    brainflow = load_brainflow()
    parameters = brainflow.BrainFlowInputParams()
    parameters.other_info, parameters.timeout = other_info, 30
    board = brainflow.BoardShim(brainflow.BoardIds[name], parameters)
    board.prepare_session()
    try:
        board.start_stream()
    except brainflow.BrainFlowError:  # on a busy machine it can list the services too early
        board.release_session()
        board.prepare_session()
        board.start_stream()
    while board.get_board_data_count() < int(n_times):
        time.sleep(0.05)
    np.save(out, board.get_board_data(int(n_times))[board.get_eeg_channels(board.board_id)])
    os._exit(0)  # releasing a Muse sleeps for four seconds
