"""Drive a buzzer and a light, and read a button, on a Raspberry Pi's pins."""

import os
import threading
import time
import warnings
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

from wakeband_bridge.errors import require
from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls, Output, OutputUnavailable
from wakeband_edge.outputs.settings import GpioSettings

HOLD_TO_MUTE = 2.0
HOLD_TO_RECALIBRATE = 6.0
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
        gpiozero = require("gpiozero", extra="gpio", purpose="A buzzer, light or button")
        self._controls = controls
        self._pressed_at: float | None = None
        self._players: list[rhythms.RhythmPlayer] = []
        self._switches: dict[str, _Switch] = {}
        self._button: Any = None
        self._parts = ExitStack()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", gpiozero.PinFactoryFallback)
                if pins := _header_pins(gpiozero):
                    self._parts.callback(pins.close)
                for part, pin, choose, overdue in [
                    ("buzzer", settings.buzzer, rhythms.sound_rhythm, rhythms.SIGNAL_TONE),
                    ("light", settings.led, rhythms.light_rhythm, rhythms.SIGNAL_LIGHT),
                ]:
                    if pin is not None:
                        switch = gpiozero.OutputDevice(pin, pin_factory=pins)
                        self._switches[f"the {part} on pin {pin}"] = switch
                        self._parts.enter_context(switch)
                        player = rhythms.RhythmPlayer(partial(_pulse, switch), choose, overdue)
                        self._parts.callback(player.close)
                        self._players.append(player)
                if settings.button is not None:
                    # gpiozero's Button would wake a thread ten times a second to look for holds.
                    button = self._button = gpiozero.DigitalInputDevice(
                        settings.button, pull_up=True, bounce_time=_BOUNCE, pin_factory=pins
                    )
                    self._parts.enter_context(button)
                    button.when_activated = self._press
                    button.when_deactivated = self._release
        except Exception as error:  # each pin library raises kinds of its own
            self._parts.close()
            raise OutputUnavailable(
                f"The GPIO pins cannot be used ({error}). They need a Raspberry Pi with lgpio, "
                "a user in the gpio group, and no other program on the same pins."
            ) from None

    @property
    def trouble(self) -> str | None:
        return next((each.trouble for each in self._players if each.trouble), None)

    def start(self) -> None:
        for player in self._players:
            player.cue(rhythms.STARTED)

    def test(self, notice: Notice) -> str:
        if self._button and self._button.is_active:
            raise OSError("the button reads as pressed. Wire it between its pin and ground")
        for switch in self._switches.values():
            _pulse(switch, rhythms.TEST, threading.Event())
        if not self._switches:
            return "the button's pin is free"
        return f"{' and '.join(self._switches)} went on twice. If not, check the wiring"

    def send(self, notice: Notice) -> None:
        for player in self._players:
            player.follow(notice)

    def close(self) -> None:
        self._parts.close()

    def _press(self) -> None:
        self._pressed_at = time.monotonic()
        self._controls.acknowledge()

    def _release(self) -> None:
        pressed_at, self._pressed_at = self._pressed_at, None
        held = -1.0 if pressed_at is None else time.monotonic() - pressed_at
        if held >= HOLD_TO_RECALIBRATE and self._controls.recalibrate():
            self.start()
        elif held >= HOLD_TO_MUTE:
            self._controls.set_muted(not self._controls.muted)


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


def _pulse(switch: _Switch, rhythm: rhythms.Rhythm, changed: threading.Event) -> None:
    for pulse in rhythm:
        switch.on()
        changed.wait(pulse.on)
        switch.off()
        if changed.wait(pulse.off):
            return
