"""What is heard when speakers come and go or wake slowly, and when there is no disk."""

import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support.outputs import notice, wait_until
from tests.support.speakers import Speakers
from wakeband_edge.outputs import playback, rhythms, sound, sound_cards, speaker, speech
from wakeband_edge.outputs.cues import Cue
from wakeband_edge.outputs.settings import SoundSettings
from wakeband_edge.outputs.speech import RATE

PI_4 = ("vc4hdmi0", "Headphones", "Speaker usb")
BEEP = Cue((rhythms.Tone(0.05, 0, 880),), topic="reply")
ALARM = notice("alert", alert_level=2)


@pytest.fixture
def pi(tmp_path, monkeypatch):
    """Gives a function that plugs cards in and opens the output. Streams run far ahead of time."""
    for module, name, value in [
        (speaker, "LOOK_EVERY", 0.05),
        (speaker, "RETRY_EVERY", 0.2),
        (sound, "_LINGER", 0),
        (playback, "LEAD", 3),
    ]:
        monkeypatch.setattr(module, name, value)
    opened = []

    def start(*cards, player=(), before=lambda: None):
        speakers = Speakers(tmp_path, monkeypatch, *cards)
        before()
        opened.append(sound.Sound(SoundSettings(player)))
        return speakers, opened[-1]

    yield start
    for output in opened:
        output.close()
    assert "rhythm" not in [thread.name for thread in threading.enumerate()]


def beep(output):
    output.player.cue(BEEP)
    output.player.finish(30)


@pytest.mark.parametrize(
    ("cards", "device"),
    [
        (["vc4hdmi0", "Headphones", "Mic usb capture", "Speaker usb"], "plughw:CARD=Speaker"),
        (["vc4hdmi0", "Headphones", "sndrpihifiberry"], "plughw:CARD=sndrpihifiberry"),
        (["vc4hdmi0", "vc4hdmi1", "Headphones"], "plughw:CARD=Headphones"),
        (["vc4hdmi0", "vc4hdmi1 screen"], "sysdefault:CARD=vc4hdmi1"),
        (["vc4hdmi0", "vc4hdmi1"], "sysdefault:CARD=vc4hdmi0"),
    ],
)
def test_the_card_most_likely_to_be_heard_plays(pi, cards, device):
    assert f"-D {device}`" in pi(*cards)[1].test(notice())


@pytest.mark.parametrize(
    ("socket", "player", "card"),
    [(None, "aplay", "Speaker"), ("pipewire-0", "pw-play", "default")],
)
def test_a_login_leaves_the_choice_to_a_sound_server_only_if_one_runs(
    pi, tmp_path, monkeypatch, socket, player, card
):
    def log_in():
        monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
        (tmp_path / "pw-play").symlink_to("aplay")
        (tmp_path / (socket or "bus")).touch()

    speakers, output = pi(*PI_4, before=log_in)
    told = output.test(notice())
    assert (f"`{tmp_path / player}" in told, "wired speaker" in told) == (True, bool(socket))
    assert speakers.sounded(card) == speakers.sounded() == 1


@pytest.mark.parametrize(
    "player", [(), ("aplay", "-D", "plughw:CARD=Speaker"), ("aplay", "-Dhw:2,0"), ("other",)]
)
def test_a_speaker_that_is_pulled_out_is_reported_before_any_sound(pi, player):
    speakers, output = pi(*PI_4, player=player)
    beep(output)
    for _ in range(2):
        assert output.trouble is None
        speakers.pull_out("Speaker")
        wait_until(lambda: "Speaker is gone" in (output.trouble or ""))
        speakers.plug_in("Speaker usb")
        wait_until(lambda: not output.trouble)


def test_only_a_speaker_that_is_plugged_in_anew_makes_up_for_a_lost_one(pi):
    speakers, output = pi("Headphones", "Speaker usb", "Webcam usb")
    beep(output)
    speakers.pull_out("Speaker")
    beep(output)
    assert "Speaker is gone" in output.trouble
    speakers.plug_in("Spare usb")
    wait_until(lambda: not output.trouble)


def test_a_service_misses_a_speaker_that_came_loose_while_it_was_off(pi, tmp_path, monkeypatch):
    def trouble_at_a_start(*player):
        with closing(sound.Sound(SoundSettings(player))) as output:
            beep(output)
            return output.trouble

    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path))
    speakers, first = pi(*PI_4)
    wait_until((tmp_path / "Speaker.speaker").exists)
    first.close()
    speakers.pull_out("Speaker")
    assert "Speaker is gone" in trouble_at_a_start()
    assert trouble_at_a_start("aplay", "-D", "plughw:CARD=Headphones") is None
    speakers.plug_in("Spare usb")
    assert trouble_at_a_start() is None
    wait_until(lambda: [each.stem for each in tmp_path.glob("*.speaker")] == ["Spare"])


def test_a_return_is_seen_although_only_a_sound_saw_the_speaker_go(tmp_path, monkeypatch):
    speakers, cards = Speakers(tmp_path, monkeypatch, *PI_4), sound_cards.Cards(())
    while cards.may_have_changed():
        cards.look()
    speakers.pull_out("Speaker")
    assert cards.look()
    speakers.plug_in("Speaker usb")
    assert cards.may_have_changed()


def test_a_screen_that_played_is_missed_though_its_card_stays(pi, tmp_path):
    _, output = pi("vc4hdmi0 screen")
    wait_until(lambda: output._speaker._cards.present)
    time.sleep(0.3)  # until the list of cards has settled
    (tmp_path / "asound/card0/eld#0").write_text("sad_count\t\t0\n")
    wait_until(lambda: "vc4hdmi0 is gone" in (output.trouble or ""), 20)


def test_a_card_that_the_player_does_not_name_may_go(pi):
    speakers, output = pi(*PI_4, player=("aplay", "-D", "plughw:CARD=Headphones"))
    beep(output)
    speakers.pull_out("Speaker")
    beep(output)
    assert output.trouble is None


def test_an_alarm_moves_to_the_jack_and_back_with_the_speaker(pi):
    speakers, output = pi(*PI_4)
    output.send(ALARM)
    wait_until(lambda: speakers.sounded("Speaker"))
    speakers.pull_out("Speaker")
    wait_until(lambda: speakers.sounded("Headphones") and "gone" in (output.trouble or ""))
    speakers.plug_in("Speaker usb")
    wait_until(lambda: speakers.sounded("Speaker") == 2 and not output.trouble)
    assert len(speakers.streams("Headphones")) == 1


@pytest.mark.parametrize(("fault", "why"), [("fails", "No such device"), ("hangs", "hangs")])
def test_a_card_that_does_not_play_is_passed_over_until_it_does(pi, monkeypatch, fault, why):
    monkeypatch.setattr(playback, "HUNG_AFTER", 1.5)
    speakers, output = pi(*PI_4)
    speakers.set("Speaker", fault)
    beep(output)
    assert speakers.sounded("Headphones")
    assert "Speaker cannot be used, so plughw:CARD=Headphones plays" in output.trouble
    assert why in output.trouble
    speakers.set(name="Speaker", fault=fault, present=False)
    wait_until(lambda: not output.trouble)
    assert not speakers.sounded("Speaker")


def test_an_idle_hdmi_port_may_fail_while_another_plays(pi):
    speakers, output = pi("vc4hdmi0", "vc4hdmi1")
    speakers.set("vc4hdmi0", "fails")
    beep(output)
    assert speakers.sounded("vc4hdmi1")
    assert output.trouble is None


@pytest.mark.parametrize("player", [(), ("aplay", "-D", "plughw:CARD=Speaker"), ("other",)])
def test_a_speaker_that_wakes_slowly_still_plays_the_alarm(pi, player):
    speakers, output = pi(*PI_4, player=player)
    output.send(ALARM)
    wait_until(lambda: any(stream[2 * RATE :].any() for stream in speakers.streams()), 20)
    (stream,) = speakers.streams()
    assert stream[: RATE // 20].any()


def test_one_stream_carries_every_level_and_ends_after_the_alarm(pi, monkeypatch):
    monkeypatch.setattr(playback, "LEAD", 0.3)
    speakers, output = pi(*PI_4)
    for level in (1, 2, 3):
        output.send(notice("alert", alert_level=level))
        start = sound._tones(rhythms.ALERTS[level])[: RATE // 5].tobytes()
        wait_until(lambda start=start: any(start in each.tobytes() for each in speakers.streams()))
    output.send(notice("alert", acknowledged=True))
    wait_until(lambda: not output._speaker._stream)
    assert len(speakers.streams()) == 1


@pytest.mark.parametrize(("topic", "first_tone"), [("start", 2), ("prompt", 0), ("signal", 0)])
def test_no_words_go_to_a_speaker_that_may_be_asleep(pi, monkeypatch, topic, first_tone):
    monkeypatch.setattr(speech.Speech, "available", True)
    monkeypatch.setattr(speech.Speech, "_synthesise", lambda *_: np.full(9, 32767, np.int16))
    speakers, output = pi(*PI_4)
    output.player.cue(BEEP._replace(words="Listen.", topic=topic))
    (stream,) = wait_until(lambda: [each for each in speakers.streams() if 32767 in each])
    assert stream.nonzero()[0][0] / RATE == pytest.approx(first_tone, abs=0.01)
    assert 2 <= stream.argmax() / RATE < 2.1


@pytest.mark.parametrize("player", [(), ("other",)])
@pytest.mark.parametrize("folders", [playback.FOLDERS, ()])
def test_the_alarm_needs_no_disk(pi, tmp_path, monkeypatch, player, folders):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "unusable"))
    monkeypatch.setattr(playback, "FOLDERS", folders)
    speakers, output = pi(*PI_4, player=player)
    output.send(ALARM)
    wait_until(speakers.sounded, 20)
    assert output.trouble is None


def test_a_cue_is_played_by_a_process_that_can_write_no_file():
    code = """
from wakeband_edge.outputs import cues, rhythms, settings, sound, speaker
sound.WAKES_IN = 0
player = ("sh", "-c", 'wc -c < "$0" >&2; exit 1')
sound.Sound(settings.SoundSettings(player)).announce(cues.Cue(rhythms.PIP))
"""
    result = subprocess.run(
        [sys.executable, "-B", "-c", code],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
        capture_output=True,
        text=True,
        check=False,
    )
    size = 44 + 2 * len(sound._tones(rhythms.PIP))
    assert f"OSError: The alarm cannot be heard: {shutil.which('sh')} ended" in result.stderr
    assert f"({size})" in result.stderr


def test_the_end_of_an_alarm_ends_the_children_of_a_players_script(tmp_path):
    script = f"sleep 600 & echo $! > {tmp_path}/part; mv {tmp_path}/part {tmp_path}/child; wait"
    with closing(sound.Sound(SoundSettings(("sh", "-c", script), speech=False))) as output:
        output.send(ALARM)
        wait_until((tmp_path / "child").exists)
    status = Path("/proc", (tmp_path / "child").read_text().strip(), "stat")
    wait_until(lambda: subprocess.call(["grep", "-qs", ") [RS]", status]), 20)


def test_the_last_words_are_heard_out_at_a_close(pi, monkeypatch):
    speakers, output = pi(*PI_4)
    script = speakers.folder / "aplay"
    script.write_text(script.read_text().replace("heard.write", "time.sleep(0.02); heard.write"))
    monkeypatch.setattr(sound, "_LINGER", 60)
    output.player.cue(Cue((rhythms.Tone(1, 0, 880),), topic="reply"))
    output.player.finish(30)
    output.close()
    assert len(speakers.streams()[0]) >= RATE


def test_a_fault_between_sounds_does_not_end_the_player(pi, monkeypatch):
    monkeypatch.setattr(speaker.Speaker, "rest", lambda *_: 1 / 0)
    speakers, output = pi(*PI_4)
    wait_until(lambda: output.trouble)
    output.send(ALARM)
    wait_until(speakers.sounded, 20)


@pytest.mark.skipif(not shutil.which("aplay"), reason="needs alsa-utils")
def test_the_real_aplay_plays_every_sample_of_the_stream(tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "LEAD", 3)
    player = ("aplay", "-D", f"file:FILE={tmp_path}/heard,FORMAT=raw")
    with closing(sound.Sound(SoundSettings(player))) as output:
        output.announce(Cue(rhythms.ALERTS[3]))
    assert sound._tones(rhythms.ALERTS[3]).tobytes() in (tmp_path / "heard").read_bytes()
