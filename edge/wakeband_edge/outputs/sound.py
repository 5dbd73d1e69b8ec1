"""Play alarm tones through the system's audio player."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import wave
from pathlib import Path

import numpy as np

from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.command import environment_without_secrets, find_program
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Output, OutputUnavailable
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.terminal import printable

ALSA_CARDS = Path("/proc/asound")
ALSA_SETTINGS = Path("/etc/asound.conf")
_RATE = 22_050
_FADE = 0.008
_PLAYERS = ("aplay", "paplay", "pw-play", "afplay")
_WINDOWS_PLAYER = "import sys, winsound; winsound.PlaySound(sys.argv[1], winsound.SND_FILENAME)"
_PLAYER_SLACK = 2.0


class Sound(Output):
    name = "sound"
    takes = "latest"
    instant = True

    def __init__(self, settings: SoundSettings) -> None:
        self._player = find_program(settings.player or _system_player(), "sound.player")
        # Without a login there is no sound server, and ALSA's default may be an idle HDMI port.
        self._chooses_card = (
            not settings.player
            and Path(self._player[0]).name == "aplay"
            and not {"XDG_RUNTIME_DIR", "PULSE_SERVER"} & os.environ.keys()
        )
        self._folder = tempfile.TemporaryDirectory(prefix="wakeband-sound-")
        self._rhythms = rhythms.RhythmPlayer(self._play, rhythms.sound_rhythm, rhythms.SIGNAL_TONE)

    @property
    def trouble(self) -> str | None:
        return self._rhythms.trouble

    def start(self) -> None:
        self._rhythms.cue(rhythms.STARTED)

    def send(self, notice: Notice) -> None:
        self._rhythms.follow(notice)

    def test(self, notice: Notice) -> str:
        self._play(rhythms.TEST, threading.Event())
        return (
            f"`{shlex.join(self._command())}` played two beeps. If you heard none, turn the volume "
            "up, or name a player and its device as sound.player"
        )

    def close(self) -> None:
        self._rhythms.close()
        self._folder.cleanup()

    def _command(self) -> tuple[str, ...]:
        device = _alsa_device() if self._chooses_card else None
        return (*self._player, "-D", device) if device else self._player

    def _play(self, rhythm: rhythms.Rhythm, interrupt: threading.Event) -> None:
        try:
            self._run_player(rhythm, interrupt)
        except OSError as error:
            raise OSError(
                f"The alarm cannot be heard: {error}. Plug in a speaker, or check sound.player"
            ) from None

    def _run_player(self, rhythm: rhythms.Rhythm, interrupt: threading.Event) -> None:
        path, errors = (Path(self._folder.name, name) for name in (f"{hash(rhythm):x}.wav", "err"))
        if not path.exists():
            _write_tones(path, rhythm)
        with (
            errors.open("wb") as stderr,
            subprocess.Popen(
                [*self._command(), str(path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env=environment_without_secrets(),
            ) as player,
        ):
            try:
                if not interrupt.wait(rhythms.duration(rhythm)) and player.wait(_PLAYER_SLACK):
                    said = errors.read_text("utf-8", "replace").strip().rpartition("\n")[2][:200]
                    cause = f" ({printable(said)})" if said else ""
                    raise OSError(f"{self._player[0]} ended with status {player.returncode}{cause}")
            except subprocess.TimeoutExpired:
                raise OSError(f"{self._player[0]} hangs") from None
            finally:
                player.kill()


def _system_player() -> tuple[str, ...]:
    if sys.platform == "win32":
        return (sys.executable, "-c", _WINDOWS_PLAYER)
    for player in _PLAYERS:
        if shutil.which(player):
            return (player,)
    raise OutputUnavailable(
        f"Sound needs one of {', '.join(_PLAYERS)}. Install one (on a Pi, alsa-utils), "
        "or name another as sound.player."
    )


def _alsa_device() -> str | None:
    """Choose the card most likely to have a speaker: USB, a HAT, the jack, and last HDMI."""
    if ALSA_SETTINGS.exists():  # whoever wrote that has chosen the default
        return None
    choices = []
    for card in ALSA_CARDS.glob("card[0-9]*"):
        if any(card.glob("pcm*p")):
            name = (card / "id").read_text().strip()
            is_hdmi = "hdmi" in name.lower()
            rank = (is_hdmi, name == "Headphones", not (card / "usbid").exists())
            # A Pi's HDMI takes no plain samples, which only its `sysdefault` converts.
            choices.append((rank, f"{'sysdefault' if is_hdmi else 'plughw'}:CARD={name}"))
    return min(choices)[1] if choices else None


def _write_tones(path: Path, rhythm: rhythms.Rhythm) -> None:
    pieces = []
    for pulse in rhythm:
        t = np.arange(round((pulse.on + pulse.off) * _RATE)) / _RATE
        envelope = np.clip(np.minimum(t, pulse.on - t) / _FADE, 0, 1)
        phase = 2 * np.pi * pulse.pitch * t
        # The third harmonic carries a low tone through a small speaker and engine noise.
        pieces.append(envelope * (0.7 * np.sin(phase) + 0.25 * np.sin(3 * phase)))
    with wave.open(str(path), "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(_RATE)
        file.writeframes((np.concatenate(pieces) * 32767).astype(np.int16).tobytes())
