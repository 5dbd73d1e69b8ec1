"""The order in which cues are played, and what reaches the system's player."""

import os
import queue
import shutil
import threading
import wave
from contextlib import closing

import numpy as np
import pytest

from tests.support.outputs import HOSTILE, dispatching, notice, notices, wait_until, watching
from wakeband_edge.monitor.decision import Prompt
from wakeband_edge.outputs import rhythms, speech
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.notice import BundleInfo
from wakeband_edge.outputs.player import CuePlayer
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.sound import Sound
from wakeband_edge.outputs.speaker import Speaker

needs_espeak = pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")


@pytest.fixture
def endless():
    """A player whose every cue lasts until it is cut off, and a function that gives the next."""
    played = queue.SimpleQueue()

    def play(cue, interrupt):
        played.put(cue)
        interrupt.wait()

    with closing(CuePlayer(play)) as player:
        yield player, lambda: played.get(timeout=30)


def test_an_alarm_cuts_speech_off_and_advice_is_given_after_it(endless):
    player, heard = endless
    advised, alert, over = notices(
        (0.5, "ok", {"advice": ("take_a_break",)}), (0.5, "alert"), (0.5, "ok")
    )
    player.follow(advised)
    assert heard().rhythm == rhythms.TAKE_A_BREAK
    player.follow(alert)
    assert heard().rhythm == rhythms.ALERTS[1]
    player.follow(over)
    assert heard().rhythm == rhythms.TAKE_A_BREAK


def test_watching_is_not_said_once_it_is_untrue(endless):
    player, heard = endless
    fine, alert, lost = notices((0.5, "ok"), (0.5, "alert"), (0.5, "no_signal"))
    player.cue(Cue(rhythms.STARTED, topic="prompt"))
    assert heard().rhythm == rhythms.STARTED
    player.follow(fine)
    player.follow(alert)
    assert heard().rhythm == rhythms.ALERTS[1]
    player.follow(lost)
    assert heard().rhythm == rhythms.SIGNAL_TONE


def test_a_prompt_cuts_off_the_one_before_but_never_an_alarm(endless):
    player, heard = endless
    player.follow(notice(prompt=Prompt("explain", "Listen.")))
    assert heard().words == "Listen."
    player.follow(notice(prompt=Prompt("close", "Close your eyes.")))
    assert heard()[:2] == (rhythms.LONG_NOTE, "")
    player.follow(notice("alert"))
    assert heard().rhythm == rhythms.ALERTS[1]
    player.follow(notice("alert", prompt=Prompt("failed", "It failed.")))
    player.follow(notice("alert", alert_level=2, prompt=Prompt("failed", "It failed.")))
    assert heard().rhythm == rhythms.ALERTS[2]


def test_a_hung_monitor_sounds_like_lost_signal(endless, monkeypatch):
    monkeypatch.setattr(BundleInfo, "timeout", 0.1)
    player, heard = endless
    player.follow(notice("alert", acknowledged=True))
    assert heard().rhythm == rhythms.SIGNAL_TONE


def speaker(folder, **settings):
    """A Sound whose player keeps each file, and a function that gives their samples."""
    script = 'cp "$1" "$0/part" && mv "$0/part" "$0/$(ls "$0" | wc -l).wav"'
    (folder := folder / "heard").mkdir()

    def heard():
        for path in sorted(folder.glob("*.wav")):
            with wave.open(str(path)) as file:
                yield np.frombuffer(file.readframes(file.getnframes()), np.int16)

    player = (shutil.which("sh"), "-c", script, str(folder))
    return Sound(SoundSettings(player, **settings)), lambda: list(heard())


def program(folder, name, script):
    (folder / name).write_text(f"#!{shutil.which('sh')}\n{script}")
    (folder / name).chmod(0o755)


@pytest.mark.parametrize(("state", "pitch"), [("alert", 880), ("no_signal", 330)])
def test_the_player_gets_the_tone_of_the_state(tmp_path, state, pitch):
    output, heard = speaker(tmp_path, speech=False)
    with dispatching(output) as publish:
        publish(0, state)
        samples = wait_until(heard)[0]
    samples = samples[: 2 * speech.RATE]
    frequencies = np.fft.rfftfreq(len(samples), 1 / speech.RATE)
    assert frequencies[np.abs(np.fft.rfft(samples)).argmax()] == pytest.approx(pitch, abs=3)
    assert not samples[speech.RATE :].any()


@needs_espeak
def test_the_cause_is_spoken_in_the_alarms_pause_without_stretching_it(tmp_path):
    output, heard = speaker(tmp_path)
    words = output.speech.prepare("Eyes closed").result()
    with dispatching(output, bundle_info=watching("closed")) as publish:
        publish(0, "alert")
        samples = wait_until(heard)[0]
    assert len(samples) / speech.RATE == pytest.approx(3 * 2, abs=0.001)
    assert len(words) > speech.RATE / 2
    assert words.tobytes() in samples.tobytes()


def test_a_synthesiser_that_hangs_holds_up_no_alarm(tmp_path, monkeypatch):
    asked, release = threading.Event(), threading.Event()
    monkeypatch.setattr(speech.Speech, "available", True)
    monkeypatch.setattr(speech.Speech, "_synthesise", lambda *_: asked.set() or release.wait(60))
    monkeypatch.setattr("wakeband_edge.outputs.sound._SPEECH_PATIENCE", 60)
    output, heard = speaker(tmp_path)
    with dispatching(output) as publish:
        try:
            publish(0)
            asked.wait(30)
            publish(1, "alert")
            assert len(wait_until(heard, 30)[0]) == pytest.approx(3 * 2 * speech.RATE, abs=6)
        finally:
            output.close()
            release.set()


@pytest.mark.parametrize("script", ["echo nonsense", "exit 1"])
def test_a_synthesiser_that_fails_leaves_the_tones(tmp_path, monkeypatch, caplog, script):
    program(tmp_path, "espeak-ng", script)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    output, heard = speaker(tmp_path)
    with dispatching(output) as publish:
        publish(0)
        assert wait_until(heard)[0].any()
        wait_until(lambda: "only tones" in caplog.text)
        assert output.trouble is None


@needs_espeak
def test_a_label_is_read_out_and_never_obeyed():
    with closing(speech.Speech(wanted=True)) as voice:
        plain, phonemes = (voice.prepare(text).result() for text in ("h l", "[[h\x01l]]"))
        assert len(plain) == len(phonemes) > 0
        assert len(voice.prepare(f"--version {HOSTILE}").result()) > speech.RATE


def test_a_player_that_fails_is_reported(caplog):
    with dispatching(Sound(SoundSettings(("false",)))) as publish:
        publish(0, "alert", alert_level=2)
        wait_until(lambda: "cannot be heard" in caplog.text)


def test_a_reason_counts_as_said_only_once_it_has_been_heard(tmp_path, monkeypatch):
    words = np.full(100, 12345, np.int16)
    monkeypatch.setattr(speech.Speech, "available", True)
    monkeypatch.setattr(speech.Speech, "_synthesise", lambda *_: words)
    spoken, cut_after = [], iter([0.5, 5, 5])

    def play(_, audio, *rest):
        spoken.append(words.tobytes() in audio.tobytes())
        return round(next(cut_after) * speech.RATE)

    monkeypatch.setattr(Speaker, "play", play)
    with closing(speaker(tmp_path)[0]) as output:
        for _ in range(3):
            output._play(Cue(rhythms.SIGNAL_TONE, "No signal.", "signal"), threading.Event())
    assert spoken == [True, True, False]
