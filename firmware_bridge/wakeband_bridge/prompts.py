"""Carry prompts to an emulator's simulated wearer, who cannot hear a speaker.

They go through a named pipe beside the file by which a driver finds the emulator: a Cyton's port,
a Bluetooth bus or Cortex's certificate. Real headsets have no such pipe.
"""

import os
import select
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def send_prompt(beside: Path, label: str) -> None:
    """Pass a prompt on, if an emulator listens. It never waits and never fails."""
    with suppress(OSError):
        if (pipe := _pipe(beside)).is_fifo():
            with os.fdopen(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "wb", buffering=0) as file:
                file.write(f"{label}\n".encode(errors="replace"))


@contextmanager
def receiving_prompts(beside: Path) -> Iterator[Callable[[float], list[str]]]:
    """Make the pipe, and yield a function that waits so many seconds for prompts."""
    pipe = _pipe(beside)
    if not pipe.is_fifo():  # one that a killed emulator left will do
        os.mkfifo(pipe, 0o600)
    try:
        with pipe.open("r+b", buffering=0) as file:  # as its own writer, it never reads an end

            def receive(seconds: float) -> list[str]:
                ready = select.select([file], [], [], seconds)[0]
                return file.read(4096).decode(errors="replace").splitlines() if ready else []

            yield receive
    finally:
        pipe.unlink(missing_ok=True)


def _pipe(beside: Path) -> Path:
    return Path(f"{beside}.wearer")
