"""`muse[:ADDRESS or NAME]`: a Muse 2016, 2, S or S Athena over the computer's own Bluetooth.

Interaxon publishes no protocol. This one is what BrainFlow, muse-lsl, muse-js and OpenMuse share.
"""

import asyncio
import itertools
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from wakeband_bridge.counters import CounterPattern
from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import ATHENA_RAIL, HEADSETS, MUSE_RAIL
from wakeband_bridge.sources.bluetooth import BluetoothDevice, NotificationDecoder
from wakeband_bridge.sources.device import Block, Unavailable
from wakeband_bridge.sources.losses import CounterLosses
from wakeband_bridge.sources.source import Wanted
from wakeband_bridge.stream import StreamInfo

if TYPE_CHECKING:
    from bleak import BleakClient

_MUSE = HEADSETS["muse"]
_UUID = "273e{:04x}-4c4d-454d-96be-f03bac821358".format
_CONTROL, _TELEMETRY, _PPG = _UUID(0x01), _UUID(0x0B), _UUID(0x0F)
_EEG = {name: _UUID(0x03 + index) for index, name in enumerate(_MUSE.electrodes)}
_ATHENA_DATA, _ATHENA_MORE_DATA = _UUID(0x13), _UUID(0x14)

# Each command, and the seconds to wait after it. Preset p21 is the four electrodes alone, and
# keeps an Athena's red light off.
_IDENTIFY = (("h", 0.05), ("v1", 0.05))
_START = (("p21", 0.05), ("s", 0.05), ("d", 0.0))
_REBOOT = (("*1", 0.2),)
_ATHENA_START = (
    *((command, 0.2) for command in ("v6", "s", "h", "p21", "s")),
    *(("dc001", 0.05), ("dc001", 0.1), ("L1", 0.1), ("s", 0.0)),
)
_REPLY_SECONDS = 2.0
_KEEP_ALIVE_SECONDS = 10.0
"""Users of the models before the Athena report that an idle link drops after ten minutes."""


def _framed(command: str) -> bytes:
    return bytes([len(command) + 1]) + command.encode() + b"\n"


async def _send(client: "BleakClient", commands: Iterable[tuple[str, float]]) -> None:
    for command, pause in commands:
        await client.write_gatt_char(_CONTROL, _framed(command), response=False)
        await asyncio.sleep(pause)


async def _keep_alive(client: "BleakClient") -> None:
    while True:
        await asyncio.sleep(_KEEP_ALIVE_SECONDS)
        with suppress(Exception):  # the next read reports a broken link
            await client.write_gatt_char(_CONTROL, _framed("k"), response=False)


class Muse(BluetoothDevice):
    """Connects to any Muse, and tells the model by the characteristics that it offers."""

    brand = "Muse"
    name_prefixes = ("Muse",)
    service = "fe8d"
    brainflow_board = "muse_2"
    stop_command = (_CONTROL, _framed("h"))
    _has_rebooted = False

    def layout(self, wanted: Wanted) -> StreamInfo:
        if missing := [name for name in wanted or () if name not in _MUSE.electrodes]:
            raise InputError(
                f"{self.name}: lacks {', '.join(missing)}, which the model reads. It has "
                f"{', '.join(_MUSE.electrodes)}. Train for it with --headset muse."
            )
        channels = tuple(name for name in _MUSE.electrodes if not wanted or name in wanted)
        return StreamInfo(_MUSE.rate, channels, name=self.name, coupling=_MUSE.coupling)

    async def start(
        self, client: "BleakClient", name: str, info: StreamInfo
    ) -> tuple[StreamInfo, NotificationDecoder]:
        offered = {each.uuid: each.properties for each in client.services.characteristics.values()}
        decoder: AthenaDecoder | MuseDecoder
        if is_athena := _ATHENA_DATA in offered:
            model, rail = "Muse S Athena", ATHENA_RAIL
            decoder = AthenaDecoder([_MUSE.electrodes.index(each) for each in info.channels])
            receivers = {_ATHENA_DATA: decoder.receive}
            if "notify" in offered.get(_ATHENA_MORE_DATA, ()):
                receivers[_ATHENA_MORE_DATA] = decoder.receive
        else:
            model = "Muse S" if "MuseS" in name else "Muse 2" if _PPG in offered else "Muse 2016"
            rail, decoder = MUSE_RAIL, MuseDecoder(len(info.channels))
            # An electrode without a subscriber is not sent, which spares the radio and the CPU.
            receivers = {
                _EEG[each]: partial(decoder.receive, row) for row, each in enumerate(info.channels)
            }
            if _TELEMETRY in offered:
                receivers[_TELEMETRY] = decoder.receive_telemetry
        await client.start_notify(_CONTROL, decoder.receive_reply)
        if not is_athena:
            await self._leave_bootloader(client, name, decoder)
            self._keeping_alive = asyncio.create_task(_keep_alive(client))  # ends with its loop
        for uuid, receiver in receivers.items():
            await client.start_notify(uuid, receiver)
        await _send(client, _ATHENA_START if is_athena else _START)
        rails = ((-rail, rail),) * len(info.channels)
        return replace(info, rails=rails, name=f"the {model} ({name})"), decoder

    async def _leave_bootloader(
        self, client: "BleakClient", name: str, status: "_StatusReader"
    ) -> None:
        """Reboot a Muse that is in its bootloader, as it can be when new or after charging."""
        await _send(client, _IDENTIFY)
        with suppress(TimeoutError):
            await asyncio.wait_for(status.identified.wait(), _REPLY_SECONDS)
        if not status.in_bootloader:
            self._has_rebooted = False
            return
        if self._has_rebooted:
            raise Unavailable(
                f"{name} stays in its bootloader. Connect to it once with the Muse app."
            )
        self._has_rebooted = True
        with suppress(Exception):  # it cuts the link
            await _send(client, _REBOOT)
        raise Unavailable(f"{name} was in its bootloader, and is restarting.")


class _StatusReader:
    """Reads a Muse's replies in JSON: the running program after `v1`, the battery after `s`."""

    _FIELD = re.compile(rb'"bp"\s*:\s*(\d{1,3}(?:\.\d+)?)\s*[,}]|"ap"\s*:\s*"(\w+)"')

    def __init__(self) -> None:
        self.battery: float | None = None
        self.identified = asyncio.Event()
        self.in_bootloader = False
        self._reply = b""

    def receive_reply(self, _: object, data: bytearray) -> None:
        """Take a piece of a reply: a length, that many bytes of text, and leftovers to ignore."""
        self._reply = self._reply[-32:] + (data[1 : 1 + data[0]] if data else b"")
        if match := self._FIELD.search(self._reply):
            self._reply = self._reply[match.end() :]
            level, program = match.groups()
            if level:
                self._set_battery(float(level))
            else:
                self.in_bootloader = program == b"bootloader"
                self.identified.set()

    def _set_battery(self, level: float) -> None:
        self.battery = min(level, 100.0)


class MuseDecoder(_StatusReader):
    """Joins the electrodes of a Muse 2016, 2 or S, which each come in packets of their own.

    A packet is a 16-bit number and twelve 12-bit samples. An electrode whose packet is lost reads
    NaN for those samples, and so stays in step with the others.
    """

    _MODULUS = 2**16
    _SAMPLES = 12
    _MICROVOLTS = (np.arange(4096) - 2048) * 125 / 256
    """The value of each count."""
    _SHIFTS = np.array([4, 0], np.uint16)
    _PATIENCE = 4
    """How many packets one electrode may lag behind another before its own count as lost."""
    _LATEST = 40
    """A number that lies further back than this is no straggler: the count has begun again."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self._losses = CounterLosses(CounterPattern(self._MODULUS, 1, self._SAMPLES), _MUSE.rate)
        self._waiting: dict[int, list[bytearray | None]] = {}
        """Each channel's payload, by packet numbers that do not wrap."""
        self._heard = [-1] * n_channels
        self._newest = self._taken = -1

    def receive(self, row: int, _: object, data: bytearray) -> None:
        if len(data) != 20:
            return
        number = data[0] << 8 | data[1]
        if self._newest < 0:
            self._newest = number + self._MODULUS
        step = (number - self._newest + self._LATEST) % self._MODULUS - self._LATEST
        index = self._newest + step
        if index > self._taken:
            self._waiting.setdefault(index, [None] * len(self._heard))[row] = data[2:]
            self._heard[row], self._newest = index, max(index, self._newest)

    def receive_telemetry(self, _: object, data: bytearray) -> None:
        if len(data) >= 4:
            self._set_battery(int.from_bytes(data[2:4], "big") / 512)

    def take(self) -> list[Block]:
        complete = max(min(self._heard), self._newest - self._PATIENCE)
        indices = sorted(index for index in self._waiting if index <= complete)
        if not indices:
            return []
        self._taken = indices[-1]
        packets = [self._waiting.pop(index) for index in indices]
        payloads = [payload for channel in zip(*packets, strict=True) for payload in channel]
        joined = b"".join(payload or bytes(18) for payload in payloads)
        # Three bytes hold two samples, which are read as two words that overlap by a byte.
        words = np.ndarray((len(joined) // 3, 2), ">u2", joined, strides=(3, 1))
        samples = self._MICROVOLTS.take(words >> self._SHIFTS & 0xFFF).reshape(-1, self._SAMPLES)
        if None in payloads:
            samples[[payload is None for payload in payloads]] = np.nan
        numbers = np.array(indices, np.float64).repeat(self._SAMPLES)
        return self._losses.split(samples.reshape(len(self._heard), -1), numbers)


class AthenaDecoder(_StatusReader):
    """Picks the EEG and the battery level out of an Athena's packets, which carry every sensor.

    A packet is its own length, eight more bytes of header, and blocks. A block is a tag, that
    sensor's 8-bit counter, three more bytes and a payload.
    """

    _PAYLOAD_BYTES: ClassVar = {
        0x11: 28,
        0x12: 28,
        0x34: 30,
        0x35: 40,
        0x36: 40,
        0x47: 36,
        0x53: 24,
        0x88: 20,
        0x98: 20,
    }
    _EEG_CHANNELS: ClassVar = {0x11: 4, 0x12: 8}
    _BATTERY_TAGS = (0x88, 0x98)
    _MICROVOLTS = 1450 / 16383
    _BIT_VALUES = 2.0 ** np.arange(14)
    _MOST_CUT = 20

    def __init__(self, inputs: list[int]) -> None:
        super().__init__()
        self._inputs = inputs
        self._eeg: list[bytearray] = []
        self._losses: dict[int, CounterLosses] = {}
        self._counts_per_cent: int | None = None
        self._cut_sizes: list[int] = []
        """The sizes of the notifications since the last whole one."""

    def receive(self, _: object, data: bytearray) -> None:
        while data and 9 <= data[0] <= len(data):
            self._cut_sizes.clear()
            self._read_packet(data[: data[0]])
            data = data[data[0] :]
        if data:
            self._cut_sizes.append(len(data))

    def take(self) -> list[Block]:
        if len(self._cut_sizes) >= self._MOST_CUT:
            raise Unavailable(
                f"The Athena's packets arrive cut to {self._cut_sizes[-1]} bytes. It needs "
                "Bluetooth to allow an MTU of 247: check ExchangeMTU in /etc/bluetooth/main.conf, "
                "or try another adapter."
            )
        eeg, self._eeg = self._eeg, []
        by_tag = itertools.groupby(eeg, key=lambda block: block[0])
        return [part for tag, blocks in by_tag for part in self._decode(tag, list(blocks))]

    def _read_packet(self, packet: bytearray) -> None:
        blocks, start = [], 9
        while start < len(packet) and (size := self._PAYLOAD_BYTES.get(packet[start])):
            if start + 5 + size > len(packet):
                break
            blocks.append(packet[start : start + 5 + size])
            start += 5 + size
        for block in blocks:
            if block[0] in self._EEG_CHANNELS:
                self._eeg.append(block)
            elif block[0] in self._BATTERY_TAGS:
                self._read_battery(int.from_bytes(block[5:7], "little"))
            # Some firmware is said to send a longer 0x88, whose tail must not pass for samples.
            if block[0] == 0x88 and start != len(packet):
                return

    def _read_battery(self, count: int) -> None:
        """Read the battery level. Drivers disagree on its scale, so the reply to `s` settles it."""
        if self._counts_per_cent is None:
            reported = self.battery
            halved = reported and abs(count / 512 - reported) < abs(count / 256 - reported)
            self._counts_per_cent = 512 if halved else 256
        self._set_battery(count / self._counts_per_cent)

    def _decode(self, tag: int, blocks: list[bytearray]) -> list[Block]:
        """Decode payloads of sixteen 14-bit values, low bits first, sample after sample."""
        n_channels = self._EEG_CHANNELS[tag]
        n_times = 16 // n_channels
        table = np.frombuffer(b"".join(blocks), np.uint8).reshape(len(blocks), -1)
        counts = np.unpackbits(table[:, 5:], bitorder="little").reshape(-1, 14) @ self._BIT_VALUES
        samples = (counts.reshape(-1, n_channels).T[self._inputs] - 8192) * self._MICROVOLTS
        if tag not in self._losses:
            self._losses = {tag: CounterLosses(CounterPattern(256, 1, n_times), _MUSE.rate)}
        return self._losses[tag].split(samples, table[:, 1].astype(np.float64).repeat(n_times))
