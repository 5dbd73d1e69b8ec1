"""Follow the eyelids from pulse to pulse, and alert when they stay closed."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.eyelids.blinks import BlinkCounter, Blinks, BlinkScale
from wakeband_edge.eyelids.gaze import LEAST_CLOSING, Gaze
from wakeband_edge.eyelids.model import EyelidModel
from wakeband_edge.eyelids.pulses import AFTER, BEFORE, HOLD, RATE, EyePulse
from wakeband_edge.eyelids.trace import Trace

LONGEST_ALERT = 30.0
"""Seconds after which an alert ends even if no opening was seen."""
_LONGEST_WITHOUT_BLINK = 120.0
_ARTEFACT_SECONDS = 30.0  # the time constant with which artefacts are forgotten
_UNOPENED_ARTEFACTS = 3  # what a closing without an opening counts for
_TWO_STAGE_SECONDS = 1.5  # within which a second step may belong to the same closure
_REBOUND_SECONDS = 0.35  # after a blink's peak, in which an opposite pulse is its own return
_LARGEST_HEIGHT = 2000.0  # microvolts
_BOTH_SIDES = 0.5  # the asymmetry below which a pulse could be the eyelids'
# In the wearer's blinks. Closed lids twitch by less than the second.
_LEAST_BLINK, _LEAST_WAKING_BLINK = 0.3, 0.6
# Shares of the closing. The blinks that follow an opening often hide its shape, but not its size.
_LEAST_OPENING, _HIDDEN_OPENING = 0.4, (0.6, 2.0)
_POSSIBLE, _LIKELY, _MOSTLY, _SURE, _SUREST = 0.2, 0.5, 0.7, 0.9, 0.99  # probabilities

Kind = Literal["blink", "closing", "opening", "glance"]


@dataclass(frozen=True, slots=True)
class EyelidEvent:
    """A movement of the eyes, recognised half a second after its time `t`."""

    t: float
    kind: Kind
    height: float
    """Microvolts, positive in the direction of closing."""
    duration: float | None = None
    """Seconds for which the eyes were closed, for a blink or an opening."""


@dataclass(slots=True)
class EyelidStatus:
    alerting: bool
    looks_closed: bool
    score: float | None
    """From 0 with open eyes to 1 when the alert is due. None while blind without an alert."""
    blind: str | None
    """Why a closure might now raise no alert. An alert can stand all the same."""
    workarounds: tuple[str, ...]
    blinks: Blinks
    take_a_break: bool
    events: tuple[EyelidEvent, ...] = ()
    """What was recognised since the last status."""
    blind_electrodes: bool = False
    """Whether it is blind because both of its electrodes are reported as bad."""

    @property
    def closed(self) -> bool:
        """Whether the eyes have been closed for the wait. False is no evidence of anything."""
        return self.alerting

    @property
    def blinked(self) -> int:
        return sum(each.kind == "blink" for each in self.events)

    @property
    def opened(self) -> bool:
        """Whether an opening or a blink was seen since the last status, and no closing after it."""
        seen = any(each.kind in ("blink", "opening") for each in self.events)
        return seen and not self.looks_closed


@dataclass(slots=True)
class _Closing:
    peak: int
    t: float
    height: float
    probability: float
    confirmed: bool = False


class EyelidDetector:
    """Tells closed eyes from blinks, glances and movement, in stream time alone.

    Each pulse is classified half a second after its peak. A step that is as large as the wearer's
    blinks is a closing, and is classified again, with all that followed, before it may alert.
    `learnt` is what the property of that name gave on an earlier run.
    """

    def __init__(
        self,
        model: EyelidModel,
        closed_seconds: float | None = None,
        learnt: Mapping[str, float] | None = None,
    ) -> None:
        self._classifier = model.classifier
        if closed_seconds is not None:
            model = dataclasses.replace(model, closed_seconds=closed_seconds)
        self.model = model
        self._hold = min(round(model.closed_seconds * RATE), HOLD)
        self._scale = BlinkScale(model.sign, model.size, learnt)
        self._counter = BlinkCounter()
        self._trace: Trace | None = None
        self._closings: list[_Closing] = []
        self._events: list[EyelidEvent] = []
        self._gaze = Gaze(self._scale)
        self._rejected: _Closing | None = None
        self._blinked_at = self._moved_at = -math.inf
        self._seen_open: float | None = None
        self._expired = False
        self._artefacts, self._artefact_at = 0.0, -math.inf

    @property
    def learnt(self) -> dict[str, float]:
        """The `sign` and `size` of the wearer's blinks. Empty until they have blinked enough."""
        scale = self._scale
        return {"sign": float(scale.sign), "size": round(scale.size, 1)} if scale.known else {}

    def connect(self, info: StreamInfo) -> None:
        self._trace = Trace(self.model, info)
        self.restart()

    def restart(self) -> None:
        """Begin afresh after a gap. What was learnt stays, and so does a confirmed closure."""
        self._connected().restart()
        self._closings = [each for each in self._closings if each.confirmed]

    def push(self, chunk: Chunk) -> None:
        trace = self._connected()
        if not trace.follows(chunk):
            self.restart()
        trace.push(chunk)

    def status(self, t: float, faults: Mapping[str, str]) -> EyelidStatus:
        """Judge the samples before `t`, given the gate's faults in the window that ends there."""
        trace = self._connected()
        trace.choose_sides(t, faults, self._scale.size)
        for _ in trace.advance(t):
            for peak in trace.new_peaks():
                self._confirm(trace, peak + AFTER)
                self._take_pulse(trace, peak)
            self._confirm(trace, trace.length - 1)
        wait = self.model.closed_seconds
        if self._closings and t - self._closings[0].t > wait + LONGEST_ALERT:
            self._closings, self._expired = [], True
        closed_for = t - self._closings[0].t if self._closings else 0.0
        alerting = closed_for >= wait and self._closings[0].confirmed
        blind = self._why_blind(trace, t)
        score = 1.0 if alerting else None if blind else min(closed_for / wait, 0.99)
        events, self._events = tuple(self._events), []
        left_out = () if blind else trace.unusable
        return EyelidStatus(
            alerting,
            bool(self._closings),
            score,
            blind,
            tuple(f"eyelids without {name}" for name in left_out) if left_out else (),
            self._counter.summary(t),
            not self._closings and self._counter.advise_break(t),
            events,
            all(name in faults for name in self.model.electrodes) and blind is not None,
        )

    def forget(self) -> None:
        """Forget the wearer."""
        self._scale = BlinkScale(self.model.sign, self.model.size)
        self._gaze, self._counter = Gaze(self._scale), BlinkCounter()
        self._closings, self._seen_open, self._expired = [], None, False

    def _connected(self) -> Trace:
        if self._trace is None:
            raise RuntimeError("A StreamInfo must come before the first chunk.")
        return self._trace

    def _why_blind(self, trace: Trace, t: float) -> str | None:
        if self._seen_open is None:
            self._seen_open = t
        if len(trace.unusable) == len(self.model.electrodes):
            return "; ".join(f"{name}: {fault}" for name, fault in trace.unusable.items())
        if trace.length < BEFORE:
            return "waiting for a second of signal"
        if not self._believes(_SUREST, t):
            return "too many artefacts to tell the eyelids from them"
        if self._expired:
            return "the eyes were not seen to open"
        if t - self._seen_open > _LONGEST_WITHOUT_BLINK:
            return "no blink was seen for two minutes"
        return None

    def _classify(self, pulse: EyePulse) -> list[float]:
        probabilities: list[float] = self._classifier.run(pulse.features()[None]).tolist()[0]
        return probabilities

    def _take_pulse(self, trace: Trace, peak: int) -> None:
        pulse, t, scale = trace.pulse(peak, AFTER), trace.time(peak), self._scale
        if pulse is None or abs(pulse.height) > _LARGEST_HEIGHT:
            return
        if pulse.height * scale.sign < 0 and t - self._blinked_at <= _REBOUND_SECONDS:
            return
        _, blink, step = self._classify(pulse)
        # While the wiring is unknown, the closing may have been an opening, which a blink shows.
        teaches = not scale.sign and blink > _LIKELY
        if self._closings and not teaches and self._opens(pulse, blink + step):
            self._open(t, pulse.height)
            return
        # Until blinks have shown the wiring, a step either way may be the eyes closing.
        rise = pulse.height * scale.sign or abs(pulse.height)
        if not self._closings and pulse.asymmetry < 1:
            self._gaze.lower(t, -rise)
        if step > _POSSIBLE and not teaches and self._gaze.is_closing(t, rise, self._blinked_at):
            self._close(_Closing(peak, t, pulse.height, step))
        elif blink > _LIKELY:
            self._take_blink(t, pulse, blink)
        elif step > _LIKELY:
            if not self._closings:
                self._events.append(EyelidEvent(t, "glance", rise))
                self._gaze.lift(t, rise)
        elif self._could_mislead(pulse) and t - self._moved_at > 2 * _REBOUND_SECONDS:
            self._count_artefacts(t, 1)
        if blink + step > _LIKELY:
            self._moved_at = t

    def _close(self, closing: _Closing) -> None:
        self._doubt_unopened(closing.t)
        self._gaze.forget()
        if not self._closings:
            self._events.append(EyelidEvent(closing.t, "closing", abs(closing.height)))
        if not (self._closings and self._closings[0].confirmed):
            self._closings.append(closing)

    def _confirm(self, trace: Trace, latest: int) -> None:
        """Classify again each closing that has been followed for long enough."""
        while self._closings and not (first := self._closings[0]).confirmed:
            if first.peak + self._hold > latest:
                return
            pulse = trace.pulse(first.peak, self._hold)
            _, blink, first.probability = self._classify(pulse) if pulse else (1, 0, 0)
            if self._believes(first.probability, first.t):
                first.confirmed = True
                del self._closings[1:]
                return
            del self._closings[0]
            if pulse and blink > _MOSTLY and not self._closings:  # one that opened slowly
                self._take_blink(first.t, trace.pulse(first.peak, AFTER) or pulse, blink)
            else:
                self._rejected = first
                self._gaze.expect_opening(first.t)

    def _opens(self, pulse: EyePulse, ocular: float) -> bool:
        closing = self._closings[0].height
        undone = -pulse.height / math.copysign(min(abs(closing), 2 * self._scale.size), closing)
        if ocular > _POSSIBLE:
            return undone > _LEAST_OPENING
        low, high = _HIDDEN_OPENING
        return low < undone < high and pulse.asymmetry < _BOTH_SIDES

    def _open(self, t: float, height: float) -> None:
        closing = self._closings[0]
        duration = t - closing.t
        if closing.confirmed or self._believes(closing.probability, t):
            self._counter.add(t, duration)
        self._events.append(EyelidEvent(t, "opening", -abs(height), duration))
        self._closings, self._seen_open, self._moved_at = [], t, t
        self._expired = False

    def _take_blink(self, t: float, pulse: EyePulse, probability: float) -> None:
        scale, height = self._scale, abs(pulse.height)
        maybe_asleep = self._closings or self._expired
        if maybe_asleep and height < _LEAST_WAKING_BLINK * scale.size:
            return
        if probability > _SURE:
            scale.add(pulse.height)
        if pulse.height * scale.sign < 0 or height < _LEAST_BLINK * scale.size:
            return
        self._counter.add(t, pulse.duration)
        self._events.append(EyelidEvent(t, "blink", height, pulse.duration))
        self._doubt_unopened(t)
        self._closings, self._seen_open, self._blinked_at = [], t, t
        self._expired = False
        # A look down often comes with a blink, which then ends below its start.
        self._gaze.expect_opening(-math.inf)
        self._gaze.lower(t, -float(pulse.shape[2, -1]) * abs(pulse.peak))

    def _believes(self, probability: float, t: float) -> bool:
        """Weigh a step's probability. Each recent artefact makes another one likelier."""
        doubt = (1 - probability) * (1 + self._recent_artefacts(t))
        return probability >= self.model.threshold * (probability + doubt)

    def _could_mislead(self, pulse: EyePulse) -> bool:
        large = abs(pulse.height) > LEAST_CLOSING * self._scale.size
        return large and pulse.asymmetry < _BOTH_SIDES

    def _doubt_unopened(self, t: float) -> None:
        """Eyes that blink or close were open, so an earlier closing that never opened was none."""
        rejected = self._rejected if self._gaze.expects_opening(t) else None
        earlier = self._closings[-1] if self._closings else rejected
        if earlier and t - earlier.t > _TWO_STAGE_SECONDS:
            self._count_artefacts(t, _UNOPENED_ARTEFACTS * earlier.probability)
        self._rejected = None

    def _count_artefacts(self, t: float, count: float) -> None:
        self._artefacts, self._artefact_at = self._recent_artefacts(t) + count, t

    def _recent_artefacts(self, t: float) -> float:
        return self._artefacts * math.exp((self._artefact_at - t) / _ARTEFACT_SECONDS)
