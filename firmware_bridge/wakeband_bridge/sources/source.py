"""The interface of every source, and the replay of those that are finite."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from wakeband_bridge.prompts import send_prompt
from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo

Events = Generator[StreamEvent, None, None]
Wanted = tuple[str, ...] | None
"""The electrodes that the reader needs, or None for all that there are."""

SILENT_AFTER = 1.0
"""Seconds without a sample after which a live source reports silence."""
REPEAT_SILENCE = 0.5
USUAL_PACE = 0.25
LONGEST_PACE = 0.5
"""Seconds between reads at which lost signal still shows within two."""
LOW_BATTERY = 15.0
"""Per cent at or below which the wearer is warned."""


class Source(ABC):
    """A headset or a recording, which delivers a stream of events."""

    name: str
    """What messages call it."""
    live: bool
    """Whether it delivers in real time, rather than as fast as it is read."""
    battery: float | None = None
    """The headset's charge in per cent, while it reports one. Any thread may set it."""
    keep_in_step = True
    """Whether the reader compares channels in time, so that none may lag behind another."""
    found_by: Path | None = None
    """The port, bus or certificate that was named, which may be an emulator's."""

    @abstractmethod
    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events: ...

    def act_out(self, labels: Sequence[str], training: Mapping[str, object]) -> None:  # noqa: B027
        """Tell a simulated wearer a bundle's labels and how it was trained. Real ones ignore it."""

    def prompt(self, label: str) -> None:
        """Have a simulated wearer do what a recording asks for, in place of its script."""
        if self.found_by:
            send_prompt(self.found_by, label)

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        """List the electrodes and rates that it may deliver, without asking the device.

        Empty if only the device can tell. Raises InputError if none can have what is `wanted`.
        """
        return []

    def diagnose(self) -> Iterable[str]:
        """Check the way to the headset, such as a port or an adapter, and describe each part.

        Raises Unavailable or InputError, with the cure, at the first part that fails.
        """
        return ()


def stream_events(
    source: Source,
    *,
    wanted: Sequence[str] | None = None,
    pace: float = USUAL_PACE,
    stop: threading.Event | None = None,
) -> Events:
    """Yield a source's events until it ends or `stop` is set. Closing releases the device.

    A live source wakes about once in `pace` seconds. It may power down what is not `wanted`.
    """
    electrodes = None if wanted is None else tuple(wanted)
    return source.events(electrodes, min(pace, LONGEST_PACE), stop or threading.Event())


def replay(
    info: StreamInfo, chunks: Iterable[Chunk], pace: float, stop: threading.Event, *, live: bool
) -> Events:
    """Play a finite stream as fast as it is read or, if `live`, at its own speed."""
    yield info
    started = time.monotonic()
    timed = _schedule(chunks, info.rate, pace) if live else ((0.0, chunk) for chunk in chunks)
    for due, event in timed:
        if stop.wait(max(0.0, started + due - time.monotonic())):
            return
        yield event


def _schedule(
    chunks: Iterable[Chunk], rate: float, pace: float
) -> Iterator[tuple[float, Chunk | Silence]]:
    """Yield short chunks and the silences between them, each with the time at which it is due."""
    step = max(1, round(pace * rate))
    end = 0.0
    for chunk in chunks:
        silent_at = end + SILENT_AFTER
        while silent_at < chunk.time:
            yield silent_at, Silence(silent_at, chunk.gap or "a pause in the recording")
            silent_at += REPEAT_SILENCE
        for first in range(0, chunk.samples.shape[1], step):
            samples = chunk.samples[:, first : first + step]
            start = chunk.time + first / rate
            end = start + samples.shape[1] / rate
            yield end, Chunk(samples, start, None if first else chunk.gap)
