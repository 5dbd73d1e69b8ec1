"""Feature tables with known answers, and searches that are small enough for tests."""

from dataclasses import replace

import numpy as np

from wakeband_trainer.searches.problem import Problem
from wakeband_trainer.searches.registry import SEARCHES, find_search

BANDS = ("delta", "theta", "alpha", "beta", "gamma")
SELECTING = [name for name in SEARCHES if name != "none"]


def planted(features, *, n_channels=8, n_labels=2, n_windows=480, shift=1.5, seed=0, **extra):
    """Noise from eight people, in which `features` rise with the label. Label 0 is commonest."""
    rng = np.random.default_rng(seed)
    names = tuple(f"E{channel}.{band}" for channel in range(n_channels) for band in BANDS)
    labels = np.maximum(np.arange(n_windows) % (n_labels + 2) - 2, 0)
    groups = np.arange(n_windows) * 8 // n_windows
    values = rng.normal(size=(n_windows, len(names))) + rng.normal(0, 0.2, (8, len(names)))[groups]
    values[:, [names.index(name) for name in features]] += shift * labels[:, None]
    channels = np.repeat(np.eye(n_channels, dtype=bool), len(BANDS), axis=0)
    return Problem(values.astype(np.float32), labels, groups, names, channels, **extra)


def shortened(name, crowd, steps, preset=None):
    """The search with fewer candidates and steps, if it has any."""
    sizes = {"population": crowd, "particles": crowd, "generations": steps, "steps": steps}
    sizes["tuning_particles"] = 1
    search = find_search(name, preset)
    own = {field: size for field, size in sizes.items() if hasattr(search, field)}
    return replace(search, **own) if own else search


def run(search, problem, seed=0):
    return search(problem, np.random.default_rng(seed), lambda share: None)
