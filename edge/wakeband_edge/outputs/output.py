"""The interface of every output."""

from abc import ABC, abstractmethod
from typing import Literal

from wakeband_bridge.errors import InputError
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.notice import Notice


class Output(ABC):
    """A destination for notices. It gets a thread of its own, so `send` may block or fail."""

    name: str
    """What messages call it. It must hold no secret."""
    takes: Literal["everything", "events", "latest"]
    """Every notice, only those with events, or only the newest at any moment."""
    batch = 1
    """How many routine notices may gather before its thread is woken. An event never waits."""
    instant = False
    """Whether `send` can neither block nor fail, and so needs no thread."""

    @property
    def trouble(self) -> str | None:
        """Why it does not work, if it has found that out other than in `send`."""
        return None

    @abstractmethod
    def send(self, notice: Notice) -> None:
        """Deliver the notice, or raise. Events are then tried again, unless it was `Refused`."""

    def send_at_once(self, notice: Notice) -> bool:
        """Deliver it on the deciding thread if that can neither block nor fail, else say False."""
        if self.instant:
            self.send(notice)
        return self.instant

    def listen(self, event: StreamInfo | Chunk) -> None:  # noqa: B027 (most outputs need no EEG)
        """Take the raw stream. This runs on the deciding thread, and must not block or fail."""

    def start(self) -> None:  # noqa: B027 (most outputs have no way to)
        """Show the wearer that the monitor has started."""

    def announce(self, cue: Cue) -> None:  # noqa: B027 (most outputs have no way to)
        """Play one cue to its end, or raise OSError. The output follows no notices after this."""

    def test(self, notice: Notice) -> str:
        """Deliver a test and say what was done, or raise."""
        self.send(notice)
        return "it took a message with the event `test`"

    def close(self) -> None:  # noqa: B027 (most outputs hold nothing)
        """Release what the output holds."""


class OutputUnavailable(InputError):
    """Raised when an output's device is missing or in use. The monitor can go on without it."""


class Refused(Exception):
    """Raised by an output when sending this notice again would not help."""


class ReaderClosed(Exception):
    """Raised when an output's reader has gone, so that it will never take another notice."""


class Controls:
    """The wearer's controls, which any thread may use. Without a monitor they do nothing."""

    @property
    def muted(self) -> bool:
        return False

    def acknowledge(self) -> None:
        """Answer the standing alert or check."""

    def set_muted(self, muted: bool) -> None:
        """Silence the alarm for a while, or end that."""

    def recalibrate(self) -> bool:
        """Learn the baseline anew. False if the bundle has none."""
        return False

    def mark_false(self) -> bool:
        """Mark the standing or latest alert as false. False if there has been none."""
        return False

    def calibrate(self) -> bool:
        """Ask for the guided test of the alarm, or confirm it. False if it cannot run now."""
        return False
