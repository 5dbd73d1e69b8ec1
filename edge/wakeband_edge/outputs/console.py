"""A line for each change, and on a terminal a last line that follows the present."""

import math
import os
import shutil
import sys

from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.terminal import write_now
from wakeband_edge.outputs.wording import describe

_ERASE_LINE = "\r\x1b[K"
_BELL = "\a"
_COLOURS = {"ok": "32", "alert": "1;31", "calibrating": "36"}
_WARNING_COLOUR = "1;33"
_CALLS_FOR_ATTENTION = frozenset(
    {"alert", "escalated", "reminder", "no_signal", "output_failed", "battery_low"}
)
_MENTION_EVERY = 300.0
"""Seconds between two lines that stay and that tell of no more than a blink or the like."""


class Console(Output):
    name = "the console"
    takes = "everything"

    def __init__(self, *, live: bool) -> None:
        terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._animated = terminal and live
        self._coloured = terminal and not os.environ.get("NO_COLOR")
        self._mentioned_at = -math.inf

    def send_at_once(self, notice: Notice) -> bool:
        return not (self._animated or self._deserves_a_line(notice))

    def send(self, notice: Notice) -> None:
        if self._deserves_a_line(notice):
            if notice.decision.workarounds:
                self._mentioned_at = notice.decision.t
            text = self._paint(_line(notice), notice) + "\n"
            if self._animated:
                rings = not (
                    notice.decision.muted or _CALLS_FOR_ATTENTION.isdisjoint(notice.events)
                )
                text = _ERASE_LINE + _BELL * rings + text
            write_now(sys.stdout, text)
        elif self._animated:
            line = _line(notice)[: shutil.get_terminal_size().columns - 1]
            write_now(sys.stdout, f"{_ERASE_LINE}{self._paint(line, notice)}\r")

    def _deserves_a_line(self, notice: Notice) -> bool:
        due = notice.decision.t - self._mentioned_at >= _MENTION_EVERY
        return bool(notice.events or (due and notice.decision.workarounds))

    def _paint(self, line: str, notice: Notice) -> str:
        colour = _COLOURS.get(notice.decision.state, _WARNING_COLOUR)
        return f"\x1b[{colour}m{line}\x1b[0m" if self._coloured else line


def _line(notice: Notice) -> str:
    minutes, seconds = divmod(int(notice.decision.t), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}  {describe(notice)}"
