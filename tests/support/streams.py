"""Reading a live source's events until something happens."""

import time
from contextlib import closing, contextmanager, nullcontext

import numpy as np

from tests.support.pauses import short_pauses
from wakeband_bridge.emulators.cyton import CytonEmulator
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.headsets import HEADSETS
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import Chunk, Silence, StreamInfo


class Reader:
    def __init__(self, events):
        self._events = events
        self.seen = []

    def until(self, kind, condition=lambda event: True, timeout=60):
        """The next event of that kind which meets the condition."""
        deadline = time.monotonic() + timeout
        for event in self._events:
            self.seen.append(event)
            if isinstance(event, kind) and condition(event):
                return event
            assert time.monotonic() < deadline, f"no such {kind.__name__}; the last was {event}"
        raise AssertionError("the stream ended")

    def silence(self, words=""):
        return self.until(Silence, lambda event: words in event.reason)

    def unbroken(self, n_times):
        """The next samples that have no gap among them."""
        run = self.until(Chunk).samples
        while run.shape[1] < n_times:
            chunk = self.until(Chunk)
            run = chunk.samples if chunk.gap else np.hstack([run, chunk.samples])
        return run[:, :n_times]

    def check_timeline(self):
        """Time never runs backwards, and every break in the samples is marked."""
        rate, end, broken = None, 0.0, None
        for event in self.seen:
            if isinstance(event, StreamInfo):
                rate = event.rate
            else:
                assert event.time >= end - 1e-6
            if isinstance(event, Chunk):
                assert event.gap or not (broken or event.time > end + 1e-6)
                end, broken = event.time + event.samples.shape[1] / rate, False
            elif broken is not None:
                broken = True
            if isinstance(event, Silence):
                end = event.time


@contextmanager
def reading(source, *, wanted=None, pace=0.05, **options):
    """A Reader of a Source, or of a source's name with these options."""
    if isinstance(source, str):
        source = open_source(source, SourceOptions(**options))
    with closing(stream_events(source, wanted=wanted, pace=pace)) as events:
        reader = Reader(events)
        yield reader
    reader.check_timeline()


@contextmanager
def emulated_cyton(folder, recordings=(), *, speed=1.0, model="cyton", real_pauses=False):
    """A Cyton or a Daisy with the standard wiring."""
    signal = EmulatedSignal(HEADSETS[model].electrodes, HEADSETS[model].rate, recordings)
    with (
        nullcontext() if real_pauses else short_pauses(),
        CytonEmulator(folder / "cyton", signal, speed=speed) as emulator,
    ):
        yield emulator
