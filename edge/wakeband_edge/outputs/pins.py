"""Claim a Raspberry Pi's pins from the kernel, which debounces a button and tells of its edges."""

import os
import select
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from wakeband_bridge.errors import InputError, require
from wakeband_edge.outputs.output import OutputUnavailable

DEVICES = Path("/dev")
_HEADER_CHIPS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
"""The labels of the header's chip. Its number differs between kernels."""
_BOUNCE = 0.02
_PURPOSE = "A buzzer, light or button"

Switch = Callable[[bool], None]
OnChange = Callable[[bool, float], None]
"""Is told whether the button is now pressed, and the monotonic time of that change."""


class KernelPins:
    def __init__(self, parts: ExitStack) -> None:
        self._parts, self._gpiod = parts, require("gpiod", extra="gpio", purpose=_PURPOSE)
        self._line = self._gpiod.line
        cause = "no chip is a Raspberry Pi's header"
        for path in sorted(DEVICES.glob("gpiochip[0-9]*")):
            try:
                self._chip = parts.enter_context(self._gpiod.Chip(str(path)))
                if self._chip.get_info().label in _HEADER_CHIPS:
                    return
            except OSError as error:
                cause = f"{path}: {error.strerror}"
        raise OSError(cause)

    def switch(self, pin: int) -> Switch:
        request = self._request(pin, direction=self._line.Direction.OUTPUT)
        return lambda on: request.set_value(pin, self._line.Value(int(on)))

    def button(self, pin: int, on_change: OnChange) -> Callable[[], bool]:
        """Watch a button between the pin and ground. The result says whether it is pressed."""
        request = self._request(
            pin,
            direction=self._line.Direction.INPUT,
            bias=self._line.Bias.PULL_UP,
            active_low=True,
            edge_detection=self._line.Edge.BOTH,
            debounce_period=timedelta(seconds=_BOUNCE),
        )
        closed, close = os.pipe()

        def watch() -> None:
            while closed not in select.select([request.fd, closed], [], [])[0]:
                for edge in request.read_edge_events():
                    on_change(edge.event_type is edge.Type.RISING_EDGE, edge.timestamp_ns / 1e9)

        thread = threading.Thread(target=watch, name="button", daemon=True)
        thread.start()
        self._parts.callback(os.close, closed)
        self._parts.callback(thread.join, 1)
        self._parts.callback(os.close, close)
        return lambda: bool(request.get_value(pin).value)

    def _request(self, pin: int, **settings: object) -> Any:
        config = {pin: self._gpiod.LineSettings(**settings)}
        return self._parts.enter_context(self._chip.request_lines(config, consumer="wakeband"))


class GpiozeroPins:
    """The pins of a factory that the user has chosen for gpiozero, such as remote or mock pins."""

    def __init__(self, parts: ExitStack) -> None:
        self._parts, self._gpiozero = parts, require("gpiozero", extra="gpio", purpose=_PURPOSE)

    def switch(self, pin: int) -> Switch:
        device = self._parts.enter_context(self._gpiozero.OutputDevice(pin))
        return lambda on: device.on() if on else device.off()

    def button(self, pin: int, on_change: OnChange) -> Callable[[], bool]:
        device = self._gpiozero.DigitalInputDevice(pin, pull_up=True, bounce_time=_BOUNCE)
        self._parts.enter_context(device)
        device.when_activated = lambda: on_change(True, time.monotonic())
        device.when_deactivated = lambda: on_change(False, time.monotonic())
        return lambda: bool(device.is_active)


@contextmanager
def claiming_pins(parts: ExitStack) -> Iterator[KernelPins | GpiozeroPins]:
    """Give the pins, which are released with the parts. A failure releases them at once."""
    gpiozero = sys.modules.get("gpiozero")
    chosen = "GPIOZERO_PIN_FACTORY" in os.environ or (gpiozero and gpiozero.Device.pin_factory)
    try:
        yield GpiozeroPins(parts) if chosen else KernelPins(parts)
    except Exception as error:  # each pin library raises kinds of its own
        parts.close()
        if isinstance(error, InputError):
            raise
        raise OutputUnavailable(
            f"The GPIO pins cannot be used ({error}). They need a Raspberry Pi, "
            "a user in the gpio group, and no other program on the same pins."
        ) from None
