"""What the whole `wakeband run` process costs on an emulated Cyton, beside two peers. Linux only.

python -m benchmarks.live_cyton model.wakeband [--seconds 20] [--rounds 3] [--daisy] [flags of run]

The programs take turns on one emulator, in real time. Each figure is the median of the rounds.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wakeband_bridge.emulators.cyton import CytonEmulator
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.bundle.bundle import Bundle

SETTLE_SECONDS = 2
SILENCES = 5
VERDICTS = ("ok", "alert")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", help="trained with --headset cyton or daisy")
    parser.add_argument("--seconds", type=float, default=20, help="of each steady measurement")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--daisy", action="store_true")
    arguments, flags = parser.parse_known_args()
    headset, bundle = (
        HEADSETS["daisy" if arguments.daisy else "cyton"],
        Bundle.load(arguments.bundle),
    )
    hop = bundle.signal.hop
    with tempfile.TemporaryDirectory() as folder:
        port, peers = Path(folder, "cyton"), Path(__file__).with_name("live_peers.py")
        run = [
            "-m",
            "wakeband",
            "run",
            arguments.bundle,
            f"--source=cyton:{port}",
            "--json",
            *flags,
        ]
        board = "CYTON_DAISY_BOARD" if arguments.daisy else "CYTON_BOARD"
        programs = {
            "wakeband": run,
            "with a log and the page": [*run, "--log", Path(folder, "log"), "--web", "0"],
            "the floor": [peers, "floor", port],
            "BrainFlow": [peers, "brainflow", board, port, str(hop), *bundle.channels],
        }
        with CytonEmulator(port, EmulatedSignal(headset.electrodes, headset.rate)) as cyton:
            rounds = {name: [] for name in programs}
            for _ in range(arguments.rounds):
                for name, words in programs.items():
                    with running(words) as program:
                        first = program.wait_for(*VERDICTS)
                        rounds[name].append((*steady_cost(program.pid, arguments.seconds), first))
            print_table(rounds, hop)
            with running(run) as program:
                measure_outages(program, cyton.faults, arguments.seconds)


def print_table(rounds: dict[str, list[tuple[float, ...]]], hop: float) -> None:
    rows = {
        name: [*map(statistics.median, zip(*each, strict=True))] for name, each in rounds.items()
    }
    print(f"{'':24} us a hop  x floor  BrainFlow x  MB (peak)  wake-ups/s  starts in")
    floor, brainflow = rows["the floor"][0], rows["BrainFlow"][0]
    for name, (share, megabytes, wake_ups, first) in rows.items():
        print(
            f"{name:24} {share * hop * 1e6:8.0f} {share / floor:8.1f} "
            f"{brainflow / share:12.1f} {megabytes:10.1f} {wake_ups:11.1f} {first:8.1f} s"
        )


def measure_outages(program: "Program", faults, seconds: float) -> None:
    delays = []
    for index in range(SILENCES):
        program.wait_for(*VERDICTS)
        time.sleep(0.5 * index / SILENCES)  # so that they begin at different points of a hop
        faults.begin("silence")
        delays.append(program.wait_for("no_signal"))
        faults.clear()
    print(f"no_signal after {min(delays):.2f} to {max(delays):.2f} s")
    faults.begin("unplug")
    share, _, wake_ups = steady_cost(program.pid, seconds)
    print(f"unplugged: {share:.2%} of a core, {wake_ups:.1f} wake-ups a second")
    faults.clear()


class Program:
    """A process whose JSON lines are read from a pipe as they come."""

    def __init__(self, process: subprocess.Popen) -> None:
        self.pid, self._process, self._state = process.pid, process, None
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def wait_for(self, *states: str) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        while self._state not in states:
            if self._process.poll() is not None:
                sys.exit(f"It ended: {self._process.args}\n{self._process.stderr.read().decode()}")
            time.sleep(0.01)
        return time.monotonic() - began

    def _read(self) -> None:
        for line in self._process.stdout:
            self._state = json.loads(line)["state"]


@contextmanager
def running(words: list[object]) -> Iterator[Program]:
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", *map(str, words)], **pipes) as process:
        program = Program(process)
        try:
            yield program
        finally:
            process.terminate()
            program.reader.join()


def steady_cost(pid: int, seconds: float) -> tuple[float, float, float]:
    """The share of a core, the peak of resident megabytes, and the wake-ups a second."""
    time.sleep(SETTLE_SECONDS)
    cpu, waits = cpu_seconds(pid), count_waits(pid)
    time.sleep(seconds)
    cpu, waits = cpu_seconds(pid) - cpu, count_waits(pid) - waits
    peak = int(read_status(Path(f"/proc/{pid}"))["VmHWM"]) * 1024 / 1e6
    return cpu / seconds, peak, waits / seconds


def cpu_seconds(pid: int) -> float:
    """From the process's CPU clock, as clock_getcpuclockid(3) numbers it; /proc has only ticks."""
    return time.clock_gettime(~pid << 3 | 2)


def count_waits(pid: int) -> int:
    """Of the threads that last; one that connects and ends is not counted."""
    total = 0
    for thread in Path(f"/proc/{pid}/task").iterdir():
        try:
            total += int(read_status(thread)["voluntary_ctxt_switches"])
        except (FileNotFoundError, ProcessLookupError):
            continue
    return total


def read_status(folder: Path) -> dict[str, str]:
    rows = (line.split() for line in (folder / "status").read_text().splitlines())
    return {row[0].rstrip(":"): row[1] for row in rows if len(row) > 1}


if __name__ == "__main__":
    main()
