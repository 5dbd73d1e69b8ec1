"""Derive a headset's channels, or bipolar pairs, from recordings with other electrodes."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wakeband_bridge.electrodes import electrode_name
from wakeband_bridge.errors import InputError
from wakeband_bridge.files import Recording
from wakeband_bridge.headsets import Headset, find_headset
from wakeband_bridge.scalp import direction
from wakeband_bridge.stream import Samples
from wakeband_edge.features.extractor import Extractor
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.data.manifest import Entry, Manifest

Weights = dict[str, float]
"""A derived channel: the weight of each recorded electrode in it."""

# Degrees of arc on a spherical head. Neighbours in the 10-10 system are 18 to 22.5 apart.
_FARTHEST_SUBSTITUTE = 30.0
_FARTHEST_REFERENCE = 15.0  # stricter, as an error in the reference reaches every channel
_MUSE_2014 = {"TP9": "TP9", "Fp1": "AF7", "Fp2": "AF8", "TP10": "TP10"}
_GATE = SignalSettings(window=2.0, hop=0.5)


def derive_montage(
    manifest: Manifest, *, headset: str | None = None, electrodes: Sequence[str] | None = None
) -> tuple[Manifest, list[str]]:
    """Make each recording yield the channels of a headset, or the named ones.

    The nearest recorded sites stand in for a headset's missing ones. A recording with only the
    headset's electrodes is kept as it is. Each of `electrodes` must be derivable, and "Pz_Oz" is
    the first site minus the second. The notes say what was substituted or left out.
    """
    if headset is None and electrodes is None:
        return manifest, []
    device = None if headset is None else find_headset(headset)
    wanted = _wanted_channels(device, electrodes)
    montages = [
        _Derivation(entry.recording, device, wanted, named=electrodes is not None)
        for entry in manifest.entries
    ]
    shared = [name for name in wanted if all(name in montage.channels for montage in montages)]
    missing = [name for name in wanted if name not in shared]
    if not shared or (missing and electrodes is not None):
        raise _refusal(manifest, device if electrodes is None else None, missing)
    # Recorded order first, so that a manifest that needs no change trains the same model.
    channels = tuple(dict.fromkeys([*(n for n in manifest.channels if n in shared), *shared]))
    counts = Counter(note for montage in montages for note in montage.notes(channels))
    notes = [
        f"{note}." if count == len(montages) else f"{note} ({count} of {len(montages)} recordings)."
        for note, count in counts.items()
    ]
    if listed := ", ".join(missing):
        notes.append(f"Left out, as not every recording has them or a substitute: {listed}.")
    entries = tuple(
        _derived_entry(
            entry, montage.recording, {name: montage.channels[name] for name in channels}
        )
        for entry, montage in zip(manifest.entries, montages, strict=True)
    )
    return dataclasses.replace(manifest, channels=channels, entries=entries), notes


def _wanted_channels(headset: Headset | None, electrodes: Sequence[str] | None) -> list[str]:
    if electrodes is None:
        return list(headset.electrodes if headset else ())
    names = list(dict.fromkeys(electrode_name(name) or name for name in electrodes))
    if headset is None or not names:
        return names
    measurable = {*headset.electrodes}
    if kept := [name for name in names if {*name.split("_")} <= measurable]:
        return kept
    raise InputError(
        f"{', '.join(names)}: none of the {headset.name} headset's electrodes. "
        f"Give --electrodes some of {', '.join(headset.electrodes)}."
    )


def _refusal(manifest: Manifest, headset: Headset | None, missing: Sequence[str]) -> InputError:
    recorded = ", ".join(manifest.channels)
    if headset:
        return InputError(
            f"{manifest.path}: its recordings have none of the {headset.name} headset's "
            f"electrodes ({', '.join(headset.electrodes)}) and too few near them, only "
            f"{recorded}. Train on recordings from that headset."
        )
    return InputError(
        f"{manifest.path}: not every recording has {', '.join(missing) or 'an electrode named'}. "
        f"They share {recorded}. Name some of those or pairs of them, or use other recordings."
    )


class _Derivation:
    """The wanted channels that one recording can yield, and what each is made from."""

    def __init__(
        self, recording: Recording, headset: Headset | None, wanted: Sequence[str], *, named: bool
    ) -> None:
        self._renamed = _muse_2014_names(recording.info.channels, headset)
        self._recorded = tuple(self._renamed.get(name, name) for name in recording.info.channels)
        info = dataclasses.replace(recording.info, channels=self._recorded)
        self.recording = dataclasses.replace(recording, info=info) if self._renamed else recording
        own = {*headset.electrodes} if headset else set()
        self._headset = None if {*self._recorded} <= own else headset
        self._sites = _recorded_sites(self._recorded)
        self._substitutes: dict[str, Weights] = {}
        self._reference: Weights | None = None
        if self._headset and self._headset.reference:
            self._reference = self._nearest(self._headset.reference, _FARTHEST_REFERENCE)
        found = {name: self._pair(name) if "_" in name else self._single(name) for name in wanted}
        complete = all(found.values())
        self.channels: dict[str, Weights] = {}
        for name, weights in found.items():
            if not weights:
                continue
            # A substitute made of what the other channels already hold adds nothing to a search.
            redundant = weights in self.channels.values() or all(
                site in own or site in (self._reference or ())
                for site in self._substitutes.get(name, ())
            )
            if named or name in self._sites or (complete and not redundant):
                self.channels[name] = weights

    def notes(self, channels: Sequence[str]) -> list[str]:
        """What was done to get `channels`, as sentences without their full stop."""
        pairs = [name for name in channels if "_" in name and name not in self._recorded]
        sites = {site for name in channels for site in name.split("_")}
        notes = [
            f"{site} was not recorded, so {_describe(weights)} stands in for it"
            for site, weights in self._substitutes.items()
            if site in sites
        ]
        notes += [
            f"{old} is the 2014 Muse's name for {new}, and stands in for it"
            for old, new in self._renamed.items()
            if new in sites
        ]
        common = [site for site, weights in self._sites.items() if not weights]
        if common and {*channels} - {*self._recorded}:
            notes.append(f"The recorded pairs give each site against {common[0]}")
        notes += [f"{name} is {name.replace('_', ' minus ')}" for name in pairs]
        headset = self._headset
        if headset and headset.reference and any("_" not in name for name in channels):
            opening = f"The {headset.name} headset measures against {headset.reference}"
            if self._reference:
                notes.append(f"{opening}, so {_describe(self._reference)} was subtracted")
            else:
                notes.append(f"{opening}, which has no signal here, so the reference is unchanged")
        return notes

    def _single(self, name: str) -> Weights | None:
        if self._headset is None:
            return {name: 1.0} if name in self._recorded else None
        site = self._site(name)
        return site and _difference(
            self._recorded_sum(site), self._recorded_sum(self._reference or {})
        )

    def _pair(self, name: str) -> Weights | None:
        first, _, second = name.partition("_")
        for recorded, sign in ((name, 1.0), (f"{second}_{first}", -1.0)):
            if recorded in self._recorded:
                return {recorded: sign}
        plus, minus = self._site(first), self._site(second)
        return _difference(*map(self._recorded_sum, (plus, minus))) if plus and minus else None

    def _recorded_sum(self, sites: Weights) -> Weights:
        """Turn the weights of sites into those of the recorded channels."""
        total: Weights = {}
        for site, weight in sites.items():
            for name, sign in self._sites[site].items():
                total[name] = total.get(name, 0.0) + weight * sign
        return total

    def _site(self, name: str) -> Weights | None:
        if name in self._sites:
            return {name: 1.0}
        if weights := self._nearest(name, _FARTHEST_SUBSTITUTE):
            self._substitutes[name] = weights
        return weights

    def _nearest(self, site: str, limit: float) -> Weights | None:
        """The nearest working electrode, or the mean of two if their midpoint is nearer."""
        target = direction(site)
        if target is None:
            return None
        places = {name: at for name in self._sites if (at := direction(name)) is not None}
        distance = {name: _arc(target, at) for name, at in places.items()}
        near = [
            name
            for name in sorted(places, key=lambda name: (distance[name], name))
            if distance[name] <= _FARTHEST_SUBSTITUTE
            and all(_has_signal(self.recording, source) for source in self._sites[name])
        ]
        errors = {
            sites: _arc(target, np.sum([places[name] for name in sites], axis=0))
            for sites in (tuple(near[:1]), tuple(near[:2]))
            if sites
        }
        best = min(errors, key=errors.__getitem__, default=None)
        if best is None or errors[best] > limit:
            return None
        return dict.fromkeys(best, 1 / len(best))


def _muse_2014_names(recorded: Sequence[str], headset: Headset | None) -> dict[str, str]:
    """Return the usual names of the forehead electrodes, if the recording is a 2014 Muse's."""
    is_muse = {*recorded} <= _MUSE_2014.keys() and {*recorded} & {"TP9", "TP10"}
    if not (headset and headset.name == "muse" and is_muse):
        return {}
    return {name: _MUSE_2014[name] for name in recorded if _MUSE_2014[name] != name}


def _recorded_sites(recorded: Sequence[str]) -> dict[str, Weights]:
    """Return the recorded channels that make up each site, against one common reference.

    These are the single electrodes or, if there are more of those, the sites that pairs link up.
    """
    single = {name: {name: 1.0} for name in recorded if "_" not in name}
    pairs = {name: name.split("_") for name in recorded if "_" in name}
    ends = Counter(site for plus, minus in pairs.values() for site in (minus, plus))
    linked: dict[str, Weights] = {site: {} for site, count in ends.most_common(1) if count > 1}
    for _ in pairs:
        for name, (plus, minus) in pairs.items():
            if minus in linked:
                linked.setdefault(plus, linked[minus] | {name: 1.0})
            elif plus in linked:
                linked[minus] = linked[plus] | {name: -1.0}
    return linked if len(linked) > len(single) + 1 else single


def _difference(plus: Weights, minus: Weights) -> Weights:
    weights = {name: plus.get(name, 0.0) - minus.get(name, 0.0) for name in plus | minus}
    return {name: weight for name, weight in weights.items() if weight}


def _describe(weights: Weights) -> str:
    names = " and ".join(weights)
    return f"the mean of {names}" if len(weights) > 1 else names


def _has_signal(recording: Recording, electrode: str) -> bool:
    """Whether any window passes the quality gate, which usually the first one shows."""
    extractor = Extractor([], _GATE, recording.info, electrodes=[electrode])
    windows = (window for chunk in recording.chunks() for window in extractor.push(chunk))
    return any(not window.faults for window in windows)


def _arc(unit: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Degrees between two directions, rounded so that mirror images tie."""
    cosine = float(unit @ other / np.linalg.norm(other))
    return round(math.degrees(math.acos(min(max(cosine, -1.0), 1.0))), 3)


def _derived_entry(entry: Entry, recording: Recording, channels: Mapping[str, Weights]) -> Entry:
    if all(weights == {name: 1.0} for name, weights in channels.items()):
        same = recording is entry.recording
        return entry if same else dataclasses.replace(entry, recording=recording)
    info = recording.info
    recorded_rails = dict(zip(info.channels, info.rails or (), strict=False))
    rails = tuple(
        recorded_rails[name] if info.rails and weights == {name: 1.0} else (-math.inf, math.inf)
        for name, weights in channels.items()
    )
    derived = dataclasses.replace(
        recording,
        info=dataclasses.replace(info, channels=tuple(channels), rails=rails),
        _blocks=_DerivedBlocks(recording, channels),
    )
    return dataclasses.replace(entry, recording=derived)


@dataclasses.dataclass(frozen=True)
class _DerivedBlocks:
    """Reads a recording as weighted sums of its electrodes.

    A sum hides a flat or railed electrode and halves a spike, so the electrodes are gated first,
    and a derived channel is NaN wherever one of its own is faulty.
    """

    recording: Recording
    channels: Mapping[str, Weights]

    def __call__(self) -> Iterator[Samples]:
        info = self.recording.info
        for chunk in self.recording.chunks():
            times = chunk.time + (np.arange(chunk.samples.shape[1]) + 0.5) / info.rate
            recorded = dict(zip(info.channels, chunk.samples, strict=True))
            gated = {
                name: np.where(_passes(times, *ends), recorded[name], np.nan)
                for name, ends in self._window_ends.items()
            }
            yield np.array([
                recorded[name] if weights == {name: 1.0}
                else sum(weight * gated[source] for source, weight in weights.items())
                for name, weights in self.channels.items()
            ])  # fmt: skip

    @cached_property
    def _window_ends(self) -> dict[str, tuple[Samples, Samples]]:
        """Per electrode, the ends of the good windows, and of the first in each faulty run."""
        sources = list(dict.fromkeys(name for each in self.channels.values() for name in each))
        extractor = Extractor([], _GATE, self.recording.info, electrodes=sources)
        ends, _, faults = extractor.extract(self.recording.chunks())
        onsets = np.diff((faults != 0).astype(np.int8), axis=0, prepend=0) == 1
        return {
            name: (ends[faults[:, index] == 0], ends[onsets[:, index]])
            for index, name in enumerate(sources)
        }


def _passes(
    times: NDArray[np.floating], good_ends: Samples, onset_ends: Samples
) -> NDArray[np.bool_]:
    """Which samples to keep, so that the sum fails in the same windows as the electrode.

    Those are the samples of good windows and of the hop after one, unless that hop spoils it.
    """

    def any_within(ends: Samples, before: float, after: float) -> NDArray[np.bool_]:
        return np.searchsorted(ends, times - before) < np.searchsorted(ends, times + after)

    return any_within(good_ends, _GATE.hop, _GATE.window) & ~any_within(onset_ends, 0, _GATE.hop)
