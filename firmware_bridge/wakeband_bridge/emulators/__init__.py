"""Stand-ins for headsets, which the real drivers read as they would read hardware."""

import threading
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

from wakeband_bridge.emulators.faults import FaultSchedule


class Emulator(ABC):
    """Serves from a thread of its own within a `with` block, at `speed` times real time."""

    def __init__(self, faults: FaultSchedule | None, speed: float) -> None:
        self.faults, self._speed = faults or FaultSchedule(), speed
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._open(stack)
            pool = stack.enter_context(ThreadPoolExecutor(1, "emulator"))
            stack.callback(self._interrupt)
            self._serving = pool.submit(self._serve)
            while not self._wait_until_ready():
                if self._serving.done():
                    self._serving.result()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        self._serving.result()

    @property
    def running(self) -> bool:
        return not self._serving.done()

    @abstractmethod
    def _open(self, stack: ExitStack) -> None:
        """Create the port or the socket, and leave its release to `stack`."""

    @abstractmethod
    def _serve(self) -> None:
        """Answer and stream until `_stop` is set."""

    def _wait_until_ready(self) -> bool:
        return True

    def _interrupt(self) -> None:
        self._stop.set()
