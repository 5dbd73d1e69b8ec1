"""A drive's course in a bounded number of equal bins."""

from dataclasses import dataclass, field

from wakeband_edge.outputs.summary import WATCHED, Summary

_MOST_BINS = 240


@dataclass(slots=True)
class TimeBin:
    watched: float = 0.0
    """Seconds."""
    long_blinks: int = 0
    peaks: dict[str, float] = field(default_factory=dict)

    def add(self, watched: float, long_blinks: int, peaks: dict[str, float]) -> None:
        self.watched += watched
        self.long_blinks += long_blinks
        for name, score in peaks.items():
            self.peaks[name] = max(score, self.peaks.get(name, 0.0))


class DriveTimeline:
    """Bins that double in width whenever the drive outgrows them."""

    def __init__(self) -> None:
        self.width = 1.0
        self.bins: dict[int, TimeBin] = {}
        """By their index. Those in which nothing was watched may be missing."""

    def add(self, end: float, summary: Summary, long_blinks: int) -> None:
        """Spread a summary over the bins of its stretch, which ends `end` seconds in."""
        while end > self.width * _MOST_BINS:
            self._widen()
        watched, length = summary.seconds.get(WATCHED, 0.0), summary.length
        if not (watched or long_blinks):
            return
        start, width = max(end - length, 0.0), self.width
        last = int(max(end - 1e-6, 0) / width)
        for index in range(min(int(start / width), last), last + 1):
            overlap = min(end, (index + 1) * width) - max(start, index * width)
            self.bins.setdefault(index, TimeBin()).add(
                watched and watched * overlap / length, long_blinks * (index == last), summary.peaks
            )

    def _widen(self) -> None:
        narrow, self.bins = self.bins, {}
        self.width *= 2
        for index, each in narrow.items():
            wide = self.bins.setdefault(index // 2, TimeBin())
            wide.add(each.watched, each.long_blinks, each.peaks)
