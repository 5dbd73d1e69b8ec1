"""`cyton:PORT`: an OpenBCI Cyton, with or without a Daisy, through its dongle."""

import threading
import time
from collections.abc import Iterator

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources.cyton import protocol
from wakeband_bridge.sources.cyton.port import Port, diagnose_port
from wakeband_bridge.sources.cyton.protocol import INPUTS, Decoder, checked_gain
from wakeband_bridge.sources.device import Block, Connection, Device, Unavailable
from wakeband_bridge.sources.montage import check_inputs, choose_inputs, parse_montage
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

_LONGEST_UNREAD = 0.3


class Cyton(Device):
    def __init__(self, address: str, options: SourceOptions) -> None:
        self._path = address.strip()
        if not self._path:
            from serial.tools.list_ports import comports

            found = ", ".join(port.device for port in comports() if port.vid) or "none"
            raise InputError(
                "cyton needs the dongle's port, as in cyton:/dev/ttyUSB0. "
                f"USB ports found: {found}."
            )
        self.name = f"the Cyton on {self._path}"
        self._named = () if options.channels is None else parse_montage(options.channels)
        check_inputs(self._named, 2 * INPUTS, "A Cyton with a Daisy")
        self._montage = self._named or HEADSETS["daisy"].electrodes
        self._gain = checked_gain(options.gain)

    def possible_streams(self, wanted: Wanted) -> list[StreamInfo]:
        inputs = choose_inputs(self._montage, wanted, self.name)
        rates = [protocol.PACKET_RATE] * (max(inputs) < INPUTS)
        rates += [protocol.PACKET_RATE // 2] * (len(self._montage) > INPUTS)
        return [StreamInfo(rate, tuple(inputs.values()), name=self.name) for rate in rates]

    def diagnose(self) -> Iterator[str]:
        yield diagnose_port(self._path)

    def connect(self, wanted: Wanted, cancel: threading.Event) -> "_CytonConnection":
        choose_inputs(self._montage, wanted, self.name)  # no board could cure it, so wait for none
        port = Port(self._path, cancel)
        try:
            return self._start(port, wanted)
        except BaseException:
            port.close()
            raise

    def wait(self, connection: Connection, seconds: float) -> None:
        """Empty the port on the way, as a Cyton fills Linux's 4 kB in less than half a second."""
        if seconds > _LONGEST_UNREAD and isinstance(connection, _CytonConnection):
            time.sleep(seconds := seconds / 2)
            connection.collect()
        time.sleep(seconds)

    def _start(self, port: Port, wanted: Wanted) -> "_CytonConnection":
        port.send(protocol.STOP)
        banner = port.ask(protocol.RESET, b"OpenBCI")
        daisy = b"On Daisy" in banner
        if daisy and len(self._montage) <= INPUTS:
            port.ask(protocol.IGNORE_DAISY, b"daisy removed")
            daisy = False
        n_inputs = INPUTS * (2 if daisy else 1)
        needed = wanted or self._named
        if absent := [name for name in self._montage[n_inputs:] if name and name in needed]:
            raise InputError(
                f"{self._path}: the Cyton has no Daisy, whose inputs carry {', '.join(absent)}. "
                "Fit it, name the electrodes on the eight inputs with --channels, or train with "
                "--headset cyton."
            )
        if self._gain != protocol.DEFAULT_GAIN and b"Firmware" not in banner:
            raise InputError(
                f"{self._path}: this Cyton's firmware does not confirm a gain. "
                "Update it to version 2 or later, or leave out --gain."
            )
        inputs = choose_inputs(self._montage[:n_inputs], wanted, self.name)
        for index in inputs if self._gain != protocol.DEFAULT_GAIN else ():
            port.ask(protocol.set_gain(index, self._gain), b"Success")
        if unused := [index for index in range(n_inputs) if index not in inputs]:
            port.send(bytes(protocol.POWER_DOWN[index] for index in unused))
        port.read()
        port.send(protocol.START)
        rail = protocol.rail(self._gain)
        info = StreamInfo(
            protocol.PACKET_RATE / (2 if daisy else 1),
            tuple(inputs.values()),
            ((-rail, rail),) * len(inputs),
            f"the Cyton and Daisy on {self._path}" if daisy else self.name,
            HEADSETS["cyton"].coupling,
        )
        return _CytonConnection(port, Decoder(list(inputs), daisy=daisy, gain=self._gain), info)


class _CytonConnection:
    def __init__(self, port: Port, decoder: Decoder, info: StreamInfo) -> None:
        self.info = info
        self._port, self._decoder = port, decoder
        self._collected = b""

    def collect(self) -> None:
        """Keep what has arrived for the next read, which also reports a port that is gone."""
        try:  # noqa: SIM105 (suppress would double the cost)
            self._collected += self._port.read()
        except Unavailable:
            pass

    def read(self) -> list[Block]:
        data, self._collected = self._collected + self._port.read(), b""
        return self._decoder.push(data)

    def close(self) -> None:
        try:
            self._port.send(protocol.STOP)
        finally:
            self._port.close()
