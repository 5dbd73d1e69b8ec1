"""The settings of a run, read from a TOML file and from flags."""

import dataclasses
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from wakeband_bridge.errors import InputError, check_range
from wakeband_bridge.sources import SourceOptions
from wakeband_bridge.text import read_text
from wakeband_edge.alerts import LONGEST, AlertSettings
from wakeband_edge.bundle.builtin import is_builtin
from wakeband_edge.outputs import settings as outputs
from wakeband_edge.validation import checked, keys_of

Table = dict[str, Any]


@dataclass(frozen=True)
class RunSettings:
    """The settings of `wakeband run`. Most fields are keys of its TOML file."""

    bundles: tuple[Path, ...]
    source: str
    source_options: SourceOptions = field(default_factory=SourceOptions)
    fallback_bundle: Path | None = None
    """Where a copy of the last bundle that worked is kept, for a start at which a bundle fails."""
    profile: Path | None = None
    save_profile: Path | None = None
    save_stream: Path | None = None
    all_electrodes: bool = False
    json: bool = False
    mute_seconds: float = 300.0
    closed_seconds: float | None = None
    """How long the eyes must stay closed for the eyelid detector to alert."""
    vigilance_seconds: float | None = None
    """How long they may give no sign of being open before the wearer is checked. 0 is never."""
    alert: Mapping[str, Any] = field(default_factory=dict)
    """The alert settings that replace the bundle's."""
    log: outputs.LogSettings | None = None
    sound: outputs.SoundSettings | None = None
    gpio: outputs.GpioSettings | None = None
    mqtt: outputs.MqttSettings | None = None
    webhook: outputs.WebhookSettings | None = None
    command: outputs.CommandSettings | None = None
    web: outputs.WebSettings | None = None
    lsl: outputs.LslSettings | None = None

    def __post_init__(self) -> None:
        check_range("mute_seconds", self.mute_seconds, 1, LONGEST)
        if self.fallback_bundle and is_builtin(self.fallback_bundle.name):
            raise InputError(
                "fallback_bundle is where a copy of the last bundle that worked is written. "
                "Give a file, not a built-in model."
            )
        files = [*self.bundles, *self.fallback_bundles, self.save_profile, self.save_stream]
        paths = [os.path.realpath(path) for path in [*files, self.log and self.log.path] if path]
        for bundle, path in zip(self.bundles, paths, strict=False):
            if paths[: len(self.bundles)].count(path) > 1:
                raise InputError(f"The bundle {bundle} is named twice. Name each bundle once.")
        for path in paths:
            if paths.count(path) > 1:
                raise InputError(f"{path} is named for two purposes. Give each a file of its own.")

    @property
    def fallback_bundles(self) -> tuple[Path, ...]:
        """A file for each bundle: `fallback_bundle`, and then the same with -2, -3 and so on."""
        if not (first := self.fallback_bundle):
            return ()
        numbers = range(2, len(self.bundles) + 1)
        return (first, *(first.with_stem(f"{first.stem}-{number}") for number in numbers))

    @property
    def audible(self) -> bool:
        return bool(self.sound or (self.gpio and self.gpio.buzzer is not None))


_KEYS = {name: kind for name, kind in keys_of(RunSettings).items() if name != "source_options"}
_OUTPUTS: Table = {name: kind for name, kind in _KEYS.items() if dataclasses.is_dataclass(kind)}


def load_settings(
    path: Path | None, flags: Mapping[str, object] | None = None, text: str | None = None
) -> RunSettings:
    """Read the file, or `text` in its place. `flags`, by keys like `mqtt.url`, override it."""
    if text is None:
        text = read_text(path) if path else ""
    try:
        table = _parse(text, path.parent) if path else {}
        for key, value in (flags or {}).items():
            section, _, name = key.rpartition(".")
            if value == {}:  # a bare flag turns its output on, and keeps the file's table
                table.setdefault(key.partition(".")[0], {})
            else:
                (table.setdefault(section, {}) if section else table)[name] = value
        return _assemble(table)
    except InputError as error:
        raise InputError(f"{path}: {error}" if path else str(error)) from None


def _parse(text: str, folder: Path) -> Table:
    import tomllib  # a run without a file is spared its memory

    try:
        table: Table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. {_likely_cure(text)}") from None
    if isinstance(table.get("source"), str):
        table["source"] = {"name": table["source"]}
    keys = _KEYS | {name: keys_of(kind) for name, kind in _OUTPUTS.items()}
    keys |= {"bundle": Path}
    keys |= {"alert": keys_of(AlertSettings), "source": {"name": str, **keys_of(SourceOptions)}}
    if isinstance(table.get("bundle"), list) and "bundles" not in table:
        table["bundles"] = table.pop("bundle")
    if "bundle" in table and "bundles" in table:
        raise InputError("bundle and bundles are both given. List all under bundles.")
    names = table.get("bundles", [table.get("bundle")])
    table = dict(checked(table, keys, "", folder))
    if paths := table.pop("bundles", None) or ([table.pop("bundle")] if "bundle" in table else ()):
        pairs = zip(names, paths, strict=True)
        table["bundles"] = tuple(Path(name) if is_builtin(name) else path for name, path in pairs)
    _anchor_paths_in_text(table, folder)
    return table


def _likely_cure(text: str) -> str:
    if text.lstrip().startswith("```"):
        return "Remove the lines of backticks that were copied with it."
    if odd := re.search(r"^[^#\"'\n]*([\u00a0\u200b\u202f])", text, re.MULTILINE):
        line = text.count("\n", 0, odd.end()) + 1
        return f"Line {line} holds a {unicodedata.name(odd[1]).lower()}: type a plain one instead."
    return "Put text in straight quotes, and a path that holds backslashes in 'single quotes'."


def _anchor_paths_in_text(table: Table, folder: Path) -> None:
    scheme, _, recording = table.get("source", {}).get("name", "").partition(":")
    if scheme == "file" and recording:
        table["source"]["name"] = f"file:{folder / recording}"
    for section, key in [("command", "run"), ("sound", "player")]:
        words = table.get(section, {}).get(key)
        if words and "/" in words[0]:
            table[section][key] = (str(folder.absolute() / words[0]), *words[1:])


def _assemble(table: Table) -> RunSettings:
    options = table.pop("source", {})
    if not table.get("bundles"):
        raise InputError("No bundle is named. Give BUNDLE, or `bundle` in a --config file.")
    if "name" not in options:
        raise InputError("No source is named. Give --source, or `source` in a --config file.")
    for name, kind in _OUTPUTS.items():
        if name in table:
            table[name] = _build(kind, table[name], name)
    return RunSettings(source=options.pop("name"), source_options=SourceOptions(**options), **table)


def _build(kind: type, table: Table, name: str) -> Any:
    for key in dataclasses.fields(kind):
        if key.default is dataclasses.MISSING and key.name not in table:
            raise InputError(f"{name}.{key.name} is missing. Add it to [{name}].")
    return kind(**table)
