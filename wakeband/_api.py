"""Training, scoring and monitoring from Python."""

import os
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from wakeband._inspection import as_recording
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import SourceOptions, open_source, stream_events
from wakeband_bridge.stream import StreamEvent
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.monitor.monitor import Monitor
from wakeband_trainer.data.manifest import Manifest, load_manifest
from wakeband_trainer.evaluation.assessment import evaluate_bundle

PathLike = str | os.PathLike[str]


def train(
    manifest: Manifest | PathLike,
    out: PathLike | None = None,
    *,
    report: PathLike | None = None,
    front: PathLike | None = None,
    shuffled: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    cache: bool = True,
    progress: bool = False,
    **options: Any,
) -> Bundle:
    """Search, evaluate and export, as `wakeband train` does. Needs the `train` extra.

    Parameters
    ----------
    manifest
        A manifest's path, or the result of `Manifest.from_recordings`.
    out, report, front
        Where to write the bundle, its HTML report, and the bundles of tighter limits.
    **options
        The command's other flags, with `_` for `-`, such as `search="ga"`, `max_channels=2`,
        `features=["bands", "plv"]` or `bands={"alpha": (8, 13)}`.

    Returns
    -------
    Bundle
        Its `scores` come from nested folds.
    """
    from wakeband._training import Destinations, require_trainer, train_and_write
    from wakeband_trainer.compute.workshop import open_workshop

    require_trainer()
    paths = Destinations(*(None if path is None else Path(path) for path in (out, report, front)))
    source = manifest if isinstance(manifest, Manifest) else Path(manifest)
    with open_workshop(jobs=jobs, cluster=cluster, cache=cache, progress=progress) as workshop:
        return train_and_write(source, paths, options, workshop, shuffled=shuffled)[0]


def evaluate(bundle: Bundle | PathLike, manifest: Manifest | PathLike) -> dict[str, Any]:
    """Score a bundle on other recordings. Returns what `wakeband evaluate --json` prints."""
    loaded = _as_bundle(bundle)
    if not isinstance(manifest, Manifest):
        manifest = load_manifest(Path(manifest), scoring=True)
    return evaluate_bundle(loaded, manifest)


def run(
    bundle: Bundle | PathLike,
    source: object,
    *,
    profile: Profile | PathLike | None = None,
    save_profile: PathLike | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    **options: Any,
) -> Generator[Decision, None, None]:
    """Yield a decision for each hop and each change of state, as `wakeband run --json` prints.

    Parameters
    ----------
    source
        Text as for `--source`, such as "cyton:/dev/ttyUSB0"; a `Path` of a recording; an MNE Raw
        object; or an array of shape (n_channels, n_times), which needs `rate` and `channels`.
    profile, save_profile
        A baseline to use instead of calibrating, and where to save the one that is learnt.
    **options
        The source's other flags, with `_` for `-`, such as `realtime=True`.

    A live source never ends. Close the generator to release the device.
    """
    loaded = _as_bundle(bundle)
    if not (profile is None or isinstance(profile, Profile)):
        profile = Profile.load(profile)
    monitor = Monitor(loaded, profile=profile)
    if save_profile is not None:
        Profile.check_destination(Path(save_profile))
        if not loaded.baseline_seconds:
            raise InputError("This bundle has no baseline, so there is no profile to save.")
    if isinstance(source, str | os.PathLike):
        spec = source if isinstance(source, str) else f"file:{os.fspath(source)}"
        montage = None if channels is None else tuple(channels)
        opened = open_source(spec, SourceOptions(rate=rate, channels=montage, unit=unit, **options))
        opened.act_out(loaded.labels, loaded.training.get("headset"))
        events = stream_events(opened, wanted=loaded.channels, pace=loaded.signal.hop)
    elif options:
        raise InputError(f"A recording in memory takes no {', '.join(options)}. Leave it out.")
    else:
        recording = as_recording(source, rate=rate, channels=channels, unit=unit)
        events = (event for part in ([recording.info], recording.chunks()) for event in part)
    return _decisions(monitor, events, save_profile)


def _decisions(
    monitor: Monitor, events: Generator[StreamEvent, None, None], save_profile: PathLike | None
) -> Generator[Decision, None, None]:
    with closing(events):
        for event in events:
            decisions = monitor.handle(event)
            if save_profile is not None and monitor.profile:
                monitor.profile.save(save_profile)
                save_profile = None
            yield from decisions
    if save_profile is not None:
        raise InputError(
            f"{save_profile}: not saved, as the source ended before "
            f"{monitor.bundle.baseline_seconds:g} s of good signal. Give a longer one."
        )


def _as_bundle(bundle: Bundle | PathLike) -> Bundle:
    return bundle if isinstance(bundle, Bundle) else Bundle.load(bundle)
