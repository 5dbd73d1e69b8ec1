"""Drive a buzzer and a light, and read a button, on a Raspberry Pi's pins."""

import threading
import time
from contextlib import ExitStack
from functools import partial

from wakeband_edge.outputs import rhythms
from wakeband_edge.outputs.button import Button
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls, Output
from wakeband_edge.outputs.pins import Switch, claiming_pins
from wakeband_edge.outputs.player import CuePlayer
from wakeband_edge.outputs.settings import GpioSettings


class Gpio(Output):
    name = "GPIO"
    takes = "latest"
    instant = True

    def __init__(self, settings: GpioSettings, controls: Controls) -> None:
        self._gestures = Button(controls)
        self._players: list[CuePlayer] = []
        self._switches: dict[str, Switch] = {}
        self._parts = ExitStack()
        with claiming_pins(self._parts) as pins:
            for part, pin in [("buzzer", settings.buzzer), ("light", settings.led)]:
                if pin is not None:
                    switch = self._switches[f"the {part} on pin {pin}"] = pins.switch(pin)
                    player = CuePlayer(partial(_pulse, switch), light=part == "light")
                    self._parts.callback(player.close)
                    self._players.append(player)
            pin = settings.button
            self._is_pressed = None if pin is None else pins.button(pin, self._follow_button)

    @property
    def trouble(self) -> str | None:
        for player in self._players:
            if player.trouble:
                return player.trouble
        return None

    def start(self) -> None:
        for player in self._players:
            player.cue(Cue(rhythms.STARTED, topic="start"))

    def announce(self, cue: Cue) -> None:
        for switch in self._switches.values():
            _pulse(switch, cue, threading.Event())

    def test(self, notice: Notice) -> str:
        if self._is_pressed and self._is_pressed():
            raise OSError("the button reads as pressed. Wire it between its pin and ground")
        self.announce(Cue(rhythms.TEST))
        if not self._switches:
            return "the button's pin is free"
        return f"{' and '.join(self._switches)} went on twice. If not, check the wiring"

    def send(self, notice: Notice) -> None:
        for player in self._players:
            player.follow(notice)
        self._gestures.update(time.monotonic(), alarm=notice.decision.alarm)

    def close(self) -> None:
        self._parts.close()

    def _follow_button(self, pressed: bool, now: float) -> None:
        (self._gestures.press if pressed else self._gestures.release)(now)


def _pulse(switch: Switch, cue: Cue, changed: threading.Event) -> None:
    for tone in cue.rhythm:
        switch(True)
        changed.wait(tone.on)
        switch(False)
        if changed.wait(tone.off):
            return
