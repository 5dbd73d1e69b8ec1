"""How soon `wakeband run` reports silence and stops, and what it costs, through each driver.

python benchmarks/live_headsets.py emotiv epoc.wakeband [--seconds 30]
python benchmarks/live_headsets.py brainflow cyton.wakeband

Both run on emulators, in real time. Linux only.
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from live_cyton import cpu_seconds, read_status

from wakeband_bridge.emulators.cortex import CortexEmulator
from wakeband_bridge.emulators.cyton import CytonEmulator
from wakeband_bridge.emulators.faults import FaultSchedule
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS

SILENCES = 5
SETTLE_SECONDS = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=["emotiv", "brainflow"])
    parser.add_argument("bundle", type=Path, help="trained with --headset epoc or cyton")
    parser.add_argument("--seconds", type=float, default=30, help="of each steady measurement")
    arguments = parser.parse_args()
    with emulated(arguments.source) as (faults, source):
        words = ["-m", "wakeband", "run", arguments.bundle, "--json", "--source", *source]
        with subprocess.Popen(
            [sys.executable, *words], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
        ) as process:
            try:
                measure(process, faults, arguments.seconds)
            finally:
                process.kill()


@contextmanager
def emulated(source: str) -> Iterator[tuple[FaultSchedule, list[str | Path]]]:
    headset = HEADSETS["epoc" if source == "emotiv" else "cyton"]
    performance = EmulatedSignal(headset.electrodes, headset.rate)
    if source == "emotiv":
        with CortexEmulator(performance) as cortex:
            files = ["--emotiv-ca", cortex.ca_file, "--emotiv-credentials", cortex.credentials_file]
            yield cortex.faults, ["emotiv", "--emotiv-url", cortex.url, *files]
    else:
        with (
            tempfile.TemporaryDirectory() as folder,
            CytonEmulator(Path(folder, "cyton"), performance) as cyton,
        ):
            yield cyton.faults, [f"brainflow:cyton:{cyton.port}"]


def measure(process: subprocess.Popen, faults: FaultSchedule, seconds: float) -> None:
    def wait_for(*states: str) -> float:
        began = time.monotonic()
        next(line for line in process.stdout if json.loads(line)["state"] in states)
        return time.monotonic() - began

    def steady_cost() -> str:
        pids = [process.pid]
        for children in Path(f"/proc/{process.pid}/task").glob("*/children"):
            pids += map(int, children.read_text().split())
        before, began = sum(map(cpu_seconds, pids)), time.monotonic()
        while time.monotonic() - began < seconds:
            process.stdout.readline()
        share = (sum(map(cpu_seconds, pids)) - before) / (time.monotonic() - began)
        sizes = [int(read_status(Path(f"/proc/{pid}"))["VmRSS"]) * 1024 / 1e6 for pid in pids]
        return f"{share:.2%} of a core, {' + '.join(f'{size:.0f}' for size in sizes)} MB resident"

    wait_for("ok", "alert")
    print("streaming:", steady_cost())
    delays = []
    for _ in range(SILENCES):
        faults.begin("silence")
        delays.append(wait_for("no_signal"))
        faults.clear()
        wait_for("ok", "alert")
    print(f"no_signal after {min(delays):.2f} to {max(delays):.2f} s")
    faults.begin("unplug")
    time.sleep(SETTLE_SECONDS)
    print("unplugged:", steady_cost())
    faults.clear()
    wait_for("ok", "alert")
    began = time.monotonic()
    process.send_signal(signal.SIGINT)
    process.communicate()
    print(f"stopped {time.monotonic() - began:.2f} s after SIGINT, status {process.returncode}")


if __name__ == "__main__":
    main()
