"""The rhythm of tones or flashes for each state and event. A buzzer keeps only their timing."""

from typing import NamedTuple

from wakeband_edge.alerts import TOP_LEVEL
from wakeband_edge.outputs.notice import Notice


class Tone(NamedTuple):
    on: float
    off: float
    pitch: float = 0.0
    loudness: float = 1.0


Rhythm = tuple[Tone, ...]

QUIET: Rhythm = ()
ALERTS: dict[int, Rhythm] = {
    1: (Tone(0.15, 0.1, 880), Tone(0.15, 1.6, 880)),
    2: (Tone(0.15, 0.1, 1175), Tone(0.15, 0.1, 1175), Tone(0.15, 0.6, 1175)),
    3: (Tone(0.12, 0.06, 1568), Tone(0.12, 0.06, 1175)) * 4,
}
CHECK: Rhythm = (Tone(0.2, 0.05, 587, 0.6), Tone(0.3, 2.25, 784, 0.6))
SIGNAL_TONE: Rhythm = (Tone(0.8, 4.2, 330),)
SIGNAL_LIGHT: Rhythm = (Tone(1.0, 1.0),)

STARTED: Rhythm = (Tone(0.07, 0.03, 660), Tone(0.07, 0.03, 990), Tone(0.07, 0.2, 1320))
BASELINE: Rhythm = (Tone(0.35, 0.25, 523, 0.6),) * 2
WATCHING: Rhythm = (Tone(0.07, 0.05, 784, 0.6), Tone(0.4, 0.2, 1047, 0.6))
STANDBY: Rhythm = (Tone(0.5, 0.1, 523), Tone(0.5, 0.1, 415), Tone(0.5, 0.2, 330))
TAKE_A_BREAK: Rhythm = tuple(Tone(0.25, 0.3, pitch, 0.5) for pitch in (659, 523, 587, 392))
WARNING: Rhythm = (Tone(0.4, 0.05, 660), Tone(0.08, 0.05, 520), Tone(0.08, 0.3, 440))
PIP: Rhythm = (Tone(0.08, 0.15, 1047, 0.6),)
LONG_NOTE: Rhythm = (Tone(0.6, 0.1, 440, 0.8),)
TEST: Rhythm = (Tone(0.15, 0.1, 880),) * 2

_SIGNAL_DURING_ALERT: Rhythm = (Tone(0.8, 0.4, 330),)
_OTHER_CAUSE: Rhythm = (Tone(0.5, 0.15, 698),)
_BLIND_PIP: Rhythm = (Tone(0.1, 0.2, 330),)
_HEARTBEAT: Rhythm = (Tone(0.05, 2.95),)
_HEARTBEAT_WITH_WARNING: Rhythm = (Tone(0.6, 0.2), Tone(0.05, 2.15))
_CALIBRATING: Rhythm = (Tone(0.05, 0.2), Tone(0.05, 0.2), Tone(0.05, 2.45))
_ACKNOWLEDGED: Rhythm = (Tone(1.9, 0.1),)


def sound_rhythm(notice: Notice) -> Rhythm:
    decision = notice.decision
    if decision.alarm:
        return _alert(notice) + (_SIGNAL_DURING_ALERT if decision.signal_warning else QUIET)
    if decision.muted:
        return QUIET
    if decision.vigilance == "check":
        return CHECK
    return _blindness(notice, SIGNAL_TONE) if decision.signal_warning else QUIET


def light_rhythm(notice: Notice) -> Rhythm:
    """Choose the light's rhythm. All states blink, so a light left on by a crash means none."""
    decision = notice.decision
    if notice.stopped:
        return QUIET
    if decision.urgent:
        blind = notice.blind and decision.alert_level
        return _alert(notice) + (_SIGNAL_DURING_ALERT if blind else QUIET)
    if decision.vigilance == "check":
        return CHECK
    if notice.blind or decision.signal_warning:
        return _blindness(notice, SIGNAL_LIGHT)
    if decision.alert_level:
        return _ACKNOWLEDGED
    if decision.state == "calibrating":
        return _CALIBRATING
    if notice.failed_outputs or notice.battery_low or notice.blind_detectors:
        return _HEARTBEAT_WITH_WARNING
    return _HEARTBEAT


def duration(rhythm: Rhythm) -> float:
    return sum(tone.on + tone.off for tone in rhythm)


def _alert(notice: Notice) -> Rhythm:
    """Tell the causes apart: one long note leads the second's alarm, two the third's."""
    if notice.decision.vigilance == "unresponsive":
        return ALERTS[TOP_LEVEL]
    causes = list(notice.causes)
    place = causes.index(notice.cause) if notice.cause in causes else 0
    return _OTHER_CAUSE * place + ALERTS[notice.decision.alert_level]


def _blindness(notice: Notice, rhythm: Rhythm) -> Rhythm:
    """While another cause is still watched, add as many pips as the blind one's place."""
    watched = list(notice.causes.values())
    if all(watched) or not any(watched):
        return rhythm
    (long,), pips = rhythm, _BLIND_PIP * (watched.index(False) + 1)
    return (long._replace(off=0.2), *pips[:-1], pips[-1]._replace(off=long.off))
