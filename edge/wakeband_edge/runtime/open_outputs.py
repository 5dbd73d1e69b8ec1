"""Open the outputs that the settings ask for. The others are never imported."""

import importlib
import math
import time
from collections.abc import Callable, Iterator
from functools import partial

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.outputs.console import Console, JsonLines
from wakeband_edge.outputs.notice import Notice
from wakeband_edge.outputs.output import Controls, Output
from wakeband_edge.runtime.settings import RunSettings

REOPEN_EVERY = 10.0
Opener = Callable[[], list[Output]]

# For each table of the settings: the output's name, its module, and what in that module opens it.
_KINDS = {
    "log": ("the log", "outputs.log", "open_log"),
    "sound": ("sound", "outputs.sound", "Sound"),
    "gpio": ("GPIO", "outputs.gpio", "Gpio"),
    "mqtt": ("MQTT", "outputs.mqtt", "open_mqtt"),
    "webhook": ("the webhook", "outputs.webhook", "Webhook"),
    "command": ("the command", "outputs.command", "Command"),
    "lsl": ("LSL", "outputs.lsl", "LslOutlets"),
    "web": ("the live page", "web.server", "LivePage"),
}


def openers(settings: RunSettings, controls: Controls) -> Iterator[tuple[str, Opener]]:
    """Yield the name of each output besides standard output, and a function that opens it."""
    log = settings.log and settings.log.path
    extras: dict[str, tuple[object, ...]] = {"gpio": (controls,), "web": (controls, log)}

    def open_kind(kind: str) -> list[Output]:
        _, module, factory = _KINDS[kind]
        create = getattr(importlib.import_module(f"wakeband_edge.{module}"), factory)
        opened = create(getattr(settings, kind), *extras.get(kind, ()))
        return opened if isinstance(opened, list) else [opened]

    for kind, (name, _, _) in _KINDS.items():
        if getattr(settings, kind):
            yield name, partial(open_kind, kind)


def open_outputs(
    settings: RunSettings, controls: Controls, *, live: bool, tolerate: tuple[type[Exception], ...]
) -> list[Output]:
    """Open every output. One that fails with a `tolerate` error is tried again during the run."""
    opened: list[Output] = [JsonLines() if settings.json else Console(live=live)]
    try:
        for name, opener in openers(settings, controls):
            try:
                opened += opener()
            except tolerate as error:
                opened.append(_UnopenedOutput(name, opener, error))
    except BaseException:
        for output in opened:
            output.close()
        raise
    return opened


class _UnopenedOutput(Output):
    """Fails in place of an output that could not be opened, and passes notices on once it is."""

    def __init__(self, name: str, opener: Opener, error: Exception) -> None:
        self.name, self._opener, self._error = name, opener, str(error).rstrip(".")
        self.takes = "latest"
        self._outputs: list[Output] = []
        self._tried_at = -math.inf
        self._info: StreamInfo | None = None

    @property
    def trouble(self) -> str | None:
        return self._outputs[0].trouble if self._outputs else self._error

    def listen(self, event: StreamInfo | Chunk) -> None:
        if isinstance(event, StreamInfo):
            self._info = event
        for output in self._outputs:
            output.listen(event)

    def send(self, notice: Notice) -> None:
        if not self._outputs and notice.stopped:
            return
        if not self._outputs and time.monotonic() - self._tried_at >= REOPEN_EVERY:
            self._tried_at = time.monotonic()
            try:
                self._outputs = self._opener()
                self.takes = "everything"
                if self._info:
                    self.listen(self._info)
            except Exception as error:  # a damaged card can make an import or a look fail
                self._error = str(error).rstrip(".")
        if not self._outputs:
            raise OSError(self._error)
        for output in self._outputs:
            output.send(notice)

    def close(self) -> None:
        for output in self._outputs:
            output.close()
