"""The annotations of EDF+, and the onset of each data record."""

import re
from collections.abc import Sequence

from wakeband_bridge.files.annotations import Annotation
from wakeband_bridge.files.edf_header import Header, Records, Signal, decode
from wakeband_bridge.files.limits import MAX_ANNOTATIONS, MAX_GAP_SECONDS
from wakeband_bridge.files.options import ReadOptions
from wakeband_bridge.files.timing.timeline import check_gap_count

_TIMING = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?")


class EventLog:
    """Reads records in order. Annotations come out in stream time."""

    def __init__(
        self, header: Header, signals: Sequence[Signal], per_record: int, options: ReadOptions
    ) -> None:
        self.annotations: list[Annotation] = []
        self.breaks: list[tuple[int, float]] = []
        self.is_legacy = False
        self._header, self._signals, self._options = header, signals, options
        self._per_record = per_record
        self._count = 0
        self._origin = 0.0
        """The file's time at stream time 0."""
        self._due = 0.0
        """The file's time at which the next record would follow on."""

    def add(self, records: Records) -> None:
        for rows in zip(*(signal.raw(records) for signal in self._signals), strict=True):
            lists = b"\0".join(row.tobytes().rstrip(b"\0") for row in rows).split(b"\0")
            self._keep_time(lists[0])
            for entry in filter(None, lists):
                self._annotate(entry)
            self._count += 1
            self._due += self._header.record_seconds
        check_gap_count(len(self.breaks), self._options)

    def _keep_time(self, first_list: bytes) -> None:
        timing = _TIMING.match(first_list)
        discontinuous = self._header.format.endswith("D")
        if timing is None and discontinuous:
            raise self._options.refuse(
                f"it is discontinuous, but record {self._count + 1} does not say when it starts. "
                "The file is damaged: copy or export it again."
            )
        if timing is None:
            return
        onset = float(timing[1])
        if not self._count:
            if first_list[timing.end() :].startswith(b"\x14\x14"):
                self._origin = self._due = onset
            return
        late = onset - self._due
        period = self._header.record_seconds / self._per_record
        if discontinuous and abs(late) > max(period / 2, 1e-3):
            known = 0 < late <= MAX_GAP_SECONDS
            self.breaks.append((self._count * self._per_record, late if known else 0.0))
            self._origin += 0 if known else late
            self._due = onset

    def _annotate(self, entry: bytes) -> None:
        first, *texts = entry.split(b"\x14")
        timing = _TIMING.fullmatch(first)
        previous = b"\x14"
        for text in texts:
            # Nihon Kohden's exports omit the zero byte between two lists.
            if not previous and (next_timing := _TIMING.fullmatch(text)):
                timing = next_timing
            elif text and timing and len(self.annotations) <= MAX_ANNOTATIONS:
                start = float(timing[1]) - self._origin
                self.is_legacy |= text.decode(errors="ignore").encode() != text
                self.annotations.append(
                    Annotation(decode(text), start, start + float(timing[2] or 0))
                )
            previous = text
