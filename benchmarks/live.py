"""What the whole `wakeband run` process costs on emulated headsets, beside its peers. Linux only.

usage: python -m benchmarks.live [HEADSET ...] [--seconds 30] [--outages] [--against CHECKOUT]

The programs run at the same time and in real time, each on an emulator of its own. wakeband runs
the headset's built-in model and prints --json into a pipe. Flags of `run` are passed on.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from wakeband_bridge.emulators import Emulator
from wakeband_bridge.emulators.bluetooth import BlueZEmulator, emulated_muse
from wakeband_bridge.emulators.cortex import CortexEmulator
from wakeband_bridge.emulators.cyton import CytonEmulator
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_edge.bundle.bundle import Bundle

# Each headset's electrodes and built-in model, and BrainFlow's board.
KINDS = {
    "cyton": ("cyton", "cyton"),
    "muse": ("muse", "muse_2"),
    "athena": ("muse", "muse_s_athena"),
    "epoc": ("epoc", None),
}
PEERS = Path(__file__).with_name("live_peers.py")
PACKAGE_FOLDERS = (".", "trainer", "edge", "firmware_bridge", "cython_ext")
SETTLE_SECONDS = 2
SILENCES = 5
VERDICTS = ("ok", "alert")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("headsets", nargs="*", metavar="HEADSET", help=f"{', '.join(KINDS)} (default: cyton muse)")
    add("--seconds", type=float, default=30, help="of each steady measurement")
    add("--outages", action="store_true", help="also time lost signal, and unplug the headset")
    add("--against", type=Path, metavar="CHECKOUT", help="also run this one, with built kernels")
    arguments, flags = parser.parse_known_args()
    if unknown := set(arguments.headsets) - set(KINDS):
        parser.error(f"unknown headset {min(unknown)}; choose from {', '.join(KINDS)}")
    if arguments.against and not (arguments.against / "wakeband").is_dir():
        parser.error(f"{arguments.against} is no checkout of wakeband")
    for headset in arguments.headsets or ("cyton", "muse"):
        with ExitStack() as stack:
            programs = start_all(stack, headset, flags, arguments.against)
            print_table(headset, programs, arguments.seconds)
            if arguments.outages:
                measure_outages(programs["wakeband"], arguments.seconds)


def start_all(
    stack: ExitStack, headset: str, flags: list[str], against: Path | None
) -> dict[str, "Program"]:
    kind, board = KINDS[headset]
    bundle = Bundle.load(f"builtin:eyes-{kind}")
    run = ["-m", "wakeband", "run", f"builtin:eyes-{kind}", "--json", *flags, "--source"]
    names = ["wakeband", "with a log and the page"]
    names += ["through BrainFlow", "BrainFlow's pipeline"] if board else []
    names += ["the floor"] if headset == "cyton" else []
    names += ["the other checkout"] if against else []
    programs = {}
    for name in names:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        emulator, source, variables = start_emulator(stack, headset, folder)
        port = getattr(emulator, "port", "")
        words = {
            "with a log and the page": [*run, *source, "--log", folder / "log", "--web", 0],
            "through BrainFlow": [*run, f"brainflow:{board}:{port}"],
            "BrainFlow's pipeline": [
                *(PEERS, "brainflow", f"{board}_board".upper(), port),
                *(bundle.signal.hop, *bundle.channels),
            ],
            "the floor": [PEERS, "floor", port],
        }.get(name, [*run, *source])
        if against and name == "the other checkout":
            paths = (str(against.absolute() / each) for each in PACKAGE_FOLDERS)
            variables["PYTHONPATH"] = os.pathsep.join(paths)
        programs[name] = stack.enter_context(running(words, variables, emulator))
    return programs


def start_emulator(
    stack: ExitStack, headset: str, folder: Path
) -> tuple[Emulator, list[object], dict[str, str]]:
    """Returns it, the words for --source, and the variables that its reader needs."""
    layout = HEADSETS[KINDS[headset][0]]
    signal = EmulatedSignal(layout.electrodes, layout.rate, nodding=True)
    if headset == "cyton":
        cyton = stack.enter_context(CytonEmulator(folder / "cyton", signal))
        return cyton, [f"cyton:{cyton.port}"], {}
    if headset == "epoc":
        cortex = stack.enter_context(CortexEmulator(signal))
        files = ["--emotiv-ca", cortex.ca_file, "--emotiv-credentials", cortex.credentials_file]
        variables = {"STATE_DIRECTORY": str(folder)}
        return cortex, ["emotiv", "--emotiv-url", cortex.url, *files], variables
    muse = emulated_muse("athena" if headset == "athena" else "2", signal)
    bluez = stack.enter_context(BlueZEmulator([muse]))
    return bluez, ["muse"], {"DBUS_SYSTEM_BUS_ADDRESS": bluez.address}


def print_table(headset: str, programs: dict[str, "Program"], seconds: float) -> None:
    for program in programs.values():
        program.wait_for(*VERDICTS)
    costs = steady_costs(list(programs.values()), seconds)
    print(f"\n{headset:24} % of a core  x wakeband  MB (peak)  wake-ups/s")
    for (name, program), (share, wake_ups, size) in zip(programs.items(), costs, strict=True):
        program.wait_for(*VERDICTS)  # one that had stopped would seem cheap
        ratio = share / costs[0][0]
        print(f"{name:24} {100 * share:11.3f} {ratio:11.2f} {size:10.1f} {wake_ups:11.1f}")


def measure_outages(program: "Program", seconds: float) -> None:
    faults, delays = program.emulator.faults, []
    for index in range(SILENCES):
        program.wait_for(*VERDICTS)
        time.sleep(0.5 * index / SILENCES)  # so that they begin at different points of a hop
        faults.begin("silence")
        delays.append(program.wait_for("no_signal"))
        faults.clear()
    print(f"no_signal after {min(delays):.2f} to {max(delays):.2f} s")
    faults.begin("unplug")
    [(share, wake_ups, _)] = steady_costs([program], seconds)
    print(f"unplugged: {share:.2%} of a core, {wake_ups:.1f} wake-ups a second")


class Program:
    """A process whose JSON lines are read from a pipe as they come."""

    def __init__(self, process: subprocess.Popen, emulator: Emulator) -> None:
        self.emulator, self._process, self._state = emulator, process, None
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def wait_for(self, *states: str) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        while self._state not in states:
            if self._process.poll() is not None:
                sys.exit(f"It ended: {self._process.args}\n{self._process.stderr.read().decode()}")
            if time.monotonic() - began > 120:
                sys.exit(f"It stays at {self._state}: {self._process.args}")
            time.sleep(0.01)
        return time.monotonic() - began

    def usage(self) -> np.ndarray:
        """CPU seconds, wake-ups and peak megabytes so far, with those of its children."""
        pid = self._process.pid
        children = (path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
        return np.sum([usage(each) for each in (pid, *map(int, " ".join(children).split()))], 0)

    def _read(self) -> None:
        for line in self._process.stdout:
            self._state = json.loads(line)["state"]


@contextmanager
def running(
    words: list[object], variables: dict[str, str], emulator: Emulator
) -> Iterator[Program]:
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-P", *map(str, words)]
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as process:
        program = Program(process, emulator)
        try:
            yield program
        finally:
            process.terminate()
            program.reader.join()


def steady_costs(programs: list[Program], seconds: float) -> np.ndarray:
    """Each one's share of a core, wake-ups a second and peak of resident megabytes."""
    time.sleep(SETTLE_SECONDS)
    before = np.array([program.usage() for program in programs])
    time.sleep(seconds)
    after = np.array([program.usage() for program in programs])
    return np.column_stack([(after - before)[:, :2] / seconds, after[:, 2]])


def usage(pid: int) -> tuple[float, int, float]:
    """Wake-ups are those of the threads that last. One that connects and ends is not counted."""
    # The process's CPU clock, as clock_getcpuclockid(3) numbers it. /proc has only ticks.
    cpu = time.clock_gettime(~pid << 3 | 2)
    folder = Path(f"/proc/{pid}")
    waits = sum(status(each, "voluntary_ctxt_switches") for each in (folder / "task").iterdir())
    return cpu, waits, status(folder, "VmHWM") * 1024 / 1e6


def status(folder: Path, key: str) -> int:
    try:
        return int((folder / "status").read_text().partition(f"\n{key}:")[2].split()[0])
    except (FileNotFoundError, ProcessLookupError):
        return 0


if __name__ == "__main__":
    main()
