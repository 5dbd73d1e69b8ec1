"""What every source is, live or not."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Sequence

from wakeband_bridge.stream import StreamEvent, StreamInfo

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
    name: str
    """What messages call it."""
    live: bool
    """Whether it delivers in real time, rather than as fast as it is read."""
    battery: float | None = None
    """The headset's charge in per cent, while it reports one. Any thread may set it."""
    keep_in_step = True
    """Whether the reader compares channels in time, so that none may lag behind another."""

    @abstractmethod
    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events: ...

    def act_out(self, labels: Sequence[str], headset: str | None = None) -> None:  # noqa: B027
        """Tell a simulated wearer which labels and headset it is for. Real ones ignore this."""

    def prompt(self, label: str) -> None:  # noqa: B027
        """Have a simulated wearer do what a recording asks for, in place of its script."""

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        """The electrodes and rates that it can deliver, as far as is known without the device.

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
    """The source's events, until it ends or `stop` is set. Closing them releases the device.

    A live source wakes about once in `pace` seconds. It may power down what is not `wanted`.
    """
    electrodes = None if wanted is None else tuple(wanted)
    return source.events(electrodes, min(pace, LONGEST_PACE), stop or threading.Event())
