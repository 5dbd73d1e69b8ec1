"""A drive with an emulated Muse, a speaker and one button, from the boot to the review."""

import json
import os
import threading
from types import SimpleNamespace

import numpy as np

from tests.support.bluetooth import ELECTRODES, emulated, need_bluetooth
from tests.support.outputs import mock_pins, wait_until
from wakeband._cli import main
from wakeband_bridge.emulators.bluetooth import emulated_muse
from wakeband_bridge.emulators.signal import EmulatedSignal
from wakeband_bridge.sources import open_source
from wakeband_edge.outputs import gpio, rhythms, sound, speech
from wakeband_edge.outputs import pins as pin_access
from wakeband_edge.outputs.output import Output
from wakeband_edge.runtime.loop import run_monitor
from wakeband_edge.runtime.settings import load_settings

SETTINGS = """
bundle = "builtin:eyes-muse"
source = "muse"
sound = {player = ["true"]}
gpio = {button = 24}
log = {path = "drives.jsonl", compact = true}
"""
TONES = {name: getattr(rhythms, name) for name in ("STARTED", "PIP", "LONG_NOTE")}
TONES |= {"ALARM": rhythms.ALERTS[1], "LOW": rhythms.SIGNAL_TONE}
WORDS = np.array([12345, -12345], np.int16).tobytes()
"""Encloses the text that the stand-in for espeak-ng puts into the samples."""


class Driver(Output):
    """Knows only what the speaker plays. As an output it takes one step of its story each hop.

    The headset is held one hop ahead of it, so the drive goes as fast as the machine can.
    """

    name, takes, instant = "the driver", "latest", True

    def __init__(self, muse, button, stop):
        self.t, self.heard, self.speaker = 0.0, [], None
        self._muse, self._button, self._stop = muse, button, stop
        self._stream, muse.stream, self._streamed = muse.stream, self._stream_in_step, 0.0
        self.story, self._known = None, 0

    def act(self, action):
        """React in a second, which is beyond what has been streamed, so that each run is alike."""
        self._muse.signal.wearer.act(action, at=self.t + 1)

    def _stream_in_step(self, seconds, *faults):
        seconds = max(min(seconds, max(self.t, 2) + 0.65 - self._streamed), 0)
        self._streamed += seconds
        return self._stream(seconds, *faults)

    def hear(self, audio, interrupt, linger):
        tones, *words = audio.tobytes().split(WORDS)
        names = [
            name
            for name, rhythm in TONES.items()
            if len(whole := sound._tones(rhythm)) == len(audio)
            and tones.rstrip(b"\0") == whole.tobytes().rstrip(b"\0")
        ]
        self.heard += names + [text.decode("utf-16-le") for text in words[:1]]
        if names in (["ALARM"], ["LOW"]):  # which repeat
            interrupt.wait(0.02)
        return len(audio)

    def send(self, notice):
        self.t = notice.decision.t
        self.speaker.player.finish(60)
        if notice.decision.alarm:  # a slow machine must not make the driver late
            wait_until(lambda: "ALARM" in self.heard[self._known :])
        else:
            self._known = len(self.heard)
        if not self._stop.is_set() and next(self.story, "the end"):
            self._stop.set()

    def wait(self, seconds):
        end = self.t + seconds
        while self.t < end:
            yield

    def until(self, text, within, answer=None):
        """Wait to hear something, and return it."""
        end, known = self.t + within, len(self.heard)
        while True:
            yield
            new, known = self.heard[known:], len(self.heard)
            for each in new:
                if text in each:
                    return each
                if answer and each in answer:
                    self.act(answer[each])
            assert self.t < end, f"{text!r} was not heard: {self.heard}"

    def close_eyes(self):
        """Return the time of the alarm. A blink comes first, so that none falls on the closing."""
        self.act("blink")
        yield from self.wait(1.5)
        self.act("closed")
        yield from self.until("ALARM", 20)
        return self.t

    def tap(self, times=1):
        for _ in range(times):
            self._button.drive_low()
            self._button.drive_high()


def story(driver, told):
    driver.act("open")
    yield from driver.until("Watching", 40)
    assert driver.heard[0] == "STARTED"
    assert any("Keep your eyes open" in each for each in driver.heard)

    driver.tap(5)
    yield from driver.until("must be parked", 3)
    yield from driver.wait(4)
    driver.tap(5)
    obeying = {"PIP": "blink", "LONG_NOTE": "closed", "Open, and blink.": "open"}
    obeying["Look at each mirror, down at the instruments, and ahead."] = "glance"
    told.result = yield from driver.until("The alarm ", 100, obeying)
    assert "ALARM" not in driver.heard

    yield from driver.wait(3)
    told.times.append((yield from driver.close_eyes()))
    yield from driver.until("Eyes closed", 2)
    driver.act("open")
    yield from driver.wait(8)

    told.times.append((yield from driver.close_eyes()))  # on purpose, so the alert is false
    yield from driver.wait(1)
    driver.tap()
    driver.act("open")
    yield from driver.wait(4)
    driver.tap(3)
    yield from driver.until("Marked as a false alert", 3)

    driver.act("take_off")
    yield from driver.until("Nothing is being monitored", 40)
    assert "The headset is not on your head." in driver.heard
    yield from driver.wait(1)
    quiet_from = len(driver.heard)
    yield from driver.wait(6)
    assert driver.heard[quiet_from:] == []
    driver.act("put_on")
    yield from driver.until("Watching", 40)

    yield from driver.wait(2)
    told.times.append((yield from driver.close_eyes()))
    told.cut_power()


def test_a_drive_by_sound_and_button_is_told_by_the_review(tmp_path, monkeypatch, capfd):
    need_bluetooth()
    (tmp_path / "wakeband.toml").write_text(SETTINGS)
    log, survivor = tmp_path / "drives.jsonl", tmp_path / "after-the-cut.jsonl"
    synced, sync = [b""], os.fsync

    def note_sync(descriptor):
        sync(descriptor)
        synced.append(log.read_bytes())

    def cut_power():
        """Keep only what was synced, and half a line."""
        wait_until(lambda: synced[-1].count(b'"alert"]') == 3)
        survivor.write_bytes(synced[-1] + b'{"t": 1')

    muse = emulated_muse("2", EmulatedSignal(ELECTRODES, 256, nodding=True), 0x1234)
    told, stop = SimpleNamespace(times=[], cut_power=cut_power), threading.Event()
    with mock_pins() as pins:
        driver = Driver(muse, pins.pin(24), stop)
        driver.story = story(driver, told)
        start = sound.Sound.start
        for target, name, value in [
            (os, "fsync", note_sync),
            (gpio, "time", SimpleNamespace(monotonic=lambda: driver.t)),
            (pin_access, "time", SimpleNamespace(monotonic=lambda: driver.t)),
            (sound.Speaker, "play", driver.hear),
            (sound, "_ALARM_FILE", 0.1),
            (sound.Sound, "start", lambda own: start(own) or setattr(driver, "speaker", own)),
            (speech.Speech, "available", True),
            (speech.Speech, "_synthesise", lambda _, text: as_samples(text)),
        ]:
            monkeypatch.setattr(target, name, value)
        monkeypatch.setattr("wakeband_bridge.sources.source.LONGEST_PACE", 0.01)
        monkeypatch.setattr("wakeband_bridge.sources.device.SILENT_AFTER", 60)
        monkeypatch.setattr("wakeband_bridge.emulators.bluetooth._TICK", 0.01)
        monkeypatch.setattr("wakeband_edge.outputs.notice._LATE_AFTER", 600)
        with emulated(muse, speed=100):
            settings = load_settings(tmp_path / "wakeband.toml")
            run_monitor(settings, open_source("muse"), stop, [driver])
    assert told.result.startswith("The alarm works on you")

    capfd.readouterr()
    assert main(["review", str(survivor), "--json"]) == 0
    (drive,) = json.loads(capfd.readouterr().out)["drives"]
    alerts = drive["alerts"]
    assert [each["t"] for each in alerts] == told.times
    assert {each["cause"] for each in alerts} == {"Eyes closed"}
    assert [each["marked_false"] for each in alerts] == [False, True, False]
    assert [each["acknowledged_after"] for each in alerts] == [None, 1.5, None]
    assert [each["ended"] for each in alerts] == ["cleared", "cleared", "unfinished"]
    assert drive["ended"] == "unfinished"
    events = [each["event"] for each in drive["events"]]
    assert events[-3:] == ["calibration_passed", "standby", "resumed"]
    assert drive["unwatched"]["not_worn"] > 20
    assert drive["unwatched"]["calibrating"] > 45
    assert 0.1 < drive["watched_share"] < 0.5


def as_samples(text):
    return np.frombuffer(WORDS + text.encode("utf-16-le") + WORDS, np.int16)
