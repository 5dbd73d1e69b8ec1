"""Drive a buzzer and a light, and read a button, on a Raspberry Pi's pins."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from wakeband_bridge.errors import require
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.button import Button
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls, Output, OutputUnavailable
from wakeband_edge.outputs.player import CuePlayer
from wakeband_edge.outputs.settings import GpioSettings

DEVICES = Path("/dev")
_HEADER_CHIPS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_BOUNCE = 0.02


class _Switch(Protocol):
    def on(self) -> None: ...

    def off(self) -> None: ...


class Gpio(Output):
    name = "GPIO"
    takes = "latest"
    instant = True

    def __init__(self, settings: GpioSettings, controls: Controls) -> None:
        self._gestures = Button(controls)
        self._players: list[CuePlayer] = []
        self._switches: dict[str, _Switch] = {}
        self._button: Any = None
        self._parts = ExitStack()
        with _opening_pins(self._parts) as (gpiozero, pins):
            for part, pin in [("buzzer", settings.buzzer), ("light", settings.led)]:
                if pin is not None:
                    switch = gpiozero.OutputDevice(pin, pin_factory=pins)
                    self._switches[f"the {part} on pin {pin}"] = switch
                    self._parts.enter_context(switch)
                    player = CuePlayer(partial(_pulse, switch), light=part == "light")
                    self._parts.callback(player.close)
                    self._players.append(player)
            if settings.button is not None:
                self._button = self._parts.enter_context(_input(gpiozero, pins, settings.button))
                self._button.when_activated = lambda: self._gestures.press(time.monotonic())
                self._button.when_deactivated = lambda: self._gestures.release(time.monotonic())

    @property
    def trouble(self) -> str | None:
        return next((each.trouble for each in self._players if each.trouble), None)

    def start(self) -> None:
        for player in self._players:
            player.cue(Cue(rhythms.STARTED, topic="start"))

    def announce(self, cue: Cue) -> None:
        for switch in self._switches.values():
            _pulse(switch, cue, threading.Event())

    def test(self, notice: Notice) -> str:
        if self._button and self._button.is_active:
            raise OSError("the button reads as pressed. Wire it between its pin and ground")
        self.announce(Cue(rhythms.TEST))
        if not self._switches:
            return "the button's pin is free"
        return f"{' and '.join(self._switches)} went on twice. If not, check the wiring"

    def send(self, notice: Notice) -> None:
        for player in self._players:
            player.follow(notice)
        self._gestures.update(time.monotonic(), alarm=notice.alarm)

    def close(self) -> None:
        self._parts.close()


@contextmanager
def watching_button(pin: int, on_press: Callable[[], None]) -> Iterator[None]:
    """Call a function at each press of a button that has no gestures."""
    with ExitStack() as parts:
        with _opening_pins(parts) as (gpiozero, pins):
            parts.enter_context(_input(gpiozero, pins, pin)).when_activated = on_press
        yield


@contextmanager
def _opening_pins(parts: ExitStack) -> Iterator[tuple[ModuleType, Any]]:
    """Give gpiozero and a pin factory. Any failure closes the parts, and is explained."""
    gpiozero = require("gpiozero", extra="gpio", purpose="A buzzer, light or button")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gpiozero.PinFactoryFallback)
            if pins := _header_pins(gpiozero):
                parts.callback(pins.close)
            yield gpiozero, pins
    except Exception as error:  # each pin library raises kinds of its own
        parts.close()
        raise OutputUnavailable(
            f"The GPIO pins cannot be used ({error}). They need a Raspberry Pi with lgpio, "
            "a user in the gpio group, and no other program on the same pins."
        ) from None


def _input(gpiozero: ModuleType, pins: Any, pin: int) -> Any:
    # gpiozero's Button would wake a thread ten times a second to look for holds.
    return gpiozero.DigitalInputDevice(pin, pull_up=True, bounce_time=_BOUNCE, pin_factory=pins)


def _header_pins(gpiozero: ModuleType) -> Any:
    """Return a pin factory for the header's chip, or None to leave the choice to gpiozero.

    gpiozero tries only chips 0 and 4, but some kernels give a Pi 5's header another number.
    """
    if gpiozero.Device.pin_factory or "GPIOZERO_PIN_FACTORY" in os.environ:
        return None
    try:
        import lgpio
        from gpiozero.pins.lgpio import LGPIOFactory
    except ImportError:
        return None
    for path in sorted(DEVICES.glob("gpiochip[0-9]*")):
        number, label = int(path.name.removeprefix("gpiochip")), None
        with suppress(lgpio.error):
            handle = lgpio.gpiochip_open(number)
            label = lgpio.gpio_get_chip_info(handle)[-1]
            lgpio.gpiochip_close(handle)
        if label in _HEADER_CHIPS:
            return LGPIOFactory(chip=number)
    return None


def _pulse(switch: _Switch, cue: Cue, changed: threading.Event) -> None:
    for tone in cue.rhythm:
        switch.on()
        changed.wait(tone.on)
        switch.off()
        if changed.wait(tone.off):
            return
