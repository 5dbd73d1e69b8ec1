"""The two programs that the live benchmark sets beside `wakeband run`.

Each prints a JSON line when its work is under way, and goes on until it is terminated.
"""

import json
import os
import signal
import sys
import time
import warnings

WORKING = json.dumps({"state": "ok"})
BRAINFLOW_SECONDS = 5
"""Its band powers refuse fewer than 1,172 samples at 250 Hz."""


def floor(port: str) -> None:
    """Read a Cyton's port four times a second, and throw the bytes away."""
    import serial

    with serial.Serial(port, 115_200, timeout=0) as link:
        link.write(b"b")
        descriptor = link.fileno()
        print(WORKING, flush=True)
        try:
            while True:
                time.sleep(0.25)
                os.read(descriptor, 4096)
        finally:
            link.write(b"s")


def brainflow(board_name: str, port: str, hop: str, *electrodes: str) -> None:
    """BrainFlow's driver, band powers and built-in model, on the same electrodes and hop."""
    import brainflow as bf

    from wakeband_bridge.sources.brainflow.boards import load_brainflow

    load_brainflow()
    board_id, parameters = bf.BoardIds[board_name].value, bf.BrainFlowInputParams()
    parameters.serial_port = port
    rate, names = bf.BoardShim.get_sampling_rate(board_id), bf.BoardShim.get_eeg_names(board_id)
    rows = [bf.BoardShim.get_eeg_channels(board_id)[names.index(name)] for name in electrodes]
    n_times = BRAINFLOW_SECONDS * rate
    metric, classifier = bf.BrainFlowMetrics.RESTFULNESS, bf.BrainFlowClassifiers.DEFAULT_CLASSIFIER
    model = bf.MLModel(bf.BrainFlowModelParams(metric.value, classifier.value))
    with warnings.catch_warnings(action="ignore"):  # about pkg_resources
        model.prepare()
    board = bf.BoardShim(board_id, parameters)
    board.prepare_session()
    board.start_stream(8 * n_times)
    while True:
        time.sleep(float(hop))
        table = board.get_current_board_data(n_times)
        if table.shape[1] == n_times:
            powers, _ = bf.DataFilter.get_avg_band_powers(table, rows, rate, True)
            print(json.dumps({"state": "ok", "score": model.predict(powers)[0]}), flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    {"floor": floor, "brainflow": brainflow}[sys.argv[1]](*sys.argv[2:])
