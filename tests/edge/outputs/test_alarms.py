import os
import sys
import threading

import pytest

from tests.support.outputs import (
    Presses,
    detectors,
    dispatching,
    mock_pins,
    notice,
    notices,
    wait_until,
    watching,
)
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs import button, gpio, rhythms
from wakeband_edge.outputs.settings import GpioSettings
from wakeband_edge.outputs.terminal import listen_to_keyboard


def test_no_two_situations_look_or_sound_alike():
    loud = [notice("alert", alert_level=level) for level in (1, 2, 3)]
    loud += [notice("no_signal"), notice("no_signal", alert_level=1), notice(vigilance="check")]
    quiet = [notice("ok"), notice("calibrating"), notice("alert", acknowledged=True)]
    assert len({rhythms.light_rhythm(each) for each in loud + quiet} - {rhythms.QUIET}) == 9
    assert len({rhythms.sound_rhythm(each) for each in loud} - {rhythms.QUIET}) == 6
    assert {rhythms.sound_rhythm(each) for each in quiet} == {rhythms.QUIET}


def test_a_mute_silences_without_darkening_and_an_acknowledgement_hides_no_lost_signal():
    muted = notice("alert", muted=True)
    assert (rhythms.sound_rhythm(muted), rhythms.light_rhythm(muted)) == (
        rhythms.QUIET,
        rhythms.ALERTS[1],
    )
    lost = notice("no_signal", alert_level=1, acknowledged=True)
    assert rhythms.sound_rhythm(lost) == rhythms.SIGNAL_TONE


def test_a_buzzer_and_a_light_tell_which_cause_alerts_and_which_is_blind():
    def timing(state, label, **states):
        *_, told = notices((6, state, {"alert_label": label, "detectors": detectors(**states)}))
        both = rhythms.sound_rhythm(told), rhythms.light_rhythm(told)
        return [tuple(tone[:2] for tone in rhythm) for rhythm in both]

    situations = [
        timing("alert", "closed", load="ok", eyelids="alert"),
        timing("alert", "overloaded", load="alert", eyelids="ok"),
        timing("bad_signal", "closed", load="ok", eyelids="bad_signal"),
        timing("bad_signal", "overloaded", load="bad_signal", eyelids="ok"),
        timing("bad_signal", "closed", load="bad_signal", eyelids="bad_signal"),
        timing("ok", "closed", alpha="ok", eyelids="ok"),
    ]
    assert [len(set(each)) for each in zip(*situations, strict=True)] == [6, 6]
    assert situations[0] == timing("alert", "overloaded", load="alert")
    assert situations[-1][1] != timing("ok", "closed", alpha="ok", eyelids="bad_signal")[1]


def test_no_two_cues_have_the_same_timing_on_a_buzzer():
    named = [value for name, value in vars(rhythms).items() if name.isupper() and name[0] != "_"]
    cues = [*(each for each in named if isinstance(each, tuple)), *rhythms.ALERTS.values()]
    assert len({tuple(tone[:2] for tone in each) for each in cues}) == len(cues)


def test_the_buzzer_beeps_in_alert_unless_muted_and_all_is_dark_after_a_stop():
    with mock_pins() as pins:
        output = gpio.Gpio(GpioSettings(buzzer=18, led=23), Presses())
        buzzer, led = pins.pin(18), pins.pin(23)
        with dispatching(output, bundle_info=watching()) as publish:
            publish(0, "alert", muted=True)
            wait_until(lambda: any(change.state for change in led.states))
            assert sum(change.state for change in buzzer.states) <= len(rhythms.PIP)
            publish(1, "alert", alert_level=3)
            wait_until(lambda: sum(change.state for change in buzzer.states) >= 3)
        assert not buzzer.states[-1].state
        assert not led.states[-1].state
    assert "rhythm" not in [thread.name for thread in threading.enumerate()]


def test_a_press_acknowledges_and_a_long_one_mutes(monkeypatch):
    presses = Presses()
    with mock_pins() as pins, dispatching(gpio.Gpio(GpioSettings(button=24), presses)):
        for hold, expected in [(1e9, (1, False)), (0, (2, True)), (0, (3, False))]:
            monkeypatch.setattr(button, "HOLD_TO_MUTE", hold)
            pins.pin(24).drive_low()
            pins.pin(24).drive_high()
            assert (presses.acknowledged, presses.muted) == expected


def pressing(pattern, *, alarm_until=-10.0, has_baseline=True):
    """Press for the first seconds, pause for the second, and so on, with a notice each 0.5 s."""
    presses, steps, now = Presses(), [], 0.01
    presses.has_baseline = has_baseline
    gestures = button.Button(presses)
    for index, seconds in enumerate(pattern):
        steps.append((now, gestures.release if index % 2 else gestures.press))
        now += seconds
    steps.append((now, gestures.release))
    for hop in range(-20, 2 * int(now) + 6):
        steps.append((hop / 2, lambda t: gestures.update(t, alarm=t <= alarm_until)))
    for t, step in sorted(steps, key=lambda each: each[0]):
        step(t)
    done = {name: vars(presses)[name] for name in ("muted", "recalibrated", "marked", "calibrated")}
    assert presses.acknowledged == (len(pattern) + 1) // 2
    return [name for name, count in done.items() for _ in range(count)]


def taps(count, pause=0.25):
    return ([0.15, pause] * count)[:-1]


@pytest.mark.parametrize(
    ("pattern", "options", "done"),
    [
        ([2.1], {}, ["muted"]),
        ([6.1], {}, ["recalibrated"]),
        ([30], {}, ["recalibrated"]),
        ([6.1], {"has_baseline": False}, ["muted"]),
        ([*taps(2), 0.2, 2.1], {}, ["muted"]),
        ([2.1], {"alarm_until": 0}, []),
        ([6.1], {"alarm_until": 0}, []),
        ([0.2, 2.5, 2.1], {"alarm_until": 0}, []),
        ([60], {"alarm_until": 40}, []),
        ([0.2, 5, 2.1], {"alarm_until": 0}, ["muted"]),
        (taps(3), {}, ["marked"]),
        (taps(5), {}, ["calibrated"]),
        ([*taps(3), 0.75, *taps(5)], {}, ["marked", "calibrated"]),
        ([0.2, 2.5, *taps(3)], {"alarm_until": 0}, ["marked"]),
        *[(taps(count), {}, []) for count in (1, 2, 4, 6, 10)],
        (taps(3, pause=1), {}, []),
        (taps(3), {"alarm_until": 0}, []),
        (taps(5), {"alarm_until": -1}, []),
        (taps(9), {"alarm_until": 0}, []),
    ],
)
def test_each_gesture_does_one_thing_and_a_startled_wearer_none(pattern, options, done):
    assert pressing(pattern, **options) == done


def test_taps_on_the_pin_are_counted_at_the_next_notice(monkeypatch):
    presses = Presses()
    with mock_pins() as pins, dispatching(gpio.Gpio(GpioSettings(button=24), presses)) as publish:
        monkeypatch.setattr(button, "LONGEST_TAP", 1e9)
        for _ in range(3):
            pins.pin(24).drive_low()
            pins.pin(24).drive_high()
        monkeypatch.setattr(button, "LONGEST_TAP", 0)
        publish(0)
    assert presses.marked == 1


def test_each_key_at_the_terminal_works_its_control(monkeypatch):
    presses, (keyboard, terminal) = Presses(), os.openpty()
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        listen_to_keyboard(presses)
        os.write(keyboard, b"R\n\nf\nc\nc\nm\n\x04")
        wait_until(lambda: "keyboard" not in [thread.name for thread in threading.enumerate()])
    os.close(keyboard)
    assert (presses.recalibrated, presses.acknowledged, presses.muted) == (1, 1, True)
    assert (presses.marked, presses.calibrated) == (1, 2)


def test_a_pin_in_use_is_refused():
    with mock_pins(), dispatching(gpio.Gpio(GpioSettings(led=4), Presses())):  # noqa: SIM117
        with pytest.raises(InputError, match="GPIO pins cannot be used"):
            gpio.Gpio(GpioSettings(buzzer=4), Presses())
