"""The settings and secrets of each output. A field is a key in that output's TOML table."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import SplitResult

from wakeband_bridge.errors import InputError, check_range
from wakeband_bridge.text import parse_url, read_text

_HIGHEST_PIN = 27


@dataclass(frozen=True)
class LogSettings:
    path: Path
    max_megabytes: float = 20.0
    """The most that the log and its older parts take together."""
    compact: bool | None = None
    """Whether routine decisions are summarised. By default, only in the service's own log."""
    keep_eeg: bool = False
    """Whether the EEG around each alert is kept, in a folder beside the log."""
    max_eeg_megabytes: float = 100.0

    def __post_init__(self) -> None:
        check_range("log.max_megabytes", self.max_megabytes, 0.01, 1e6)
        check_range("log.max_eeg_megabytes", self.max_eeg_megabytes, 1, 1e6)


@dataclass(frozen=True)
class SoundSettings:
    player: tuple[str, ...] = ()
    """A command that plays the WAV file named after it. By default, the system's."""
    speech: bool = True
    """Whether short sentences are spoken beside the tones, if espeak-ng is installed."""


@dataclass(frozen=True)
class GpioSettings:
    """Pins by their BCM numbers."""

    buzzer: int | None = None
    led: int | None = None
    button: int | None = None

    def __post_init__(self) -> None:
        pins = {name: pin for name, pin in vars(self).items() if pin is not None}
        if not pins:
            raise InputError("gpio names no pin. Give a buzzer, a led or a button.")
        for name, pin in pins.items():
            if not 0 <= pin <= _HIGHEST_PIN:
                raise InputError(f"gpio.{name} is {pin}. Give a BCM number, 0 to {_HIGHEST_PIN}.")
        if len(set(pins.values())) < len(pins):
            raise InputError("gpio uses one pin twice. Give each part a pin of its own.")


@dataclass(frozen=True)
class MqttSettings:
    url: str
    password_file: Path | None = None
    ca_file: Path | None = None


@dataclass(frozen=True)
class WebhookSettings:
    url: str
    token_file: Path | None = None


@dataclass(frozen=True)
class CommandSettings:
    run: tuple[str, ...]

    def __post_init__(self) -> None:
        if not self.run:
            raise InputError("command.run is empty. Give a program and its arguments.")


@dataclass(frozen=True)
class WebSettings:
    address: str = "127.0.0.1:8765"
    token_file: Path | None = None


@dataclass(frozen=True)
class LslSettings:
    name: str = "wakeband"
    """What the names of the streams begin with."""

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.name.isprintable()):
            raise InputError(f"lsl.name is {self.name!r}. Give a name on one line.")


def read_secret(path: Path | None, variable: str) -> str | None:
    secret = read_text(path).strip() if path else os.environ.get(variable, "")
    if path and not secret:
        raise InputError(f"{path}: is empty. Put the secret in it, on one line.")
    if not secret.isprintable():
        raise InputError(
            f"{path or variable}: holds more than one plain line. Keep the secret only."
        )
    return secret or None


def read_token(path: Path | None, variable: str) -> str | None:
    """Read a secret, and check that it can travel in an HTTP header."""
    token = read_secret(path, variable)
    if token and (not token.isascii() or " " in token):
        raise InputError(f"{path or variable}: a token is ASCII without spaces. Choose another.")
    return token


def split_url(url: str, key: str, schemes: Collection[str], example: str) -> SplitResult:
    """Check and split a URL. Errors do not repeat it, as it may hold a secret."""
    if (parts := parse_url(url, schemes)) is None:
        raise InputError(f"{key} is not a usable address. Write it like {example}")
    if parts.password is not None:
        raise InputError(
            f"{key} holds a password, which other users could read. "
            "Give it in a file or in the environment: see `wakeband run --help`."
        )
    return parts
