"""Record labelled EEG, guided by prompts, and add it to a manifest.

After a calm baseline, the labels take turns. By default they are `rest` and `load`, which is
timed arithmetic. The EDF+ file is saved beside the manifest as it grows, so Ctrl-C loses nothing.

examples:
  wakeband record --source cyton:/dev/ttyUSB0 --subject ann
  wakeband train manifest.csv --out ann.wakeband
  wakeband record --source lsl --manifest drives/manifest.csv --seconds 120 \\
      --label "easy=Drive the empty road." --label "hard=Drive the city at night."
"""

import argparse
import logging
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from wakeband._commands._source_flags import add_source_arguments, source_from
from wakeband_bridge.errors import InputError, check_range

if TYPE_CHECKING:
    from wakeband._commands._session_rows import SessionRows
    from wakeband_bridge.sources import Source
    from wakeband_bridge.stream import StreamEvent
    from wakeband_edge.guide.session import Session

_SHORTEST_BLOCK, _LONGEST_BLOCK = 4, 86_400
_MOST_ROUNDS = 1000
_LONGEST_LABEL = 40
_PACE = 0.05  # so that typing feels immediate
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--manifest",
        type=Path,
        default=Path("manifest.csv"),
        metavar="PATH",
        help="the manifest to add to or create (default manifest.csv)",
    )
    add("--subject", default="me", metavar="NAME", help="who wears the headset (default me)")
    add("--session", metavar="NAME", help="default: that subject's next number")
    add(
        "--label",
        action="append",
        metavar="NAME[=PROMPT]",
        help="once for each kind of block, the one to alert on last; "
        "the prompt `arithmetic` gives the built-in task",
    )
    add("--seconds", type=float, default=60.0, help="the length of each block (default 60)")
    add("--rounds", type=int, default=3, metavar="N", help="blocks of each label (default 3)")
    add("--baseline", type=float, metavar="SECONDS", help="0 for none (default 60)")
    add_source_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from wakeband._commands._session_rows import SessionRows
    from wakeband_bridge.files.edf_writer import Saver
    from wakeband_bridge.sources import stream_events
    from wakeband_bridge.stopping import stop_on_signals
    from wakeband_edge.guide.panel import clock
    from wakeband_edge.guide.recorder import record
    from wakeband_edge.guide.session import LEAD_IN, Session, plan_blocks

    _check(arguments)
    labels = _labels(arguments.label or ["rest", "load"])
    names = [name for name, _ in labels]
    source = source_from(arguments)
    source.act_out(names, {})
    rows = SessionRows(arguments.manifest, arguments.subject, arguments.session, names)
    baseline = rows.settle_baseline(arguments.baseline)
    blocks = plan_blocks(
        labels, baseline=baseline, seconds=arguments.seconds, rounds=arguments.rounds
    )
    session, path = Session(blocks), rows.recording
    saver = Saver(path, live=source.live)
    _log.info(
        "Recording %s to %s, which takes about %s. Ctrl-C stops, and keeps what there is.",
        rows.subject,
        path,
        clock(sum(LEAD_IN + block.seconds for block in blocks)),
    )
    with stop_on_signals() as stop, closing(stream_events(source, pace=_PACE, stop=stop)) as events:
        record(session, _acted_out(events, source, session), saver, rows.list_spans)
    if not rows.listed and not stop.is_set():
        raise InputError(
            f"{source.name}: ended before there was enough good signal to add to {rows.manifest}. "
            "See `wakeband check`, or give a longer recording."
        )
    _report(session, rows, [file.path for file in saver.saved], names[-1])


def _check(arguments: argparse.Namespace) -> None:
    check_range("--seconds", arguments.seconds, _SHORTEST_BLOCK, _LONGEST_BLOCK)
    if arguments.baseline:
        check_range("--baseline", arguments.baseline, _SHORTEST_BLOCK, _LONGEST_BLOCK)
    check_range("--rounds", arguments.rounds, 1, _MOST_ROUNDS)
    for flag, name in [("subject", arguments.subject), ("session", arguments.session)]:
        if name is not None and not (name.strip() and name.isprintable()):
            raise InputError(f"--{flag} is {name!r}. Give a name of visible characters.")


def _labels(given: Iterable[str]) -> list[tuple[str, str]]:
    from wakeband_trainer.data.manifest import BASELINE_LABEL, name_key

    labels: dict[str, tuple[str, str]] = {}
    for text in given:
        name, _, prompt = (part.strip() for part in text.partition("="))
        key = name_key(name)
        if not (key and name.isprintable() and len(name) <= _LONGEST_LABEL):
            raise InputError(f"--label {text!r}: give a name of 1 to {_LONGEST_LABEL} characters.")
        if key in (BASELINE_LABEL, "*") or key.startswith("bad_"):
            raise InputError(f"--label {name!r} has its own meaning in a manifest. Choose another.")
        if key in labels:
            raise InputError(f"--label {name!r} is given twice. Use --rounds to repeat blocks.")
        labels[key] = (name, prompt)
    return list(labels.values())


def _acted_out(
    events: Iterable["StreamEvent"], source: "Source", session: "Session"
) -> Iterator["StreamEvent"]:
    """Pass the events on, and tell a simulated wearer the current prompt."""
    for event in events:
        yield event
        source.prompt(session.block.label)


def _report(session: "Session", rows: "SessionRows", files: list[Path], last_label: str) -> None:
    if session.phase != "done":
        _log.info("Stopped in block %d of %d.", session.index + 1, len(session.blocks))
    for name, count in session.n_bad.most_common():
        if count > session.n_windows / 5:
            _log.warning(
                "%s was bad in %d%% of the windows. Refit it with `wakeband check`.",
                name,
                100 * count / session.n_windows,
            )
    print(f"Saved {', '.join(map(str, files))}." if files else "No samples arrived.")
    seconds: Counter[str] = Counter()
    for span in rows.listed:
        seconds[span.label] += round(span.end - span.start)
    if not seconds:
        print(f"Nothing was added to {rows.manifest}, as no block of {last_label} was reached.")
        return
    amounts = ", ".join(f"{total} s of {label}" for label, total in seconds.items())
    print(f"Added to {rows.manifest}: {amounts}.")
    if last_label in seconds:
        print(f"Next: wakeband train {shlex.quote(str(rows.manifest))} --out model.wakeband")
        print(f"That alerts on {last_label!r}. Add --alert-on to choose another label.")
