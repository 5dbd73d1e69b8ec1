"""When a baseline is learnt, kept, refused and replaced.

One rule holds throughout: nothing is learnt from a wearer who may be in the alert's state.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

import numpy as np

from wakeband_edge.alerts import OTHER
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.monitor.calibration import Calibration, Rows
from wakeband_edge.monitor.drift import SAMPLE_EVERY, Reference
from wakeband_edge.monitor.gain import GainWatch, common_gain, effects_of_gain

LONG_LOSS = 60.0
"""Seconds without one good electrode, after which the headset may sit differently."""
_MOST_UNUSUAL = 0.25
"""The share of a baseline's values that may lie outside the range of the training wearers."""
_LONGEST_RIVAL = 20.0
"""Seconds of signal in a baseline that is measured while the old one is still in use."""
_CALM_DISTANCE = 0.3
"""How far toward the alert's label a renewed baseline may lie, in distances between labels."""
_PROBATION = 180.0
_PROOF_ON_PROBATION, _PROOF = (0.7, 0.4), (0.9, 0.9)
"""The probability and the distance, seen from the rival, that prove it. Over hours a waking wearer
has many calmer spells, so the proof must be stronger after the probation's seconds."""
_DECISIVE_ACCURACY = 0.9
_GAIN_SHOWS_IN = 4.0
"""Seconds. A wearer who has not been calm for longer than this has changed, and not the gain."""


class RowSource(Protocol):
    """The latest window's values, as an `Extractor` holds them."""

    @property
    def row(self) -> Rows:
        """The main model's features and the artefact levels."""

    def compute(self, index: int) -> Rows:
        """Return the extra features of that fallback, or for 0 those of all."""


class Permission(Enum):
    """What the rest of the monitor knows of the wearer, and so whether a window may be learnt."""

    GRANTED = auto()
    WITHHELD = auto()
    """The eyes were not seen open just now, so the window is left out."""
    REVOKED = auto()
    """The wearer may be asleep, so a baseline that is being measured is thrown away too."""


GRANTED, WITHHELD, REVOKED = Permission


class Phase(Enum):
    LEARNING = auto()
    """There is no baseline yet, so nothing can be classified."""
    REFUSED = auto()
    """The latest baseline resembled no training wearer's. An older one can alert, but no more."""
    WATCHING = auto()
    """The baseline is in use, and follows drift while the wearer is calm."""
    RENEWING = auto()
    """After a long loss: it stays in use until a rival has been measured that is as calm."""
    CHECKING = auto()
    """It may be in the alert's state, or the gain may have changed, so a rival is measured."""


class BaselineTracker:
    """The state machine of one wearer's baseline for one bundle.

    `probability` gives that of the alert's label for a row that is relative to a baseline.
    """

    def __init__(
        self,
        bundle: Bundle,
        target: int,
        probability: Callable[[Rows], float],
        means: Rows | None = None,
        n_windows: int | None = None,
    ) -> None:
        self._bundle, self._layout, self._probability = bundle, bundle.layout, probability
        whole = self._windows_in(bundle.baseline_seconds)
        self._n_windows = min(n_windows or whole, whole)
        self._toward = bundle.drift.toward(target) if bundle.drift else None
        self._has_own_target = bundle.labels[target] == bundle.alert.label
        self._replaceable = _can_disprove_a_baseline(bundle, bundle.labels[target])
        self._gain = GainWatch(bundle)
        self.last_good = math.inf
        self._calm_at = self._due = -math.inf
        self._served = 0.0
        self._proven = False
        """Whether it is taken for certain that it is not in the alert's state."""
        self._rival: Calibration | None = None
        """The whole baseline that is being measured, in every phase but WATCHING."""
        self._late: Calibration | None = None
        """The electrodes that the baseline in use lacks."""
        self._given = means is not None
        self.for_profile = means
        """The latest whole baseline that is known to be this wearer's."""
        self.reference: Reference | None
        self.restart(asked=means is None)

    @property
    def seconds_left(self) -> int:
        """Until there is a first baseline."""
        windows = self._rival.windows_left if self._rival else 0
        return math.ceil(windows * self._bundle.signal.hop)

    def restart(self, *, asked: bool) -> None:
        """Forget the baseline. Unless the wearer asked for that, a given profile is used again."""
        self.reference = None
        self._renews_profile = self._same_wearer = asked or self.for_profile is None
        if self._given and self.for_profile is not None and not asked:
            self._adopt(self.for_profile)
        else:
            self._enter(Phase.LEARNING)

    def note_alert(self) -> None:
        """A baseline against which an alert can be raised is not itself in the alert's state."""
        self._proven |= self._served >= _PROBATION

    def update(
        self, t: float, window: RowSource, *, calm: bool, permission: Permission
    ) -> tuple[str, ...]:
        """Take a window, and return any advice.

        `calm` is false while the model finds that the wearer may be in the alert's state.
        """
        if all(map(math.isnan, window.row[self._layout.levels].tolist())):
            return ()
        if t - self.last_good > LONG_LOSS + self._bundle.signal.window:
            self._renews_profile = self._same_wearer = self._same_wearer and not self.reference
            self._enter(Phase.RENEWING if self.reference else Phase.LEARNING)
        self.last_good = t
        if permission is REVOKED:
            self._calm_at = -math.inf
            self._enter(Phase.WATCHING if self.phase is Phase.CHECKING else self.phase)
        if permission is not GRANTED:
            return ()
        if calm:
            self._calm_at = t
        if self.reference and self.phase in (Phase.WATCHING, Phase.CHECKING):
            self._watch(t, window, self.reference)
        self._stayed_calm &= calm
        if self._rival and self._measure(window, self._rival):
            return self._judge(self._rival.means)
        return ()

    def _enter(self, phase: Phase) -> None:
        """Begin a phase, or the same one again."""
        self.phase, self._stayed_calm = phase, True
        self._rival = None if phase is Phase.WATCHING else self._calibration()

    def _calibration(self, known: Rows | None = None) -> Calibration:
        n_windows = self._n_windows
        if self.reference:
            n_windows = min(n_windows, self._windows_in(_LONGEST_RIVAL))
        robust = self._bundle.robust_baseline
        return Calibration(self._layout, n_windows, robust=robust, known=known)

    def _watch(self, t: float, window: RowSource, reference: Reference) -> None:
        since_calm = t - self._calm_at
        levels = window.row[self._layout.levels] - reference.values[self._layout.levels]
        if self._late:
            self._learn_late_electrodes(window, self._late, reference, since_calm)
        elif (changed := self._gain.update(levels)) is not None and since_calm <= _GAIN_SHOWS_IN:
            # A fallback does without that electrode until its baseline has been measured again.
            unknown = self._layout.reads[:, changed]
            reference.set_means(np.where(unknown, np.float32(np.nan), reference.means))
            self._late = self._calibration(reference.means)
        if t < self._due:
            return
        self._due, self._served = t + SAMPLE_EVERY - 1e-6, self._served + SAMPLE_EVERY
        # A calm wearer has brief uncalm moments too, and leaving them out would bias the drift.
        if since_calm < SAMPLE_EVERY:
            row = _whole_row(window)
            doubtful = self._rival is None and self._is_suspect(reference.values - row)
            reference.follow(row)
        else:
            doubtful = self._rival is None and common_gain(levels) != 0
        if doubtful:
            self._enter(Phase.CHECKING)

    def _learn_late_electrodes(
        self, window: RowSource, late: Calibration, reference: Reference, since_calm: float
    ) -> None:
        """Measure them while the wearer is calm, and start again after more than a moment."""
        if since_calm < SAMPLE_EVERY:
            if since_calm or not self._measure(window, late):
                return
            if self._is_usual(late.means):
                reference.set_means(late.means)
                self._offer_profile(reference)
        self._late = self._calibration(reference.means) if np.isnan(reference.means).any() else None

    def _measure(self, window: RowSource, calibration: Calibration) -> bool:
        """Add the window. Return whether that completed some means, which a model can now use."""
        good = np.isfinite(window.row[self._layout.levels][: len(self._layout.electrodes)])
        added = calibration.waits_for(good) and calibration.add(_whole_row(window))
        return added and not calibration.windows_left

    def _judge(self, means: Rows) -> tuple[str, ...]:
        """Adopt a baseline that has just been measured, or go on without it. Return any advice."""
        old, phase, calm = self.reference, self.phase, self._stayed_calm
        checking = phase is Phase.CHECKING
        if not self._is_usual(means):
            # What is measured in an alert is unusual for that reason, and no fault of the fit.
            refused = not checking and (calm or old is None)
            self._enter(Phase.REFUSED if refused else Phase.WATCHING if checking else phase)
            return ("baseline_refused",) if self.phase is Phase.REFUSED is not phase else ()
        if old is None or (not checking and calm and self._is_calm(means - old.values)):
            self._adopt(means)
        elif checking and self._was_in_alert_state(old.means - means):
            self._renews_profile, self._proven = self._same_wearer, True
            self._adopt(means)
            return ("baseline_replaced",)
        elif not calm and (gained := self._with_gain_of(means, old)) is not None:
            self._adopt(gained)
        else:
            self._enter(Phase.WATCHING if checking else Phase.RENEWING)
        return ()

    def _adopt(self, means: Rows) -> None:
        if self.reference is None:
            self._served, self._proven = 0.0, not self._replaceable
        self.reference = Reference(self._layout, means, self._bundle.drift)
        self._gain.reset()
        self._due = -math.inf
        self._late = None
        if np.isnan(means).any():  # the late electrodes keep the windows that they have
            own = self._rival and self._rival.means is means
            self._late = self._rival if own else self._calibration(means)
        self._enter(Phase.WATCHING)
        self._offer_profile(self.reference)

    def _offer_profile(self, reference: Reference) -> None:
        if self._renews_profile and not np.isnan(reference.means).any():
            self.for_profile, self._renews_profile = reference.means.copy(), False

    def _is_usual(self, means: Rows) -> bool:
        """Whether it resembles the baselines of the training wearers, as far as it is known."""
        usual, known = self._bundle.baseline_range, np.isfinite(means)
        if usual is None:
            return True
        outside = (means < usual.lowest) | (means > usual.highest)
        if outside.sum() > _MOST_UNUSUAL * known.sum():
            return False
        comparable = self._has_own_target and known.all()
        return not comparable or self._distance(means, -math.inf) <= usual.furthest

    def _is_calm(self, change: Rows) -> bool:
        chance = 1 / len(self._bundle.labels)
        return self._probability(change) < chance and self._distance(change, 0) < _CALM_DISTANCE

    def _is_suspect(self, change: Rows) -> bool:
        return self._would_alert(change, *_PROOF_ON_PROBATION)

    def _was_in_alert_state(self, change: Rows) -> bool:
        proof = _PROOF_ON_PROBATION if self._served < _PROBATION else _PROOF
        return self._would_alert(change, *proof)

    def _would_alert(self, change: Rows, probability: float, distance: float) -> bool:
        """Whether the baseline looks like the alert's state from a point this far from it."""
        if self._proven or self._distance(change, 1) <= distance:
            return False
        return self._probability(change) > probability

    def _with_gain_of(self, means: Rows, old: Reference) -> Rows | None:
        """Return the old baseline at the rival's gain, if only the gain makes that seem uncalm."""
        if not (gain := common_gain((means - old.values)[self._layout.levels])):
            return None
        effect = effects_of_gain(self._layout, self._bundle.signal)[-1]
        gained = (old.values + gain * effect).astype(np.float32)
        return gained if self._is_calm(means - gained) else None

    def _distance(self, change: Rows, unknown: float) -> float:
        """Measure a change toward the alert's label. Bundles of format 1 give `unknown`."""
        if self._toward is None:
            return unknown
        return float(self._toward @ np.where(np.isnan(change), 0, change))

    def _windows_in(self, seconds: float) -> int:
        signal = self._bundle.signal
        return max(int((seconds - signal.window) / signal.hop + 1e-6), 0) + 1


def _can_disprove_a_baseline(bundle: Bundle, label: str) -> bool:
    """Return whether a calmer spell can show that the baseline was in the alert's state.

    A resting wearer wanders as far as rest and mental load lie apart, so for such a model it
    cannot. Closed eyes and sleep lie further off, and so do the labels of a very accurate model.
    A model with eyelids has no need to, as it learns only from eyes that are seen open.
    """
    if bundle.eyelids:
        return False
    accuracy = bundle.scores.get("balanced_accuracy")
    decisive = isinstance(accuracy, float) and accuracy >= _DECISIVE_ACCURACY
    return decisive or bundle.kind_of(label) != OTHER


def _whole_row(window: RowSource) -> Rows:
    return np.concatenate([window.row, window.compute(0)])
