"""Turn cues into tones and speech for the speaker."""

import functools
import math
import shlex
import threading
import time

import numpy as np

from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.cues import CHECK_WORDS, Cue
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output
from wakeband_edge.outputs.player import CuePlayer
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.sound_cards import sound_server_players
from wakeband_edge.outputs.speaker import WAKES_IN, Speaker, silence
from wakeband_edge.outputs.speech import RATE, Audio, Speech

_FADE = 0.008
_SPEECH_PATIENCE = 2.0
"""Seconds for which a cue other than an alarm waits for its words."""
_WORDS_AFTER = 0.15
_REPEAT_REASON = 30.0
"""Seconds after which the reason for a lost signal is spoken again."""
_URGENT = ("alarm", "signal", "prompt", "reply")
"""The topics whose tones do not wait for the speaker to wake."""
_LINGER, _LINGER_AFTER_PROMPT = 3.0, 20.0
"""Seconds for which the speaker is kept awake for a further cue."""
_ALARM_FILE = 6.0
"""Seconds of the alarm that a player of files gets at once, so that a slow speaker plays most."""


class Sound(Output):
    name = "sound"
    takes = "latest"
    instant = True

    def __init__(self, settings: SoundSettings) -> None:
        self._speaker = Speaker(settings.player)
        self._causes_prepared = False
        self._reason, self._reason_at = "", -math.inf
        self.speech = Speech(wanted=settings.speech)
        self.player = CuePlayer(self._play, self._speaker.rest)

    @property
    def trouble(self) -> str | None:
        return self.player.trouble or self._speaker.trouble

    def start(self) -> None:
        self.player.cue(Cue(rhythms.STARTED, topic="start"))

    def send(self, notice: Notice) -> None:
        self.player.follow(notice)
        if not self._causes_prepared:
            self._causes_prepared = True
            for words in [*notice.causes, CHECK_WORDS]:
                self.speech.prepare(words)

    def test(self, notice: Notice) -> str:
        self.announce(Cue(rhythms.TEST, "Test."))
        if self.trouble:
            raise OSError(self.trouble)
        speech = " and a word" if self.speech.available else ". Speech needs espeak-ng"
        wired = ". A service needs a wired speaker" if sound_server_players() else ""
        return (
            f"`{shlex.join(self._speaker.command)}` played two beeps{speech}. If you heard "
            "nothing, turn the volume up, or name a player and its device as sound.player. A "
            f"screen or speaker that takes over {WAKES_IN:g} s to wake swallows short sounds{wired}"
        )

    def announce(self, cue: Cue) -> None:
        self.player.close()
        never = threading.Event()
        audio, _ = _mix(cue, self._words(cue, never, math.inf), WAKES_IN)
        if not (self._speaker.play(audio, never, 0) and self._speaker.drain(never)):
            raise OSError(self.trouble)

    def close(self) -> None:
        if self.player.close():
            self._speaker.drain(threading.Event())
        self._speaker.close()
        self.speech.close()

    def _play(self, cue: Cue, interrupt: threading.Event) -> None:
        alarm, signal = cue.topic == "alarm", cue.topic == "signal"
        said = cue.words == self._reason and time.monotonic() - self._reason_at < _REPEAT_REASON
        if signal and said:
            cue = cue._replace(words="")
        words = self._words(cue, interrupt, 0 if alarm else _SPEECH_PATIENCE)
        if interrupt.is_set() or not (cue.rhythm or len(words)):
            return
        audio, words_end = _mix(cue, words, self._speaker.asleep_for)
        if alarm and not self._speaker.streams:
            audio = np.tile(audio, math.ceil(_ALARM_FILE * RATE / len(audio)))
        linger = _LINGER_AFTER_PROMPT if cue.topic == "prompt" else _LINGER
        if self._speaker.play(audio, interrupt, linger) >= words_end and signal and len(words):
            self._reason, self._reason_at = cue.words, time.monotonic()

    def _words(self, cue: Cue, interrupt: threading.Event, patience: float) -> Audio:
        if not (cue.words and self.speech.available):
            return silence(0)
        speech, deadline = self.speech.prepare(cue.words), time.monotonic() + patience
        while not speech.done():
            if time.monotonic() >= deadline or self._speaker.wait(interrupt, 0.05):
                return silence(0)
        return speech.result()


def _mix(cue: Cue, words: Audio, asleep_for: float) -> tuple[Audio, int]:
    """Put the words into the pause after the last tone, and give the sample at which they end.

    No words are spoken to a speaker that may be asleep, except that an alarm never waits or grows.
    """
    tones = _tones(cue.rhythm)
    if cue.topic not in _URGENT:
        tones = np.concatenate([silence(asleep_for), tones])
    if not len(words):
        return tones, 0
    pause = max(cue.rhythm[-1].off - _WORDS_AFTER, 0) if cue.rhythm else 0
    start = len(tones) - round(pause * RATE)
    if cue.topic != "alarm":
        start = max(start, round(asleep_for * RATE))
    end = start + len(words)
    audio = np.pad(tones, (0, max(end - len(tones), 0)))
    audio[start:end] = words
    return audio[: len(tones)] if cue.topic == "alarm" else audio, end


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
