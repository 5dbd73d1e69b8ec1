"""The state machine that decides what sounds. The manual shows `TRANSITIONS` as a table.

Each cause of alerts has an episode, and all detectors of closed eyes share one. An episode changes
only by a row of the table, and that row names the event.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto
from typing import NamedTuple

from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import LONGEST, TOP_LEVEL, AlertSettings
from wakeband_edge.monitor.baseline import GRANTED, REVOKED, WITHHELD, Permission
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, Vigilance

EYES = ""
"""The cause of an alert for closed eyes. Any other is its label, which is never empty."""

# In seconds of stream time.
GRACE = 5.0
"""What the wearer gets to answer a check or to open their eyes, and the signal gets to recover.

It is also how long a sign of waking vouches for the eyes, unless they look closed.
"""
UNWATCHED_AFTER = 60.0
"""How long an alarm goes on unwatched: enough to reach its top level and stay."""
STANDBY_AFTER = 20.0
STANDBY_AFTER_UNANSWERED = 360.0
_ROUNDING = 1e-6


class Stage(IntEnum):
    WATCHING = auto()
    CHECKING = auto()
    """The vigilance check asks for a blink."""
    UNRESPONSIVE = auto()
    ALERT = auto()
    ACKNOWLEDGED = auto()
    RECHECKING = auto()
    """Acknowledged, and asking for the blink that would end the alert."""


WATCHING, CHECKING, UNRESPONSIVE, ALERT, ACKNOWLEDGED, RECHECKING = Stage
_VIGILANCE: dict[Stage, Vigilance] = {
    CHECKING: "check",
    RECHECKING: "check",
    UNRESPONSIVE: "unresponsive",
}


@dataclass(slots=True)
class Evidence:
    """What the detectors of one cause find at one moment."""

    alerting: tuple[str, ...]
    """The names of those that alert."""
    watched: bool
    """Whether the end of an alert would be seen."""
    looks_closed: bool = False
    lids_worn: bool = False
    """Whether the eyelids' electrodes are on the head, however poor their signal."""
    lids_closed: bool = False

    def __or__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.alerting + other.alerting,
            self.watched or other.watched,
            self.looks_closed or other.looks_closed,
            self.lids_worn or other.lids_worn,
            self.lids_closed or other.lids_closed,
        )


class Episode(NamedTuple):
    stage: Stage = WATCHING
    since: float = -math.inf
    """The time of its latest transition."""
    level: int = 0
    held: frozenset[str] = frozenset()
    """The detectors that alerted while the eyelids were read. Only open eyes end their alerts."""
    lids_closed: bool = False


@dataclass(slots=True)
class _Facts:
    """What the table's conditions read, about one episode at one moment."""

    found: Evidence
    episode: Episode
    settings: AlertSettings
    opened: bool
    pressed: bool
    may_ask: bool
    overdue: bool
    age: float
    """Seconds since its latest transition."""
    unwatched_for: float
    gives_up: bool

    def over(self) -> bool:
        return not self.found.alerting and (self.opened or not self.episode.held)

    def escalates(self) -> bool:
        return self.episode.level < TOP_LEVEL and self.age >= self.settings.escalate_after

    def closed_anew(self) -> bool:
        return self.found.lids_closed and not self.episode.lids_closed

    def reminds(self) -> bool:
        longest = 3 * GRACE if self.episode.held else math.inf
        return self.found.watched and self.age >= min(self.settings.remind_after, longest)


_QUIET = (ACKNOWLEDGED, RECHECKING)
_LOUD = (ALERT, UNRESPONSIVE)
_Row = tuple[tuple[Stage, ...], Callable[[_Facts], object], Stage | None, str | None]

# From these stages, on this condition, to this stage (None stays), with this event. The first row
# that fits is taken.
TRANSITIONS: tuple[_Row, ...] = (
    ((WATCHING, CHECKING, UNRESPONSIVE), lambda f: f.found.alerting, ALERT, "alert"),
    ((ALERT, *_QUIET), _Facts.over, WATCHING, "cleared"),
    ((ALERT, RECHECKING), lambda f: f.pressed, ACKNOWLEDGED, "acknowledged"),
    ((CHECKING, UNRESPONSIVE), lambda f: f.opened or f.pressed, WATCHING, "answered"),
    (_LOUD, lambda f: f.gives_up, None, "alert_unwatched"),
    ((ALERT,), _Facts.escalates, ALERT, "escalated"),
    (_QUIET, _Facts.closed_anew, ALERT, "reminder"),
    ((ACKNOWLEDGED,), lambda f: f.found.looks_closed and f.age >= GRACE, ALERT, "reminder"),
    ((ACKNOWLEDGED,), lambda f: f.may_ask and f.age >= 2 * GRACE, RECHECKING, "vigilance_check"),
    ((ACKNOWLEDGED,), _Facts.reminds, ALERT, "reminder"),
    ((RECHECKING,), lambda f: f.found.watched and f.age >= GRACE, ALERT, "reminder"),
    ((RECHECKING,), lambda f: f.unwatched_for >= GRACE, ACKNOWLEDGED, None),
    ((WATCHING,), lambda f: f.overdue, CHECKING, "vigilance_check"),
    ((CHECKING,), lambda f: f.may_ask and f.age >= GRACE, UNRESPONSIVE, "unresponsive"),
    ((CHECKING,), lambda f: f.unwatched_for >= GRACE, WATCHING, None),
)
_ROWS_OF = {stage: [row[1:] for row in TRANSITIONS if stage in row[0]] for stage in Stage}
_IDLE = Episode()


class Alarm:
    """Follows the episodes in stream time. One thread calls `step` and `report`, and any the rest.

    `wait` is the seconds before a vigilance check, or 0 for none. `window` is the longest one.
    """

    def __init__(self, settings: AlertSettings, wait: float = 0.0, window: float = 0.0) -> None:
        self.settings, self._wait, self._window = settings, wait or math.inf, window
        self.episodes: dict[str, Episode] = {}
        """Those that are not merely watching, by their causes."""
        self._watched_at: dict[str, float] = {}
        self._events: list[str] = []
        self._signal = SignalWatch()
        self._before = self._now = 0.0
        self._check_at = self._wait
        self._awake_at = self._muted_until = -math.inf
        self._pressed = self._told_muted = False

    @property
    def level(self) -> int:
        return max((each.level for each in self.episodes.values()), default=0)

    @property
    def muted(self) -> bool:
        return self._now < self._muted_until

    @property
    def eyes_in_doubt(self) -> bool:
        """Whether the eyes have raised an alarm, and have not been seen open since."""
        return EYES in self.episodes and self.episodes[EYES].stage is not CHECKING

    def permission(self, t: float) -> Permission:
        """Say whether the eyes count as open, so that the window that ends now may be learnt."""
        if self.eyes_in_doubt:
            return REVOKED
        return GRANTED if 0 < t - self._awake_at <= GRACE else WITHHELD

    def acknowledge(self) -> None:
        """Answer a check, and quieten the standing alerts, but none that is yet to come."""
        self._pressed = True

    def mute(self, seconds: float) -> None:
        """Silence the alarms for this long from now; 0 ends a mute."""
        if not 0 <= seconds <= LONGEST:
            raise InputError(f"A mute lasts 0 to {LONGEST:g} s, not {seconds:g} s.")
        self._muted_until = self._now + seconds - _ROUNDING

    def held(self, cause: str) -> frozenset[str]:
        """Name the detectors whose alerts stand until the eyes open, whatever they find now."""
        return self.episodes.get(cause, _IDLE).held

    def hand_over(self, old: str, new: str) -> None:
        """Let a new bundle's cause carry on the alert of one that nothing watches any more."""
        episode = self.episodes.pop(old, _IDLE)
        if episode.level > self.episodes.get(new, _IDLE).level:
            self.episodes[new], self._watched_at[new] = episode, self._now

    def step(self, t: float, evidence: Mapping[str, Evidence], opened: bool, worn: bool) -> None:
        """Take each cause's evidence, and whether the eyes were seen open since the last step."""
        before = self._before = self._now
        self._now = t
        if pressed := self._pressed:
            self._pressed = False
        if opened or pressed:
            # After an alarm or a check, the next windows may still hold closed eyes.
            settled = t + self._window * (EYES in self.episodes)
            self._awake_at, self._check_at = max(settled, self._awake_at), t + self._wait
        elif not worn:
            self._check_at += t - before
        for cause, found in evidence.items():
            overdue = found.lids_worn and t >= self._check_at - _ROUNDING
            if not (found.alerting or overdue or cause in self.episodes):
                continue  # no row can fit, and nearly every hop is like this
            episode = self.episodes.get(cause, _IDLE)
            if found.watched or episode is _IDLE:
                self._watched_at[cause] = t
            gives_up_at = self._watched_at[cause] + UNWATCHED_AFTER
            facts = _Facts(
                found,
                episode,
                self.settings,
                opened,
                pressed,
                found.lids_worn and self._wait < math.inf,
                overdue,
                t - episode.since + _ROUNDING,
                t - self._watched_at[cause],
                before < gives_up_at <= t,
            )
            self._follow(cause, facts)

    def report(self, decision: Decision, blind: bool, off: bool) -> None:
        """Add what sounds, and the events since the last report, to the detectors' decision.

        `blind` says that some bundle is, and `off` that no electrode can be read.
        """
        if self.episodes or blind or not self._signal.settled:
            self._report_trouble(decision, blind, off)
        if (muted := self._now < self._muted_until) != self._told_muted:
            self._told_muted = muted
            self._events.append("muted" if muted else "unmuted")
        decision.muted = muted
        if self._events:
            decision.events = tuple(dict.fromkeys(self._events))
            self._events.clear()

    def _report_trouble(self, decision: Decision, blind: bool, off: bool) -> None:
        sounding = unwatched = unanswered = False
        for cause, (stage, _, level, _, _) in self.episodes.items():
            decision.alert_level = max(decision.alert_level, level)
            unanswered |= stage is ALERT
            if stage in _LOUD:
                given_up = self._now >= self._watched_at[cause] + UNWATCHED_AFTER
                sounding, unwatched = sounding or not given_up, unwatched or given_up
        decision.acknowledged = decision.alert_level > 0 and not unanswered
        decision.unwatched = unwatched and not sounding
        elapsed = self._now - self._before
        if sounding:  # another bundle's trouble can wait
            blind, patience = decision.state in BLIND_STATES, math.inf
        else:
            patience = STANDBY_AFTER_UNANSWERED if unwatched else STANDBY_AFTER
        if event := self._signal.follow(decision, elapsed, blind=blind, off=off, patience=patience):
            self._events.append(event)
        if decision.standby:  # the next wearer has given no sign, and has not been asked for one
            self._awake_at, self._check_at = -math.inf, self._now + self._wait
            if not self.episodes.get(EYES, _IDLE).level:
                self.episodes.pop(EYES, None)
        else:
            decision.signal_warning |= unwatched
        decision.vigilance = _VIGILANCE.get(self.episodes.get(EYES, _IDLE).stage)

    def _follow(self, cause: str, facts: _Facts) -> None:
        """Take the first transition that fits."""
        episode, found = facts.episode, facts.found
        stage, since, level, held, _ = episode
        for condition, next_stage, event in _ROWS_OF[stage]:
            if condition(facts):
                if event == "alert":  # an alarm that already sounds does not become softer
                    level = TOP_LEVEL if stage is UNRESPONSIVE else max(self.level, 1)
                level += event == "escalated"
                if next_stage:
                    stage, since = next_stage, self._now
                self._tell(event, episode)
                break
        if found.lids_worn or found.lids_closed:
            held = held.union(found.alerting)
        if stage is WATCHING:
            self.episodes.pop(cause, None)
        else:
            self.episodes[cause] = Episode(stage, since, level, held, found.lids_closed)

    def _tell(self, event: str | None, episode: Episode) -> None:
        """Give a transition's event as it is for all causes together, which share one alarm."""
        if event == "cleared" and sum(each.level > 0 for each in self.episodes.values()) > 1:
            event = "alert_changed"
        if event and not (event == "escalated" and episode.level < self.level):
            self._events.append(event)


class SignalWatch:
    """Says when a loss of signal is to be heard, and when it becomes a standby."""

    def __init__(self) -> None:
        self._standby = False
        self._blind_for = self._off_for = 0.0
        self._off_at = -math.inf

    def follow(
        self, decision: Decision, elapsed: float, *, blind: bool, off: bool, patience: float
    ) -> str | None:
        """Mark a decision, and return its event. Standby comes after `patience` seconds off."""
        t = decision.t
        if blind and off:
            self._off_for, self._off_at = self._off_for + elapsed, t
        elif not blind or t - self._off_at >= GRACE:
            self._off_for = 0.0
        # Good signal pays back the time, so that a yawn or a bump stays silent.
        blind_for = self._blind_for + (elapsed if blind else -elapsed)
        if decision.state == "no_signal":
            connecting = math.isclose(self._off_for, t)
            blind_for = 0.0 if connecting else GRACE
        self._blind_for = min(max(blind_for, 0.0), GRACE)
        was_standby = self._standby
        standby = self._off_for >= patience or (was_standby and self._off_for > 0)
        self._standby = decision.standby = standby
        decision.signal_warning = blind_for >= GRACE and not standby
        return None if standby == was_standby else "standby" if standby else "resumed"

    @property
    def settled(self) -> bool:
        """Whether good signal would change nothing."""
        return not (self._blind_for or self._off_for)
