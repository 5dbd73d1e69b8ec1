"""Define each paper's method as a preset, and merge it with the user's options."""

import logging
from typing import Any

from wakeband_edge.cost.table import CostTable
from wakeband_edge.features import PAPER_BANDS
from wakeband_trainer.training.recipe import OPTIONS, Recipe, check_choice

_NO_LIMITS = {"max_channels": None, "max_features": None}
_log = logging.getLogger(__name__)

PRESETS: dict[str, dict[str, Any]] = {
    "sheikhian": {
        "search": "ga",
        "features": ("sheikhian",),
        "passband": (0.5, 100),
        "bands": PAPER_BANDS["sheikhian"],
    },
    "hag": {
        "search": "mrmr-pso",
        "features": ("hag",),
        "passband": (0.5, 35),
        "bands": PAPER_BANDS["hag"],
        "reference": "average",
        "blinks": "remove",
    },
    "niu": {"search": "cross-level", "features": ("niu",), "classifier": "pnn"},
    "firpi": {
        "search": "pso",
        "features": ("firpi",),
        "classifier": "knn",
        "hop": 1.0,
    },
    "galoris": {
        "search": "galoris",
        "features": ("galoris", "indices"),
        "classifier_settings": {"tune": 1},
        "passband": (0.5, 100),
        "bands": PAPER_BANDS["galoris"],
    },
}


def make_recipe(preset: str | None = None, **options: Any) -> Recipe:
    """Start from the defaults or a paper's choices, and apply each option that is not None.

    Options are the fields of `Recipe`. `costs` may be a path.
    """
    given = {name: value for name, value in options.items() if value is not None}
    for name in options:
        check_choice("option", name, sorted(OPTIONS))
    base: dict[str, Any] = {}
    if preset is not None:
        check_choice("preset", preset, PRESETS)
        base = {**_NO_LIMITS, "robustness": "off", **PRESETS[preset]}
    if given.get("search") == "none":
        base |= _NO_LIMITS
    if "max_channels" in given and base.keys() & {"reference", "blinks"} - given.keys():
        _log.info(
            "The %s preset's average reference and blink removal need every electrode, so "
            "--max-channels turns them off.",
            preset,
        )
        base |= {"reference": "recorded", "blinks": "keep"}
    if given.get("reference") == "average" or given.get("blinks") == "remove":
        base["max_channels"] = None
    given["classifier_settings"] = {
        **base.get("classifier_settings", {}),
        **given.get("classifier_settings", {}),
    }
    for name in {"features", "electrodes"} & given.keys():
        given[name] = (given[name],) if isinstance(given[name], str) else tuple(given[name])
    if "costs" in given:
        given["costs"] = CostTable.load(given["costs"])
    return Recipe(preset=preset, **base | given)
