"""The `wakeband` command: parsing, logging and exit status."""

import argparse
import importlib
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from wakeband import _commands
from wakeband_bridge.errors import InputError

_OVERVIEW = """\
start here:
  wakeband run builtin:eyes-muse --source muse --sound   an alarm when your eyes stay closed
  wakeband run builtin:eyes-muse --source sim            the same, on a simulated wearer
  wakeband calibrate builtin:eyes-muse --source muse     test that alarm on yourself
  wakeband models                                        the models for other headsets
  wakeband demo                                          record, train and run, all simulated
  wakeband train manifest.csv --out my.wakeband          train a model of your own

wakeband is no medical or certified safety device."""


class _VersionAction(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow to import, so only on request

        print(f"wakeband {version('wakeband')}")
        parser.exit()


class _MessageFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + super().format(record)


def build_parser(only: str | None = None) -> argparse.ArgumentParser:
    """Build the parser of all commands, or only of the named one, which spares imports."""
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        prog="wakeband",
        description="EEG alerts for drivers and pilots.",
        epilog=_OVERVIEW,
        formatter_class=layout,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_VersionAction, nargs=0, help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    modules = [module.name for module in pkgutil.iter_modules(_commands.__path__)]
    names = [name for name in modules if not name.startswith("_")]
    for name in [only] if only in names else names:
        module = importlib.import_module(f"{_commands.__name__}.{name}")
        summary, _, details = (module.__doc__ or "").partition("\n")
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=details.strip(),
            formatter_class=layout,
            allow_abbrev=False,  # an abbreviation would break once a later flag shares it
        )
        module.add_arguments(command)
        command.set_defaults(handler=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 when the input is wrong, 1 for anything else."""
    words = _with_channels_joined(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser(words[0] if words else None).parse_args(words)
        with _logging_to_stderr():
            arguments.handler(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader left, as `head` does; spare it a complaint at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return 0


def _with_channels_joined(argv: Sequence[str]) -> list[str]:
    """Write `--channels -,Fp2` as one word, since argparse would take its value for a flag."""
    words = list(argv)
    for at in reversed(range(len(words) - 1)):
        if words[at] == "--channels" and words[at + 1].startswith(("-,", "-;", "-|")):
            words[at : at + 2] = ["=".join(words[at : at + 2])]
    return words


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_MessageFormatter())
    packages = ("wakeband", "wakeband_trainer", "wakeband_edge", "wakeband_bridge")
    loggers = [logging.getLogger(package) for package in packages]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
