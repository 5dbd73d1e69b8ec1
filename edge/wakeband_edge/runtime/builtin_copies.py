"""Tell which of a service's bundles are copies of built-in models, so that they follow upgrades.

The service holds copies, and not names, so that any bundle can be copied over one while it runs.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from wakeband_bridge.errors import InputError
from wakeband_edge.bundle.archive import MAX_FILE_BYTES, MEGABYTE, read_limited
from wakeband_edge.bundle.builtin import builtin_bundles, is_builtin

RECORD = "builtin-copies.json"
"""The file beside the copies in which an install notes each one's name, or null, by SHA-256."""
_BEFORE_THE_RECORD = {
    # 0.2.0
    "30797ec1d32a29c4986c8e7fb78e0473ae436cce053e6853b4906b75b4db991e": "builtin:eyes-cyton",
    "1ad466f0e851f66e4c8482275a174378a1324e7989fd4fb1f25bb50e41a8cfde": "builtin:eyes-epoc",
    "51b8ba2f2e208401f260d806a76583807c3e943f312e0f77e6ebf6a4a07cfc7e": "builtin:eyes-insight",
    "f5ee8d846e6b86f32d7ade02bcf331f2682fe542a2fd343bc9abaed2402a5e5a": "builtin:eyes-muse",
    "bcf3045b5fd8769061d1b58b90124e105420859c70b2fd2bbec3bbc51833ca8a": "builtin:sleep-onset",
    # 0.3.0
    "e4531bb94672a7dddad40406bba8cec32b7d50f85470b5ed74c6339377aa480d": "builtin:eyes-cyton",
    "21af036bcbaf5730a5ef30a0ca4b8e1847140a9d2071d056984f05714c7de91b": "builtin:eyes-epoc",
    "b6593b7e52344a7fd4ad7c61dcee9288856b68560638a537efd3a8586b8874a9": "builtin:eyes-insight",
    "58e572cdb0aa7ce4cc421b4e9506d9bf56d37c63105a3fee007a9bacb477d89f": "builtin:eyes-muse",
    "6adfdb26d816d241c75300f8a92254460fab8d4cf07f859cc09c2d29e74a3e19": "builtin:sleep-onset",
}


def original_of(path: Path) -> Path:
    """Return `builtin:NAME` if this is a service's copy of that model, or else the path."""
    beside = (path.parent / name for name in ("wakeband.toml", "secrets.env"))
    if not (
        re.fullmatch(r"model(-\d+)?\.wakeband", path.name) and all(map(os.path.exists, beside))
    ):
        return path
    names, name = dict(_BEFORE_THE_RECORD), ""
    with suppress(RecursionError, TypeError, ValueError):
        names.update(json.loads(read_limited(path.with_name(RECORD), MEGABYTE)))
    with suppress(InputError):
        name = str(names.get(_digest(read_limited(path, MAX_FILE_BYTES))))
    return Path(name) if name in builtin_bundles() else path


def record_of(contents: Mapping[Path, bytes]) -> bytes:
    """Return the record of the bundles that were installed from these files and names."""
    names = {
        _digest(content): str(origin).lower() if is_builtin(origin) else None
        for origin, content in contents.items()
    }
    return json.dumps(names, indent=1).encode()


def _digest(content: bytes) -> str:
    import hashlib  # it loads OpenSSL, which takes 4 MB

    return hashlib.sha256(content).hexdigest()
