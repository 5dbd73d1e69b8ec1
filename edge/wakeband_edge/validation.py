"""Check untrusted values against type hints, for settings, bundles and profiles alike."""

import dataclasses
import os
import types
import typing
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from wakeband_bridge.errors import InputError

_IN_WORDS = {
    str: "text in quotes",
    Path: "a path in quotes",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
}


# Not msgspec: it adds 1.4 MB to the live process, and its messages name no cure.
def checked(value: object, kind: Any, name: str, folder: Path = Path()) -> Any:
    """Return the value as that type, or raise an error that begins with its `name`.

    The type is one of `_IN_WORDS`, a tuple or a Mapping of such, or a dict that gives the type of
    each key that a table may have. Paths are taken from `folder`. No message repeats the value,
    which may be a secret.
    """
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(kind, dict):
        return _table(value, kind, name, folder)
    if origin is tuple:
        if isinstance(value, str) or not isinstance(value, Sequence):
            example = '["one", "two"]' if parts[0] in (str, Path) else "[1, 2]"
            raise InputError(f"{name} must be a list. Write it like {example}.")
        if parts[-1] is not ... and len(value) != len(parts):
            raise InputError(f"{name} must be a list of {len(parts)} items, not {len(value)}.")
        return tuple(checked(each, parts[0], f"each item of {name}", folder) for each in value)
    if origin is Mapping:
        if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
            raise InputError(f"{name} must be a table of names and their values.")
        return {
            key: checked(value[key], parts[1], f"{key!r:.40} in {name}", folder) for key in value
        }
    if (found := _scalar(value, kind, folder)) is None:
        quoted = isinstance(value, str) and kind in (float, int, bool)
        cure = "Write it without quotes." if quoted else "Correct its value."
        raise InputError(f"{name} must be {_IN_WORDS[kind]}. {cure}")
    return found


def keys_of(kind: type) -> dict[str, Any]:
    """Return the type of each of a dataclass's fields, without the None of an optional one."""
    hints = typing.get_type_hints(kind)
    keys = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    return {
        name: typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint
        for name, hint in keys.items()
    }


def _scalar(value: object, kind: type, folder: Path) -> object:
    if isinstance(value, str):
        if kind is Path and value and "\0" not in value:
            return folder / os.path.expanduser(value)  # noqa: PTH111 (Path's raises on ~nobody)
        return value if kind is str and "\0" not in value else None
    if kind is float and isinstance(value, Real) and not isinstance(value, bool):
        return None if isinstance(value, int) and abs(value) >= 2**63 else float(value)
    return value if type(value) is kind else None


def _table(value: object, keys: Mapping[str, Any], name: str, folder: Path) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table. Write [{name}], then any of: {', '.join(keys)}.")
    prefix = name and f"{name}."
    for key in value:
        if key not in keys:
            raise InputError(f"{prefix + key!r} is no setting. {_advice(key, keys)}")
    return {key: checked(each, keys[key], prefix + key, folder) for key, each in value.items()}


def _advice(name: str, known: Collection[str]) -> str:
    import difflib  # only a mistake needs it

    if close := difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.8):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}."
