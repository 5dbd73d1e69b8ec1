"""A line of JSON for each decision, on standard output."""

import contextlib
import json
import os
import select
import stat
import sys

from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.terminal import write_now

_encode = json.JSONEncoder(check_circular=False).encode


class JsonLines(Output):
    name = "standard output"
    takes = "everything"

    def __init__(self) -> None:
        self._pipe: int | None = None
        """Standard output's pipe, opened anew so that it alone never blocks."""
        with contextlib.suppress(OSError):
            number = sys.stdout.fileno()
            if sys.platform == "linux" and stat.S_ISFIFO(os.fstat(number).st_mode):
                self._pipe = os.open(f"/proc/self/fd/{number}", os.O_WRONLY | os.O_NONBLOCK)

    def send(self, notice: Notice) -> None:
        if not notice.stopped:
            write_now(sys.stdout, _encode(notice.to_dict()) + "\n")

    def send_at_once(self, notice: Notice) -> bool:
        if self._pipe is None or notice.stopped:
            return False
        line = (_encode(notice.to_dict()) + "\n").encode()
        try:  # a pipe takes this much whole or not at all
            return len(line) <= select.PIPE_BUF and os.write(self._pipe, line) > 0
        except OSError:
            return False

    def close(self) -> None:
        if self._pipe is not None:
            os.close(self._pipe)
