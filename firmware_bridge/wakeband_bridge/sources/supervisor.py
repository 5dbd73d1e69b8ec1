"""The one loop that keeps every live source honest: silence, reconnection and falling behind."""

import logging
import math
import threading

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable
from wakeband_bridge.sources.dialler import Attempt, release
from wakeband_bridge.sources.source import REPEAT_SILENCE, SILENT_AFTER, USUAL_PACE, Events, Wanted
from wakeband_bridge.sources.timeline import Timeline, now
from wakeband_bridge.stream import StreamEvent

CONNECTING = "connecting to "
_FIRST_DELAY = 0.25
_LONGEST_DELAY = 2.0
_BEHIND_AFTER = 1.0
"""Seconds between two reads beyond which what has piled up is too old to decide on."""
_MARGIN = 0.06
"""Seconds by which a read follows the end of a hop, as headsets deliver in bursts."""
_log = logging.getLogger(__name__)


class Supervisor:
    def __init__(self, device: Device, wanted: Wanted) -> None:
        self._device, self._wanted = device, wanted
        self._attempt: Attempt | None = None
        self._connection: Connection | None = None
        self._delay = _FIRST_DELAY
        self._problem: str | None = None
        """Why there is no connection that delivers. Each new one is logged."""
        self._has_delivered = self._after_stall = False
        self._connected_at = self._read_at = self._heard_at = now()
        self._silence_at = -math.inf
        self._timeline = Timeline(self._heard_at)

    def events(self, pace: float, stop: threading.Event) -> Events:
        self._attempt = Attempt(self._device, self._wanted)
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
        """Waking costs more than deciding, so a long hop is read once, just after it ends."""
        period = min(pace, USUAL_PACE)
        if pace > USUAL_PACE and self._heard_at == self._read_at:
            period = pace - self._timeline.unbroken_seconds % pace + _MARGIN
        return max(period / 10, self._read_at + period - now())

    def _await(self, attempt: Attempt, pace: float) -> list[StreamEvent]:
        try:
            self._connection = attempt.wait(pace)
        except (Unavailable, OSError, InputError) as error:
            self._redial(error)
        if self._connection is None:
            reason = self._problem or CONNECTING + self._device.name
            return self._silence(now(), reason, at_once=self._problem is not None)
        self._attempt = None
        self._connected_at = self._read_at = now()
        self._timeline.interrupt("the source reconnected")
        # Connections that open and never deliver must not hide the silence.
        return [self._connection.info, *self._silence(now(), self._problem or self._quiet)]

    def _read(self, connection: Connection, leeway: float) -> list[StreamEvent]:
        try:
            blocks = [block for block in connection.read() if block.n_times]
        except (Unavailable, OSError, InputError) as error:
            return self._silence(now(), self._redial(error), at_once=True)
        moment = now()
        away, self._read_at = moment - self._read_at, moment
        if not blocks:
            if moment - max(self._heard_at, self._connected_at) > self._device.reconnect_after:
                self._redial(Unavailable(self._quiet))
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
        return [*self._timeline.place(blocks, rate, moment)]

    def _hear(self, moment: float, name: str) -> None:
        if self._problem or not self._has_delivered:
            _log.info("Receiving from %s.", name)
        self._heard_at, self._has_delivered = moment, True
        self._delay, self._problem = _FIRST_DELAY, None

    def _skip(self, moment: float, reason: str) -> list[StreamEvent]:
        _log.warning("%s: %s.", self._device.name, reason)
        self._after_stall = True
        self._timeline.interrupt(reason)
        return [self._timeline.silence(moment, reason)]

    def _silence(self, moment: float, reason: str, *, at_once: bool = False) -> list[StreamEvent]:
        if not at_once and moment - self._heard_at < SILENT_AFTER:
            return []
        if self._silence_at > self._heard_at and moment - self._silence_at < REPEAT_SILENCE:
            return []
        self._silence_at = moment
        return [self._timeline.silence(moment, reason)]

    def _redial(self, error: Exception) -> str:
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
        self._attempt = Attempt(self._device, self._wanted, delay, previous)
        self._delay = min(2 * self._delay, _LONGEST_DELAY)
        return problem

    @property
    def _quiet(self) -> str:
        return f"no samples from {self._device.name}"


def _seconds(blocks: list[Block], rate: float) -> float:
    return sum(block.n_times for block in blocks) / rate
