"""Read typed fields from untrusted JSON."""

import json
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.errors import InputError
from wakeband_edge.validation import checked

_MAX_DEPTH = 16


class Fields:
    """A JSON object whose getters name the field that is missing or of the wrong kind."""

    def __init__(self, content: object, where: str) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{where} is not a JSON object")
        self.content: dict[str, Any] = content
        self._where = where

    @classmethod
    def parse(cls, text: str | bytes, where: str) -> Self:
        try:
            content = json.loads(text, parse_constant=_finite, parse_float=_finite)
            _check_tree(content, _MAX_DEPTH)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{where} is not valid JSON ({error})") from None
        return cls(content, where)

    def check_version(self, kind: str, newest: int) -> int:
        if self.content.get("format") != f"wakeband-{kind}":
            raise InputError(f"{self._where} does not describe a wakeband {kind}")
        version = self.content.get("format_version")
        if type(version) is not int or version < 1:
            raise self._wrong("format_version", "a whole number from 1")
        if version > newest:
            raise NewerFormatError(
                f"its format version is {version}, and this wakeband reads up to {newest}"
            )
        return version

    def has(self, key: str) -> bool:
        return self.content.get(key) is not None

    def section(self, key: str) -> "Fields":
        return Fields(self.content.get(key), f"'{key}' in {self._where}")

    def sections(self, key: str) -> "list[Fields]":
        values = self.content.get(key)
        if not isinstance(values, list):
            raise self._wrong(key, "a list")
        return [Fields(value, f"an item of '{key}' in {self._where}") for value in values]

    def get(self, key: str, kind: Any) -> Any:
        """Return a field as that type, which `checked` must know."""
        return checked(self.content.get(key), kind, f"'{key}' in {self._where}")

    def text(self, key: str) -> str:
        return str(self.get(key, str))

    def texts(self, key: str) -> tuple[str, ...]:
        values: tuple[str, ...] = self.get(key, tuple[str, ...])
        if len(set(values)) < len(values):
            raise self._wrong(key, "free of repeats")
        return values

    def number(self, key: str) -> float:
        return float(self.get(key, float))

    def array(self, key: str, shape: tuple[int | None, ...]) -> NDArray[np.float64]:
        """Read numbers of the given shape, in which None stands for any length."""
        sizes = " x ".join("any" if size is None else str(size) for size in shape)
        wrong = self._wrong(key, f"{sizes} numbers")
        if not _only_numbers(self.content.get(key)):
            raise wrong
        try:
            values = np.array(self.content[key], dtype=np.float64)
        except (ValueError, OverflowError):
            raise wrong from None
        if values.ndim != len(shape) or any(
            wanted not in (None, found) for wanted, found in zip(shape, values.shape, strict=True)
        ):
            raise wrong
        return values

    def _wrong(self, key: str, expected: str) -> InputError:
        return InputError(f"'{key}' in {self._where} must be {expected}")


class NewerFormatError(InputError):
    """The file is sound, but a later release wrote it."""


def _finite(text: str) -> float:
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(f"{text[:20]} is not a finite number")
    return value


def _check_tree(value: object, depth: int) -> None:
    """Refuse what would fail later, when the content is printed or written again."""
    if depth == 0:
        raise ValueError("it is nested too deeply")
    if isinstance(value, str):
        value.encode()  # JSON can spell lone surrogates
    elif isinstance(value, dict | list):
        for child in [*value, *value.values()] if isinstance(value, dict) else value:
            if type(child) is not float:
                _check_tree(child, depth - 1)


def _only_numbers(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_only_numbers, value))
    return type(value) in (int, float)
