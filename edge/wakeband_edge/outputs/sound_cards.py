"""List ALSA's playback devices, those most likely to have a speaker first."""

import re
from contextlib import suppress
from pathlib import Path

ALSA_CARDS = Path("/proc/asound")
ALSA_SETTINGS = Path("/etc/asound.conf")


def devices() -> list[str]:
    """Rank the cards: USB, a HAT, the jack, HDMI with a screen that takes sound, other HDMI."""
    if ALSA_SETTINGS.exists():  # whoever wrote that has chosen the default
        return []
    choices = []
    for card in ALSA_CARDS.glob("card[0-9]*"):
        with suppress(OSError):  # it was unplugged just now
            if any(card.glob("pcm*p")):
                choices.append(_ranked(card))
    return [device for _, device in sorted(choices)]


def is_hdmi(name: str) -> bool:
    return "hdmi" in name.lower()


def _ranked(card: Path) -> tuple[int, str]:
    name = (card / "id").read_text().strip()
    if is_hdmi(name):
        # The ELD lists the audio formats of the connected screen.
        screens = (path.read_text(errors="replace") for path in card.glob("eld*"))
        connected = any(re.search(r"^sad_count\s+[1-9]", text, re.MULTILINE) for text in screens)
        # A Pi's HDMI takes no plain samples, which only its `sysdefault` converts.
        return (3 if connected else 4), f"sysdefault:CARD={name}"
    rank = 2 if name == "Headphones" else 0 if (card / "usbid").exists() else 1
    return rank, f"plughw:CARD={name}"
