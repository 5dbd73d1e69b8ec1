"""Saves what BrainFlow's own driver reads from some boards, all at once.

The driver binds to one bus, once a process, so each board gets a fork.

usage: python brainflow_reference.py [BUS BOARD OTHER_INFO N_TIMES OUT.npy]...
"""

import multiprocessing
import os
import signal
import sys
import time

import brainflow
import numpy as np

from wakeband_bridge.sources.brainflow.boards import load_brainflow


def save(bus, name, other_info, n_times, out):
    signal.alarm(200)  # it would outlive a parent that is killed
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = bus
    load_brainflow()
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


if __name__ == "__main__":
    for first in range(1, len(sys.argv), 5):
        arguments = sys.argv[first : first + 5]
        multiprocessing.get_context("fork").Process(target=save, args=arguments).start()
