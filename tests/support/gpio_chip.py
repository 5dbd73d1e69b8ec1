"""A stand-in for a Pi 5's GPIO chips, under the real gpiod, for a process of its own."""

import subprocess
from pathlib import Path

PREAMBLE = """
import os, pathlib
from wakeband_edge.outputs import pins
pins.DEVICES = pathlib.Path(os.environ["GPIO_CHIP"])
"""


def gpio_chip(folder):
    """Return the variables for a Python program that begins with PREAMBLE."""
    library, source = folder / "chip.so", Path(__file__).with_suffix(".c")
    subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, source], check=True)
    (folder / "gpiochip11").symlink_to("/dev/zero")
    (folder / "gpiochip15").symlink_to("/dev/null")
    return {"LD_PRELOAD": str(library), "GPIO_CHIP": str(folder)}
