"""Training and scoring from Python."""

import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Never

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.data.manifest import Manifest, load_manifest
from wakeband_trainer.evaluation.evaluate import evaluate_bundle
from wakeband_trainer.training.recipe import OPTIONS

PathLike = str | os.PathLike[str]


def train(
    manifest: Manifest | PathLike,
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    search: str | None = None,
    classifier: str | None = None,
    classifier_settings: Mapping[str, float] | None = None,
    headset: str | None = None,
    electrodes: Sequence[str] | None = None,
    features: Sequence[str] | None = None,
    bands: Mapping[str, tuple[float, float]] | None = None,
    passband: tuple[float, float] | None = None,
    window: float | None = None,
    hop: float | None = None,
    reference: str | None = None,
    blinks: str | None = None,
    robustness: str | None = None,
    max_channels: int | None = None,
    max_features: int | None = None,
    max_cost: float | None = None,
    cost_weight: float | None = None,
    costs: PathLike | None = None,
    alert_on: str | None = None,
    alert_kind: str | None = None,
    false_alerts_per_hour: float | None = None,
    time_in_false_alert: float | None = None,
    smoothing: float | None = None,
    min_duration: float | None = None,
    shortest_delay: bool | None = None,
    subject: str | None = None,
    protocol: str | None = None,
    seed: int | None = None,
    shuffled: bool = False,
    report: PathLike | None = None,
    front: PathLike | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    cache: bool = True,
    progress: bool = False,
    **unknown: Never,
) -> Bundle:
    """Train a model, score it on held-out data and export it, as `wakeband train` does.

    It needs the `train` extra. The keywords from `preset` to `seed` are the command's flags. One
    that is None takes the preset's value, or else the default.

    Parameters
    ----------
    manifest
        A manifest's path, or the result of `Manifest.from_recordings`.
    out
        Where to save the bundle. Without it, nothing is saved.
    shuffled
        Also score folds of shuffled windows. That score is leaky, and only for comparison.
    report
        Where to write an HTML report.
    front
        A folder for bundles with fewer electrodes and features, to compare with this one.
    jobs
        The number of processes. By default there is one for each core.
    cluster
        The address of a Dask scheduler to run on, as "tcp://HOST:PORT".
    cache
        Whether to reuse and keep features and results on disk.
    progress
        Whether to show progress on standard error.
    **unknown
        Any other keyword is refused, with the list of valid ones.

    Returns
    -------
    Bundle
        The model, fitted to all the data. Its `scores` come from the held-out folds.

    Raises
    ------
    InputError
        If an option, the manifest or a recording is wrong, or the extra is missing.
    """
    options = {name: value for name, value in locals().items() if name in OPTIONS}
    options |= unknown

    from wakeband._training import Destinations, require_trainer, train_and_write
    from wakeband_trainer.compute.executor import open_executor

    require_trainer()
    paths = Destinations(*(None if path is None else Path(path) for path in (out, report, front)))
    source = manifest if isinstance(manifest, Manifest) else Path(manifest)
    with open_executor(jobs=jobs, cluster=cluster, cache=cache, progress=progress) as executor:
        return train_and_write(source, paths, options, executor, shuffled=shuffled)[0]


def _describe_options(docstring: str) -> str:
    """Add the recipe's options to a NumPy docstring's parameters, before `shuffled`."""
    names = (name for name in inspect.signature(train).parameters if name in OPTIONS)
    entries = (f"{name}\n    {OPTIONS[name].metadata['help']}\n" for name in names)
    return inspect.cleandoc(docstring).replace("\nshuffled\n", f"\n{''.join(entries)}shuffled\n")


train.__doc__ = _describe_options(train.__doc__ or "")


def evaluate(bundle: Bundle | PathLike, manifest: Manifest | PathLike) -> dict[str, Any]:
    """Score a bundle on other recordings, as `wakeband evaluate` does.

    Parameters
    ----------
    bundle
        A bundle, its path, or a name such as "builtin:eyes-muse".
    manifest
        A manifest's path, or the result of `Manifest.from_recordings`. One label is enough.

    Returns
    -------
    dict
        What `wakeband evaluate --json` prints, such as "balanced_accuracy" and "coverage".

    Raises
    ------
    InputError
        If a file is wrong, or the recordings lack what the bundle reads.
    """
    loaded = bundle if isinstance(bundle, Bundle) else Bundle.load(bundle)
    if not isinstance(manifest, Manifest):
        manifest = load_manifest(Path(manifest), scoring=True)
    return dict(evaluate_bundle(loaded, manifest))
