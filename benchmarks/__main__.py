"""Run the benchmarks one after another. Leave the machine idle meanwhile.

usage: WAKEBAND_DATA=FOLDER python -m benchmarks [NAME ...]
       WAKEBAND_DATA=FOLDER python -m benchmarks NAME [ARGUMENT ...]

The second form passes one benchmark its own arguments, as in `accuracy --splits 3`.
`python -m tools.gather_data FOLDER` builds the data.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

_HELPERS = ("__main__", "live_peers")
NAMES = [
    path.stem
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if path.stem not in _HELPERS and '__name__ == "__main__"' in path.read_text("utf-8")
]


def main(words):
    usage = f"{__doc__}\nNames: {' '.join(NAMES)}"
    if words[:1] in (["-h"], ["--help"]):
        return print(usage)
    if words and words[0] not in NAMES:
        sys.exit(f"There is no benchmark {words[0]}.\n\n{usage}")
    runs = [[name] for name in words or NAMES] if set(words) <= set(NAMES) else [words]
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name, *arguments in runs:
        print("\n====", name, *arguments, flush=True)
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *arguments]):
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
