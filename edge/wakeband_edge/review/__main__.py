"""Print the live page's view of past drives. As a process of its own, it delays no decision."""

import os
import sys
from pathlib import Path

_NEWEST_PARTS = 2
_MOST_PERIODS = 30
_NICENESS = 3
"""It yields to the monitor. At 19 it would wait for minutes behind any other busy program."""


def main(log: Path) -> None:
    if os.name == "posix":
        os.setpriority(os.PRIO_PROCESS, 0, max(os.nice(0), _NICENESS))
    from wakeband_edge.review.drives import review_log
    from wakeband_edge.review.page import render

    sys.stdout.buffer.write(render(review_log(log, _NEWEST_PARTS), _MOST_PERIODS))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
