"""What an outlet says about its channels, read as its XDF recording would be."""

import logging
from typing import Any

from wakeband_bridge.electrodes import LEAVE_OUT, numbered_name
from wakeband_bridge.errors import InputError
from wakeband_bridge.files.channels import select_channels
from wakeband_bridge.files.options import ReadOptions, setting
from wakeband_bridge.files.units import choose_scale, microvolts_per
from wakeband_bridge.sources.montage import Montage
from wakeband_bridge.stream import Samples

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}
"""MNE-LSL's way of writing a unit."""
_log = logging.getLogger(__name__)


class Description:
    def __init__(self, info: Any, name: str, montage: Montage | None, unit: str | None) -> None:
        channels = tuple(electrode or LEAVE_OUT for electrode in montage or ())
        self._options = ReadOptions(name, channels=channels or None, unit=unit)
        self.rate = float(info.nominal_srate())
        self.labels, units = _channels(info)
        try:
            selection = select_channels(self.labels, self._options)
        except InputError as error:
            raise InputError(_for_a_stream(str(error))) from None
        self.rows, self.electrodes = list(selection.indices), selection.names
        self._units = [units[row] for row in self.rows]
        self.warnings = list(selection.warnings)

    @property
    def states_unit(self) -> bool:
        return bool(self._options.unit) or any(map(microvolts_per, self._units))

    def scales(self, probe: Samples) -> Samples:
        """Microvolts per value of each electrode. `probe` tells volts where no unit is stated."""
        scales, warnings = choose_scale(probe[self.rows], self.rate, self._units, self._options)
        self.warnings += warnings
        return scales

    def log_warnings(self) -> None:
        for warning in self.warnings:
            _log.warning("%s: %s", self._options.name, _for_a_stream(warning))


def _channels(info: Any) -> tuple[list[str], list[str]]:
    labels, units = [], []
    channel = info.desc().child("channels").child("channel")
    for index in range(info.channel_count()):
        label = channel.child_value("label") or channel.child_value("name")
        unit = channel.child_value("unit").strip()
        labels.append(label or numbered_name(index + 1))
        units.append(_POWERS_OF_TEN.get(unit, unit))
        channel = channel.next_sibling("channel")
    return labels, units


def _for_a_stream(message: str) -> str:
    for option in ("channels", "unit"):
        message = message.replace(setting(option), f"--{option}")
    return message
