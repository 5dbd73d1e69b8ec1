"""Compute the feature tables of a manifest's recordings, in the recipe's montage and passband."""

import dataclasses
import logging
import math
from dataclasses import dataclass

import numpy as np

from wakeband_bridge.errors import InputError
from wakeband_bridge.headsets import Headset, find_headset
from wakeband_bridge.text import listed
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.bundle.bundle import MAX_LABELS
from wakeband_edge.bundle.parts import MAX_FEATURES
from wakeband_edge.features import feature_names, usable_frequency
from wakeband_edge.signal.settings import SignalSettings
from wakeband_trainer.arrays import Indices
from wakeband_trainer.compute.executor import Executor
from wakeband_trainer.data.disturbances import TRAINING, worn_headset
from wakeband_trainer.data.manifest import BASELINE_LABEL, Manifest, name_key
from wakeband_trainer.data.montage import derive_montage
from wakeband_trainer.data.table import Extraction, FeatureTable, build_table
from wakeband_trainer.data.windows import BASELINE, Windows, split_by_use
from wakeband_trainer.evaluation.scores import gate_reasons
from wakeband_trainer.training.recipe import Recipe
from wakeband_trainer.training.spatial import rereference

_NOTCHES = (50.0, 50.0, 60.0)
"""The low-pass all but removes 60 Hz, but not 50, so strong hum there needs a second notch."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    """A manifest's recordings as tables of the features that a recipe may choose from."""

    manifest: Manifest
    """In the montage that is trained for, without the rows for thresholds only."""
    table: FeatureTable
    """Without blink removal, which each fold fits for itself."""
    alert: AlertSettings
    """Before its thresholds are chosen."""
    headset: Headset | None = None
    """Its reference and coupling shape the disturbances."""
    montage: tuple[str, ...] = ()
    """Sentences that say what was substituted to derive the montage."""
    calm: "Study | None" = None
    """Recordings that only set thresholds."""
    shorter: "Study | None" = None
    """The same study with half the window length, if training may choose between the two."""
    residuals: FeatureTable | None = None
    """The set `residual` for the electrodes that some folds chose. Each may use only its own."""

    @property
    def target(self) -> int:
        """The index of the label to alert on."""
        return self.table.windows.labels.index(self.alert.label)

    def calm_for(self, training: Indices) -> tuple[FeatureTable, Indices] | None:
        """Return the thresholds-only rows, without any person or session that `training` lacks."""
        if self.calm is None:
            return None
        windows, calm = self.table.windows, self.calm.table
        held_out = _names_in(windows, windows.session[windows.labelled])
        held_out -= _names_in(windows, windows.session[training])
        sessions = np.unique(calm.windows.session)
        free = [each for each in sessions if not _names_in(calm.windows, each) & held_out]
        rows = np.flatnonzero(np.isin(calm.windows.session, free))
        return (calm, rows) if len(rows) else None

    def extract(
        self, names: tuple[str, ...], signal: SignalSettings, executor: Executor
    ) -> FeatureTable:
        """Compute another table of the same windows, under the same disturbances."""
        extraction = Extraction(names, signal, tuple(self.table.disturbed), self.headset)
        return _mix_baselines(build_table(self.manifest, extraction, executor, like=self.table))

    def with_signal(self, signal: SignalSettings, executor: Executor) -> "Study":
        """Compute the same windows and features through another signal path."""
        table = self.extract(self.table.names, signal, executor)
        calm = self.calm and self.calm.with_signal(signal, executor)
        return dataclasses.replace(self, table=table, calm=calm, shorter=None)


def prepare_study(manifest: Manifest, recipe: Recipe, executor: Executor) -> Study:
    """Derive the montage, and compute every feature of every window, clean and disturbed."""
    if len(manifest.labels) > MAX_LABELS:
        raise InputError(
            f"{manifest.path}: has {len(manifest.labels)} labels, but a model takes at most "
            f"{MAX_LABELS}. Merge some, or check that the label column holds labels."
        )
    label = _alert_label(manifest, recipe)
    alert = AlertSettings(label, recipe.smoothing, min_duration=recipe.min_duration)
    manifest, montage = derive_montage(
        manifest, headset=recipe.headset, electrodes=recipe.electrodes
    )
    for note in montage:
        _log.info("%s", note)
    _check_mixing(recipe, manifest.channels)
    signal = _signal(manifest, recipe, manifest.channels)
    worn = worn_headset(manifest.channels, recipe.headset and find_headset(recipe.headset).name)
    extraction = Extraction(tuple(_names(recipe, manifest.channels, signal)), signal)
    manifest, calm_manifest = split_by_use(manifest)
    copies = tuple(TRAINING) if recipe.robustness == "on" else ()
    disturbed = dataclasses.replace(extraction, disturbances=copies, headset=worn)
    subject = None if recipe.subject is None else _find_subject(manifest, recipe.subject)
    table = _mix_baselines(build_table(manifest, disturbed, executor, subject=subject))
    _check_every_label_has_signal(manifest, table)
    calm = None
    if calm_manifest.entries:
        calm_manifest = _as_calm(calm_manifest, label, table.baseline_seconds)
        calm_table = build_table(
            calm_manifest, extraction, executor, use_baseline=bool(table.baseline_seconds)
        )
        calm = Study(calm_manifest, calm_table, alert)
    study = Study(manifest, table, alert, worn, tuple(montage), calm)
    half = signal.window / 2
    # Both windows must end at the same times, so that the folds can compare them.
    if recipe.shortest_delay and half >= 1 and round(half / signal.hop, 6).is_integer():
        shorter = study.with_signal(dataclasses.replace(signal, window=half), executor)
        study = dataclasses.replace(study, shorter=shorter)
    return study


def _names_in(windows: Windows, sessions: Indices) -> set[tuple[str, ...]]:
    """Return the normalised names of these sessions and of their people."""
    names = [tuple(map(name_key, windows.sessions[each])) for each in np.unique(sessions)]
    return {*names, *(name[:1] for name in names)}


def _mix_baselines(table: FeatureTable) -> FeatureTable:
    """Undisturb the baseline in every second session's copies, so that training sees both cases."""
    windows = table.windows
    rows = (windows.label == BASELINE) & (windows.session % 2 == 0)
    for copy in table.disturbed.values():
        copy.values[rows], copy.levels[rows] = table.values[rows], table.levels[rows]
    return table


def _as_calm(manifest: Manifest, alert_label: str, baseline_seconds: float) -> Manifest:
    """Give every span one calm label. A session without a baseline calibrates at its start."""
    calm = next(label for label in manifest.labels if label != alert_label)
    spans = [span for entry in manifest.entries for span in entry.spans]
    calibrated = {(span.subject, span.session) for span in spans if span.label == BASELINE_LABEL}
    entries = []
    for entry in manifest.entries:
        own = []
        for span in entry.spans:
            if name_key(span.label) == name_key(alert_label):
                raise InputError(
                    f"{manifest.path}: {entry.path.name} is for thresholds only but has the label "
                    f"{alert_label!r}, which raises alerts. Such rows must hold calm signal."
                )
            if baseline_seconds and (span.subject, span.session) not in calibrated:
                calibrated.add((span.subject, span.session))
                end = min(span.start + baseline_seconds, span.end)
                own.append(dataclasses.replace(span, label=BASELINE_LABEL, end=end))
                span = dataclasses.replace(span, start=end)
            own.append(
                span if span.label == BASELINE_LABEL else dataclasses.replace(span, label=calm)
            )
        entries.append(dataclasses.replace(entry, spans=tuple(own)))
    return dataclasses.replace(manifest, entries=tuple(entries))


def _alert_label(manifest: Manifest, recipe: Recipe) -> str:
    if recipe.alert_on is None:
        return manifest.last_label
    for label in manifest.labels:
        if name_key(label) == name_key(recipe.alert_on):
            return label
    raise InputError(
        f"{manifest.path}: has no label {recipe.alert_on!r} to alert on. "
        f"Give --alert-on one of {', '.join(map(repr, manifest.labels))}."
    )


def _find_subject(manifest: Manifest, name: str) -> str:
    """Return the subject's name as the manifest spells it, if they have every label."""
    spans = [span for entry in manifest.entries for span in entry.spans]
    own = [span for span in spans if name_key(span.subject) == name_key(str(name))]
    if not own:
        people = listed([*dict.fromkeys(repr(span.subject) for span in spans)])
        raise InputError(f"{manifest.path}: has no subject {name!r}. Its subjects are {people}.")
    if lacking := [label for label in manifest.labels if all(label != s.label for s in own)]:
        raise InputError(
            f"{manifest.path}: subject {own[0].subject!r} has no recording of {lacking[0]!r}, so "
            "a personal model could not be scored. Record it, or leave out --subject."
        )
    return own[0].subject


def _check_mixing(recipe: Recipe, chosen: tuple[str, ...]) -> None:
    if recipe.mixes_electrodes and len(chosen) < 2:
        raise InputError("An average reference and blink removal need two electrodes or more.")
    if recipe.mixes_electrodes and len(chosen) > (recipe.max_channels or math.inf):
        raise InputError(
            f"An average reference and blink removal read all {len(chosen)} electrodes, which is "
            f"over --max-channels {recipe.max_channels}. Drop one or the other, or name fewer "
            "with --electrodes."
        )


def _signal(manifest: Manifest, recipe: Recipe, electrodes: tuple[str, ...]) -> SignalSettings:
    """Return the recipe's settings, with no more passband than the slowest source carries."""
    slowest = min(manifest.entries, key=lambda entry: entry.rate)
    rate, name = slowest.rate, str(slowest.path)
    low, high = recipe.signal.passband
    if recipe.headset is not None:
        headset = find_headset(recipe.headset)
        if headset.rate < rate:
            rate, name = headset.rate, f"The {headset.name} headset"
        lowest, highest = headset.bandwidth
        if (low < lowest or high > highest) and math.ceil(low) < highest:
            low, high = max(low, lowest), min(high, highest)
            _log.info("The %s headset passes only %g to %g Hz.", headset.name, lowest, highest)
    usable = math.floor(usable_frequency(rate))
    if usable < high:
        if usable <= math.ceil(low):
            raise InputError(
                f"{name}: its rate of {rate:g} Hz carries nothing of the passband, {low:g} to "
                f"{high:g} Hz. Lower --passband, or use faster recordings."
            )
        _log.info("%s runs at %g Hz, so the passband ends at %g Hz.", name, rate, usable)
    spatial = rereference(electrodes, recipe.reference) if recipe.mixes_electrodes else None
    passband = low, min(high, usable)
    return dataclasses.replace(recipe.signal, passband=passband, mains=_NOTCHES, spatial=spatial)


def _names(recipe: Recipe, electrodes: tuple[str, ...], signal: SignalSettings) -> list[str]:
    names = feature_names(recipe.features, electrodes, signal)
    if not 1 <= len(names) <= MAX_FEATURES:
        raise InputError(
            f"The sets {', '.join(recipe.features)} give {len(names):,} features on "
            f"{len(electrodes)} electrodes with these bands, but training takes 1 to "
            f"{MAX_FEATURES:,}. Change --features, --electrodes or --bands."
        )
    return names


def _check_every_label_has_signal(manifest: Manifest, table: FeatureTable) -> None:
    windows = table.windows
    for index, label in enumerate(windows.labels):
        faults = table.faults[windows.labelled[windows.label[windows.labelled] == index]]
        if not len(faults):
            raise InputError(
                f"{manifest.path}: no span of label {label!r} holds a whole window of "
                f"{windows.length:g} s. List longer ones."
            )
        if faults.all() or (table.signal.spatial and faults.any(axis=1).all()):
            found = list(gate_reasons(faults, table.electrodes).items())[:4]
            reasons = "; ".join(f"{name}: {max(why, key=why.__getitem__)}" for name, why in found)
            raise InputError(
                f"{manifest.path}: every window of label {label!r} fails the quality gate "
                f"({reasons}). Check the recordings and their unit with `wakeband inspect`."
            )
    dropped = np.count_nonzero(table.faults[windows.labelled], axis=0) / len(windows.labelled)
    if poor := [name for name, share in zip(table.electrodes, dropped, strict=True) if share > 0.5]:
        _log.warning("Most windows fail the quality gate at %s.", ", ".join(poor))
