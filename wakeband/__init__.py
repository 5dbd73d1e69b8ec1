"""EEG alerts for drivers and pilots. It is no medical or certified safety device.

The names in `__all__` are the whole public API. Every other module, and the packages whose names
start with `wakeband_`, may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wakeband._api import run
    from wakeband._inspection import inspect
    from wakeband._training_api import evaluate, train
    from wakeband_bridge.errors import InputError
    from wakeband_edge.bundle.bundle import Bundle
    from wakeband_edge.bundle.profile import Profile
    from wakeband_edge.monitor.decision import Decision
    from wakeband_trainer.data.manifest import Manifest
    from wakeband_trainer.searches.selectors import SearchSelector as SearchSelector

# SearchSelector is public too. It is left out so that `import *` works without scikit-learn.
__all__ = [
    "Bundle",
    "Decision",
    "InputError",
    "Manifest",
    "Profile",
    "evaluate",
    "inspect",
    "run",
    "train",
]

# Imported on first use, so that the edge starts quickly and never loads the trainer.
_HOMES = {
    "Bundle": "wakeband_edge.bundle.bundle",
    "Decision": "wakeband_edge.monitor.decision",
    "InputError": "wakeband_bridge.errors",
    "Manifest": "wakeband_trainer.data.manifest",
    "Profile": "wakeband_edge.bundle.profile",
    "SearchSelector": "wakeband_trainer.searches.selectors",
    "evaluate": "wakeband._training_api",
    "inspect": "wakeband._inspection",
    "run": "wakeband._api",
    "train": "wakeband._training_api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'wakeband' has no attribute {name!r}")
        if name == "SearchSelector":
            from wakeband_bridge.errors import require

            require("sklearn", extra="train", purpose=name)
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__]
