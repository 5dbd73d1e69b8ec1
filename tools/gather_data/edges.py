"""Find when the eyes moved, in recordings whose makers did not note it. These are model labels.

Each function takes one trace of the forehead, positive for closing lids, and gives its spans.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.signal import find_peaks

Trace = NDArray[np.float64]


class Span(NamedTuple):
    label: str
    start: float
    end: float


def cued_closures(trace: Trace, rate: float) -> list[Span]:
    """The eyes start open, and a cue changes them every 5 s. Take the largest step near each.

    Each search starts from the edge before, since lost samples shorten some turns.
    """
    steps, end = _steps(trace, rate, 0.4), len(trace) / rate
    steps -= median_filter(steps, round(2 * rate), mode="nearest")  # a DC amplifier drifts
    edges = [0.0]
    while edges[-1] + 6 < end:
        first, last = edges[-1] + 3.2, min(edges[-1] + 6.5, end - 0.5)
        edges.append(_highest(steps * (1 if len(edges) % 2 else -1), rate, first, last))
    spans = enumerate(pairwise([*edges, end]))
    return [Span(("open", "closed")[index % 2], *span) for index, span in spans]


def clear_closures(trace: Trace, rate: float, back: Trace) -> list[Span]:
    """Find closures of about 30 s behind an EPOC's high-pass, and leave out any in doubt.

    A clear one is a wave that lasts longer than a blink, and is clearly larger than all that
    follows for 20 s. It ends before the next wave of its size, or at the largest opposite one.
    A wave that also shows in the trace from the `back` of the head is a jolt.
    """
    steps = _steps(median_filter(trace, round(0.6 * rate)), rate, 0.7)
    jolts = maximum_filter1d(np.abs(_steps(back, rate, 0.7)), round(4 * rate))
    closures: list[tuple[float, float, bool]] = []
    for peak in find_peaks(steps, (50, 450), distance=4 * rate)[0]:
        start, size = peak / rate, steps[peak]
        # The high-pass undershoots for the first seconds.
        after = steps[peak + round(4 * rate) : peak + round(42 * rate)]
        unsettled = 4 + np.append(np.abs(after) > 0.75 * size, True).argmax() / rate
        if unsettled < 24 or size < 2 * jolts[peak] or (closures and start < closures[-1][1]):
            continue
        end = _highest(-steps, rate, start + 23, start + unsettled + 0.4)
        opened = -steps[round(end * rate)] > max(0.4 * size, *-after[: round(18 * rate)])
        closures.append((start, end if opened else start + 23, opened))
    spans = [Span("closed", start, end) for start, end, _ in closures]
    for (_, end, opened), (start, _, _) in pairwise(closures):
        if opened and start - end < 20:
            spans.append(Span("open", end, start))
    return sorted(spans, key=lambda span: span.start)


def blocks_of_looks(trace: Trace, rate: float) -> list[Span]:
    """Find blocks that each begin with a burst of blinks, 70 to 77 s after the one before.

    One wearer rests between the blocks with closed eyes. A recording may begin after its first.
    """
    blinking = uniform_filter1d(np.abs(np.diff(_smoothed(trace, rate, 0.08))), round(1.5 * rate))
    seconds = blinking[: int(len(blinking) // rate * rate)].reshape(-1, round(rate)).max(axis=1)
    # The best chain of four bursts that ends at each second, where a block of blinks begins.
    scores = [seconds]
    for _ in range(3):
        scores.append(seconds + np.r_[np.full(73, -np.inf), maximum_filter1d(scores[-1], 8)[:-73]])
    starts = [int(scores[-1][:-45].argmax())]
    for score in [*scores[-2::-1], seconds]:
        if (first := starts[0] - 77) >= 0:
            starts.insert(0, first + int(score[first : first + 8].argmax()))
    labels = ("up", "down", "side", "side", "blinks")[-len(starts) :]
    steps, spans = _steps(trace, rate, 0.7), list[Span]()
    blink = float(np.percentile(_steps(trace, rate, 0.1)[round(starts[-1] * rate) :], 99))
    for index, (label, start) in enumerate(zip(labels, starts, strict=True)):
        if index:
            closing = _highest(steps, rate, starts[index - 1] + 54, start - 6)
            before = np.median(trace[round((closing - 1.5) * rate) : round(closing * rate)])
            held = trace[round((closing + 1) * rate) : round((start - 4) * rate)]
            if np.percentile(held, 10) - before > 0.5 * blink:
                spans[-1] = spans[-1]._replace(end=min(spans[-1].end, closing - 0.7))
                spans.append(Span("closed", closing, start - 2))
        spans.append(Span(label, start, min(start + 56, len(trace) // rate)))
    return spans


def _smoothed(trace: Trace, rate: float, seconds: float) -> Trace:
    return np.asarray(uniform_filter1d(trace, max(round(seconds * rate), 1), mode="nearest"))


def _steps(trace: Trace, rate: float, seconds: float) -> Trace:
    """At each sample, the mean of the `seconds` after it less that of those before."""
    half = round(seconds * rate / 2)
    means = np.pad(_smoothed(trace, rate, seconds), half, "edge")
    return means[2 * half :] - means[: -2 * half]


def _highest(values: Trace, rate: float, first: float, last: float) -> float:
    start = max(round(first * rate), 0)
    return (start + int(values[start : round(last * rate)].argmax())) / rate
