"""Monitor a headset or a recording, and raise alerts.

Any number of outputs work at once. Flags override the --config file. Secrets come from the
environment (WAKEBAND_MQTT_PASSWORD, WAKEBAND_WEBHOOK_TOKEN, WAKEBAND_WEB_TOKEN) or from files
that the --config file names.

examples:
  wakeband run model.wakeband --source sim --web
  wakeband run model.wakeband --source file:drive.edf --json
  wakeband run model.wakeband --source cyton:/dev/ttyUSB0 --buzzer 18 --button 24
  wakeband run builtin:eyes-muse workload.wakeband --source muse --sound
  wakeband run --config wakeband.toml
"""

import argparse
import dataclasses
import shlex
from collections.abc import Callable
from pathlib import Path

from wakeband._commands._source_flags import add_source_arguments
from wakeband_bridge.sources import SourceOptions, open_source
from wakeband_bridge.stopping import stop_on_signals
from wakeband_edge.runtime.settings import RunSettings, load_settings

BUNDLE_HELP = "a .wakeband file, or builtin:NAME"
_VIGILANCE_HELP = "time without a blink before you are asked for one (default 30; 0 for never)"

# A flag, the key of the settings file that it overrides, its type, its placeholder and its help.
_Flags = list[tuple[str, str, Callable[[str], object], str, str]]
_FILES: _Flags = [
    ("--profile", "profile", Path, "PATH", "use this saved baseline, and learn none"),
    ("--save-profile", "save_profile", Path, "PATH", "save the baseline once it is learnt"),
    ("--save-stream", "save_stream", Path, "PATH", "save the raw EEG as a new EDF+ file"),
]
_ALERTS: _Flags = [
    ("--closed-seconds", "closed_seconds", float, "SECONDS", "closed eyelids before an alert"),
    ("--vigilance-seconds", "vigilance_seconds", float, "SECONDS", _VIGILANCE_HELP),
    ("--alert-on", "alert.label", str, "LABEL", "the label whose smoothed probability is watched"),
    ("--smoothing", "alert.smoothing", float, "SECONDS", "time constant of that average"),
    ("--raise-above", "alert.raise_above", float, "SCORE", "raise an alert above this"),
    ("--clear-below", "alert.clear_below", float, "SCORE", "clear it below this"),
    ("--min-duration", "alert.min_duration", float, "SECONDS", "time above before an alert"),
    ("--clear-after", "alert.clear_after", float, "SECONDS", "time below before it ends"),
    ("--escalate-after", "alert.escalate_after", float, "SECONDS", "time to the next level"),
    ("--remind-after", "alert.remind_after", float, "SECONDS", "life of an acknowledgement"),
]
PINS: _Flags = [
    ("--buzzer", "gpio.buzzer", int, "PIN", "an active buzzer on this BCM pin"),
    ("--led", "gpio.led", int, "PIN", "a light on this BCM pin"),
    ("--button", "gpio.button", int, "PIN", "the button for all the controls, on this BCM pin"),
]
_OUTPUTS: _Flags = [
    ("--log", "log.path", Path, "PATH", "write a rotating JSON-lines log"),
    *PINS,
    ("--mqtt", "mqtt.url", str, "URL", "publish to mqtt[s]://[USER@]HOST[:PORT][/TOPIC]"),
    ("--webhook", "webhook.url", str, "URL", "post each event as JSON"),
    ("--command", "command.run", shlex.split, "COMMAND", "run this at each event, with no shell"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser, json_help="print a JSON line for each decision")


def add_run_arguments(parser: argparse.ArgumentParser, json_help: str) -> None:
    parser.add_argument(
        "bundles",
        nargs="*",
        type=Path,
        metavar="BUNDLE",
        help=f"{BUNDLE_HELP}; several run at once",
    )
    parser.add_argument("--config", type=Path, metavar="PATH", help="a TOML file of settings")
    add_source_arguments(parser, required=False)
    files = parser.add_argument_group("baseline and recording")
    alerts = parser.add_argument_group("alerts (by default, as the bundle says)")
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument("--json", action="store_true", help=json_help)
    outputs.add_argument(
        "--web",
        nargs="?",
        const={},
        dest="web.address",
        metavar="[IP:]PORT",
        help="serve the live page (default 127.0.0.1:8765)",
    )
    outputs.add_argument("--sound", action="store_const", const={}, help="play alarms")
    add_recording_arguments(outputs)
    for group, flags in [(files, _FILES), (alerts, _ALERTS), (outputs, _OUTPUTS)]:
        for flag, key, kind, placeholder, text in flags:
            group.add_argument(flag, dest=key, type=kind, metavar=placeholder, help=text)


def add_recording_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--keep-eeg",
        action=argparse.BooleanOptionalAction,
        dest="log.keep_eeg",
        help="keep the EEG around each alert, beside the log",
    )
    group.add_argument(
        "--lsl",
        nargs="?",
        const={},
        dest="lsl.name",
        metavar="NAME",
        help="publish the LSL streams NAME-decisions, -markers and -events (default wakeband)",
    )


def settings_from(arguments: argparse.Namespace) -> RunSettings:
    return load_settings(arguments.config, given_settings(arguments))


def given_settings(arguments: argparse.Namespace) -> dict[str, object]:
    """Return the flags that were given, by their keys in a settings file."""
    given = vars(arguments)
    keys = ["json", "sound", "web.address", "lsl.name", "log.keep_eeg"]
    flags = {key: given.get(key) for key in keys + [row[1] for row in _FILES + _ALERTS + _OUTPUTS]}
    flags["bundles"] = tuple(given.get("bundles") or ()) or None
    flags["source.name"] = arguments.source
    for option in dataclasses.fields(SourceOptions):
        flags[f"source.{option.name}"] = given.get(option.name)
    return {
        key: value
        for key, value in flags.items()
        if value is not None and (value is not False or key == "log.keep_eeg")
    }


def run(arguments: argparse.Namespace) -> None:
    with stop_on_signals() as stop:
        from wakeband_edge.runtime.last_good import settings_or_last_good
        from wakeband_edge.runtime.loop import run_monitor

        settings, keeper = settings_or_last_good(arguments.config, given_settings(arguments))
        run_monitor(settings, open_source(settings.source, settings.source_options), stop, keeper)
