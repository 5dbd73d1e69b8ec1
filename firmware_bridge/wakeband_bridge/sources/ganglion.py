"""`ganglion[:ADDRESS or NAME]`: an OpenBCI Ganglion over the computer's own Bluetooth.

A notification is 20 bytes: an id, then two samples of the four inputs. Each value has 19 bits, or
18 while the accelerometer is on. Firmware 3 sends the samples' high bits, and firmware 2 their
differences.
"""

import asyncio
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wakeband_bridge.counters import CounterPattern
from wakeband_bridge.headsets import GANGLION, GANGLION_FULL_SCALE, GANGLION_RAIL
from wakeband_bridge.sources.bluetooth import BluetoothDevice, NotificationDecoder
from wakeband_bridge.sources.device import Block
from wakeband_bridge.sources.losses import CounterLosses
from wakeband_bridge.sources.montage import check_inputs, choose_inputs, parse_montage
from wakeband_bridge.sources.options import SourceOptions
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

if TYPE_CHECKING:
    from bleak import BleakClient

_MICROVOLTS = GANGLION_FULL_SCALE / (2**23 - 1)

_DATA = "2d30c082-f39f-4ce6-923f-3484ea480596"
_COMMANDS = "2d30c083-f39f-4ce6-923f-3484ea480596"
_SOFTWARE_REVISION = "00002a28-0000-1000-8000-00805f9b34fb"
_COMMAND_SECONDS = 0.1
"""The firmware holds one command at a time."""


class Ganglion(BluetoothDevice):
    """A Ganglion with either firmware, whose inputs carry the electrodes of --channels."""

    brand = "Ganglion"
    name_prefixes = ("Ganglion", "Simblee")
    service = "fe84"
    brainflow_board = "ganglion"
    stop_command = (_COMMANDS, b"s")

    def __init__(self, target: str, options: SourceOptions) -> None:
        given = options.channels
        self._montage = GANGLION.electrodes if given is None else parse_montage(given)
        check_inputs(self._montage, len(GANGLION.electrodes), "A Ganglion")
        super().__init__(target, options)

    def layout(self, wanted: Wanted) -> StreamInfo:
        channels = tuple(choose_inputs(self._montage, wanted, self.name).values())
        rails = ((-GANGLION_RAIL, GANGLION_RAIL),) * len(channels)
        return StreamInfo(GANGLION.rate, channels, rails, self.name, GANGLION.coupling)

    async def start(
        self, client: "BleakClient", name: str, info: StreamInfo
    ) -> tuple[StreamInfo, NotificationDecoder]:
        # Taking firmware 3 for 2 gives no samples. The opposite would give plausible, wrong ones.
        firmware = 2
        if client.services.get_characteristic(_SOFTWARE_REVISION):
            revision = await client.read_gatt_char(_SOFTWARE_REVISION)
            firmware = 3 if revision.startswith(b"3") else 2
        inputs = [self._montage.index(electrode) for electrode in info.channels]
        decoder = (Firmware3Decoder if firmware == 3 else Firmware2Decoder)(inputs)
        await client.write_gatt_char(*self.stop_command, response=False)
        await asyncio.sleep(_COMMAND_SECONDS)
        await client.start_notify(_DATA, decoder.receive)
        await client.write_gatt_char(_COMMANDS, b"b", response=False)
        return replace(info, name=f"the Ganglion ({name}, firmware {firmware})"), decoder


class _GanglionDecoder:
    """Unpacks values and counts losses, which both firmwares need."""

    battery = None

    def __init__(self, inputs: list[int], counting: CounterPattern) -> None:
        self._inputs = inputs
        self._losses = CounterLosses(counting, GANGLION.rate)
        self._counts: list[list[float]] = []
        self._numbers: list[int] = []
        """One for each sample, as `counting` describes them."""

    def take(self) -> list[Block]:
        if not self._counts:
            return []
        samples = np.array(self._counts).T * _MICROVOLTS
        numbers = np.array(self._numbers, np.float64)
        self._counts, self._numbers = [], []
        return self._losses.split(samples, numbers)

    def _unpack(self, data: bytearray, bits: int) -> list[list[int]]:
        """Unpack two samples of signed values. Each one's lowest bit only repeats its sign."""
        packed = int.from_bytes(data[1 : 1 + bits], "big")
        sign, mask = 2 ** (bits - 1), 2**bits - 2
        return [
            [(((packed >> (last - index) * bits) & mask) ^ sign) - sign for index in self._inputs]
            for last in (7, 3)
        ]


class Firmware3Decoder(_GanglionDecoder):
    """Decodes the high bits of each 24-bit count: 18 under ids 0 to 99, 19 under 100 to 199.

    A stream's first packet is dropped: it is half empty, and its id can be of the wrong range.
    """

    def __init__(self, inputs: list[int]) -> None:
        super().__init__(inputs, CounterPattern(100, repeat=2))
        self._has_begun = False

    def receive(self, _: object, data: bytearray) -> None:
        if len(data) != 20 or data[0] >= 200:
            return
        if self._has_begun:
            bits = 18 if data[0] < 100 else 19
            for sample in self._unpack(data, bits):
                self._counts.append([value << (24 - bits) for value in sample])
                self._numbers.append(data[0])
        self._has_begun = True


class Firmware2Decoder(_GanglionDecoder):
    """Adds up differences: id 0 is a whole sample, and the next hundred hold old minus new.

    A lost packet takes its differences with it, so the samples after it are off by a constant
    until the next id 0. Correcting that at once would put a step into the signal, which is power
    in every band. It is faded out over the following second instead.
    """

    _CYCLE = 201

    def __init__(self, inputs: list[int]) -> None:
        super().__init__(inputs, CounterPattern(self._CYCLE))
        self._level: list[int] | None = None
        self._offset = [0.0] * len(inputs)
        self._fade = 0.0
        """The share of the offset that is still added to the level."""
        self._expected = 0
        self._has_lost = False

    def receive(self, _: object, data: bytearray) -> None:
        if len(data) != 20 or data[0] > 200:
            return
        place = 2 * ((data[0] - 1) % 100) + 1 if data[0] else 0
        if self._level is not None and place != self._expected:
            self._has_lost = True
        if not place:
            self._restart(data)
        elif self._level is not None:
            for step, falls in enumerate(self._unpack(data, 18 if data[0] <= 100 else 19)):
                self._level = [level - fall for level, fall in zip(self._level, falls, strict=True)]
                self._emit(self._level, place + step)

    def _restart(self, data: bytearray) -> None:
        starts = (1 + 3 * index for index in self._inputs)
        whole = [int.from_bytes(data[at : at + 3], "big", signed=True) for at in starts]
        if self._has_lost and self._level is not None:
            shown = self._with_offset(self._level)
            self._offset = [old - new for old, new in zip(shown, whole, strict=True)]
            self._fade = 1.0
        self._level, self._has_lost = whole, False
        self._emit(whole, 0)

    def _emit(self, level: list[int], place: int) -> None:
        self._fade = max(0.0, self._fade - 1 / (self._CYCLE - 1))
        self._counts.append(self._with_offset(level))
        self._numbers.append(place)
        self._expected = (place + 1) % self._CYCLE

    def _with_offset(self, level: list[int]) -> list[float]:
        return [
            value + self._fade * extra for value, extra in zip(level, self._offset, strict=True)
        ]
