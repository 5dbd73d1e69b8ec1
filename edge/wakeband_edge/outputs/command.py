"""Run a program for each event, without a shell, with the event as JSON on its input."""

import json
import os
import shutil
import signal
import subprocess
import sys

from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output, Refused
from wakeband_edge.outputs.settings import CommandSettings

TIMEOUT = 10.0
_ATTEMPTS = 3

_PRIVATE = ("WAKEBAND_", "EMOTIV_", "NOTIFY_SOCKET", "WATCHDOG_")


class Command(Output):
    takes = "events"

    def __init__(self, settings: CommandSettings) -> None:
        self._words = find_program(settings.run, "command.run")
        self.name = f"the command {settings.run[0]}"
        self._running: subprocess.Popen[bytes] | None = None
        self._failures = 0

    def send(self, notice: Notice) -> None:
        try:
            for message in notice.messages():
                self._run(message["event"], json.dumps(message))
        except OSError as error:
            self._failures += 1
            if self._failures < _ATTEMPTS:
                raise
            self._failures = 0
            raise Refused(str(error)) from error
        self._failures = 0

    def close(self) -> None:
        if self._running:
            kill(self._running)

    def _run(self, event: str, message: str) -> None:
        with subprocess.Popen(
            self._words,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={**environment_without_secrets(), "WAKEBAND_EVENT": event},
            start_new_session=True,
        ) as process:
            self._running = process
            try:
                process.communicate(message.encode() + b"\n", TIMEOUT)
            except subprocess.TimeoutExpired:
                kill(process)
                raise OSError(f"it took more than {TIMEOUT:g} s") from None
        if process.returncode:
            raise OSError(f"it ended with status {process.returncode}")


def kill(process: subprocess.Popen[bytes]) -> None:
    """End a process that was started in a session of its own, and its children."""
    if process.poll() is not None:
        return
    if sys.platform == "win32":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGKILL)


def find_program(words: tuple[str, ...], key: str) -> tuple[str, ...]:
    """Refuse a missing program at the start, rather than at the first alert."""
    program = shutil.which(words[0])
    if program is None:
        raise InputError(f"{key}: {words[0]!r} is not an executable program. Check its path.")
    return (program, *words[1:])


def environment_without_secrets() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(_PRIVATE)}
