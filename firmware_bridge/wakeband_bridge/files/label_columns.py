"""Labels and markers with a value for each sample: a table's column, or a file's signal."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby, pairwise

from wakeband_bridge.files.annotations import Annotation, EventSource
from wakeband_bridge.files.channels import quoted
from wakeband_bridge.files.options import MAX_ANNOTATIONS
from wakeband_bridge.files.sample_times import SampleTimes
from wakeband_bridge.text import parse_number

NEVER_LABEL = re.compile(
    r"conn|link|bluetooth|\bble\b|batt|charg|device|head ?(?:band|set)|contact|sensor|signal|touch"
    r"|quality|imped|packet|lost|drop|motion|gyro|\bacc|count|index|sync|blink|jaw|marker ?type"
)
_LONGEST_PULSE = 0.5
_FEW_CHANGES = 20
_ANALOGUE = "it changes from sample to sample, as an analogue signal or a counter does"


class EventRole(IntEnum):
    """Why a column may hold events. Of those after MARKER, only the best gives the labels."""

    MARKER = 0
    LABEL = 1
    """It is called `label`."""
    SYNONYM = 2
    """It is called `class`, `condition` or the like."""
    POSSIBLE = 3
    """It is called `state`, `task` or the like."""
    GUESS = 4
    """Only its cells look like labels."""
    UNNAMED = 5
    """The rows have a cell more than the header."""


_ROLES = {
    EventRole.MARKER: r"(?:eeg )?(?:hardware ?)?"
    r"(?:marker|event|trigger|trig|stim|stimulus|annotation)s? ?"
    r"(?:\d*|channel|column|id|code|name|type|value(?: ?int)?|hardware)|elements",
    EventRole.LABEL: r"labels?",
    EventRole.SYNONYM: r"(?:\w+ )?(?:labels?|class|target|condition)|(?:label|class) ?(?:name|id)",
    EventRole.POSSIBLE: r"(?:\w+ )?(?:state|stage|task|category)|y|eye ?detection",
}


@dataclass(frozen=True)
class EventColumn:
    index: int
    name: str
    role: EventRole


def name_words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def event_role(words: str) -> EventRole | None:
    roles = (role for role, names in _ROLES.items() if re.fullmatch(names, words))
    # "blink label" says that it is one; "connection state" does not.
    return next(roles, None) if "label" in words or not NEVER_LABEL.search(words) else None


def event_signals(names: Sequence[str]) -> dict[EventColumn, "LabelRuns"]:
    """Find the signals of a binary file that are named as labels or markers."""
    found = {}
    for index, words in enumerate(map(name_words, names)):
        is_trigger = re.fullmatch(r"status|sti ?\d*", words)  # as BioSemi and MNE name them
        role = EventRole.MARKER if is_trigger else event_role(words)
        if role is not None and words != "y":
            column = EventColumn(index, names[index], role)
            found[column] = LabelRuns(f"the signal {column.name!r}", role)
    return found


def label_text(value: object) -> str:
    """Normalise a cell as a label, so that 2, 2.0 and "2,0" are one. Return "" if it is none."""
    text = str(value).strip()
    if (number := parse_number(text)) is not None:
        return f"{number + 0:.15g}"
    # A Muse reports blinks and the state of its connection beside the user's markers.
    return "" if text.lower() in ("nan", "[]") or text.startswith("/muse/") else text


class LabelRuns:
    """Turns a column with a value for each sample into events, keeping only where it changes.

    In a column of markers a short pulse is a marker, and 0 is none if it fills the column.
    """

    def __init__(self, name: str, role: EventRole = EventRole.MARKER) -> None:
        self._name, self._markers = name, role in (EventRole.MARKER, EventRole.UNNAMED)
        self._changes: list[tuple[int, str]] = []
        self._between: dict[int, str] = {}
        self._count = 0

    def add(self, values: Sequence[object], between: Iterable[tuple[int, str]] = ()) -> None:
        """Add the values of the next samples.

        `between` has the cells of rows that are no samples, by the position of the next sample.
        """
        if len(self._changes) + len(self._between) > 2 * MAX_ANNOTATIONS:
            return
        for position, cell in between:
            if label := label_text(cell):
                self._between[self._count + position] = label
        for value, run in groupby(values):
            label = label_text(value)
            if not self._changes or self._changes[-1][1] != label:
                self._changes.append((self._count, label))
            self._count += len(list(run))

    def events(self, timeline: SampleTimes) -> EventSource:
        ends = pairwise([*self._changes, (self._count, "")])
        runs = [(first, stop, label) for (first, label), (stop, _) in ends]
        if self._is_analogue(runs, timeline.rate):
            return EventSource(self._name, problem=_ANALOGUE)
        sparse = any(not label for *_, label in runs)
        zero_fills = not sparse or any(stop - at > 1 for at, stop, label in runs if label == "0")
        nothing = ("", "0") if self._markers and zero_fills else ("",)
        filled = [run for run in runs if run[2] not in nothing]
        # A label that is only written where it changes is a marker too.
        written_once = sparse and all(stop - first == 1 for first, stop, _ in filled)
        events = []
        for first, stop, label in filled:
            start, end = timeline.time_of(first), timeline.time_of(stop - 1) + 1 / timeline.rate
            pulse = self._markers and stop - first < _LONGEST_PULSE * timeline.rate
            events.append(Annotation(label, start, start if pulse or written_once else end))
        for index, label in self._between.items():
            run = bisect_right(runs, index, key=lambda run: run[0]) - 1
            if label not in nothing and runs[run][2] in nothing:
                events.append(Annotation(label, timeline.time_of(index), timeline.time_of(index)))
        return EventSource(self._name, events)

    def _is_analogue(self, runs: Sequence[tuple[int, int, str]], rate: float) -> bool:
        """Whether it flickers, or mostly moves on within 20 ms without coming to rest."""
        fleeting = sum(
            stop - first <= 0.02 * rate and not {label, following} & {"", "0"}
            for (first, stop, label), (*_, following) in pairwise(runs)
        )
        restless = 5 * len(runs) > self._count or fleeting > 0.6 * len(runs)
        return (restless and len(runs) > _FEW_CHANGES) or len(runs) > 2 * MAX_ANNOTATIONS


def choose_events(
    columns: Mapping[EventColumn, LabelRuns], timeline: SampleTimes
) -> tuple[list[EventSource], list[str]]:
    """Return every column of markers and the one best column of labels, and any warnings."""
    found = {column: runs.events(timeline) for column, runs in columns.items()}
    usable = [column for column, source in found.items() if source.annotations]
    chosen = [column for column in usable if column.role is EventRole.MARKER]
    worst = EventRole.POSSIBLE if chosen else EventRole.UNNAMED
    best = min((c.role for c in usable if EventRole.MARKER < c.role <= worst), default=None)
    rivals, warnings = [column for column in usable if column.role is best], []
    if len(rivals) > 1:
        warnings.append(
            f"Which column holds the labels: {quoted([column.name for column in rivals])}? None is "
            "read. In the file, name that one `label`, and no other."
        )
    else:
        chosen += rivals
    for column, source in found.items():
        if column.role is EventRole.UNNAMED and (source.annotations or source.problem):
            use = "read as markers" if column in chosen else "not read"
            warnings.append(
                f"Its rows have a last cell that the header does not name. It is {use}."
            )
        elif source.problem and column.role <= EventRole.SYNONYM:
            chosen.append(column)  # for its warning
        elif column not in (*chosen, *rivals) and len({a.label for a in source.annotations}) > 1:
            warnings.append(
                f"{column.name!r} may hold labels too, but is not read. To read it, name it "
                "`label` in the file, and no other."
            )
    return [found[column] for column in chosen], warnings
