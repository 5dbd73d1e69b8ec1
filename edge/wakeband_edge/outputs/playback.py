"""Hand samples to a player program: as one stream through a pipe, or as a file in memory."""

import io
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
import wave
from contextlib import ExitStack, suppress
from pathlib import Path

from wakeband_edge.outputs.command import environment_without_secrets, kill
from wakeband_edge.outputs.speech import RATE, Audio
from wakeband_edge.outputs.terminal import printable

STREAMING = {
    "aplay": ("-q", "--buffer-time=200000"),
    "paplay": ("--latency-msec=200",),
    "pw-play": (),
}
"""The players that take a stream, and the arguments that make them play it with little delay."""
FOLDERS = ("/dev/shm", None)
"""Where another player's file goes: into memory, or else into the temporary folder."""
HUNG_AFTER = 4.0
LEAD = 0.3
"""Seconds by which a stream is written ahead, and so goes on after it is cut off."""
_BLOCK = 0.05
_ENDLESS = 0x3FFF_0000
"""The samples that a stream's header announces. aplay takes no more than 2 GiB."""


class PlayerProcess:
    """One run of a player. Its methods raise OSError once the player has failed."""

    def __init__(self, command: tuple[str, ...]) -> None:
        self._name = command[0]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            env=environment_without_secrets(),
            start_new_session=True,
        )
        self._said = b""

    def close(self) -> None:
        with suppress(OSError, subprocess.TimeoutExpired):
            kill(self._process)
            self._process.communicate(timeout=1)

    def finish(self, seconds: float, interrupt: threading.Event) -> None:
        """Give the player no more input, and so long to play what it has."""
        deadline = time.monotonic() + seconds + HUNG_AFTER
        while not interrupt.is_set():
            try:
                self._said += self._process.communicate(timeout=_BLOCK)[1]
            except subprocess.TimeoutExpired:
                if time.monotonic() > deadline:
                    raise OSError(f"{self._name} hangs") from None
            if status := self._process.poll():
                said = self._said.decode("utf-8", "replace").strip().rpartition("\n")[2][:200]
                why = f" ({printable(said)})" if said else ""
                raise OSError(f"{self._name} ended with status {status}{why}")
            if status == 0:
                return


class Stream(PlayerProcess):
    """A player that reads a WAV file without an end from a pipe, at the pace at which it sounds."""

    def __init__(self, command: tuple[str, ...]) -> None:
        super().__init__((*command, *STREAMING.get(Path(command[0]).name, ()), "/dev/stdin"))
        assert self._process.stdin
        assert self._process.stderr
        self._pipe, self._errors = self._process.stdin.fileno(), self._process.stderr.fileno()
        if sys.platform == "linux":
            import fcntl

            # What waits in the pipe delays an alarm, and hides a player that reads nothing.
            with suppress(OSError):
                fcntl.fcntl(self._pipe, fcntl.F_SETPIPE_SZ, 4096)
        self._header = _wav_header(_ENDLESS)
        self._heard_until = 0.0
        self.written = 0
        self.ended = False

    def write(self, audio: Audio, interrupt: threading.Event) -> None:
        """Return when all but the last moment has been heard, or at the interrupt."""
        size = round(_BLOCK * RATE)
        for block in (audio[start : start + size] for start in range(0, len(audio), size)):
            if interrupt.wait(self._heard_until - LEAD - time.monotonic()):
                return
            try:
                if not self.ended:
                    self._put(self._header + block.astype("<i2").tobytes())
            except BrokenPipeError:
                self.ended = True
                self.finish(0, threading.Event())
            self._header = b""
            self._heard_until = max(self._heard_until, time.monotonic()) + len(block) / RATE
            self.written += len(block)

    def _put(self, data: bytes) -> None:
        watched, deadline = [self._errors], time.monotonic() + HUNG_AFTER
        while (left := deadline - time.monotonic()) > 0:
            complains, takes, _ = select.select(watched, [self._pipe], [], left)
            if complains:
                said = os.read(self._errors, 4096)
                self._said, watched = self._said[-400:] + said, watched if said else []
            if takes:
                os.write(self._pipe, data)
                return
        raise OSError(f"{self._name} hangs")


def play_file(command: tuple[str, ...], audio: Audio, interrupt: threading.Event) -> None:
    """Name a WAV file after the command. If none can be written, name a pipe."""
    end = time.monotonic() + len(audio) / RATE
    with ExitStack() as stack:
        for place in FOLDERS:
            with suppress(OSError):
                folder = tempfile.TemporaryDirectory(None, "wakeband-", place, True)
                path = Path(stack.enter_context(folder), "sound.wav")
                path.write_bytes(_wav_header(len(audio)) + audio.astype("<i2").tobytes())
                break
        else:
            path = None
        playback = PlayerProcess((*command, str(path))) if path else Stream(command)
        stack.callback(playback.close)
        if isinstance(playback, Stream):
            playback.write(audio, interrupt)
        playback.finish(len(audio) / RATE, interrupt)
        interrupt.wait(end - time.monotonic())


def _wav_header(samples: int) -> bytes:
    with io.BytesIO() as header, wave.open(header, "wb") as file:
        file.setparams((1, 2, RATE, samples, "NONE", ""))
        file.writeframesraw(b"")
        return header.getvalue()
