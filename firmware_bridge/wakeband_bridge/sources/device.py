"""What a kind of headset implements: connect, read what has arrived, close."""

import threading
import time
from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

from wakeband_bridge.sources.source import Events, Source, Wanted
from wakeband_bridge.stream import Samples, StreamInfo


class Unavailable(Exception):
    """The device cannot be reached now, but may be later. The message is shown to the wearer."""

    def __init__(self, message: str, *, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after
        """The least seconds to wait, where each attempt has a price."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples as a device delivers them, without any time."""

    samples: Samples
    """Microvolts, shape (n_channels, n_times)."""
    lost: int = 0
    """How many samples are missing before these."""
    gap: str | None = None
    """Why these do not follow the last, where a count of lost samples does not tell it."""

    @property
    def n_times(self) -> int:
        return int(self.samples.shape[1])


class Connection(Protocol):
    """A device that is streaming. One thread at a time uses it, but not always the same."""

    @property
    def info(self) -> StreamInfo: ...

    def read(self) -> list[Block]:
        """All that has arrived, without waiting. Raises Unavailable or OSError if it is gone."""

    def close(self) -> None:
        """Stop the stream and release the device, which may be gone. It may take seconds."""


class Device(Source):
    """A live source. The supervisor keeps its time, reports its silence and reconnects it."""

    live = True
    reconnect_after = 3.0
    """Seconds without a sample after which an open connection is given up."""

    @abstractmethod
    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        """Start the stream. This runs in a thread of its own, and should end once `cancel` is set.

        Raises Unavailable or OSError if waiting may help, and InputError if it cannot.
        """

    def wait(self, connection: Connection, seconds: float) -> None:
        """Pass the time until the next read."""
        time.sleep(seconds)

    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events:
        from wakeband_bridge.sources.supervisor import Supervisor  # which imports this module

        return Supervisor(self, wanted).events(pace, stop)
