"""The errors that every package shares."""

import importlib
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


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(extra, purpose) from error
