"""Play samples on the best card that works, in one stream, and know when that cannot be heard."""

import logging
import math
import shutil
import sys
import threading
import time
from pathlib import Path

import numpy as np

from wakeband_edge.outputs import sound_cards
from wakeband_edge.outputs.command import find_program
from wakeband_edge.outputs.output import OutputUnavailable
from wakeband_edge.outputs.playback import LEAD, STREAMING, Stream, play_file
from wakeband_edge.outputs.speech import RATE, Audio

WAKES_IN = 2.0
"""Seconds at the start of a stream that many HDMI screens, and some speakers, do not play."""
LOOK_EVERY = 2.0
RETRY_EVERY = 5.0
_PROOF = 0.8
"""Seconds of a new stream that do not fit into any pipe, and so show that the player plays."""
_PLAYERS = (*STREAMING, "afplay")
_WINDOWS_PLAYER = "import sys, winsound; winsound.PlaySound(sys.argv[1], winsound.SND_FILENAME)"
_log = logging.getLogger(__name__)

Command = tuple[str, ...]


class Speaker:
    """One thread at a time may use it. A failure raises nothing, and shows as `trouble`."""

    def __init__(self, player: Command) -> None:
        self.trouble: str | None = None
        self._program = find_program(player or system_player(), "sound.player")
        self.command = self._program
        """The command that played last."""
        name = Path(self._program[0]).name
        self.streams = name in STREAMING
        # ALSA's default may be an idle HDMI port, unless a server or its settings have chosen one.
        self._chooses_card = name == "aplay" and not (
            player or sound_cards.sound_server_players() or sound_cards.ALSA_SETTINGS.exists()
        )
        self._cards = sound_cards.Cards(player)
        self._stream: Stream | None = None
        self._failures: dict[Command, str] = {}
        self._retry_at = self._linger_until = 0.0

    @property
    def asleep_for(self) -> float:
        """Seconds from now in which a sound may be swallowed, if silence can fill them."""
        written = self._stream.written / RATE if self._stream else 0.0
        return max(WAKES_IN - written, 0.0) if self.streams else 0.0

    def play(self, audio: Audio, interrupt: threading.Event, linger: float) -> int:
        """Return how many samples were played. The stream stays open for `linger` seconds more."""
        self._look()
        played, retry = 0, not self._stream or time.monotonic() >= self._retry_at
        for command in self._commands():
            if interrupt.is_set():
                break
            if retry or command not in self._failures:
                try:
                    played = self._play_with(command, audio, interrupt)
                    break
                except OSError as error:
                    self._fail(command, error)
        else:
            self.close()
            self._report()
            interrupt.wait(min(len(audio) / RATE, LOOK_EVERY))
        self._linger_until = time.monotonic() + linger
        self._report()
        return played

    def wait(self, interrupt: threading.Event, seconds: float) -> bool:
        """Wait for the interrupt, and say whether it came. An open stream is fed with silence."""
        if not self._stream:
            return interrupt.wait(seconds)
        try:
            self._stream.write(silence(seconds), interrupt)
        except OSError as error:
            self._fail(self.command, error)
            self._report()
        return interrupt.is_set()

    def rest(self, interrupt: threading.Event, seconds: float) -> None:
        """Between sounds, end the stream, watch the cards, and try again what has failed."""
        if self._cards.may_have_changed():
            self._look()
        now = time.monotonic()
        if self._stream and now < self._linger_until:
            self.wait(interrupt, min(seconds, self._linger_until - now, LOOK_EVERY) + 0.01)
        elif self._stream:
            self.drain(interrupt)
        elif self._failure() and now >= self._retry_at:
            self.play(silence(0.05), interrupt, 0)
        else:
            interrupt.wait(min(seconds, LOOK_EVERY))

    def drain(self, interrupt: threading.Event) -> bool:
        """End the stream once it has been heard, and say whether the player ended well."""
        try:
            if self._stream and not self._stream.ended:
                self._stream.finish(LEAD, interrupt)
        except OSError as error:
            self._fail(self.command, error)
            self._report()
            return False
        self.close()
        return True

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()

    def _commands(self) -> list[Command]:
        cards = self._cards.present if self._chooses_card else []
        return [(*self._program, "-D", card.device) for card in cards] or [self._program]

    def _play_with(self, command: Command, audio: Audio, interrupt: threading.Event) -> int:
        if not self.streams:
            began = time.monotonic()
            play_file(command, audio, interrupt)
            played, proven = round((time.monotonic() - began) * RATE), not interrupt.is_set()
        else:
            if command != self.command or (self._stream and self._stream.ended):
                stream = Stream(command)
            else:
                stream = self._stream or Stream(command)
            before, proof = stream.written, round(_PROOF * RATE)
            try:
                stream.write(np.pad(audio, (0, max(proof - before - len(audio), 0))), interrupt)
            except OSError:
                stream.close()
                raise
            if stream is not self._stream:  # only now, as a better card may fail again
                self.close()
            self._stream, self.command = stream, command
            played, proven = stream.written - before, stream.written >= proof
        if proven:
            self._failures.pop(command, None)
        return played

    def _fail(self, command: Command, error: OSError) -> None:
        self._failures[command], self._retry_at = str(error), time.monotonic() + RETRY_EVERY
        if command == self.command:
            self.close()

    def _failure(self) -> str | None:
        """Say why the best card does not play. HDMI without a screen need not, if another does."""
        commands = self._commands()
        if not (why := self._failures.get(commands[0])):
            return None
        if not (others := [each for each in commands if each not in self._failures]):
            return f"The alarm cannot be heard: {why}. Plug in a speaker, or check sound.player"
        if self._cards.present[0].may_have_speaker:
            return f"{commands[0][-1]} cannot be used, so {others[0][-1]} plays: {why}"
        return None

    def _look(self) -> None:
        if self._cards.look():
            commands, self._retry_at = self._commands(), -math.inf
            self._failures = {each: why for each, why in self._failures.items() if each in commands}
            if self._cards.gone or not self._failure():  # else the next try will tell
                self._report()

    def _report(self) -> None:
        gone = self._cards.gone
        cure = "Plug it in again, or name another card in sound.player"
        trouble = f"The speaker {gone} is gone. {cure}" if gone else self._failure()
        if trouble and trouble != self.trouble:
            _log.warning("%s.", trouble)
        elif self.trouble and not trouble:
            _log.info("The speaker works again.")
        self.trouble = trouble


def silence(seconds: float) -> Audio:
    return np.zeros(round(seconds * RATE), np.int16)


def system_player() -> Command:
    if sys.platform == "win32":
        return (sys.executable, "-c", _WINDOWS_PLAYER)
    for player in (*sound_cards.sound_server_players(), *_PLAYERS):
        if shutil.which(player):
            return (player,)
    raise OutputUnavailable(
        f"Sound needs one of {', '.join(_PLAYERS)}. Install one (on a Pi, alsa-utils), "
        "or name another as sound.player."
    )
