"""`brainflow:BOARD[:PORT]`: every Muse, OpenBCI's boards and whatever else BrainFlow drives."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_bridge.sources.brainflow.boards import (
    ATHENA,
    MUSES,
    BoardInputs,
    BoardSetup,
    BrainFlowBoard,
    Parameters,
    find_board,
    input_parameters,
)
from wakeband_bridge.sources.brainflow.driver import Driver, DriverError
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

_ABSENT = "Switch the headset on, bring it near, and close other apps that use it"
_LASTING = {
    "INVALID_ARGUMENTS_ERROR": "Give this board's parameters as PORT or with --brainflow KEY=VALUE",
    "UNSUPPORTED_BOARD_ERROR": "This build of BrainFlow cannot drive it here",
}
_PASSING = {
    "CRASHED": "Its driver is being restarted",
    "GENERAL_ERROR": "Check that Bluetooth is on, and that BrainFlow was built with it",
    "UNABLE_TO_OPEN_PORT_ERROR": "Check that Bluetooth or the network is on",
}


def create(address: str, options: SourceOptions) -> Device:
    name, _, port = (part.strip() for part in address.partition(":"))
    if not name:
        raise InputError("brainflow needs a board, as in brainflow:muse_s or brainflow:ganglion.")
    board, master, parameters = input_parameters(find_board(name), port, options.brainflow or ())
    inputs = BoardInputs(master, options.channels, options.gain)
    return BrainFlow(f"brainflow:{board.name}{':' * bool(port)}{port}", board, parameters, inputs)


class BrainFlow(Device):
    def __init__(
        self, name: str, board: BrainFlowBoard, parameters: Parameters, inputs: BoardInputs
    ) -> None:
        self.name, self._board, self._parameters, self._inputs = name, board, parameters, inputs
        self._driver: Driver | None = None
        """It outlives failed attempts, so that waiting for a headset costs next to nothing."""

    def events(self, wanted: Wanted, pace: float, stop: threading.Event) -> Events:
        try:
            yield from super().events(wanted, pace, stop)
        finally:
            self._end_driver()

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        return [self._inputs.layout(wanted, self.name).info]

    def diagnose(self) -> Iterator[str]:
        yield "BrainFlow's native library loads"
        if port := str(self._parameters.get("serial_port", "")):
            yield diagnose_port(port)

    def connect(self, wanted: Wanted, cancel: threading.Event) -> Connection:
        layout = self._inputs.layout(wanted, self.name)
        port = str(self._parameters.get("serial_port", ""))
        _check_port(port)
        if self._driver is None or not self._driver.alive:
            self._end_driver()
            self._driver = Driver()
        driver = self._driver
        is_relay = self._board != self._inputs.board
        driver.ask("open", self._board.id, self._parameters, "" if is_relay else layout.command)
        deadline = now() + _OPEN_SECONDS + int(self._parameters.get("timeout", 0))
        while not driver.replied(0.25):
            if cancel.is_set() or now() > deadline:
                self._end_driver()
                raise Unavailable(f"{self.name}: BrainFlow's driver hung, and was restarted.")
        try:
            answer = driver.result()
        except DriverError as error:
            raise explain(self.name, str(error), port) from None
        slips = self._board.name in MUSES
        stream = _BrainFlowConnection(
            driver, layout, self._inputs, port, lambda: slips and self.keep_in_step
        )
        if "no daisy" in answer:
            stream.close()
            raise InputError(f"{self.name}: the Cyton has no Daisy. Write brainflow:cyton:{port}.")
        return stream

    def _end_driver(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            driver.end(_CANCEL_SECONDS)


class _BrainFlowConnection:
    def __init__(
        self,
        driver: Driver,
        layout: BoardSetup,
        inputs: BoardInputs,
        port: str,
        ends_at_loss: Callable[[], bool],
    ) -> None:
        self.info, self._rows, self._counter_row = layout.info, layout.rows, inputs.counter_row
        self._driver, self._port, self._ends_at_loss = driver, port, ends_at_loss
        self._is_athena, self._offset = inputs.board.name == ATHENA, 0.0
        counting = inputs.board.counting
        self._counter = CounterLosses(counting, self.info.rate) if counting else None
        self._shortfall = Shortfall(self.info.rate)

    def read(self) -> list[Block]:
        _check_port(self._port)  # the driver would only spin
        if not self._driver.busy:
            self._driver.ask("read")
        if not self._driver.replied(_READ_SECONDS):
            return []
        try:
            table = self._driver.result()
        except DriverError as error:
            raise explain(self.info.name, str(error), self._port) from None
        samples, counters = table[self._rows], table[self._counter_row]
        if self._counter is None:
            return self._shortfall.mark([Block(samples)] if table.size else [], now())
        if self._is_athena:
            self._adapt_to_athena(samples, counters, self._counter)
        blocks = self._counter.split(samples, counters)
        if self._ends_at_loss() and any(block.lost or block.gap for block in blocks):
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
        if driver.busy and driver.replied(_CANCEL_SECONDS):
            with contextlib.suppress(DriverError):
                driver.result()
        if driver.alive and not driver.busy:
            driver.ask("close")
            if driver.replied(_RELEASE_SECONDS):
                driver.result()
                return
        driver.end(0)


def _check_port(port: str) -> None:
    if port.startswith("/") and not Path(port).exists():
        raise Unavailable(f"{port} is not there. Plug in the dongle.")


def explain(source: str, error: str, port: str) -> InputError | Unavailable:
    advice = _LASTING.get(error) or _PASSING.get(error, _ABSENT)
    if port and "PORT_" in error:
        advice = "Close other apps that use the port, and on Linux join the dialout group"
    message = f"{source}: BrainFlow failed ({error}). {advice}."
    return InputError(message) if error in _LASTING else Unavailable(message)
