"""Find the bundles that ship with wakeband, which are named `builtin:NAME`."""

import os
from pathlib import Path

from wakeband_bridge.errors import InputError

PREFIX = "builtin:"
FOLDER = Path(__file__).parents[1] / "models"
RETIRED = frozenset(
    {
        "54ed219a839d91b5ff8530ce661f54e3428342ed096d7142af67a4df02c4af4c",
        "6332d897da1f9d2c855dcb38001bc28e2a9c2037b0b4b7f79865daa61bc59031",
        "f5dc0017b9109a201c1823e5ac969bd3cf65d529565a1211e7a6f4ed5d5ae185",
        "c12ef5c25e29f2f92f08a5c2033ed2559b4d0b7cc0576b25855d4793c2d6b919",
        "3d595b2c5ca1328b54c60eee10b0ad8952fc282f025f0fdb8b734d02787ded7d",
        "507aebbbc523ef84a0d1637820469fe73309db714120a172b663791a7b656f61",
        "85a5ab84af26a578a1fcf9e894508f52f60b8633b30c5fb8d8200f9f1ff76a57",
        "4b8347046a57727b1cbd23364955524c061570bb50be3a852facc07e155e4dbe",
    }
)
"""The fingerprints of the eye models of earlier releases, whose profiles must not stop a run."""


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
