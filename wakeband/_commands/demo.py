"""The whole path on a simulated headset: record, train, run, alert.

Nothing in it is real EEG, so its scores say nothing about real people.

examples:
  wakeband demo
  wakeband demo --keep demo    keep the recordings, the bundle and the report
"""

import argparse
import tempfile
import threading
from pathlib import Path

from wakeband_bridge.errors import InputError, explaining

_PEOPLE = 8
_SECONDS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder for its files")


def run(arguments: argparse.Namespace) -> None:
    from wakeband._training import require_trainer

    require_trainer("The demo")
    if arguments.keep:
        _play(_new_folder(arguments.keep), keep=True)
    else:
        with tempfile.TemporaryDirectory() as folder:
            _play(Path(folder), keep=False)


def _new_folder(folder: Path) -> Path:
    with explaining(f"{folder}: cannot be used", "Choose another."):
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty. Give --keep a new folder.")
    return folder


def _play(folder: Path, *, keep: bool) -> None:
    from wakeband._commands._summaries import bundle_summary
    from wakeband._training_api import train
    from wakeband_bridge.simulation import write_study
    from wakeband_bridge.simulation.wearer import CALM_SECONDS, OVERLOADED_SECONDS
    from wakeband_bridge.sources import SourceOptions, open_source
    from wakeband_edge.runtime.loop import run_monitor
    from wakeband_edge.runtime.settings import RunSettings

    _say("This demo is SIMULATED: no headset, no real EEG, and scores that prove nothing.")
    _say(f"\n1. Recording {_PEOPLE} simulated people, calm and overloaded, for {_SECONDS} s each.")
    manifest = write_study(folder, people=_PEOPLE, seconds=_SECONDS, seed=0)

    _say("\n2. Training, as `wakeband train manifest.csv --out demo.wakeband` does.")
    path, report = folder / "demo.wakeband", folder / "report.html" if keep else None
    bundle = train(manifest, path, report=report, jobs=1, cache=False, progress=True)
    _say(f"\n{bundle_summary(bundle)}")

    spec = f"sim:{CALM_SECONDS + OVERLOADED_SECONDS:g}"
    _say(
        f"\n3. Monitoring a new simulated wearer, who becomes overloaded at {CALM_SECONDS:g} s, "
        f"as\n   `wakeband run demo.wakeband --source {spec}` does.\n"
    )
    run_monitor(RunSettings((path,), spec), open_source(spec, SourceOptions()), threading.Event())
    if keep:
        _say(f"\nOpen {report}, or watch it live: wakeband run {path} --source sim --web")
    else:
        _say("\nTo keep its files and see the report: wakeband demo --keep demo")


def _say(text: str) -> None:
    print(text, flush=True)
