"""Find the bundles that ship with wakeband, which are named `builtin:NAME`."""

import os
from pathlib import Path

from wakeband_bridge.errors import InputError

PREFIX = "builtin:"
FOLDER = Path(__file__).parents[1] / "models"


def is_builtin(name: str | os.PathLike[str]) -> bool:
    return os.fspath(name).lower().startswith(PREFIX)


def builtin_bundles() -> dict[str, Path]:
    """Return the file of each shipped bundle, by its name with the prefix."""
    return {PREFIX + path.stem: path for path in sorted(FOLDER.glob("*.wakeband"))}


def bundle_path(name: str | os.PathLike[str]) -> Path:
    """Return the file that `builtin:NAME` stands for. Any other name is already a path."""
    if not is_builtin(name):
        return Path(name)
    shipped = builtin_bundles()
    if path := shipped.get(os.fspath(name).lower()):
        return path
    if not shipped:
        raise InputError(f"{name}: this installation has no built-in models. Reinstall wakeband.")
    raise InputError(
        f"{name}: no built-in model has this name. Choose from {', '.join(shipped)}. "
        "`wakeband models` describes them."
    )
