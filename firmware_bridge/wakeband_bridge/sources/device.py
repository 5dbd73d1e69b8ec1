"""Live devices: what a driver implements, and the supervisor that reads and reconnects it."""

import logging
import math
import sys
import threading
import time
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.source import (
    REPEAT_SILENCE,
    SILENT_AFTER,
    USUAL_PACE,
    Events,
    Source,
    Wanted,
)
from wakeband_bridge.stream import Chunk, Samples, Silence, StreamEvent, StreamInfo, samples_lost

CONNECTING = "connecting to "
_FIRST_DELAY = 0.25
_LONGEST_DELAY = 2.0
_BEHIND_AFTER = 1.0
"""Seconds between two reads beyond which what has piled up is too old to decide on."""
_MARGIN = 0.06
"""Seconds by which a read follows the end of a hop, as headsets deliver in bursts."""
_SHORT_LOSS = 0.1
_LONGEST_RELEASE = 15.0
_log = logging.getLogger(__name__)


class Unavailable(Exception):
    """Raised when the device cannot be reached now, but may be later. The wearer sees why."""

    def __init__(self, message: str, *, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after
        """The least seconds to wait, where each attempt has a price."""


@dataclass(slots=True)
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
        """Read all that has arrived, at once. Raise Unavailable or OSError if it is gone."""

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
        return Supervisor(self, wanted).events(pace, stop)


def now() -> float:
    """Return monotonic seconds, which on Linux go on while the computer is suspended."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class StreamClock:
    """Keeps stream time, by counting samples while they flow and seconds while they do not."""

    def __init__(self, moment: float) -> None:
        self._time = 0.0
        self._moment = moment
        """When the stream's time was `_time`."""
        self._interruption: str | None = None
        self._begun = False
        self._unbroken_since = 0.0

    @property
    def unbroken_seconds(self) -> float:
        """The seconds since the last gap that was too long to fill in, where windows begin anew."""
        return self._time - self._unbroken_since

    def interrupt(self, reason: str) -> None:
        """Note that the next samples will not follow on from the last."""
        self._interruption = self._interruption or reason

    def silence(self, moment: float, reason: str) -> Silence:
        self.interrupt("the signal was lost")
        self._time += moment - self._moment
        self._moment, self._begun = moment, True
        return Silence(self._time, reason)

    def place(self, blocks: list[Block], rate: float, moment: float) -> list[Chunk]:
        """Give times to blocks that were read at `moment`."""
        interruption = self._interruption if self._begun else None
        if interruption:
            self._time += max(0.0, moment - self._moment - _seconds(blocks, rate))
        chunks: list[Chunk] = []
        for block in blocks:
            gap = block.gap or (samples_lost(block.lost) if block.lost else None)
            if not chunks and (interruption or not self._begun):
                gap = interruption
            else:
                self._time += block.lost / rate
            if gap and (block.gap or interruption or block.lost > _SHORT_LOSS * rate):
                self._unbroken_since = self._time
            chunks.append(Chunk(block.samples, self._time, gap))
            self._time += block.n_times / rate
        self._moment, self._interruption, self._begun = moment, None, True
        return chunks


class ConnectAttempt:
    """Releases the `previous` connection, waits for `delay` seconds, and connects once."""

    def __init__(
        self, device: Device, wanted: Wanted, delay: float = 0.0, previous: Connection | None = None
    ) -> None:
        self._device = device
        self._cancel = threading.Event()
        self._outcome: Connection | Exception | None = None
        self._thread = threading.Thread(
            target=self._connect, args=(wanted, delay, previous), name="connect", daemon=True
        )
        self._thread.start()

    def wait(self, seconds: float) -> Connection | None:
        """Return the connection, or None while the attempt goes on. Raise what made it fail."""
        self._thread.join(seconds)
        if self._thread.is_alive():
            return None
        outcome, self._outcome = self._outcome, None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def abandon(self) -> None:
        self._cancel.set()
        with suppress(Exception):  # why it failed no longer matters
            if connection := self.wait(_LONGEST_RELEASE):
                release(connection)
        if self._thread.is_alive():
            _log.warning("%s: its driver does not return. Leaving it.", self._device.name)

    def _connect(self, wanted: Wanted, delay: float, previous: Connection | None) -> None:
        try:
            if previous:
                release(previous)
            if not self._cancel.wait(delay):
                self._outcome = self._device.connect(wanted, self._cancel)
        except Exception as error:
            self._outcome = error


def release(connection: Connection) -> None:
    with suppress(Unavailable, OSError):
        connection.close()


class Supervisor:
    """Reads a device, reports its silence, reconnects it, and skips what is too old."""

    def __init__(self, device: Device, wanted: Wanted) -> None:
        self._device, self._wanted = device, wanted
        self._attempt: ConnectAttempt | None = None
        self._connection: Connection | None = None
        self._delay = _FIRST_DELAY
        self._problem: str | None = None
        """Why there is no connection that delivers. Each new one is logged."""
        self._has_delivered = self._after_stall = False
        self._connected_at = self._read_at = self._heard_at = now()
        self._silence_at = -math.inf
        self._clock = StreamClock(self._heard_at)

    def events(self, pace: float, stop: threading.Event) -> Events:
        self._attempt = ConnectAttempt(self._device, self._wanted)
        try:
            while not stop.is_set():
                if self._attempt:
                    yield from self._await(self._attempt, min(pace, USUAL_PACE))
                elif self._connection:
                    pause = self._pause(pace)
                    self._device.wait(self._connection, pause)
                    if not stop.is_set():
                        yield from self._read(self._connection, max(0.0, pause - USUAL_PACE))
        finally:
            if self._attempt:
                self._attempt.abandon()
            if self._connection:
                release(self._connection)

    def _pause(self, pace: float) -> float:
        """Choose the wait before the next read. Waking costs CPU, so a long hop is read once."""
        period = min(pace, USUAL_PACE)
        if pace > USUAL_PACE and self._heard_at == self._read_at:
            period = pace - self._clock.unbroken_seconds % pace + _MARGIN
        return max(period / 10, self._read_at + period - now())

    def _await(self, attempt: ConnectAttempt, pace: float) -> list[StreamEvent]:
        try:
            self._connection = attempt.wait(pace)
        except (Unavailable, OSError, InputError) as error:
            self._reconnect(error)
        if self._connection is None:
            reason = self._problem or CONNECTING + self._device.name
            return self._silence(now(), reason, at_once=self._problem is not None)
        self._attempt = None
        self._connected_at = self._read_at = now()
        self._clock.interrupt("the source reconnected")
        # Connections that open and never deliver must not hide the silence.
        return [self._connection.info, *self._silence(now(), self._problem or self._quiet)]

    def _read(self, connection: Connection, leeway: float) -> list[StreamEvent]:
        try:
            blocks = [block for block in connection.read() if block.n_times]
        except (Unavailable, OSError, InputError) as error:
            return self._silence(now(), self._reconnect(error), at_once=True)
        moment = now()
        away, self._read_at = moment - self._read_at, moment
        if not blocks:
            if moment - max(self._heard_at, self._connected_at) > self._device.reconnect_after:
                self._reconnect(Unavailable(self._quiet))
            return self._silence(moment, self._problem or self._quiet)
        rate, silent = connection.info.rate, self._silence_at > self._heard_at
        piled_up = _seconds(blocks, rate) > _BEHIND_AFTER
        draining, self._after_stall = self._after_stall, False
        self._hear(moment, connection.info.name)
        if away > _BEHIND_AFTER + leeway:
            return self._skip(moment, f"fell {away:.1f} s behind and skipped to the present")
        if piled_up and silent:
            return self._skip(moment, "samples came late; skipped to the present")
        if piled_up and draining:  # a driver's own thread was stalled too, and has caught up
            return []
        return [*self._clock.place(blocks, rate, moment)]

    def _hear(self, moment: float, name: str) -> None:
        if self._problem or not self._has_delivered:
            _log.info("Receiving from %s.", name)
        self._heard_at, self._has_delivered = moment, True
        self._delay, self._problem = _FIRST_DELAY, None

    def _skip(self, moment: float, reason: str) -> list[StreamEvent]:
        _log.warning("%s: %s.", self._device.name, reason)
        self._after_stall = True
        self._clock.interrupt(reason)
        return [self._clock.silence(moment, reason)]

    def _silence(self, moment: float, reason: str, *, at_once: bool = False) -> list[StreamEvent]:
        if not at_once and moment - self._heard_at < SILENT_AFTER:
            return []
        if self._silence_at > self._heard_at and moment - self._silence_at < REPEAT_SILENCE:
            return []
        self._silence_at = moment
        return [self._clock.silence(moment, reason)]

    def _reconnect(self, error: Exception) -> str:
        # Once someone relies on the monitor, an alarm that says why is safer than an exit.
        if isinstance(error, InputError) and not self._has_delivered:
            raise error
        problem = str(error)
        if isinstance(error, OSError):
            problem = f"{self._device.name}: {error.strerror or error}"
        if problem != self._problem:
            _log.warning("%s. Trying again until it answers.", problem.rstrip("."))
        previous, self._connection, self._problem = self._connection, None, problem
        delay = max(self._delay, error.retry_after if isinstance(error, Unavailable) else 0.0)
        self._attempt = ConnectAttempt(self._device, self._wanted, delay, previous)
        self._delay = min(2 * self._delay, _LONGEST_DELAY)
        return problem

    @property
    def _quiet(self) -> str:
        return f"no samples from {self._device.name}"


def _seconds(blocks: list[Block], rate: float) -> float:
    return sum(block.n_times for block in blocks) / rate
