"""The signal of an emulated headset: recordings in a loop, or the simulated wearer."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording
from wakeband_bridge.headsets import reference_by_electrodes
from wakeband_bridge.simulation import NoddingWearer, SimulatedPerson, Wearer
from wakeband_bridge.stream import Samples

_BLOCK_SAMPLES = 128
_SIMULATED_SECONDS = 0.25  # at a time, which is how late the wearer may act
_SINC_LOBES = 16
_log = logging.getLogger(__name__)


class EmulatedSignal:
    """Endless microvolts at a headset's rate. An input that has no signal reads NaN."""

    def __init__(
        self,
        electrodes: Sequence[str | None],
        rate: float,
        recordings: Sequence[Recording] = (),
        *,
        wearer: int = 0,
        nodding: bool = False,
    ) -> None:
        self.electrodes, self.rate = tuple(electrodes), rate
        self._wired = [name for name in electrodes if name]
        for recording in recordings:
            self._check(recording)
        self.wearer: NoddingWearer | None = None
        """The person to ask to `act`, if the signal is that of one who nods off."""
        if recordings:
            self._blocks = self._recorded(recordings)
        elif nodding:
            reference = reference_by_electrodes(electrodes)
            self.wearer = NoddingWearer(
                wearer, rate=rate, channels=self._wired, reference=reference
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
            blocks = (self._on_inputs(chunk.samples, info.channels) for chunk in recording.chunks())
            yield from blocks if info.rate == self.rate else resample(blocks, info.rate / self.rate)

    def _on_inputs(self, samples: Samples, channels: Sequence[str]) -> Samples:
        inputs = np.full((len(self.electrodes), samples.shape[1]), np.nan)
        for index, name in enumerate(self.electrodes):
            if name in channels:
                inputs[index] = samples[channels.index(name)]
        return inputs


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
