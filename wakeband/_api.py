"""Monitoring from Python."""

import logging
import os
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from wakeband._inspection import as_recording
from wakeband_bridge.errors import InputError
from wakeband_bridge.sources import Source, SourceOptions, open_source, stream_events
from wakeband_bridge.stream import StreamEvent
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.monitor.decision import Decision
from wakeband_edge.monitor.monitor import Monitor, check_waits

PathLike = str | os.PathLike[str]
_OF_ARRAYS = ("rate", "channels", "unit")
_log = logging.getLogger(__name__)


def run(
    bundle: Bundle | PathLike | Sequence[Bundle | PathLike],
    source: object,
    *,
    profile: Profile | PathLike | None = None,
    save_profile: PathLike | None = None,
    closed_seconds: float | None = None,
    vigilance_seconds: float | None = None,
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
    realtime: bool = False,
    gain: int | None = None,
    wearer: int | None = None,
    brainflow: Sequence[str] | None = None,
    emotiv_ca: PathLike | None = None,
    emotiv_credentials: PathLike | None = None,
    emotiv_url: str | None = None,
    bluetooth_bus: PathLike | None = None,
) -> Generator[Decision, None, None]:
    """Monitor a headset or a recording, as `wakeband run` does, but without any outputs.

    Parameters
    ----------
    bundle
        A bundle, its path, or a name such as "builtin:eyes-muse". A list of them runs at once.
    source
        Text as for `--source`, such as "cyton:/dev/ttyUSB0"; a `Path` of a recording; an MNE Raw
        object; or an array of shape (n_channels, n_times), which needs `rate` and `channels`.
    profile
        A saved baseline or its path, to use instead of learning one.
    save_profile
        Where to save the baseline once it is learnt.
    closed_seconds
        How long the eyes must stay closed for an eyelid detector to alert. By default 2 s.
    vigilance_seconds
        How long an eyelid detector may see no sign of open eyes before it asks for one. By default
        30 s. With 0 it never asks, which suits a recording, as nobody in it can answer.
    rate
        Samples a second, for an array or a file that does not say.
    channels
        The electrode on each of a board's inputs, in each of a file's columns or in each of an
        array's rows. "none" leaves one out.
    unit
        "uV", "mV" or "V", for an array or a file that does not say.
    realtime, gain, wearer, brainflow, emotiv_ca, emotiv_credentials, emotiv_url, bluetooth_bus
        As the source's flags of those names. `brainflow` is a list such as `["timeout=15"]`.

    Returns
    -------
    Generator of Decision
        One for each hop and each change of state. A live source never ends, so close the
        generator to release the device.

    Raises
    ------
    InputError
        If a file or an option is wrong, or the source lacks what the bundle reads.
    """
    options = SourceOptions.among(locals())
    named = [bundle] if isinstance(bundle, Bundle | str | os.PathLike) else bundle
    loaded = [each if isinstance(each, Bundle) else Bundle.load(each) for each in named]
    if not (profile is None or isinstance(profile, Profile)):
        profile = Profile.load(profile)
    check_waits(loaded, closed_seconds, vigilance_seconds)
    monitor = Monitor(
        loaded, profile=profile, closed_seconds=closed_seconds, vigilance_seconds=vigilance_seconds
    )
    if save_profile is not None:
        Profile.check_destination(Path(save_profile))
        if not any(each.baseline_seconds for each in loaded):
            raise InputError("This bundle has no baseline, so there is no profile to save.")
    if isinstance(source, str | os.PathLike):
        spec = source if isinstance(source, str) else f"file:{os.fspath(source)}"
        opened = open_source(spec, options)
        opened.act_out(monitor.bundle.labels, monitor.bundle.training)
        events = stream_events(opened, wanted=monitor.channels, pace=monitor.hop)
        return _decisions(monitor, events, save_profile, opened)
    if given := [each.name for each in options.given() if each.name not in _OF_ARRAYS]:
        raise InputError(f"A recording in memory takes no {', '.join(given)}. Leave it out.")
    recording = as_recording(source, rate=rate, channels=channels, unit=unit)
    for warning in recording.eyelid_warnings:
        _log.warning("%s: %s", recording.info.name, warning)
    events = (event for part in ([recording.info], recording.chunks()) for event in part)
    return _decisions(monitor, events, save_profile, None)


def _decisions(
    monitor: Monitor,
    events: Generator[StreamEvent, None, None],
    save_profile: PathLike | None,
    source: Source | None,
) -> Generator[Decision, None, None]:
    saved = None
    with closing(events):
        for event in events:
            decisions = monitor.handle(event)
            if save_profile is not None and (profile := monitor.profile) and profile is not saved:
                profile.save(save_profile)
                saved = profile
            for decision in decisions:
                decision.battery = source.battery if source else None
                yield decision
    if save_profile is not None and saved is None:
        seconds = max(each.baseline_seconds for each in monitor.bundles)
        raise InputError(
            f"{save_profile}: not saved, as the source ended before {seconds:g} s of good signal. "
            "Give a longer one."
        )
