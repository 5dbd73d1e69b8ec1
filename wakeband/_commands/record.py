"""Record labelled EEG, guided by prompts, and add it to a manifest.

After a calm baseline, the labels take turns. By default they are `rest` and `load`, which is
timed arithmetic. For a model of overload, `--task n-back` is better: its easy and hard blocks
look, sound and move alike. The EDF+ file is saved as it grows, so Ctrl-C loses nothing.

examples:
  wakeband record --source muse --task n-back
  wakeband record --source cyton:/dev/ttyUSB0 --task n-back --button 24 --subject ann
  wakeband record --source lsl --manifest drives/manifest.csv --seconds 120 \\
      --label "easy=Drive the empty road." --label "hard=Drive the city at night."
"""

import argparse
import logging
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from wakeband._commands._session_rows import SessionRows
from wakeband._commands._source_flags import add_source_arguments, source_from
from wakeband._commands._speaker import wants_sound
from wakeband_bridge.errors import InputError, check_range
from wakeband_bridge.files.edf_writer import Saver
from wakeband_bridge.sources import Source, stream_events
from wakeband_bridge.stopping import stop_on_signals
from wakeband_bridge.stream import StreamEvent
from wakeband_edge.guide.keys import keyboard_and_button
from wakeband_edge.guide.panel import clock
from wakeband_edge.guide.recorder import record
from wakeband_edge.guide.session import Session, plan_blocks
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.sound import Sound
from wakeband_trainer.data.manifest import BASELINE_LABEL, name_key

_SHORTEST_BLOCK, _LONGEST_BLOCK = 4, 86_400
_MOST_ROUNDS = 1000
_HARDEST_BACK = 6
_LABELS = {"arithmetic": ["rest", "load"], "n-back": ["easy", "overload"]}
_LONGEST_LABEL = 40
_LAST_WORDS = 4.0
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
    add("--task", choices=list(_LABELS), default="arithmetic", help="default arithmetic")
    add("--back", type=int, metavar="N", help="the n of the hard n-back blocks (default 2)")
    add(
        "--label",
        action="append",
        metavar="NAME[=PROMPT]",
        help="once for each kind of block, the one to alert on last; "
        "the prompt `arithmetic` gives the built-in task",
    )
    add("--seconds", type=float, default=60.0, help="the length of each block (default 60)")
    add("--rounds", type=int, metavar="N", help="blocks of each label (default 3; n-back 4)")
    add("--baseline", type=float, metavar="SECONDS", help="0 for none (default 60)")
    add(
        "--sound",
        action=argparse.BooleanOptionalAction,
        help="give the prompts by tones and speech (default: if the source is live)",
    )
    add("--button", type=int, metavar="PIN", help="a button to answer the n-back task with")
    add_source_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    labels = _labels(arguments.label or _LABELS[arguments.task])
    back = _hard_level(arguments, labels)
    names = [name for name, _ in labels]
    source = source_from(arguments)
    source.act_out(names, {})
    rows = SessionRows(arguments.manifest, arguments.subject, arguments.session, names)
    baseline = rows.settle_baseline(arguments.baseline)
    rounds = arguments.rounds or (4 if back else 3)
    if back and rounds % 2:
        _log.warning("An odd number of rounds cannot balance the order of the blocks.")
    blocks = plan_blocks(
        labels, baseline=baseline, seconds=arguments.seconds, rounds=rounds, back=back
    )
    path = rows.recording
    with ExitStack() as stack:
        sound = None
        if wants_sound(arguments.sound, source):
            sound = stack.enter_context(closing(Sound(SoundSettings())))
            stack.callback(sound.player.finish, _LAST_WORDS)
            if back and not sound.speech.available:
                _log.warning("The digits are only shown. Install espeak-ng to hear them.")
        keys = stack.enter_context(keyboard_and_button(arguments.button))
        session = Session(blocks, spoken=bool(sound and sound.speech.available))
        saver = Saver(path, live=source.live)
        _log.info(
            "Recording %s to %s, which takes about %s. Ctrl-C stops, and keeps what there is.",
            rows.subject,
            path,
            clock(sum(session.lead_in + block.seconds for block in blocks)),
        )
        stop = stack.enter_context(stop_on_signals())
        events = stack.enter_context(closing(stream_events(source, pace=_PACE, stop=stop)))
        record(session, _acted_out(events, source, session), saver, rows.list_spans, keys, sound)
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
    if arguments.rounds is not None:
        check_range("--rounds", arguments.rounds, 1, _MOST_ROUNDS)
    for flag, name in [("subject", arguments.subject), ("session", arguments.session)]:
        if name is not None and not (name.strip() and name.isprintable()):
            raise InputError(f"--{flag} is {name!r}. Give a name of visible characters.")


def _hard_level(arguments: argparse.Namespace, labels: list[tuple[str, str]]) -> int | None:
    if arguments.task != "n-back":
        if arguments.back is not None or arguments.button is not None:
            raise InputError("--back and --button are for the n-back task. Add --task n-back.")
        return None
    if len(labels) != 2 or any(prompt for _, prompt in labels):
        raise InputError(
            "--task n-back has an easy and a hard label, and its own prompts. "
            "Leave out --label, or give it twice with just a name."
        )
    back: int = 2 if arguments.back is None else arguments.back
    check_range("--back", back, 1, _HARDEST_BACK)
    check_range("--seconds, with this --back,", arguments.seconds, 5 * (back + 1), _LONGEST_BLOCK)
    return back


def _labels(given: Iterable[str]) -> list[tuple[str, str]]:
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
    events: Iterable[StreamEvent], source: Source, session: Session
) -> Iterator[StreamEvent]:
    """Pass the events on, and tell a simulated wearer the current prompt."""
    for event in events:
        yield event
        source.prompt(session.block.label)


def _report(session: Session, rows: SessionRows, files: list[Path], last_label: str) -> None:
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
        print(f"Next: {shlex.join(_training_command(rows, last_label))}")


def _training_command(rows: SessionRows, last_label: str) -> list[str]:
    """Suggest what the manual gives. Closed eyes are the alert, whatever was recorded last."""
    words = ["wakeband", "train", str(rows.manifest), "--out", "my.wakeband"]
    if rows.has_label("closed"):
        return [*words, "--alert-on", "closed", "--shortest-delay"]
    if last_label.startswith("-"):
        return [*words, f"--alert-on={last_label}"]
    return [*words, "--alert-on", last_label]
