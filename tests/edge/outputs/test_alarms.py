import os
import shutil
import sys
import threading
import wave

import numpy as np
import pytest

from tests.support.outputs import Presses, dispatching, mock_pins, notice, wait_until, watching
from wakeband_bridge.errors import InputError
from wakeband_edge.outputs import gpio, rhythms
from wakeband_edge.outputs.notice import BundleInfo
from wakeband_edge.outputs.settings import GpioSettings, SoundSettings
from wakeband_edge.outputs.sound import Sound
from wakeband_edge.outputs.terminal import listen_to_keyboard


def test_no_two_situations_look_or_sound_alike():
    loud = [notice("alert", alert_level=level) for level in (1, 2, 3)]
    loud += [notice("no_signal"), notice("no_signal", alert_level=1)]
    quiet = [notice("ok"), notice("calibrating"), notice("alert", acknowledged=True)]
    assert len({rhythms.light_rhythm(each) for each in loud + quiet} - {rhythms.QUIET}) == 8
    assert len({rhythms.sound_rhythm(each) for each in loud} - {rhythms.QUIET}) == 5
    assert {rhythms.sound_rhythm(each) for each in quiet} == {rhythms.QUIET}


def test_a_mute_silences_without_darkening_and_an_acknowledgement_hides_no_lost_signal():
    muted = notice("alert", muted=True)
    assert (rhythms.sound_rhythm(muted), rhythms.light_rhythm(muted)) == (
        rhythms.QUIET,
        rhythms.ALERTS[1],
    )
    lost = notice("no_signal", alert_level=1, acknowledged=True)
    assert rhythms.sound_rhythm(lost) == rhythms.SIGNAL_TONE


def test_a_hung_monitor_sounds_like_lost_signal(monkeypatch):
    monkeypatch.setattr(BundleInfo, "timeout", 0.1)
    played = []

    def play(rhythm, changed):
        played.append(rhythm)
        changed.wait()

    repeater = rhythms.RhythmPlayer(play, rhythms.sound_rhythm, rhythms.SIGNAL_TONE)
    repeater.follow(notice("ok"))
    assert wait_until(lambda: played)[0] == rhythms.SIGNAL_TONE
    repeater.close()


def test_the_buzzer_beeps_only_in_alert_and_all_is_dark_after_a_stop():
    with mock_pins() as pins:
        output = gpio.Gpio(GpioSettings(buzzer=18, led=23), Presses())
        buzzer, led = pins.pin(18), pins.pin(23)
        with dispatching(output, bundle_info=watching()) as publish:
            publish(0)
            wait_until(lambda: any(change.state for change in led.states))
            assert not any(change.state for change in buzzer.states)
            publish(1, "alert", alert_level=3)
            wait_until(lambda: sum(change.state for change in buzzer.states) >= 3)
        assert not buzzer.states[-1].state
        assert not led.states[-1].state
    assert "rhythm" not in [thread.name for thread in threading.enumerate()]


def test_a_press_acknowledges_and_a_long_one_mutes(monkeypatch):
    presses = Presses()
    with mock_pins() as pins, dispatching(gpio.Gpio(GpioSettings(button=24), presses)):
        for hold, expected in [(1e9, (1, False)), (0, (2, True)), (0, (3, False))]:
            monkeypatch.setattr(gpio, "HOLD_TO_MUTE", hold)
            pins.pin(24).drive_low()
            pins.pin(24).drive_high()
            assert (presses.acknowledged, presses.muted) == expected


@pytest.mark.parametrize("has_baseline", [True, False])
def test_a_very_long_press_recalibrates_if_there_is_a_baseline(monkeypatch, has_baseline):
    presses = Presses()
    presses.has_baseline = has_baseline
    monkeypatch.setattr(gpio, "HOLD_TO_MUTE", 0)
    monkeypatch.setattr(gpio, "HOLD_TO_RECALIBRATE", 0)
    with mock_pins() as pins, dispatching(gpio.Gpio(GpioSettings(button=24), presses)):
        pins.pin(24).drive_low()
        pins.pin(24).drive_high()
    assert (presses.recalibrated, presses.muted) == (has_baseline, not has_baseline)


def test_r_at_the_terminal_recalibrates(monkeypatch):
    presses, (keyboard, terminal) = Presses(), os.openpty()
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        listen_to_keyboard(presses)
        os.write(keyboard, b"R\n\n\x04")
        wait_until(lambda: "keyboard" not in [thread.name for thread in threading.enumerate()])
    os.close(keyboard)
    assert (presses.recalibrated, presses.acknowledged) == (1, 1)


def test_a_pin_in_use_is_refused():
    with mock_pins(), dispatching(gpio.Gpio(GpioSettings(led=4), Presses())):  # noqa: SIM117
        with pytest.raises(InputError, match="GPIO pins cannot be used"):
            gpio.Gpio(GpioSettings(buzzer=4), Presses())


@pytest.mark.parametrize(("state", "pitch"), [("alert", 880), ("no_signal", 330)])
def test_the_player_gets_the_tone_of_the_state(tmp_path, state, pitch):
    heard = tmp_path / "heard.wav"
    player = (shutil.which("sh"), "-c", 'cp "$1" "$0.part" && mv "$0.part" "$0"', str(heard))
    with dispatching(Sound(SoundSettings(player))) as publish:
        publish(0, state)
        wait_until(heard.exists)
    with wave.open(str(heard)) as file:
        samples = np.frombuffer(file.readframes(file.getnframes()), np.int16)
        frequencies = np.fft.rfftfreq(len(samples), 1 / file.getframerate())
    assert frequencies[np.abs(np.fft.rfft(samples)).argmax()] == pytest.approx(pitch, abs=3)


def test_a_player_that_fails_is_reported(caplog):
    with dispatching(Sound(SoundSettings(("false",)))) as publish:
        publish(0, "alert", alert_level=2)
        wait_until(lambda: "cannot be heard" in caplog.text)
