"""The errors that every package shares."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """Raised when the user's input is wrong. The message names the file, the cause and the cure."""


class MissingExtraError(InputError):
    """An optional part of wakeband is needed but not installed."""

    def __init__(self, extra: str, purpose: str) -> None:
        super().__init__(
            f"{purpose} needs wakeband's '{extra}' extra. "
            f'In the wakeband checkout, run: pip install ".[{extra}]"'
        )


def check_range(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse a setting that lies outside its range, or is NaN."""
    if not lowest <= value <= highest:
        shown = value if isinstance(value, int) else f"{value:g}"
        raise InputError(f"{name} is {shown}. Give {lowest:.10g} to {highest:.10g}.")


@contextmanager
def explaining(problem: str, cure: str, kind: type[InputError] = InputError) -> Iterator[None]:
    """Turn an OSError into an InputError that gives the problem, the system's reason and a cure."""
    try:
        yield
    except OSError as error:
        raise kind(f"{problem} ({error.strerror}). {cure}") from error


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(extra, purpose) from error
