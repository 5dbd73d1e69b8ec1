"""The methods that can be compared, by name."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wakeband_bridge.errors import InputError
from wakeband_trainer.searches.registry import SEARCHES
from wakeband_trainer.training.presets import PRESETS, make_recipe
from wakeband_trainer.training.recipe import Recipe

_BASELINES = ("pca", "none")
_PRESET_NAMES = tuple(f"preset:{name}" for name in PRESETS)
_ALL = (*(name for name in SEARCHES if name not in _BASELINES), *_BASELINES, *_PRESET_NAMES)
_LIMITS = ("max_channels", "max_features", "max_cost", "cost_weight")
_VARIANCE_KEPT = 0.95
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    name: str
    options: Mapping[str, Any]
    """The keywords of `make_recipe`, which are also the flags of `wakeband train`."""
    recipe: Recipe

    @property
    def exempt(self) -> bool:
        """Whether it keeps every feature, and so cannot obey the limits."""
        return self.recipe.search == "none"


def find_methods(names: Sequence[str], shared: Mapping[str, Any]) -> list[Method]:
    """Parse names such as `ga`, `preset:hag+knn` or `all` into methods with `shared` options."""
    parsed: list[tuple[str, str]] = []
    for name in names:
        base, plus, classifier = (part.strip() for part in name.lower().partition("+"))
        if plus and not classifier:
            raise InputError(f"The method {name!r} names no classifier. Write it like {base}+knn.")
        parsed += [(each, classifier) for each in (_ALL if base == "all" else [_full_name(base)])]
    if not parsed:
        raise InputError("--methods names no method. Write it like beam,mrmr,none, or give all.")
    bases = {base for base, _ in parsed}
    for name in sorted(bases & PRESETS.keys()):
        if f"preset:{name}" not in bases:
            _log.info("%s is the search alone. The paper's whole method is preset:%s.", name, name)
    return [_method(base, classifier, shared) for base, classifier in dict.fromkeys(parsed)]


def _full_name(name: str) -> str:
    for candidate in (name, f"preset:{name}"):
        if candidate in _ALL:
            return candidate
    raise InputError(f"Unknown method {name!r}. Choose from {', '.join(_ALL)}, or give all.")


def _method(base: str, classifier: str, shared: Mapping[str, Any]) -> Method:
    options = {name: value for name, value in shared.items() if value is not None}
    if base in _PRESET_NAMES:
        options = {"preset": base.removeprefix("preset:"), **options}
    elif base in _BASELINES:
        options = {"search": "none", **{k: v for k, v in options.items() if k not in _LIMITS}}
    else:
        options = {"search": base, **options}
    if base == "pca":
        settings = options.get("classifier_settings", {})
        options["classifier_settings"] = {"pca": _VARIANCE_KEPT, **settings}
    if classifier:
        options["classifier"] = classifier
    return Method(f"{base}+{classifier}" if classifier else base, options, make_recipe(**options))
