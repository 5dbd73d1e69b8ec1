"""Stream time for a live source, which owes nothing to a device's or the wall's clock."""

import sys
import time

from wakeband_bridge.sources.device import Block
from wakeband_bridge.stream import Chunk, Silence, samples_lost

_SHORT_LOSS = 0.1


def now() -> float:
    """Monotonic seconds, which on Linux go on while the computer is suspended."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Timeline:
    """Counts samples while they flow, and the seconds of a monotonic clock while they do not."""

    def __init__(self, moment: float) -> None:
        self._time = 0.0
        self._moment = moment
        """When the stream's time was `_time`."""
        self._interruption: str | None = None
        self._begun = False
        self._unbroken_since = 0.0

    @property
    def unbroken_seconds(self) -> float:
        """Since the last gap that is too long to fill in, where a reader's windows begin anew."""
        return self._time - self._unbroken_since

    def interrupt(self, reason: str) -> None:
        """The next samples do not follow the last."""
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
            arrived = sum(block.n_times for block in blocks) / rate
            self._time += max(0.0, moment - self._moment - arrived)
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
