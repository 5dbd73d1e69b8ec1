"""What the whole `wakeband run` process costs on emulated headsets, beside its peers. Linux only.

usage: python -m benchmarks.live [HEADSET ...] [--seconds 60] [--outages] [--no-peers]
                                 [--against OTHER]

The programs run at the same time and in real time, each on an emulator of its own, whose wearer
stays awake. wakeband runs the headset's built-in model. Flags of `run` are passed on.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks import live_setup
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
ADVISED, PAGE_CLOSED, BARE = "the advised set-up", "with the page closed", "only --json"
OTHER = "the other, only --json"
SETTLE_SECONDS = 10
"""Long enough for the speaker to have said that the monitor is watching."""
SILENCES = 5
VERDICTS = ("ok", "alert")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("headsets", nargs="*", metavar="HEADSET", help=f"{', '.join(KINDS)} (default: cyton muse)")
    add("--seconds", type=float, default=60, help="of each steady measurement")
    add("--outages", action="store_true", help="also measure an alarm and lost signal")
    add("--no-peers", action="store_true", help="leave out BrainFlow, which needs an idle machine")
    add("--against", type=Path, metavar="OTHER", help="a virtual environment or a built checkout")
    arguments, flags = parser.parse_known_args()
    if unknown := set(arguments.headsets) - set(KINDS):
        parser.error(f"unknown headset {min(unknown)}; choose from {', '.join(KINDS)}")
    against = arguments.against and arguments.against.absolute()
    if against and not any((against / each).exists() for each in ("bin/wakeband", "wakeband")):
        parser.error(f"{against} is neither an install nor a checkout of wakeband")
    for headset in arguments.headsets or ("cyton", "muse"):
        with ExitStack() as stack:
            programs = start_all(stack, headset, flags, against, peers=not arguments.no_peers)
            print_table(headset, programs, arguments.seconds)
            if arguments.outages:
                measure_outages(programs[ADVISED], arguments.seconds)


def start_all(
    stack: ExitStack, headset: str, flags: list[str], against: Path | None, *, peers: bool
) -> dict[str, "Program"]:
    kind, board = KINDS[headset]
    bundle = Bundle.load(f"builtin:eyes-{kind}")
    run = ["run", f"builtin:eyes-{kind}", *flags, "--source"]
    names = [ADVISED, PAGE_CLOSED, BARE, *[OTHER] * bool(against)]
    names += ["through BrainFlow", "BrainFlow's pipeline"] if board and peers else []
    names += ["the floor"] if headset == "cyton" else []
    programs = {}
    for name in names:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        layout = HEADSETS[kind]
        signal = EmulatedSignal(layout.electrodes, layout.rate, nodding=True)
        signal.wearer.act("open")
        emulator, source, variables = start_emulator(stack, headset, signal, folder)
        port, python = getattr(emulator, "port", ""), sys.executable
        words = {
            "through BrainFlow": ["-m", "wakeband", *run, f"brainflow:{board}:{port}", "--json"],
            "BrainFlow's pipeline": [
                *(PEERS, "brainflow", f"{board}_board".upper(), port),
                *(bundle.signal.hop, *bundle.channels),
            ],
            "the floor": [PEERS, "floor", port],
        }.get(name, ["-m", "wakeband", *run, *source, "--json"])
        if name in (ADVISED, PAGE_CLOSED):
            setup, more = live_setup.advised(stack, folder, phone=name == ADVISED)
            words, variables = ["-c", live_setup.LAUNCHER, *run, *source, *setup], variables | more
        elif name == OTHER and (against / "bin/wakeband").exists():
            python, variables["PYTHONPATH"] = against / "bin/python", ""
        elif name == OTHER:
            variables["PYTHONPATH"] = os.pathsep.join(str(against / at) for at in PACKAGE_FOLDERS)
        command = [python, "-P", *words]
        programs[name] = stack.enter_context(running(command, variables, emulator, signal))
    return programs


def start_emulator(
    stack: ExitStack, headset: str, signal: EmulatedSignal, folder: Path
) -> tuple[Emulator, list[object], dict[str, str]]:
    """Returns it, the words for --source, and the variables that its reader needs."""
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
    print(f"\n{headset:24} % of a core  x advised   MB (peak)  wake-ups/s")
    for (name, program), (share, wake_ups, size) in zip(programs.items(), costs, strict=True):
        program.wait_for(*VERDICTS)  # one that had stopped would seem cheap
        ratio = share / costs[0][0]
        row = f"{name:24} {100 * share:11.3f} {ratio:11.2f} {size:10.1f} {wake_ups:11.1f}"
        unsteady = ", ".join(sorted(program.states - {"ok"}))
        print(row + (f"  (unsteady: {unsteady}. Is the machine busy?)" if unsteady else ""))


def measure_outages(program: "Program", seconds: float) -> None:
    faults, delays = program.emulator.faults, []
    program.signal.wearer.act("closed")
    program.wait_for("alert")
    [(share, wake_ups, _)] = steady_costs([program], seconds)
    print(f"in an alarm: {share:.2%} of a core, {wake_ups:.1f} wake-ups a second")
    program.signal.wearer.act("open")
    for index in range(SILENCES):
        program.wait_for("ok")
        time.sleep(0.5 * index / SILENCES)  # so that they begin at different points of a hop
        faults.begin("silence")
        delays.append(program.wait_for("no_signal"))
        faults.clear()
    print(f"no_signal after {min(delays):.2f} to {max(delays):.2f} s")
    faults.begin("unplug")
    program.wait_for("standby")
    [(share, wake_ups, _)] = steady_costs([program], seconds)
    print(f"unplugged, in standby: {share:.2%} of a core, {wake_ups:.1f} wake-ups a second")


class Program:
    """A process whose lines, of JSON or of the console, are read from a pipe as they come."""

    def __init__(
        self, process: subprocess.Popen, emulator: Emulator, signal: EmulatedSignal
    ) -> None:
        self.emulator, self.signal, self._process, self._state = emulator, signal, process, None
        self.states: set[str] = set()
        """Those that it has shown since the measurement began."""
        self.reader = threading.Thread(target=self._read)
        self.reader.start()

    def wait_for(self, *states: str) -> float:
        """Returns the seconds that it took."""
        began = time.monotonic()
        while self._state not in states:
            if self._process.poll() is not None:
                sys.exit(f"It ended: {self._process.args}\n{self._process.stderr.read().decode()}")
            if time.monotonic() - began > 120:
                print(f"It stays at {self._state}.", file=sys.stderr)
                self._process.kill()
                self._process.wait()
            time.sleep(0.01)
        return time.monotonic() - began

    def usage(self) -> np.ndarray:
        """CPU seconds, wake-ups and peak megabytes so far, with those of its children."""
        pid = self._process.pid
        children = (path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children"))
        return np.sum([usage(each) for each in (pid, *map(int, " ".join(children).split()))], 0)

    def _read(self) -> None:
        for line in self._process.stdout:
            if b"has failed" in line:  # an output that does not run would seem cheap
                self._process.terminate()
            if shown := re.match(rb"[\d:]+  ([A-Z]+(?: [A-Z]+)?)", line):
                self._state = shown[1].decode().lower().replace(" ", "_")
            else:
                self._state = json.loads(line)["state"]
            self.states.add(self._state)


@contextmanager
def running(
    words: list[object], variables: dict[str, str], emulator: Emulator, signal: EmulatedSignal
) -> Iterator[Program]:
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, words)), env=os.environ | variables, **pipes) as process:
        program = Program(process, emulator, signal)
        try:
            yield program
        finally:
            process.terminate()
            program.reader.join()


def steady_costs(programs: list[Program], seconds: float) -> np.ndarray:
    """Each one's share of a core, wake-ups a second and peak of resident megabytes."""
    time.sleep(SETTLE_SECONDS)
    for program in programs:
        program.states.clear()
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
