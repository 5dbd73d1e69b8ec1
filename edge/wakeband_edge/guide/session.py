"""Plan the blocks of a guided recording, and follow its progress in stream time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from wakeband_bridge.stream import Chunk, Silence, StreamEvent, StreamInfo
from wakeband_edge.guide import nback
from wakeband_edge.guide.contact import GOOD, ContactMeter, Reading
from wakeband_edge.outputs.speech import speaking_time

LEAD_IN = 5.0
"""Unlabelled seconds before each block, in which to read its prompt and settle."""
ARITHMETIC = "arithmetic"
"""The prompt that stands for the built-in task."""

_REST = "Sit still with your eyes open, and let your mind rest."
_USUAL_PROMPTS = {"baseline": _REST, "rest": _REST, "calm": _REST}
_USUAL_PROMPTS |= dict.fromkeys(("load", "overloaded", "stress", ARITHMETIC), ARITHMETIC)

PATIENCE = 20.0
"""Seconds after which the recording starts although only some electrodes are good."""

Phase = Literal["fitting", "lead-in", "block", "paused", "done"]


@dataclass(frozen=True)
class RecordingBlock:
    label: str
    prompt: str
    seconds: float
    round: int = 0
    back: int | None = None
    """The level of the n-back task, if the block has that task."""


@dataclass(frozen=True)
class BlockSpan:
    """A part of a block that was recorded without a pause, in stream time."""

    label: str
    start: float
    end: float


def plan_blocks(
    labels: Sequence[tuple[str, str]],
    *,
    baseline: float,
    seconds: float,
    rounds: int,
    back: int | None = None,
) -> list[RecordingBlock]:
    """List a baseline and then the rounds of `labels`, which are pairs of a name and a prompt.

    With `back`, the two labels are the n-back task at level 0 and at that level. They come in the
    Thue-Morse order AB BA BA AB, which gives both the same mean time after each second round.
    """
    blocks = [_block("baseline", "", baseline)] if baseline else []
    if back is None:
        return blocks + [_block(label, prompt, seconds) for label, prompt in labels] * rounds
    for number in range(rounds):
        pair = [
            RecordingBlock(label, nback.instruction(level), seconds, number, level)
            for (label, _), level in zip(labels, (0, back), strict=True)
        ]
        blocks += pair[::-1] if number.bit_count() % 2 else pair
    return blocks


def _block(label: str, prompt: str, seconds: float) -> RecordingBlock:
    return RecordingBlock(
        label, prompt or _USUAL_PROMPTS.get(label.casefold(), f"Now: {label}."), seconds
    )


class Session:
    """Follows a recording through its blocks. Silence pauses a block, and ends its span."""

    def __init__(self, blocks: Sequence[RecordingBlock], *, spoken: bool = False) -> None:
        self.blocks = blocks
        self.lead_in = max(LEAD_IN, *(speaking_time(each.prompt) * spoken for each in blocks))
        """The same for all blocks, and long enough for any prompt if they are `spoken`."""
        self.index = 0
        self.phase: Phase = "fitting"
        self.now = 0.0
        self.reading: Reading | None = None
        self.spans: tuple[BlockSpan, ...] = ()
        """The last one grows during a block. Replaced, never changed, so any thread may read it."""
        self.n_windows = 0
        self.n_bad: Counter[str] = Counter()
        """For each electrode, how many windows within blocks the gate refused."""
        self._meter = ContactMeter()
        self._rate = 1.0
        self._left = {"lead-in": self.lead_in, "block": blocks[0].seconds}
        self._partly_good_since: float | None = None

    @property
    def block(self) -> RecordingBlock:
        return self.blocks[self.index]

    @property
    def seconds_left(self) -> float:
        """The seconds that remain of the lead-in or the block."""
        return self._left.get(self.phase, self._left["block"])

    def handle(self, event: StreamEvent) -> None:
        readings = self._meter.handle(event)
        if isinstance(event, Chunk):
            self._advance(event.time, event.samples.shape[1] / self._rate)
        elif self.phase in ("lead-in", "block"):
            self.phase = "paused"
        if isinstance(event, StreamInfo):
            self._rate = event.rate
        elif isinstance(event, Silence):
            self.now = event.time
        for reading in readings:
            self._read(reading)

    def _read(self, reading: Reading) -> None:
        self.reading = reading
        verdicts = reading.contact or {}
        if self.phase == "block" and verdicts:
            self.n_windows += 1
            self.n_bad.update(name for name, verdict in verdicts.items() if verdict != GOOD)
        elif self.phase in ("fitting", "paused") and GOOD in verdicts.values():
            if self._partly_good_since is None:
                self._partly_good_since = reading.t
            waited = reading.t - self._partly_good_since >= PATIENCE
            if reading.state == "ok" or waited or self.phase == "paused":
                self._lead_in()

    def _lead_in(self) -> None:
        self.phase, self._left["lead-in"] = "lead-in", self.lead_in

    def _advance(self, start: float, seconds: float) -> None:
        self.now = start + seconds
        while self.phase in self._left and seconds > 1e-9:
            taken = min(seconds, self._left[self.phase])
            start, seconds = start + taken, seconds - taken
            self._left[self.phase] -= taken
            if self.phase == "block":
                *earlier, growing = self.spans
                self.spans = (*earlier, BlockSpan(growing.label, growing.start, start))
            if self._left[self.phase] < 1e-9:
                self._move_on(start)

    def _move_on(self, now: float) -> None:
        if self.phase == "lead-in":
            self.phase = "block"
            self.spans += (BlockSpan(self.block.label, now, now),)
        elif self.index + 1 == len(self.blocks):
            self.phase = "done"
        else:
            self.index += 1
            self._left["block"] = self.block.seconds
            self._lead_in()
