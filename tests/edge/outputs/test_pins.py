"""The real gpiod on a stand-in chip. The numbers are those of linux/gpio.h."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.gpio_chip import PREAMBLE, gpio_chip
from tests.support.outputs import Presses
from wakeband_edge.outputs import gpio, pins
from wakeband_edge.outputs.output import OutputUnavailable
from wakeband_edge.outputs.settings import GpioSettings

pytest.importorskip("gpiod")
ACTIVE_LOW, INPUT, OUTPUT, RISING, FALLING, PULL_UP = (1 << bit for bit in (1, 2, 3, 4, 5, 8))
PROGRAM = """
import struct, sys, threading, time
from tests.support.outputs import Presses, notice, wait_until
from wakeband_edge.outputs.gpio import Gpio
from wakeband_edge.outputs.output import OutputUnavailable
from wakeband_edge.outputs.settings import GpioSettings

presses = Presses()
output = Gpio(GpioSettings(buzzer=18, button=24), presses)
output.test(notice())

[button] = [each for each in threading.enumerate() if each.name == "button"]
status = pathlib.Path(f"/proc/self/task/{button.native_id}/status")
def wake_ups():
    return status.read_text().split("\\nvoluntary_ctxt_switches:")[1].split()[0]
before = wake_ups()
time.sleep(0.2)
assert wake_ups() == before

# A hold of 3 s, whose edges are both read late.
edges = [(time.monotonic_ns() - 3 * 10**9, 1), (time.monotonic_ns(), 2)]
(pins.DEVICES / "24").write_bytes(b"".join(struct.pack("QII32x", *each, 24) for each in edges))
wait_until(lambda: presses.muted)
assert presses.acknowledged == 1

try:
    Gpio(GpioSettings(button=24), presses)
except OutputUnavailable:
    output.close()
    Gpio(GpioSettings(button=24), presses).close()
else:
    sys.exit("a pin in use was taken")
assert threading.active_count() == 1 and "gpiozero" not in sys.modules
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_header_is_found_under_any_number_and_its_button_wakes_nothing(tmp_path):
    variables = os.environ | gpio_chip(tmp_path)
    subprocess.run([sys.executable, "-c", PREAMBLE + PROGRAM], env=variables, check=True)
    assert (tmp_path / "log").read_text().splitlines()[:6] == [
        f"chip 3 line 18 flags {OUTPUT:#x} debounce 0",
        f"chip 3 line 24 flags {INPUT | PULL_UP | ACTIVE_LOW | RISING | FALLING:#x} debounce 20000",
        *["value 1", "value 0"] * 2,
    ]


@pytest.mark.parametrize(("files", "cause"), [((), "no chip"), (("gpiochip0",), "gpiochip0: ")])
def test_a_computer_without_a_header_is_told_so(tmp_path, monkeypatch, files, cause):
    monkeypatch.setattr(pins, "DEVICES", tmp_path)
    for name in files:
        (tmp_path / name).touch()
    with pytest.raises(OutputUnavailable, match=cause):
        gpio.Gpio(GpioSettings(button=24), Presses())
