"""Run the benchmarks one after another. Leave the machine idle meanwhile.

usage: WAKEBAND_DATA=FOLDER python -m benchmarks [NAME ...]
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path

import wakeband
from benchmarks.accuracy import data_folder
from wakeband_bridge.simulation import write_study

NAMES = (
    "edge_features edge_step live_cyton bluetooth searches swarms training release accuracy "
    "road_test models reading soak"
)


def arguments_of(name, folder):
    """A bundle for those that need one. The soak's must follow the simulated wearer's load."""
    bundle = folder / "model.wakeband"
    if name == "live_cyton":
        wakeband.train(data_folder() / "eegmat/manifest.csv", bundle, headset="cyton")
    elif name == "bluetooth":
        study = write_study(folder / name, people=4, seconds=30, seed=0)
        wakeband.train(
            study, bundle, headset="muse", search="none", features="bands", max_features=20
        )
    elif name == "soak":
        wakeband.train(write_study(folder, people=8, seconds=60, seed=0), bundle)
    else:
        return []
    return [bundle]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {NAMES}")
    names = parser.parse_args().names or NAMES.split()
    if unknown := set(names) - set(NAMES.split()):
        parser.error(f"unknown benchmark {min(unknown)}; choose from {NAMES}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            print(f"\n==== {name}", flush=True)
            words = arguments_of(name, Path(folder))
            if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *words]):
                failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
