"""Play tones and speech through the system's audio player."""

import functools
import logging
import math
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import wave
from pathlib import Path

import numpy as np

from wakeband_edge.outputs import rhythms, sound_cards
from wakeband_edge.outputs.command import environment_without_secrets, find_program
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.notice import Notice, cause
from wakeband_edge.outputs.output import Output, OutputUnavailable
from wakeband_edge.outputs.player import CuePlayer
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.speech import RATE, Audio, Speech
from wakeband_edge.outputs.terminal import printable

_FADE = 0.008
_PLAYERS = ("aplay", "paplay", "pw-play", "afplay")
_WINDOWS_PLAYER = "import sys, winsound; winsound.PlaySound(sys.argv[1], winsound.SND_FILENAME)"
_PLAYER_SLACK = 2.0
_POLL = 0.05
_SPEECH_PATIENCE = 2.0
"""Seconds for which a cue other than an alarm waits for its words."""
_WORDS_AFTER = 0.15
_REPEAT_REASON = 30.0
"""Seconds after which the reason for a lost signal is spoken again."""
_log = logging.getLogger(__name__)


class Sound(Output):
    name = "sound"
    takes = "latest"
    instant = True

    def __init__(self, settings: SoundSettings) -> None:
        self._program = find_program(settings.player or system_player(), "sound.player")
        # Without a login there is no sound server, and ALSA's default may be an idle HDMI port.
        self._chooses_card = (
            not settings.player
            and Path(self._program[0]).name == "aplay"
            and not {"XDG_RUNTIME_DIR", "PULSE_SERVER"} & os.environ.keys()
        )
        self._card_trouble: str | None = None
        self._causes_prepared = False
        self._reason, self._reason_at = "", -math.inf
        self.speech = Speech(wanted=settings.speech)
        self.player = CuePlayer(self._play)

    @property
    def trouble(self) -> str | None:
        return self.player.trouble or self._card_trouble

    def start(self) -> None:
        self.player.cue(Cue(rhythms.STARTED, topic="start"))

    def send(self, notice: Notice) -> None:
        self.player.follow(notice)
        if not self._causes_prepared:
            self._causes_prepared = True
            for label in notice.watched_labels:
                self.speech.prepare(cause(label))

    def test(self, notice: Notice) -> str:
        command = self._play_audio(_tones(rhythms.TEST), threading.Event())
        self._play(Cue(rhythms.QUIET, "Test."), threading.Event())
        if self._card_trouble:
            raise OSError(self._card_trouble)
        speech = " and a word" if self.speech.available else ". Speech needs espeak-ng"
        return (
            f"`{shlex.join(command)}` played two beeps{speech}. If you heard nothing, turn the "
            "volume up, or name a player and its device as sound.player"
        )

    def close(self) -> None:
        self.player.close()
        self.speech.close()

    def _play(self, cue: Cue, interrupt: threading.Event) -> None:
        audio = self._render(cue, interrupt)
        if len(audio) and not interrupt.is_set():
            self._play_audio(audio, interrupt)

    def _render(self, cue: Cue, interrupt: threading.Event) -> Audio:
        """Put the words into the pause after the last tone. An alarm never waits or stretches."""
        tones = _tones(cue.rhythm)
        if not (cue.words and self.speech.available) or self._said_lately(cue):
            return tones
        speech = self.speech.prepare(cue.words)
        deadline = time.monotonic() + (0 if cue.topic == "alarm" else _SPEECH_PATIENCE)
        while not speech.done():
            if time.monotonic() >= deadline or interrupt.wait(0.01):
                return tones
        pause = max(cue.rhythm[-1].off - _WORDS_AFTER, 0) if cue.rhythm else 0
        start, words = len(tones) - round(pause * RATE), speech.result()
        audio = np.concatenate([tones[:start], words, tones[start + len(words) :]])
        return audio[: len(tones)] if cue.topic == "alarm" else audio

    def _said_lately(self, cue: Cue) -> bool:
        if cue.topic != "signal":
            return False
        if cue.words == self._reason and time.monotonic() - self._reason_at < _REPEAT_REASON:
            return True
        self._reason, self._reason_at = cue.words, time.monotonic()
        return False

    def _play_audio(self, audio: Audio, interrupt: threading.Event) -> tuple[str, ...]:
        """Try each card in turn, and return the command that worked."""
        devices = sound_cards.devices() if self._chooses_card else []
        commands = [(*self._program, "-D", device) for device in devices] or [self._program]
        failures: list[OSError] = []
        for command in commands:
            try:
                _run_player(command, audio, interrupt)
            except OSError as error:
                failures.append(error)
                continue
            if not interrupt.is_set():
                self._note_card(devices[: len(failures) + 1], failures)
            return command
        raise OSError(
            f"The alarm cannot be heard: {failures[0]}. Plug in a speaker, or check sound.player"
        )

    def _note_card(self, tried: list[str], failures: list[OSError]) -> None:
        """A jack plays happily with nothing in it, so the better card's failure is still told."""
        trouble = None
        if failures and not sound_cards.is_hdmi(tried[0]):
            trouble = f"{tried[0]} cannot be used, so {tried[-1]} plays: {failures[0]}"
            if trouble != self._card_trouble:
                _log.warning("%s.", trouble)
        self._card_trouble = trouble


def _run_player(command: tuple[str, ...], audio: Audio, interrupt: threading.Event) -> None:
    # No file outlasts its sound, as the system may clean the temporary folder at any time.
    with tempfile.TemporaryDirectory(prefix="wakeband-sound-") as folder:
        path, errors = Path(folder, "sound.wav"), Path(folder, "errors")
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, RATE, len(audio), "NONE", ""))
            file.writeframes(audio.tobytes())
        end = time.monotonic() + len(audio) / RATE
        with (
            errors.open("wb") as stderr,
            subprocess.Popen(
                [*command, str(path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env=environment_without_secrets(),
            ) as player,
        ):
            try:
                while player.poll() is None:
                    if interrupt.wait(_POLL):
                        return
                    if time.monotonic() > end + _PLAYER_SLACK:
                        raise OSError(f"{command[0]} hangs")
            finally:
                player.kill()
        if player.returncode:
            said = errors.read_text("utf-8", "replace").strip().rpartition("\n")[2][:200]
            why = f" ({printable(said)})" if said else ""
            raise OSError(f"{command[0]} ended with status {player.returncode}{why}")
        interrupt.wait(end - time.monotonic())


def system_player() -> tuple[str, ...]:
    if sys.platform == "win32":
        return (sys.executable, "-c", _WINDOWS_PLAYER)
    for player in _PLAYERS:
        if shutil.which(player):
            return (player,)
    raise OutputUnavailable(
        f"Sound needs one of {', '.join(_PLAYERS)}. Install one (on a Pi, alsa-utils), "
        "or name another as sound.player."
    )


@functools.lru_cache(8)
def _tones(rhythm: rhythms.Rhythm) -> Audio:
    pieces = [np.zeros(0)]
    for tone in rhythm:
        t = np.arange(round((tone.on + tone.off) * RATE)) / RATE
        envelope = tone.loudness * np.clip(np.minimum(t, tone.on - t) / _FADE, 0, 1)
        phase = 2 * np.pi * tone.pitch * t
        # The third harmonic carries a low tone through a small speaker and engine noise.
        pieces.append(envelope * (0.7 * np.sin(phase) + 0.25 * np.sin(3 * phase)))
    return (np.concatenate(pieces) * 32767).astype(np.int16)
