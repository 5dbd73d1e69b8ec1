"""Run the eye network on a stream, and say what it saw. What then sounds is decided elsewhere."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.blinks import LONG_BLINK, BlinkCounter, Blinks
from wakeband_edge.eyelids.features import FRAME_RATE
from wakeband_edge.eyelids.model import HALF_DURATION, WAITS, Answer, EyelidModel
from wakeband_edge.eyelids.reader import FrameReader
from wakeband_edge.signal.quality import Fault

_LIKELY, _SURE = 0.5, 0.65
_STANDARD_SIGN = -1
"""A Cyton's standard wiring puts the electrodes on the inverting inputs."""
_BLINKS_TO_TURN, _MOST_BLINKS_TO_TURN = 2, 6
_PASSING_FAULTS = None, Fault.SPIKE.reason, Fault.MOVEMENT.reason, Fault.NOT_FINITE.reason
"""The network judges such signal for itself, as the lids can still show in it."""
_PASSING_SECONDS = 5.0


@dataclass(slots=True)
class EyelidStatus:
    closed: bool
    """Whether the eyes have been closed for the wait. False is no evidence of anything."""
    looks_closed: bool
    """Whether they look closed now, however briefly."""
    opened: bool
    """Whether they were seen open since the last status, just after an opening or a blink."""
    score: float | None
    """From 0 with open eyes to 1 when they are `closed`. None while blind, unless they are."""
    blind: str | None
    """Why a closing might now go unseen."""
    blind_electrodes: bool
    """Whether that is because both of the lids' electrodes are reported as bad."""
    workarounds: tuple[str, ...]
    blinks: Blinks
    take_a_break: bool


class EyelidDetector:
    """Passes the network's state from hop to hop, and applies thresholds to its answers."""

    def __init__(self, model: EyelidModel, closed_seconds: float | None = None) -> None:
        self._network = model.network
        if closed_seconds is not None:
            model = dataclasses.replace(model, closed_seconds=closed_seconds)
        self.model = model
        # The network knows a few waits. A longer one is that answer, kept up for the rest.
        self._answer = max(i for i, wait in enumerate(WAITS) if wait <= model.closed_seconds)
        self._further_frames = round((model.closed_seconds - WAITS[self._answer]) * FRAME_RATE)
        self._reader: FrameReader | None = None
        self._counter = BlinkCounter()
        self._readable_at = 0.0
        self.forget()

    def forget(self) -> None:
        """Begin afresh for another wearer, who may be wired the other way."""
        self._counter.forget()
        self._start_with(self.model.sign or _STANDARD_SIGN)

    def _start_with(self, sign: float) -> None:
        self._sign, self._state = sign, self._network.first_state
        self._blinks_to_turn = _BLINKS_TO_TURN
        """How many more blinks must be upside down before the wiring counts as the other way."""
        self._shut_frames = self._closed_frames = 0
        self._blinking = False
        if self._reader:
            self._reader.set_sign(sign)

    def connect(self, info: StreamInfo) -> None:
        self._reader = FrameReader(self.model, info, self._sign)

    def push(self, chunk: Chunk) -> None:
        self._connected().push(chunk)

    def status(self, t: float, faults: Mapping[str, str]) -> EyelidStatus:
        """Judge the samples before `t`, given the gate's faults in the window that ends there."""
        model = self.model
        refused, bad = self._refused(faults) if faults else ((), ())
        opened, latest = False, None
        for rows in self._connected().rows(t, refused):
            answers, self._state = self._network.run(rows, self._state)
            for latest in answers.tolist():
                opened |= self._follow(t, latest)
        if not (faults and all(name in faults for name in model.electrodes)):
            self._readable_at = t
        no_lids, blind = len(bad) == len(model.electrodes), None
        if reported := no_lids or t - self._readable_at > _PASSING_SECONDS:
            blind = "; ".join(f"{name}: {faults[name]}" for name in model.electrodes)
        elif latest is None:
            blind = "waiting for signal"
        elif latest[Answer.BLIND] > _LIKELY:
            blind = "too noisy to show the eyelids"
        looks_closed, closed, score = False, False, None
        if latest and not no_lids:
            looks_closed = self._shut_frames > 0
            lasted = self._closed_frames > self._further_frames
            if closed := lasted and latest[self._answer] > model.threshold:
                score = 1.0
            elif not blind:
                progress = self._shut_frames / FRAME_RATE / model.closed_seconds
                score = min(progress, 0.99) * latest[Answer.SHUT]
        if self._blinks_to_turn <= 0 and not model.sign:
            self._start_with(-self._sign)
        return EyelidStatus(
            closed,
            looks_closed,
            opened and not (closed or no_lids),
            score,
            blind,
            reported,
            tuple(f"eyelids without {name}" for name in bad) if bad and not blind else (),
            self._counter.summary(t),
            not looks_closed and self._counter.advise_break(t),
        )

    def _refused(self, faults: Mapping[str, str]) -> tuple[Sequence[int], Sequence[str]]:
        """Return the rows that the network must do without, and the lids' electrodes among them."""
        channels = self.model.channels
        rows = [row for row, name in enumerate(channels) if faults.get(name) not in _PASSING_FAULTS]
        return rows, [channels[row] for row in rows if row < len(self.model.electrodes)]

    def _follow(self, t: float, answers: list[float]) -> bool:
        """Take one frame's answers, and return whether they show open eyes."""
        shut, _, _, opened, upright, duration, inverted, _ = answers
        self._shut_frames = self._shut_frames + 1 if shut > _LIKELY else 0
        self._closed_frames = self._closed_frames + 1 if answers[self._answer] > _LIKELY else 0
        was_blinking, self._blinking = self._blinking, upright > _LIKELY or inverted > _LIKELY
        if self._blinking and not was_blinking:
            self._count_blink(t, duration, inverted=inverted > upright)
        return opened > _SURE

    def _count_blink(self, t: float, duration: float, *, inverted: bool) -> None:
        if inverted:
            self._blinks_to_turn -= 1
            return
        share = min(duration, 0.99)
        self._counter.add(t, seconds := HALF_DURATION * share / (1 - share))
        if seconds < LONG_BLINK:  # upside down, a closing would pass for the end of a longer one
            self._blinks_to_turn = min(self._blinks_to_turn + 1, _MOST_BLINKS_TO_TURN)

    def _connected(self) -> FrameReader:
        if self._reader is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        return self._reader
