"""The state machine that decides what sounds. The manual shows `TRANSITIONS` as a table.

Each cause of alerts has an episode, and all detectors of closed eyes share one. An episode changes
only by a row of the table, and that row names the event.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from wakeband_bridge.errors import InputError
from wakeband_edge.alerts import LONGEST, TOP_LEVEL, AlertSettings
from wakeband_edge.monitor.baseline import Permission
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, Vigilance

EYES = ""
"""The cause of an alert for closed eyes. Any other is its label, which is never empty."""

# In seconds of stream time.
GRACE = 5.0
"""What the wearer gets to answer a check or to open their eyes, and the signal gets to recover."""
TRUSTED_FOR = 10.0
"""For this long after a sign of waking, the eyes are taken for open unless they look closed."""
UNWATCHED_AFTER = 60.0
"""How long an alarm goes on unwatched: enough to reach its top level and stay."""
STANDBY_AFTER = 20.0
STANDBY_AFTER_UNANSWERED = 360.0


class Stage(Enum):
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
    present: bool
    """Whether the latest signal looks like the alert's state."""
    watched: bool
    """Whether the end of an alert would be seen."""
    lids_worn: bool = False
    """Whether the eyelids' electrodes are on the head, however poor their signal."""
    lids_closed: bool = False

    def __or__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.alerting + other.alerting,
            self.present or other.present,
            self.watched or other.watched,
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


class _Facts(NamedTuple):
    """What the table's conditions read. Each is about one episode, at one moment."""

    alerting: bool
    over: bool
    pressed: bool
    answered: bool
    present: bool
    closed_anew: bool
    watched: bool
    unwatched_for: float
    gives_up: bool
    may_ask: bool
    overdue: bool
    age: float
    escalates: bool
    reminds: bool


_QUIET = (ACKNOWLEDGED, RECHECKING)
_LOUD = (ALERT, UNRESPONSIVE)
_Row = tuple[tuple[Stage, ...], Callable[[_Facts], bool], Stage | None, str | None]

# From these stages, on this condition, to this stage (None stays), with this event. The first row
# that fits is taken.
TRANSITIONS: tuple[_Row, ...] = (
    ((WATCHING, CHECKING, UNRESPONSIVE), lambda f: f.alerting, ALERT, "alert"),
    ((ALERT, *_QUIET), lambda f: f.over, WATCHING, "cleared"),
    ((ALERT, RECHECKING), lambda f: f.pressed, ACKNOWLEDGED, "acknowledged"),
    ((CHECKING, UNRESPONSIVE), lambda f: f.answered, WATCHING, "answered"),
    (_LOUD, lambda f: f.gives_up, None, "alert_unwatched"),
    ((ALERT,), lambda f: f.escalates, ALERT, "escalated"),
    (_QUIET, lambda f: f.closed_anew, ALERT, "reminder"),
    ((ACKNOWLEDGED,), lambda f: f.present and f.age >= GRACE, ALERT, "reminder"),
    ((ACKNOWLEDGED,), lambda f: f.may_ask and f.age >= TRUSTED_FOR, RECHECKING, "vigilance_check"),
    ((ACKNOWLEDGED,), lambda f: f.watched and f.reminds, ALERT, "reminder"),
    ((RECHECKING,), lambda f: f.watched and f.age >= GRACE, ALERT, "reminder"),
    ((RECHECKING,), lambda f: f.unwatched_for >= GRACE, ACKNOWLEDGED, None),
    ((WATCHING,), lambda f: f.may_ask and f.overdue, CHECKING, "vigilance_check"),
    ((CHECKING,), lambda f: f.may_ask and f.age >= GRACE, UNRESPONSIVE, "unresponsive"),
    ((CHECKING,), lambda f: f.unwatched_for >= GRACE, WATCHING, None),
)
_IDLE = Episode()


class Alarm:
    """Follows the episodes in stream time. One thread calls `step` and `report`, and any the rest.

    `vigilance_seconds` is the wait before a check, or 0 for none.
    """

    def __init__(self, settings: AlertSettings, vigilance_seconds: float = 0.0) -> None:
        self.settings, self._wait = settings, vigilance_seconds
        self.episodes: dict[str, Episode] = {EYES: _IDLE}
        self._watched_at: dict[str, float] = {}
        self._events: list[str] = []
        self._signal = SignalWatch()
        self._now = self._unanswered_for = 0.0
        self._awake_at = self._muted_until = -math.inf
        self._pressed = self._told_muted = False

    @property
    def level(self) -> int:
        return max(each.level for each in self.episodes.values())

    @property
    def muted(self) -> bool:
        return self._now < self._muted_until

    @property
    def eyes_in_doubt(self) -> bool:
        """Whether the eyes have raised an alarm, and have not been seen open since."""
        return self.episodes[EYES].stage not in (WATCHING, CHECKING)

    def permission(self, t: float, window: float) -> Permission:
        """Say whether the eyes were seen open for the whole of a window that ends now."""
        if self.eyes_in_doubt:
            return Permission.REFUSED
        if t - self._awake_at > TRUSTED_FOR or t - window < self.episodes[EYES].since:
            return Permission.WITHHELD
        return Permission.GRANTED

    def acknowledge(self) -> None:
        """Answer a check, and quieten the standing alerts, but none that is yet to come."""
        self._pressed = True

    def mute(self, seconds: float) -> None:
        """Silence the alarms for this long from now; 0 ends a mute."""
        if not 0 <= seconds <= LONGEST:
            raise InputError(f"A mute lasts 0 to {LONGEST:g} s, not {seconds:g} s.")
        self._muted_until = round(self._now + seconds, 6)

    def hand_over(self, old: str, new: str) -> None:
        """Let a new bundle's cause carry on the alert of one that nothing watches any more."""
        episode, self.episodes[old] = self.episodes.get(old, _IDLE), _IDLE
        if episode.level > self.episodes.get(new, _IDLE).level:
            self.episodes[new], self._watched_at[new] = episode, self._now

    def step(
        self, t: float, evidence: Mapping[str, Evidence], *, opened: bool, worn: bool = True
    ) -> None:
        """Take each cause's evidence, and whether the eyes were seen open since the last step."""
        before, self._now = self._now, round(t, 6)
        if pressed := self._pressed:
            self._pressed = False
        if opened or pressed:
            self._awake_at, self._unanswered_for = t, 0.0
        elif worn:
            self._unanswered_for += self._now - before
        overdue = 0 < self._wait <= round(self._unanswered_for, 6)
        for cause, found in evidence.items():
            episode = self.episodes.get(cause, _IDLE)
            if episode.stage is WATCHING and not (found.alerting or overdue):
                continue  # no row can fit, and nearly every hop is like this
            if found.watched or episode.stage is WATCHING:
                self._watched_at[cause] = self._now
            unwatched_for, age = self._now - self._watched_at[cause], round(t - episode.since, 6)
            facts = _Facts(
                alerting=bool(found.alerting),
                over=not found.alerting and (opened or not episode.held),
                pressed=pressed,
                answered=opened or pressed,
                present=cause == EYES and found.present,
                closed_anew=found.lids_closed and not episode.lids_closed,
                watched=found.watched,
                unwatched_for=unwatched_for,
                gives_up=before - self._watched_at[cause] < UNWATCHED_AFTER <= unwatched_for,
                may_ask=found.lids_worn and self._wait > 0,
                overdue=overdue,
                age=age,
                escalates=episode.level < TOP_LEVEL and age >= self.settings.escalate_after,
                reminds=age >= self.settings.remind_after
                or (bool(episode.held) and age >= TRUSTED_FOR + GRACE),
            )
            self.episodes[cause] = self._follow(episode, facts, found)

    def report(self, decision: Decision, *, partly_blind: bool, off: bool) -> None:
        """Add what sounds, and the events since the last report, to the detectors' decision.

        `partly_blind` says that some bundle is blind, and `off` that no electrode can be read.
        """
        level, sounding, unwatched = 0, False, False
        for cause, episode in self.episodes.items():
            if episode.stage is not WATCHING:
                level = max(level, episode.level)
                if episode.stage in _LOUD:
                    given_up = self._now - self._watched_at[cause] >= UNWATCHED_AFTER
                    sounding, unwatched = sounding or not given_up, unwatched or given_up
        signal, events = self._signal, self._events
        blind = decision.state in BLIND_STATES or (partly_blind and not sounding)
        patience = (
            math.inf if sounding else STANDBY_AFTER_UNANSWERED if unwatched else STANDBY_AFTER
        )
        if event := signal.follow(decision, blind=blind, off=off, patience=patience):
            events.append(event)
        if signal.standby:
            self._unanswered_for, self._awake_at = 0.0, -math.inf
            if self.episodes[EYES].stage is UNRESPONSIVE:  # the next wearer was never asked
                self.episodes[EYES] = _IDLE
        decision.muted = muted = self.muted
        if muted != self._told_muted:
            self._told_muted = muted
            events.append("muted" if muted else "unmuted")
        if events:
            decision.events = tuple(dict.fromkeys(events))
            events.clear()
        decision.standby = signal.standby
        decision.signal_warning = signal.warning or (unwatched and not signal.standby)
        if level or self.episodes[EYES].stage is not WATCHING:
            stages = {each.stage for each in self.episodes.values()}
            decision.alert_level, decision.acknowledged = level, level > 0 and ALERT not in stages
            decision.unwatched = unwatched and not sounding
            decision.vigilance = _VIGILANCE.get(self.episodes[EYES].stage)

    def _follow(self, episode: Episode, facts: _Facts, found: Evidence) -> Episode:
        """Take the first transition that fits."""
        stage, since, level, held, _ = episode
        for stages, condition, next_stage, event in TRANSITIONS:
            if stage in stages and condition(facts):
                if event == "alert":  # an alarm that already sounds does not become softer
                    level = TOP_LEVEL if stage is UNRESPONSIVE else max(self.level, 1)
                level += event == "escalated"
                if next_stage:
                    stage, since = next_stage, self._now
                self._tell(event, episode)
                break
        if stage is WATCHING:
            return Episode(since=since)
        if found.lids_worn or found.lids_closed:
            held = held.union(found.alerting)
        return Episode(stage, since, level, held, found.lids_closed)

    def _tell(self, event: str | None, episode: Episode) -> None:
        """Give a transition's event as it is for all causes together, which share one alarm."""
        if event == "cleared" and sum(each.level > 0 for each in self.episodes.values()) > 1:
            event = "alert_changed"
        if event and not (event == "escalated" and episode.level < self.level):
            self._events.append(event)


class SignalWatch:
    """Says when a loss of signal is to be heard, and when it becomes a standby."""

    def __init__(self) -> None:
        self.standby = self.warning = False
        self._blind_for = self._off_for = self._now = 0.0
        self._off_at = -math.inf

    def follow(self, decision: Decision, *, blind: bool, off: bool, patience: float) -> str | None:
        """Take a decision, and return its event. Standby comes after `patience` seconds off."""
        t = decision.t
        elapsed, self._now = t - self._now, t
        if not (blind or self._blind_for or self._off_for):
            return None
        if blind and off:
            self._off_for, self._off_at = self._off_for + elapsed, t
        elif not blind or t - self._off_at >= GRACE:
            self._off_for = 0.0
        # Good signal pays back the time, so that a yawn or a bump stays silent.
        blind_for = self._blind_for + (elapsed if blind else -elapsed)
        if decision.state == "no_signal":
            connecting = t < STANDBY_AFTER and math.isclose(self._off_for, t)
            blind_for = 0.0 if connecting else GRACE
        self._blind_for = min(max(blind_for, 0.0), GRACE)
        was_standby = self.standby
        self.standby = self._off_for >= patience or (was_standby and self._off_for > 0)
        self.warning = blind_for >= GRACE and not self.standby
        return None if self.standby == was_standby else "standby" if self.standby else "resumed"
