"""Run a guided recording, and list its labelled spans as they reach the disk."""

import contextlib
import json
import logging
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from wakeband_bridge.atomic import write_atomically
from wakeband_bridge.errors import InputError
from wakeband_bridge.files.edf_writer import Saver
from wakeband_bridge.stream import StreamEvent
from wakeband_edge.guide.keys import Keys
from wakeband_edge.guide.nback import NBack
from wakeband_edge.guide.panel import Panel
from wakeband_edge.guide.prompter import Prompter
from wakeband_edge.guide.session import Session
from wakeband_edge.outputs.sound import Sound

SHORTEST_SPAN = 3.0
"""Seconds. Anything shorter would hardly hold a window."""
_LISTING_SECONDS = 1.0
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SavedSpan:
    path: Path
    label: str
    start: float
    end: float
    """Start and end are seconds since the beginning of that file."""


def record(
    session: Session,
    events: Iterable[StreamEvent],
    saver: Saver,
    list_spans: Callable[[Sequence[SavedSpan]], None],
    keys: Keys | None,
    sound: Sound | None,
) -> None:
    """Guide the wearer until the session or the events end, or the disk fails.

    `list_spans` is given all labelled spans that are safe on the disk, again whenever they grow.
    """
    with _listing(session, saver, list_spans), saver, Panel(sys.stderr) as panel:
        prompter = Prompter(session, panel, keys, sound)
        n_annotated = 0
        try:
            for event in events:
                saver.add(event)
                session.handle(event)
                n_ended = len(session.spans) - (session.phase == "block")
                for span in session.spans[n_annotated:n_ended]:
                    saver.annotate(span.label, span.start, span.end)
                n_annotated = n_ended
                prompter.update()
                if session.phase == "done" or saver.problem:
                    break
        finally:
            for span in session.spans[n_annotated:]:
                saver.annotate(span.label, span.start, span.end)
    if saver.problem:
        raise InputError(f"{saver.problem} The recording stopped; what was saved is kept.")
    if prompter.sums.n_asked:
        _log.info("Sums: %d of %d right.", prompter.sums.n_right, prompter.sums.n_asked)
    if saver.saved and any(tally.targets for tally in prompter.nback.tallies.values()):
        _report_answers(prompter.nback, session, saver.saved[0].path)


def _report_answers(task: NBack, session: Session, recording: Path) -> None:
    """Tell the hit rates, and keep them beside the recording."""
    labels = {block.back: block.label for block in session.blocks}
    levels = []
    for level, tally in task.tallies.items():
        levels.append({"label": labels[level], "back": level, **tally.to_dict()})
        _log.info(
            "%s (%d-back): %d of %d targets hit, and %d false presses.",
            *(labels[level], level, len(tally.reaction_times), tally.targets, tally.false_presses),
        )
    if doubt := task.doubt():
        _log.warning("%s", doubt)
    answers = json.dumps({"task": "n-back", "levels": levels, "warning": doubt}, indent=2)
    write_atomically(recording.with_suffix(".answers.json"), f"{answers}\n".encode())


def saved_spans(session: Session, saver: Saver) -> list[SavedSpan]:
    spans = []
    for file in saver.saved:
        for span in session.spans:
            start, end = max(span.start, file.start), min(span.end, file.end)
            if end - start >= SHORTEST_SPAN - 1e-6:
                times = round(start - file.start, 3), round(end - file.start, 3)
                spans.append(SavedSpan(file.path, span.label, *times))
    return spans


@contextlib.contextmanager
def _listing(
    session: Session, saver: Saver, list_spans: Callable[[Sequence[SavedSpan]], None]
) -> Iterator[None]:
    """List the saved spans from a thread, so that a slow disk makes no live source drop samples."""
    listed: list[SavedSpan] = []
    ended = threading.Event()

    def catch_up() -> None:
        nonlocal listed
        if (spans := saved_spans(session, saver)) != listed:
            list_spans(spans)
            listed = spans

    def keep_up() -> None:
        problem = None
        while not ended.wait(_LISTING_SECONDS):
            try:
                catch_up()
            except InputError as error:  # such as a manifest that a spreadsheet has locked
                if problem != (problem := str(error)):
                    _log.warning("%s The recording goes on.", problem)

    thread = threading.Thread(target=keep_up, name="listing", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        catch_up()
