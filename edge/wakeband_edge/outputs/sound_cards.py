"""Rank ALSA's playback cards by how likely they are to have a speaker, and notice when one goes."""

import os
import re
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ALSA_CARDS = Path("/proc/asound")
ALSA_SETTINGS = Path("/etc/asound.conf")
_USB, _HAT, _JACK, _SCREEN, _IDLE_HDMI = range(5)


class Card(NamedTuple):
    rank: int
    name: str
    number: str

    @property
    def device(self) -> str:
        # A Pi's HDMI takes no plain samples, which only its `sysdefault` converts.
        return f"{'sysdefault' if self.rank >= _SCREEN else 'plughw'}:CARD={self.name}"

    @property
    def may_have_speaker(self) -> bool:
        return self.rank < _IDLE_HDMI


class Cards:
    """Remembers the best card, or the one that a player names, as a jack plays without a plug.

    A service also remembers its USB speaker across restarts, by the name of an empty file.
    """

    def __init__(self, player: tuple[str, ...]) -> None:
        named = re.search(r"(?:CARD=|hw:(?!CARD=))([\w-]+)", " ".join(player))
        self._named = named and named[1]
        folder = not player and os.environ.get("STATE_DIRECTORY")
        self._notes = Path(folder) if folder else None
        self._expected: Card | None = None
        with suppress(OSError):
            for note in self._notes.glob("*.speaker") if self._notes else ():
                self._expected = Card(_USB, note.stem, "")
        self._listings: deque[list[str]] = deque([[]], 3)
        self.present: list[Card] = []
        """The best comes first."""
        self.gone: str | None = None
        """The name of the card that should play, while it is missing."""

    def may_have_changed(self) -> bool:
        """Say cheaply whether to `look`. A new card's folder fills a moment late."""
        with suppress(OSError):
            self._listings.append(os.listdir(ALSA_CARDS))  # noqa: PTH208
        screen = self._expected is not None and self._expected.rank >= _SCREEN
        return screen or any(each != self._listings[-1] for each in self._listings)

    def look(self) -> bool:
        """Read the cards again, and say whether they have changed."""
        before, cards = self.present, _read_cards()
        if cards == before:
            return False
        self._listings.append([])  # the last ones are out of date, and may come true again
        self.present, expected = cards, self._expected
        if self._named:
            cards = [card for card in cards if self._named in (card.name, card.number)]
        # A card that was there all along is no substitute, but another that is plugged in is.
        if expected and not any(
            card == expected or (card not in before and card.rank <= expected.rank)
            for card in cards
        ):
            self.gone = expected.name
        else:
            self._expected, self.gone = cards[0] if cards else None, None
            if self._notes and cards and cards[0].rank == _USB:  # a disk may keep a thread for ever
                note = self._notes / f"{cards[0].name}.speaker"
                threading.Thread(target=_keep_only, args=(note,), daemon=True).start()
        return True


def _keep_only(note: Path) -> None:
    with suppress(OSError):
        if not note.exists():
            for other in note.parent.glob("*.speaker"):
                other.unlink()
            note.touch()


def sound_server_players() -> list[str]:
    """Name the players of the sound servers that run. A login has the folder even without one."""
    folder = os.environ.get("XDG_RUNTIME_DIR")
    sockets = {"paplay": "pulse/native", "pw-play": "pipewire-0"}
    found = [each for each in sockets if folder and os.access(f"{folder}/{sockets[each]}", os.W_OK)]
    return ["paplay", *found] if "PULSE_SERVER" in os.environ else found


def _read_cards() -> list[Card]:
    cards = []
    for folder in ALSA_CARDS.glob("card[0-9]*"):
        with suppress(OSError):  # it was unplugged just now
            entries = [each.name for each in folder.iterdir()]
            if any(each.startswith("pcm") and each.endswith("p") for each in entries):
                name = (folder / "id").read_text(errors="replace").strip()
                cards.append(Card(_rank(folder, name, entries), name, folder.name[4:]))
    return sorted(cards)


def _rank(folder: Path, name: str, entries: list[str]) -> int:
    if "hdmi" not in name.lower():
        return _JACK if name == "Headphones" else _USB if "usbid" in entries else _HAT
    # The ELD lists the audio formats of the connected screen.
    screens = b"".join((folder / each).read_bytes() for each in entries if each.startswith("eld"))
    return _SCREEN if re.search(rb"^sad_count\s+[1-9]", screens, re.MULTILINE) else _IDLE_HDMI
