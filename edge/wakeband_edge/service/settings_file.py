"""Apply the flags of an install to the service's settings, and keep all else that they hold."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

from wakeband_bridge.errors import InputError
from wakeband_edge.outputs.log import SERVICE_LOG
from wakeband_edge.runtime.last_good import read_whole

_TEMPLATE = Path(__file__).parent / "files/wakeband.toml"
_OPEN_PAGE = "0.0.0.0:8765"


def copy_names(bundles: tuple[Path, ...]) -> list[str]:
    """Name the service's copy of each bundle."""
    return [f"model{f'-{n}' * (n > 1)}.wakeband" for n in range(1, len(bundles) + 1)]


def with_flags(path: Path, flags: Mapping[str, Any]) -> str:
    """Return the text of the settings at `path`, or of new ones, with the flags applied."""
    try:
        document: Any = tomlkit.parse(read_whole(path if path.exists() else _TEMPLATE))
        _apply(document, flags)
    except (TOMLKitError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: is not valid ({error}). Mend it, or delete it.") from None
    return tomlkit.dumps(document)


def _apply(document: Any, flags: Mapping[str, Any]) -> None:
    if names := copy_names(flags.get("bundles", ())):
        key, other = ("bundles", "bundle") if len(names) > 1 else ("bundle", "bundles")
        document.pop(other, None)
        document[key] = names if len(names) > 1 else names[0]
    if any(key.startswith("source.") for key in flags):
        if isinstance(document.get("source"), str):
            document["source"] = {"name": document.pop("source")}
        source = document.setdefault("source", {})
        if "source.name" in flags and _kind(flags["source.name"]) != _kind(source.get("name", "")):
            for option in list(source):  # they were another kind of headset's
                del source[option]
    for key, value in flags.items():
        section, _, name = key.partition(".")
        if not name:
            continue
        table = document.setdefault(section, {})
        if section == "log":
            table.setdefault("path", SERVICE_LOG.as_posix())
        if key == "web.address":
            table[name] = _page_address(value, table.get(name, ""))
        elif value != {}:
            table[name] = str(value.absolute()) if isinstance(value, Path) else value


def _kind(source: str) -> str:
    return source.partition(":")[0]


def _page_address(given: Any, before: str) -> str:
    """Open the page to other devices, unless the flag or the settings name an address."""
    if given == {}:
        return _OPEN_PAGE if re.match(r"$|\d+$|127\.|localhost|\[::1]", before) else str(before)
    return f"0.0.0.0:{given}" if given.isdigit() else str(given)
