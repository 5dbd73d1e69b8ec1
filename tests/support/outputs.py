"""Stand-ins for the wearer and for the far end of each output."""

import math
import threading
import time
from contextlib import contextmanager

from wakeband_bridge.sources import Source
from wakeband_edge.alerts import AlertSettings
from wakeband_edge.monitor.alarm import STANDBY_AFTER, SignalWatch
from wakeband_edge.monitor.decision import BLIND_STATES, Decision, DetectorStatus
from wakeband_edge.outputs.dispatcher import Dispatcher
from wakeband_edge.outputs.notice import BundleInfo, EventTracker
from wakeband_edge.outputs.output import Output

_EYES = ("eyelids", "alpha", "closed")
HOSTILE = "=1+1<script>window.hacked=1</script>\x1b[2J\n$(touch hacked)#"


def watching(label="overloaded", hop=600.0):
    """With the default hop, no pause of a loaded machine makes the monitor look hung."""
    return BundleInfo(AlertSettings(label), ("AF7", "AF8", "TP9", "TP10"), hop)


def decision(t, state="ok", **details):
    defaults = {
        "ok": {"score": 0.2},
        "alert": {"score": 0.9, "alert_level": 1},
        "bad_signal": {"reason": "AF7: flat", "faults": {"AF7": "flat"}},
        "no_signal": {"reason": "the headset is silent"},
        "calibrating": {"reason": "learning your baseline: stay calm for 20 s"},
    }
    return Decision(t, state, **{**defaults[state], **details})


def detectors(**states):
    """Statuses by name. Those in `_EYES` watch the eyes, and a `+` marks a blind alert."""
    return tuple(
        DetectorStatus(
            name,
            "closed" if name in _EYES else "overloaded",
            state.rstrip("+"),
            alerting=state == "alert" or state.endswith("+"),
            kind="eyes_closed" if name in _EYES else "other",
        )
        for name, state in states.items()
    )


class Script:
    """Makes decisions, with the events and warnings that an alarm would have given on the way."""

    def __init__(self):
        self._last, self._signal = decision(0), SignalWatch()

    def __call__(self, t, state="ok", **details):
        last, now = self._last, decision(t, state, **details)
        level, signal, self._last = now.alert_level, self._signal, now
        change = signal.follow(
            now,
            t - last.t,
            blind=state in BLIND_STATES,
            off=state == "no_signal" or not now.worn,
            patience=math.inf if now.urgent else STANDBY_AFTER,
        )
        now.signal_warning |= state == "no_signal" and not now.standby
        happened = {
            "alert": level and not last.alert_level,
            "escalated": level > last.alert_level > 0,
            "cleared": last.alert_level and not level,
            "acknowledged": now.acknowledged and not last.acknowledged,
            "reminder": level and last.acknowledged and not now.acknowledged,
            "muted" if now.muted else "unmuted": now.muted != last.muted,
            change: change,
        }
        now.events = details.get("events", tuple(filter(happened.get, happened)))
        return now


def notices(*spells):
    """Give the notices of spells of (seconds, state) or (seconds, state, details), at 2 Hz."""
    tracker, script, t = EventTracker(), Script(), 0.0
    for seconds, state, *details in spells:
        for _ in range(round(2 * seconds)):
            yield tracker.notice_for(script(t, state, **dict(*details)), watching())
            t += 0.5


def notice(state="ok", **details):
    return EventTracker().notice_for(Script()(1.0, state, **details), watching())


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


@contextmanager
def dispatching(*outputs, finite=False, bundle_info=None):
    """Gives a function that publishes a decision."""
    bundle_info, script = bundle_info or watching(), Script()
    dispatcher = Dispatcher(outputs, finite=finite, stop=threading.Event())
    try:
        yield lambda *args, **details: dispatcher.publish(script(*args, **details), bundle_info)
    finally:
        dispatcher.close(bundle_info)


class Recorder(Output):
    name = "the recorder"
    takes = "everything"

    def __init__(self):
        self.notices = []

    def send(self, notice):
        self.notices.append(notice)

    @property
    def events(self):
        return [event for each in self.notices for event in each.events]


class Presses:
    def __init__(self):
        self.acknowledged = self.recalibrated = self.marked = self.calibrated = 0
        self.has_baseline = True
        self.muted = False

    def acknowledge(self):
        self.acknowledged += 1

    def set_muted(self, muted):
        self.muted = muted

    def recalibrate(self):
        self.recalibrated += self.has_baseline
        return self.has_baseline

    def mark_false(self):
        self.marked += 1
        return True

    def calibrate(self):
        self.calibrated += 1
        return True


@contextmanager
def mock_pins():
    from gpiozero import Device
    from gpiozero.pins.mock import MockFactory

    Device.pin_factory = MockFactory()
    try:
        yield Device.pin_factory
    finally:
        Device.pin_factory.close()
        Device.pin_factory = None


class Unread(Source):
    """For tests that put their own events in place of the run loop's `stream_events`."""

    name = "the scripted headset"

    def __init__(self, *, live):
        self.live = live

    def events(self, wanted, pace, stop):
        raise AssertionError("stream_events was not replaced")
