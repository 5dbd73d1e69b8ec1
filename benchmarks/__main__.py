"""Run the benchmarks one after another. Leave the machine idle meanwhile.

usage: WAKEBAND_DATA=FOLDER python -m benchmarks [NAME ...]
"""

import argparse
import os
import platform
import subprocess
import sys

NAMES = (
    "edge_features edge_step live searches swarms training accuracy road_test eyelids models "
    "sleeper tuning reading soak"
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {NAMES}")
    names = parser.parse_args().names or NAMES.split()
    if unknown := set(names) - set(NAMES.split()):
        parser.error(f"unknown benchmark {min(unknown)}; choose from {NAMES}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in names:
        print(f"\n==== {name}", flush=True)
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]):
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
