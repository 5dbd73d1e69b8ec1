"""The set-up that first-alarm.md advises, as the service runs it, on a computer that is no Pi.

Stand-ins take the place of the sound cards, of aplay, of the kernel's GPIO chip and of systemd.
"""

import socket
import threading
import time
from contextlib import ExitStack, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from tests.support.gpio_chip import PREAMBLE, gpio_chip

TOKEN = "0123456789abcdef"
CARDS = ("vc4hdmi0", "vc4hdmi1", "Headphones", "Speaker")
SETTINGS = """
fallback_bundle = "last-good.wakeband"
log = {path = "decisions.jsonl", compact = true}
gpio = {button = 24}
[sound]
"""
LAUNCHER = f"""{PREAMBLE}
import runpy
from wakeband_edge.outputs import sound_cards
sound_cards.ALSA_CARDS = pins.DEVICES / "asound"
sound_cards.ALSA_SETTINGS = pins.DEVICES / "asound.conf"
runpy.run_module("wakeband", run_name="__main__")
"""


def advised(stack: ExitStack, folder: Path, *, phone: bool) -> tuple[list[object], dict[str, str]]:
    """Return the flags and the variables of a `run` that LAUNCHER starts."""
    for number, name in enumerate(CARDS):
        (card := folder / f"asound/card{number}").mkdir(parents=True)
        for entry in ("id", "pcm0p", {"v": "eld#0", "S": "usbid"}.get(name[0], "pcm1p")):
            (card / entry).write_text(name)
    (folder / "aplay").write_text("#!/bin/sh\nexec cat > /dev/null\n")
    (folder / "aplay").chmod(0o755)
    (folder / "wakeband.toml").write_text(SETTINGS)
    systemd = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    systemd.bind(str(folder / "notify"))
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    if phone:
        threading.Thread(target=watch_page, args=(port,), daemon=True).start()
    variables = gpio_chip(folder) | {
        "PATH": f"{folder}:/usr/bin:/bin",
        "XDG_RUNTIME_DIR": str(folder),
        "NOTIFY_SOCKET": str(folder / "notify"),
        "WATCHDOG_USEC": "15000000",
        "WAKEBAND_WEB_TOKEN": TOKEN,
    }
    return ["--config", folder / "wakeband.toml", "--web", port], variables


def watch_page(port: int) -> None:
    """Read the page's stream, and connect again as a phone does, until the monitor has gone."""
    for _ in range(120):
        with suppress(OSError, HTTPException):
            phone = HTTPConnection("127.0.0.1", port)
            phone.request("GET", f"/stream?token={TOKEN}")
            if any(b'"state": "stopped"' in line for line in phone.getresponse()):
                return
        time.sleep(1)
