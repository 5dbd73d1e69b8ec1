"""What monitoring a Muse costs directly and through BrainFlow, in real time. Linux only.

usage: python -m benchmarks.bluetooth BUNDLE [--seconds 60]

The programs run at the same time, each on an emulated Muse and a bus of its own.
"""

import argparse
import os
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.live_cyton import SETTLE_SECONDS, count_waits, cpu_seconds, read_status, running
from wakeband_bridge.emulators.bluetooth import BlueZEmulator, emulated_muse
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.bundle.bundle import Bundle

BOARDS = {"2": "muse_2", "athena": "muse_s_athena"}
WORKING = ("ok", "alert", "calibrating")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bundle", help="trained with --headset muse")
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    for model in BOARDS:
        compare(arguments.bundle, model, arguments.seconds)


def compare(path: str, model: str, seconds: float) -> None:
    bundle, board = Bundle.load(path), BOARDS[model]
    run = ["-m", "wakeband", "run", path, "--json", "--source"]
    peer = ["brainflow", f"{board.upper()}_BOARD", "", str(bundle.signal.hop), *bundle.channels]
    programs = {
        "wakeband, direct": [*run, "muse"],
        "wakeband, through BrainFlow": [*run, f"brainflow:{board}"],
        "BrainFlow's own pipeline": [str(Path(__file__).with_name("live_peers.py")), *peer],
    }
    with ExitStack() as stack:
        groups = [start(stack, words, model) for words in programs.values()]
        time.sleep(SETTLE_SECONDS)
        before = np.array([usage(pids) for pids in groups])
        time.sleep(seconds)
        after = np.array([usage(pids) for pids in groups])
    shares, waits, _ = (after - before).T / seconds
    print(f"Muse {model}: {', '.join(bundle.channels)}, {seconds:g} s")
    for name, share, wake_ups, size in zip(programs, shares, waits, after[:, 2], strict=True):
        print(
            f"{name:28} {share:6.2%} of a core ({share / shares[0]:4.1f}x), {size:4.0f} MB, "
            f"{wake_ups:5.0f} wake-ups a second"
        )


def start(stack: ExitStack, words: list[str], model: str) -> list[int]:
    """Run Python until its first verdict. Returns its process and that one's children."""
    muse = HEADSETS["muse"]
    headset = emulated_muse(model, EmulatedSignal(muse.electrodes, muse.rate))
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = stack.enter_context(BlueZEmulator([headset])).address
    program = stack.enter_context(running(words))
    program.wait_for(*WORKING)
    stack.callback(program.wait_for, *WORKING)  # one that had stopped would seem cheap
    children = Path(f"/proc/{program.pid}/task").glob("*/children")
    return [program.pid, *(int(pid) for path in children for pid in path.read_text().split())]


def usage(pids: list[int]) -> tuple[float, int, float]:
    """CPU seconds and wake-ups so far, and resident megabytes, summed over the processes."""
    resident = sum(int(read_status(Path(f"/proc/{pid}"))["VmRSS"]) for pid in pids)
    return sum(map(cpu_seconds, pids)), sum(map(count_waits, pids)), resident * 1024 / 1e6


if __name__ == "__main__":
    main()
