"""Each paper's parts under one name, and how a user's choices combine with them."""

import dataclasses
import logging
from typing import Any

from wakeband_edge.cost.table import CostTable
from wakeband_edge.features import PAPER_BANDS
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.training.recipe import Recipe, check_choice

_SIGNAL_OPTIONS = ("window", "hop", "passband", "bands")
_NO_LIMITS = {"max_channels": None, "max_features": None}
_log = logging.getLogger(__name__)

PRESETS: dict[str, dict[str, Any]] = {
    "sheikhian": {
        "search": "ga",
        "features": ("sheikhian",),
        "signal": SignalSettings(passband=(0.5, 100), bands=PAPER_BANDS["sheikhian"]),
    },
    "hag": {
        "search": "mrmr-pso",
        "features": ("hag",),
        "signal": SignalSettings(passband=(0.5, 35), bands=PAPER_BANDS["hag"]),
        "reference": "average",
        "blinks": "remove",
    },
    "niu": {"search": "cross-level", "features": ("niu",), "classifier": "pnn"},
    "firpi": {
        "search": "pso",
        "features": ("firpi",),
        "classifier": "knn",
        "signal": SignalSettings(hop=1.0),
    },
    "galoris": {
        "search": "galoris",
        "features": ("galoris", "indices"),
        "classifier_settings": {"tune": 1},
        "signal": SignalSettings(passband=(0.5, 100), bands=PAPER_BANDS["galoris"]),
    },
}


def make_recipe(preset: str | None = None, **options: Any) -> Recipe:
    """The defaults, or a paper's choices, changed by each option that is not None.

    Options are the fields of `Recipe` and of its signal settings. `costs` may be a path.
    """
    given = {name: value for name, value in options.items() if value is not None}
    known = {field.name for field in dataclasses.fields(Recipe)} - {"signal"}
    for name in options:
        check_choice("option", name, sorted(known.union(_SIGNAL_OPTIONS)))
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
    signal = {name: given.pop(name) for name in _SIGNAL_OPTIONS if name in given}
    given["signal"] = dataclasses.replace(base.get("signal", SignalSettings()), **signal)
    given["classifier_settings"] = {
        **base.get("classifier_settings", {}),
        **given.get("classifier_settings", {}),
    }
    for name in {"features", "electrodes"} & given.keys():
        given[name] = (given[name],) if isinstance(given[name], str) else tuple(given[name])
    if "costs" in given:
        given["costs"] = CostTable.load(given["costs"])
    return Recipe(preset=preset, **base | given)
