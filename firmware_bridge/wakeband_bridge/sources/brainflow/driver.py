"""BrainFlow's driver in a child process, where a hang or a crash cannot harm the monitor.

The child gives one pickled reply to each pickled request. It releases the board and ends when its
input closes, so also when the monitor is killed.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any, cast

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.brainflow.boards import load_brainflow
from wakeband_bridge.sources.device import Unavailable

_CHILD = f"from {__name__} import serve; serve()"
_CRASHED = "CRASHED"

Request = tuple[str, tuple[object, ...]]
"""The name of a method of `_BoardSession`, and its arguments."""

_BUFFER_SAMPLES = 32_768
_LAST_SECONDS = 10.0

_ABSENT = "Switch the headset on, bring it near, and close other apps that use it"
_LASTING = {
    "INVALID_ARGUMENTS_ERROR": "Give this board's parameters as PORT or with --brainflow KEY=VALUE",
    "UNSUPPORTED_BOARD_ERROR": "This build of BrainFlow cannot drive it here",
}
_PASSING = {
    _CRASHED: "Its driver is being restarted",
    "GENERAL_ERROR": "Check that Bluetooth is on, and that BrainFlow was built with it",
    "UNABLE_TO_OPEN_PORT_ERROR": "Check that Bluetooth or the network is on",
}


class Driver:
    """Talks to the child process, which is `busy` from `ask` until its `reply` is taken."""

    def __init__(self, source: str, port: str) -> None:
        self._source, self._port = source, port
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies: queue.SimpleQueue[tuple[str | None, Any]] = queue.SimpleQueue()
        self.busy = False
        self.alive = True
        threading.Thread(target=self._listen, name="brainflow", daemon=True).start()

    def ask(self, method: str, *arguments: object) -> None:
        self.busy = True
        with contextlib.suppress(OSError):  # the listener reports a process that has died
            pickle.dump((method, arguments), self._requests)
            self._requests.flush()

    def reply(self, seconds: float) -> Any:
        """Return the result, or None if it takes longer. An error is raised with its cure."""
        try:
            error, result = self._replies.get(timeout=seconds)
        except queue.Empty:
            return None
        self.busy = False
        if error is None:
            return result
        advice = _LASTING.get(error) or _PASSING.get(error, _ABSENT)
        if self._port and "PORT_" in error:
            advice = "Close other apps that use the port, and on Linux join the dialout group"
        message = f"{self._source}: BrainFlow failed ({error}). {advice}."
        raise InputError(message) if error in _LASTING else Unavailable(message)

    def end(self, seconds: float) -> None:
        """Give it this long to release the board, and then kill it."""
        self.alive = False
        with contextlib.suppress(OSError):
            self._requests.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        self._process.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(1)

    def _listen(self) -> None:
        replies = cast(IO[bytes], self._process.stdout)
        with replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))
        self.alive = False
        self._replies.put((_CRASHED, None))


class _BoardSession:
    def __init__(self) -> None:
        self._brainflow = load_brainflow()
        self._board: Any = None

    def answer(self, method: str, arguments: tuple[object, ...]) -> tuple[str | None, object]:
        """Run a request. Return the name of BrainFlow's error, if any, and the result."""
        try:
            return None, getattr(self, method)(*arguments)
        except self._brainflow.BrainFlowError as error:
            self.close()
            return self._brainflow.BrainFlowExitCodes(error.exit_code).name, None

    def open(self, board_id: int, parameters: dict[str, object], command: str) -> str:
        """Start the stream. Returns the board's answer to the command."""
        given = self._brainflow.BrainFlowInputParams()
        vars(given).update(parameters)
        self._board = self._brainflow.BoardShim(board_id, given)
        self._board.prepare_session()
        try:
            answer = self._board.config_board(command) if command else ""
        except UnicodeDecodeError:  # stray samples among the words
            answer = ""
        self._board.start_stream(_BUFFER_SAMPLES)
        return str(answer)

    def read(self) -> object:
        return self._board.get_board_data()

    def close(self) -> None:
        board, self._board = self._board, None
        if board:
            with contextlib.suppress(self._brainflow.BrainFlowError):
                board.release_session()


def serve() -> None:
    # systemd signals every process of a service, and the monitor must be the one to decide.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # vendors' libraries print
    requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    session = _BoardSession()
    with contextlib.suppress(BrokenPipeError):
        while request := requests.get():
            pickle.dump(session.answer(*request), replies)
            replies.flush()
    session.close()
    os._exit(0)  # a driver's threads could hold up a polite exit


def _listen(requests: "queue.SimpleQueue[Request | None]") -> None:
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    requests.put(None)
    time.sleep(_LAST_SECONDS)
    os._exit(1)
