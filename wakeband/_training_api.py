"""Training and scoring from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Never

from wakeband_edge.bundle.bundle import Bundle
from wakeband_trainer.data.manifest import Manifest, load_manifest
from wakeband_trainer.evaluation.assessment import evaluate_bundle

PathLike = str | os.PathLike[str]
_NOT_IN_RECIPE = (
    "manifest", "out", "shuffled", "report", "front", "jobs", "cluster", "cache", "progress",
    "unknown",
)  # fmt: skip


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

    It needs the `train` extra. An option that is None takes the preset's value, or else the
    default that `wakeband train --help` shows.

    Parameters
    ----------
    manifest
        A manifest's path, or the result of `Manifest.from_recordings`.
    out
        Where to save the bundle. Without it, nothing is saved.
    preset
        A paper's whole method, such as "hag". The other options change parts of it.
    search
        How electrodes and features are chosen, such as "beam", "ga" or "mrmr-pso".
    classifier
        Such as "rbf-svm", "knn" or "logistic".
    classifier_settings
        Such as `{"C": 1, "gamma": 0.02}`.
    headset
        Train for "muse", "cyton", "daisy", "epoc" or "insight". Its electrodes and reference are
        derived from recordings that have others.
    electrodes
        The only electrodes to choose from. A name such as "Pz_Oz" is a bipolar pair.
    features
        The sets of features to choose from, such as `["bands", "plv"]`.
    bands
        Your own frequency bands in hertz, such as `{"alpha": (8, 13)}`.
    passband
        The lowest and highest frequency to keep, in hertz.
    window
        Seconds of signal behind each decision.
    hop
        Seconds between decisions.
    reference
        "recorded", or "average", which makes the model read every electrode.
    blinks
        "keep", or "remove" by independent component analysis, which reads every electrode too.
    robustness
        "on" trains against blinks and muscle and adds fallback models. "off" does neither.
    max_channels
        The most electrodes that the model and its fallbacks may read.
    max_features
        The most features that the model may use.
    max_cost
        The most CPU time that its features may take, in microseconds a hop.
    cost_weight
        How much accuracy to trade for cheaper features: 0.005 is mild and 0.05 is strong.
    costs
        A device's table of costs, from `wakeband bench --save-costs`.
    alert_on
        The label that raises alerts. By default it is that of the manifest's last row.
    false_alerts_per_hour
        The budget of false alerts, which sets the thresholds.
    time_in_false_alert
        The share of calm time for which false alerts may stand, which is part of that budget.
    smoothing
        The time constant of the alert's score, in seconds.
    min_duration
        How long the score must stay above its threshold before an alert begins, in seconds.
    shortest_delay
        Shorten the window, the smoothing and the minimum duration as far as the budget allows.
    subject
        Train a personal model for this subject of the manifest, and score it on their held-out
        sessions or blocks. It also learns from the other people where that helps.
    protocol
        What the folds hold out, such as "people", "sessions" or "blocks".
    seed
        Runs with the same seed repeat exactly.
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
    options = {name: value for name, value in locals().items() if name not in _NOT_IN_RECIPE}
    options |= unknown

    from wakeband._training import Destinations, require_trainer, train_and_write
    from wakeband_trainer.compute.executor import open_executor

    require_trainer()
    paths = Destinations(*(None if path is None else Path(path) for path in (out, report, front)))
    source = manifest if isinstance(manifest, Manifest) else Path(manifest)
    with open_executor(jobs=jobs, cluster=cluster, cache=cache, progress=progress) as executor:
        return train_and_write(source, paths, options, executor, shuffled=shuffled)[0]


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
    return evaluate_bundle(loaded, manifest)
