"""Print decisions to standard output, as lines for people or as lines of JSON."""

import contextlib
import json
import math
import os
import select
import shutil
import stat
import sys

from wakeband_edge.monitor.decision import Decision, Prompt
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import Announcer
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.terminal import printable, write_now

_ERASE_LINE = "\r\x1b[K"
_BELL = "\a"
_COLOURS = {"ok": "32", "alert": "1;31", "calibrating": "36"}
_WARNING_COLOUR = "1;33"
_EVENT_TEXTS = {
    "cleared": "the alert has cleared",
    "alert_unwatched": "the alarm no longer sounds, as the monitor is blind",
    "answered": "the check was answered",
    "marked_false": "marked as a false alert",
    "take_a_break": "long blinks: take a break",
    "baseline_refused": "that baseline did not look awake: keep your eyes open",
    "baseline_replaced": "a calmer baseline is now in use",
}
_MENTION_EVERY = 300.0
"""Seconds between two lines that stay and that tell of no more than a blink or the like."""

_encode = json.JSONEncoder(check_circular=False).encode


class Console(Output):
    name = "the console"
    takes = "everything"

    def __init__(self, *, live: bool) -> None:
        terminal = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._animated = terminal and live
        self._coloured = terminal and not os.environ.get("NO_COLOR")
        self._mentioned_at = -math.inf
        self._prompt: Prompt | None = None
        self._announcer = Announcer()
        self._heard = rhythms.QUIET

    def send_at_once(self, notice: Notice) -> bool:
        return not (self._animated or self._deserves_a_line(notice))

    def send(self, notice: Notice) -> None:
        start = _ERASE_LINE + _BELL * self._rings(notice) if self._animated else ""
        if self._deserves_a_line(notice):
            if notice.decision.workarounds:
                self._mentioned_at = notice.decision.t
            self._prompt = notice.decision.prompt
            write_now(sys.stdout, f"{start}{self._paint(_line(notice), notice)}\n")
        elif self._animated:
            line = _line(notice)[: shutil.get_terminal_size().columns - 1]
            write_now(sys.stdout, f"{start}{self._paint(line, notice)}\r")

    def _rings(self, notice: Notice) -> bool:
        """Ring once where a speaker would begin an alarm, a warning or a cue."""
        before, self._heard = self._heard, rhythms.sound_rhythm(notice)
        cued = any(cue.rhythm for cue in self._announcer.cues(notice))
        return cued or self._heard not in (before, rhythms.QUIET)

    def _deserves_a_line(self, notice: Notice) -> bool:
        decision = notice.decision
        due = decision.workarounds and decision.t - self._mentioned_at >= _MENTION_EVERY
        return bool(notice.events or due or decision.prompt not in (None, self._prompt))

    def _paint(self, line: str, notice: Notice) -> str:
        state = "alert" if notice.decision.urgent else notice.decision.state
        colour = _COLOURS.get(state, _WARNING_COLOUR)
        return f"\x1b[{colour}m{line}\x1b[0m" if self._coloured else line


def _line(notice: Notice) -> str:
    minutes, seconds = divmod(int(notice.decision.t), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}  {describe(notice)}"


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


def describe(notice: Notice) -> str:
    """Describe a notice in one line that is safe on a terminal."""
    decision, label = notice.decision, notice.alert_label
    if len(decision.detectors) > 1 and decision.alert_level:
        label = _alerting(decision)
    parts = []
    if notice.stopped:
        parts.append("STOPPED      not monitoring")
    elif decision.score is None:
        state = "standby" if decision.standby else decision.state.replace("_", " ")
        if decision.vigilance == "unresponsive":
            state = "unresponsive"
        parts.append(f"{state.upper():<12} {decision.reason}")
        if decision.standby:
            parts.append("nothing is being monitored")
        if decision.alert_level:
            parts.append(f"the alert for {label} stands, level {decision.alert_level}")
    elif decision.alert_level:
        parts.append(f"ALERT        {label} {decision.score:.0%}, level {decision.alert_level}")
    else:
        parts.append(f"OK           {label} {decision.score:.0%}")
    if 0 < len(notice.blind_detectors) < len(decision.detectors):
        parts.append(f"blind: {', '.join(each.name for each in notice.blind_detectors)}")
    parts += [_EVENT_TEXTS[event] for event in notice.events if event in _EVENT_TEXTS]
    if decision.vigilance == "check":
        parts.append("BLINK TWICE, or press Enter")
    if decision.acknowledged:
        parts.append("acknowledged")
    if decision.muted:
        parts.append("muted")
    if decision.workarounds:
        parts.append(", ".join(decision.workarounds))
    elif "restored" in notice.events:
        parts.append("nothing to work around any more")
    if "output_recovered" in notice.events and not notice.failed_outputs:
        parts.append("every output works again")
    parts += warnings(notice)
    if notice.battery is not None and not notice.battery_low:
        parts.append(f"battery {notice.battery:g}%")
    if decision.prompt:
        parts.append(decision.prompt.text)
    return printable("; ".join(parts))


def _alerting(decision: Decision) -> str:
    """Name each label that alerts, with its detectors. The leader's comes last, by its score."""
    names: dict[str, list[str]] = {}
    for each in sorted(
        decision.detectors, key=lambda each: each.alert_label == decision.alert_label
    ):
        if each.alerting:
            names.setdefault(each.alert_label, []).append(each.name)
    return " and ".join(
        label if own == [label] else f"{label} ({', '.join(own)})" for label, own in names.items()
    )


def warnings(notice: Notice) -> list[str]:
    """List what needs the wearer's attention besides the state."""
    texts = [f"{name} has failed" for name in notice.failed_outputs]
    if notice.battery_low:
        texts.append("battery low" + (f", {notice.battery:g}%" if notice.battery else ""))
    return texts
