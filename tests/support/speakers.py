"""A Pi's sound cards as Linux lists them, and a stand-in for aplay that keeps what each played."""

import shutil
import sys

import numpy as np

from wakeband_edge.outputs import sound_cards

APLAY = """
import os, re, sys, time
home, words = os.path.dirname(sys.argv[0]), sys.argv[1:]
card = (re.findall(r"CARD=(\\w+)", " ".join(words)) or ["default"])[0]
def check():
    if os.path.exists(f"{home}/{card}.hangs"):
        time.sleep(600)
    if os.path.exists(f"{home}/{card}.fails"):
        sys.exit("aplay: audio open error: No such device")
check()
source = os.open(words[-1], os.O_RDONLY)
with open(f"{home}/{time.monotonic():020.6f}-{card}.wav", "wb", 0) as heard:
    while data := os.read(source, 4096):
        check()
        heard.write(data)
"""


class Speakers:
    """A card is given as its name and its traits, such as "Speaker usb"."""

    def __init__(self, folder, monkeypatch, *cards):
        self.folder, self._cards, self._numbers = folder, folder / "asound", {}
        self._cards.mkdir()
        for player in ("aplay", "other"):
            (folder / player).write_text(f"#!{sys.executable} -IS\n{APLAY}")
            (folder / player).chmod(0o755)
        monkeypatch.setattr(sound_cards, "ALSA_CARDS", self._cards)
        monkeypatch.setattr(sound_cards, "ALSA_SETTINGS", folder / "asound.conf")
        monkeypatch.setenv("PATH", str(folder))
        monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
        monkeypatch.delenv("PULSE_SERVER", raising=False)
        for card in cards:
            self.plug_in(card)

    def plug_in(self, card):
        name, *traits = card.split()
        (own := self.folder / "new").mkdir()
        (own / ("pcm0c" if "capture" in traits else "pcm0p")).mkdir()
        (own / "id").write_text(name + "\n")
        if "usb" in traits:
            (own / "usbid").touch()
        if "hdmi" in name:
            (own / "eld#0").write_text(f"monitor_name\t\t\nsad_count\t\t{len(traits)}\n")
        self.set(name, "fails", present=False)
        own.rename(self._cards / f"card{self._numbers.setdefault(name, len(self._numbers))}")

    def pull_out(self, name):
        shutil.rmtree((self._cards / f"card{self._numbers[name]}").rename(self.folder / "old"))
        self.set(name, "fails")

    def set(self, name, fault, present=True):
        path = self.folder / f"{name}.{fault}"
        path.touch() if present else path.unlink(missing_ok=True)

    def streams(self, card="*"):
        """Return the samples of each run of the player on a card."""
        files = [path.read_bytes()[44:] for path in sorted(self.folder.glob(f"*-{card}.wav"))]
        return [np.frombuffer(data, np.int16, len(data) // 2) for data in files]

    def sounded(self, card="*"):
        return sum(bool(stream.any()) for stream in self.streams(card))
