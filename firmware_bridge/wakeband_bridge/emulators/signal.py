"""The signal of an emulated headset: recordings in a loop, or the simulated wearer."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording
from wakeband_bridge.headsets import GANGLION, HEADSETS, Headset, headset_with
from wakeband_bridge.simulation import NoddingWearer, SimulatedPerson, Wearer
from wakeband_bridge.simulation.eyes import low_passed
from wakeband_bridge.stream import Samples

_BLOCK_SAMPLES = 128
_SIMULATED_SECONDS = 0.25  # at a time, which is how late the wearer may act
_SINC_LOBES = 16
_log = logging.getLogger(__name__)


class EmulatedSignal:
    """Endless microvolts at a headset's rate. An input that has no signal reads NaN.

    They have the coupling of `headset`, which by default is the one with these electrodes.
    """

    def __init__(
        self,
        electrodes: Sequence[str | None],
        rate: float,
        recordings: Sequence[Recording] = (),
        *,
        wearer: int = 0,
        nodding: bool = False,
        headset: Headset | None = None,
    ) -> None:
        wired_as = headset_with(electrodes) or HEADSETS["cyton"]
        self._headset = headset or wired_as
        self.electrodes, self.rate = tuple(electrodes), rate
        self._wired = [name for name in electrodes if name]
        for recording in recordings:
            self._check(recording)
        self.wearer: NoddingWearer | None = None
        """The person to ask to `act`, if the signal is that of one who nods off."""
        if recordings:
            self._blocks = self._recorded(recordings)
        elif nodding:
            self.wearer = NoddingWearer(
                wearer,
                rate=rate,
                channels=self._wired,
                reference=wired_as.reference,
                coupling=self._headset.coupling,
            )
            self._blocks = self._simulated(self.wearer)
        else:
            self._blocks = self._simulated(Wearer(wearer, rate=rate, channels=self._wired))
        self._rest: Samples = np.empty((len(electrodes), 0))

    def take(self, n_times: int) -> Samples:
        """Return the next samples, shape (n_electrodes, n_times)."""
        while self._rest.shape[1] < n_times:
            self._rest = np.hstack([self._rest, next(self._blocks)])
        taken, self._rest = self._rest[:, :n_times], self._rest[:, n_times:]
        return taken

    def _check(self, recording: Recording) -> None:
        info = recording.info
        missing = [name for name in self._wired if name not in info.channels]
        if missing == self._wired:
            raise InputError(
                f"{info.name}: has none of the headset's electrodes, {', '.join(missing)}. Play "
                f"another recording, or wire the emulator with --channels "
                f"{','.join(info.channels[: len(self.electrodes)])}."
            )
        if recording.duration < 1:
            raise InputError(f"{info.name}: is shorter than a second. Play a longer recording.")
        if missing:
            _log.warning("%s lacks %s, which will seem loose.", info.name, ", ".join(missing))

    def _simulated(self, wearer: SimulatedPerson) -> Iterator[Samples]:
        while True:
            yield self._on_inputs(wearer.samples(_SIMULATED_SECONDS), wearer.channels)

    def _recorded(self, recordings: Sequence[Recording]) -> Iterator[Samples]:
        for recording in itertools.cycle(recordings):
            info = recording.info
            blocks: Iterable[Samples] = (
                self._on_inputs(c.samples, info.channels) for c in recording.chunks()
            )
            # A recording that states no coupling is taken to come from the emulated headset,
            # but hardly any come from a Ganglion.
            if info.coupling == 0 or (info.coupling is None and self._headset is GANGLION):
                blocks = _high_passed(blocks, 2 * math.pi * self._headset.coupling / info.rate)
            yield from blocks if info.rate == self.rate else resample(blocks, info.rate / self.rate)

    def _on_inputs(self, samples: Samples, channels: Sequence[str]) -> Samples:
        inputs = np.full((len(self.electrodes), samples.shape[1]), np.nan)
        for index, name in enumerate(self.electrodes):
            if name in channels:
                inputs[index] = samples[channels.index(name)]
        return inputs


def _high_passed(blocks: Iterable[Samples], decay: float) -> Iterator[Samples]:
    """Filter each row, as if it had always been at its first value. NaN stays NaN."""
    levels: dict[int, float] = {}
    for block in blocks:
        for index, row in enumerate(block if decay else ()):
            if (known := np.isfinite(row)).any():
                slow = low_passed(row[known], decay, levels.get(index, row[known][0]))
                row[known] -= slow
                levels[index] = slow[-1]
        yield block


def resample(blocks: Iterable[Samples], step: float) -> Iterator[Samples]:
    """Resample at every `step` samples with a windowed sinc. A few at either end are lost."""
    width = max(1.0, step)
    reach = math.ceil(_SINC_LOBES * width)
    taps = np.arange(-reach + 1, reach + 1)
    held: Samples | None = None
    position = float(reach)
    for block in blocks:
        held = block if held is None else np.hstack([held, block])
        while (left := math.floor((held.shape[1] - 1 - reach - position) / step) + 1) > 0:
            positions = position + step * np.arange(min(left, _BLOCK_SAMPLES))
            indices = positions.astype(np.intp)[:, None] + taps
            distances = indices - positions[:, None]
            weights = np.sinc(distances / width) * np.cos(np.pi * distances / (2 * reach)) ** 2
            yield np.einsum("ctk,tk->ct", held[:, indices], weights / weights.sum(1, keepdims=True))
            spent = int(positions[-1] + step) - reach
            held, position = held[:, spent:], positions[-1] + step - spent
