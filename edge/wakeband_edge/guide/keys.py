"""Read keys as they are pressed, without waiting for any."""

import contextlib
import os
import sys
from collections import deque
from collections.abc import Callable, Iterator

from wakeband_edge.outputs.pins import claiming_pins

Keys = Callable[[], str]
"""Gives what was typed since the last call."""

if sys.platform == "win32":
    import msvcrt

    def _pressed() -> str:
        keys = ""
        while msvcrt.kbhit():
            keys += msvcrt.getwch()
        return keys

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys | None]:
        yield _pressed if sys.stdin is not None and sys.stdin.isatty() else None

else:
    import select
    import termios
    import tty

    def _pressed() -> str:
        with contextlib.suppress(OSError):  # the terminal was closed
            if select.select([sys.stdin], [], [], 0)[0]:
                return os.read(sys.stdin.fileno(), 1024).decode("ascii", "ignore")
        return ""

    def _is_ours() -> bool:
        if sys.stdin is None or not sys.stdin.isatty():
            return False
        try:  # a background job that touched the terminal would be suspended
            return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
        except OSError:  # not the controlling terminal, so free of job control
            return True

    @contextlib.contextmanager
    def keyboard() -> Iterator[Keys | None]:
        """None if no terminal is there to type at."""
        if not _is_ours():
            yield None
            return
        modes = termios.tcgetattr(sys.stdin)
        tty.setcbreak(sys.stdin)
        try:
            yield _pressed
        finally:
            with contextlib.suppress(termios.error):  # also drops keys that the shell would get
                termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, modes)


@contextlib.contextmanager
def keyboard_and_button(pin: int | None) -> Iterator[Keys | None]:
    """Add a button on a GPIO pin, each press of which reads as a space."""
    with keyboard() as keys, contextlib.ExitStack() as parts:
        if pin is None:
            yield keys
            return
        presses: deque[str] = deque()
        with claiming_pins(parts) as pins:
            pins.button(pin, lambda pressed, _: presses.append(" " if pressed else ""))

        def both() -> str:
            spaces = "".join(presses.popleft() for _ in range(len(presses)))
            return spaces + (keys() if keys else "")

        yield both
