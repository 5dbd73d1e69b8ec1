"""The options of all sources, from which their flags and their keys in a settings file derive."""

# ruff: noqa: RUF009 (`_option` returns a field)

import dataclasses
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self


def _option(text: str, metavar: str, read_by: str, default: object = None) -> Any:
    """Declare an option by its flag's help and placeholder, and the sources that read it."""
    about = {"help": text, "metavar": metavar, "read_by": read_by.split()}
    return dataclasses.field(default=default, metadata=about)


@dataclasses.dataclass(frozen=True)
class SourceOptions:
    realtime: bool = _option("play a recording at its own speed", "", "file sim", default=False)
    channels: tuple[str, ...] | None = _option(
        "the electrode on each input or in each column, such as Fp1,Fp2,none,C4",
        "NAMES",
        "file sim cyton ganglion brainflow lsl",
    )
    rate: float | None = _option("the rate of a file that does not say", "HZ", "file")
    unit: str | None = _option(
        "the unit of a file that does not say: uV, mV or V", "UNIT", "file lsl"
    )
    gain: int | None = _option(
        "a Cyton's gain: 1, 2, 4, 6, 8, 12 or 24 (default)", "N", "cyton brainflow"
    )
    wearer: int | None = _option("which simulated person (default 0)", "N", "sim")
    brainflow: tuple[str, ...] | None = _option(
        "one of BrainFlow's input parameters, such as timeout=15; repeatable",
        "KEY=VALUE",
        "brainflow",
    )
    emotiv_ca: Path | None = _option("Emotiv's rootCA.pem", "PATH", "emotiv")
    emotiv_credentials: Path | None = _option("a file of client id and secret", "PATH", "emotiv")
    emotiv_url: str | None = _option(
        "where Cortex listens (default wss://localhost:6868)", "URL", "emotiv"
    )
    bluetooth_bus: Path | None = _option(
        "the bus of an emulated Muse or Ganglion", "PATH", "muse ganglion"
    )

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Pick the options out of parsed flags or a function's keywords."""
        given = {}
        for option in dataclasses.fields(cls):
            if (value := values.get(option.name)) is not None:
                kind = value_type(option)
                given[option.name] = kind(value) if kind in (Path, tuple) else value
        return cls(**given)

    def given(self) -> list[dataclasses.Field[Any]]:
        """List the options that differ from their defaults."""
        options = dataclasses.fields(self)
        return [option for option in options if getattr(self, option.name) != option.default]


def value_type(option: dataclasses.Field[Any]) -> Any:
    """Return the class of an option's value, such as `tuple` for `tuple[str, ...] | None`."""
    kind = (*typing.get_args(option.type), option.type)[0]
    return typing.get_origin(kind) or kind


def flag_of(option: dataclasses.Field[Any]) -> str:
    return "--" + option.name.replace("_", "-")
