"""`brainflow:BOARD[:PORT]`: every Muse, OpenBCI's boards and whatever else BrainFlow drives."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.brainflow.boards import (
    ATHENA,
    COUNTERS,
    MUSES,
    BoardInputs,
    BoardSetup,
    board_ids,
    find_board,
    input_parameters,
)
from wakeband_bridge.sources.brainflow.driver import Driver
from wakeband_bridge.sources.cyton.port import diagnose_port
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable, now
from wakeband_bridge.sources.losses import CounterLosses, Shortfall
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Events, Wanted
from wakeband_bridge.stream import Samples, StreamInfo

_OPEN_SECONDS = 45.0
"""The time that opening may take, beyond what the user allows for a search."""
_READ_SECONDS = 0.1
_RELEASE_SECONDS = 6.0
"""A Muse's driver sleeps for four seconds while it releases the headset."""
_CANCEL_SECONDS = 1.0
_ATHENA_MIDDLE = 8192 * 1450 / 16383
"""Microvolts. BrainFlow subtracts this only from 5.24 on."""


class BrainFlow(Device):
    def __init__(self, address: str, options: SourceOptions) -> None:
        name, _, port = (part.strip() for part in address.partition(":"))
        if not name:
            raise InputError(
                "brainflow needs a board, as in brainflow:muse_s or brainflow:ganglion."
            )
        settings = options.brainflow or ()
        self.board, master, self._parameters = input_parameters(find_board(name), port, settings)
        self.inputs = BoardInputs(master, options.channels, options.gain)
        self.name = f"brainflow:{self.board}{':' * bool(port)}{port}"
        self.port = str(self._parameters.get("serial_port", ""))
        self._driver: Driver | None = None
        """It outlives failed attempts, so that waiting for a headset costs next to nothing."""

    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events:
        try:
            yield from super().events(wanted, pace, stop)
        finally:
            self._end_driver()

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        return [self.inputs.layout(wanted, self.name).info]

    def diagnose(self) -> Iterator[str]:
        yield "BrainFlow's native library loads"
        if self.port:
            yield diagnose_port(self.port)

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        layout = self.inputs.layout(wanted, self.name)
        _check_port(self.port)
        if self._driver is None or not self._driver.alive:
            self._end_driver()
            self._driver = Driver(self.name, self.port)
        driver = self._driver
        is_relay = self.board != self.inputs.board
        command = "" if is_relay else layout.command
        driver.ask("open", board_ids()[self.board], self._parameters, command)
        deadline = now() + _OPEN_SECONDS + int(self._parameters.get("timeout", 0))
        while (answer := driver.reply(0.25)) is None:
            if cancel.is_set() or now() > deadline:
                self._end_driver()
                raise Unavailable(f"{self.name}: BrainFlow's driver hung, and was restarted.")
        stream = _BrainFlowConnection(self, driver, layout)
        if "no daisy" in answer:
            stream.close()
            raise InputError(
                f"{self.name}: the Cyton has no Daisy. Write brainflow:cyton:{self.port}."
            )
        return stream

    def _end_driver(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            driver.end(_CANCEL_SECONDS)


class _BrainFlowConnection:
    def __init__(self, device: BrainFlow, driver: Driver, layout: BoardSetup) -> None:
        self.info, self._rows = layout.info, layout.rows
        self._device, self._driver = device, driver
        self._offset = 0.0
        counting = COUNTERS.get(device.inputs.board)
        self._counter = CounterLosses(counting, self.info.rate) if counting else None
        self._shortfall = Shortfall(self.info.rate)

    def read(self) -> list[Block]:
        device = self._device
        _check_port(device.port)  # the driver would only spin
        if not self._driver.busy:
            self._driver.ask("read")
        if (table := self._driver.reply(_READ_SECONDS)) is None:
            return []
        samples, counters = table[self._rows], table[device.inputs.counter_row]
        if self._counter is None:
            return self._shortfall.mark([Block(samples)] if table.size else [], now())
        if device.inputs.board == ATHENA:
            self._adapt_to_athena(samples, counters, self._counter)
        blocks = self._counter.split(samples, counters)
        must_not_slip = device.keep_in_step and device.board in MUSES
        if must_not_slip and any(block.lost or block.gap for block in blocks):
            # BrainFlow joins a Muse's channels as they arrive. Only a new session realigns them.
            raise Unavailable(
                f"{self.info.name}: a lost packet has put the channels out of step. "
                "--source muse copes with that without connecting anew."
            )
        return blocks

    def _adapt_to_athena(self, samples: Samples, counters: Samples, losses: CounterLosses) -> None:
        """Read the offset and the block's length off the data, as a build may hide its version."""
        if (samples > _ATHENA_MIDDLE).any():
            self._offset = _ATHENA_MIDDLE
        samples -= self._offset
        if (counters[2:] == counters[:-2]).any():
            losses.counting = dataclasses.replace(losses.counting, repeat=4)

    def close(self) -> None:
        driver = self._driver
        if driver.busy:
            with contextlib.suppress(InputError, Unavailable):
                driver.reply(_CANCEL_SECONDS)
        if driver.alive and not driver.busy:
            driver.ask("close")
            driver.reply(_RELEASE_SECONDS)
        if driver.busy or not driver.alive:
            driver.end(0)


def _check_port(port: str) -> None:
    if port.startswith("/") and not Path(port).exists():
        raise Unavailable(f"{port} is not there. Plug in the dongle.")
