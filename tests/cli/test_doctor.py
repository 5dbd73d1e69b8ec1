import json
import os
import shutil

import numpy as np
import pytest

from tests.support.bluetooth import emulated
from tests.support.broker import Broker, free_port
from tests.support.bundles import small_bundle
from tests.support.outputs import mock_pins, wait_until
from tests.support.recordings import save_stream
from tests.support.signal_path import unworn_recording
from tests.support.streams import emulated_cyton
from wakeband._cli import main
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, Silence, StreamInfo
from wakeband_edge.runtime import doctor
from wakeband_edge.service.install import SECRETS

MUSE, CYTON = ("AF7", "TP9"), ("Fp2", "O1")


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    """Gives the exit status, and the text of the findings by their result and subject."""
    monkeypatch.setattr(doctor, "_LISTEN_SECONDS", 2.0)

    def check(channels, *words):
        small_bundle(channels=channels).save(tmp_path / "model.wakeband")
        status = main(["doctor", str(tmp_path / "model.wakeband"), *map(str, words), "--json"])
        found = {}
        for line in map(json.loads, capsys.readouterr().out.splitlines()):
            key = f"{line['result']} {line['subject']}"
            found[key] = found.get(key, "") + line["text"]
        return status, found

    return check


def settings(folder, text):
    (folder / "run.toml").write_text(text)
    return "--config", folder / "run.toml"


def test_a_sound_set_up_passes_and_every_output_gets_the_test(check, tmp_path):
    heard, told, log = (tmp_path / name for name in ("heard.wav", "told", "log.jsonl"))
    config = settings(
        tmp_path,
        f"[sound]\nplayer = ['sh', '-c', 'cp $0 {heard}']\n[command]\nrun = ['tee', '{told}']",
    )
    with (
        emulated_cyton(tmp_path, speed=4) as cyton,
        Broker(tmp_path) as broker,
        mock_pins() as pins,
    ):
        events, state = broker.subscribe("wakeband/events"), broker.subscribe("wakeband/state")
        flags = ["--buzzer", 18, "--mqtt", broker.url, "--log", log, "--web", 0, *config]
        status, found = check(CYTON, "--source", f"cyton:{cyton.port}", *flags)
        assert wait_until(lambda: events)[0]["event"] == "test"
        assert sum(change.state for change in pins.pin(18).states) == 2
    assert (status, {key.split()[0] for key in found}, len(found)) == (0, {"ok"}, 10)
    assert found["ok signal"] == "good contact at Fp2, O1"
    assert heard.read_bytes().startswith(b"RIFF")
    assert json.loads(told.read_text())["alert_level"] == 0
    assert not state
    assert not log.exists()


def test_each_failure_names_its_cure_and_hides_no_other(check, tmp_path):
    config = settings(tmp_path, "[sound]\nplayer = ['sh', '-c', 'echo no card >&2; exit 1']")
    flags = ["--webhook", f"http://127.0.0.1:{free_port()}/", "--log", tmp_path / "no/log"]
    flags += ["--command", shutil.which("false"), *config]
    status, found = check(CYTON, "--source", f"cyton:{tmp_path}/absent", *flags)
    assert status == 2
    assert "Plug the dongle in" in found["failed link"]
    assert "(no card). Plug in a speaker" in found["failed sound"]
    assert "Check webhook.url" in found["failed the webhook"]
    assert "Create it first" in found["failed the log"]
    assert "status 1. Run it by hand" in found["failed the command"]


def test_a_bundle_for_another_headset_fails_without_any_headset(check):
    status, found = check(CYTON, "--source", "muse")
    assert status == 2
    assert "lacks Fp2, O1" in found["failed source"]
    assert "Nothing can be heard" in found["warning alarm"]


@pytest.mark.parametrize(
    ("fault", "electrode", "key", "words"),
    [
        ("off", None, "failed headset", "Switch the board to PC"),
        ("loose", "O1", "warning signal", "O1: railed"),
        ("loose", None, "failed signal", "wakeband check"),
    ],
)
def test_a_cytons_faults(check, tmp_path, fault, electrode, key, words):
    with emulated_cyton(tmp_path, speed=4) as cyton:
        cyton.faults.begin(fault, electrode=electrode)
        status, found = check(CYTON, "--source", f"cyton:{cyton.port}")
    assert words in found[key]
    assert status == 2 * key.startswith("failed")


def test_a_muse_is_listed_and_its_low_battery_is_shown_here_and_in_check(
    check, capsys, monkeypatch
):
    monkeypatch.setattr("wakeband_bridge.sources.bluetooth._SCAN_SECONDS", 1.0)
    with emulated("muse-2", speed=4, faults=["battery"]) as bluez:
        source = f"muse:{bluez.headsets[0].name}"
        status, found = check(MUSE, "--source", source)
        assert main(["check", "--source", source, "--seconds", "5"]) == 0
        assert "%: charge the headset" in capsys.readouterr().out
        bluez.faults.begin("blocked")
        wait_until(lambda: "rfkill" in check(MUSE, "--source", source)[1].get("failed link", ""))
    assert status == 0
    assert bluez.headsets[0].address in found["ok link"]
    assert "Charge the headset" in found["warning battery"]


@pytest.mark.parametrize(("delay", "key"), [(1.5, "ok signal"), (4.0, "failed headset")])
def test_the_first_samples_may_take_a_moment_but_no_longer(check, monkeypatch, delay, key):
    def stream_events(source, wanted):
        yield Silence(9.0, "connecting to the headset")
        yield StreamInfo(256, MUSE)
        for t in np.arange(10, 10 + delay, 0.5):
            yield Silence(t, "no samples from the headset")
        yield Chunk(Wearer(0, channels=MUSE).samples(5, 0), 10 + delay, "the signal was lost")

    monkeypatch.setattr(doctor, "stream_events", stream_events)
    assert key in check(MUSE, "--source", "sim")[1]


def test_an_unworn_headset_fails(check, tmp_path):
    status, found = check(MUSE, "--source", f"file:{unworn_recording(tmp_path)}")
    assert status == 2
    assert found["failed signal"].startswith("The headset is not being worn")


@pytest.mark.parametrize(("user", "warned"), [(0, True), (1000, False)])
def test_a_pass_of_the_service_settings_as_root_is_qualified(
    check, tmp_path, monkeypatch, user, warned
):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    (tmp_path / SECRETS).touch()
    status, found = check(MUSE, "--source", "sim:5", *settings(tmp_path, ""))
    assert (status, "warning rights" in found) == (0, warned)
    assert "warning rights" not in check(MUSE, "--source", "sim:5")[1]


def test_each_of_several_bundles_needs_a_good_electrode(check, tmp_path):
    wearer = Wearer(0)
    samples = wearer.samples(6, 0)
    samples[2:] = 0
    events = [StreamInfo(256, wearer.channels), Chunk(samples, 0)]
    save_stream(tmp_path / "half.edf", *events)
    small_bundle(channels=("AF8", "TP10")).save(tmp_path / "right.wakeband")
    status, found = check(MUSE, tmp_path / "right.wakeband", f"--source=file:{tmp_path}/half.edf")
    assert (status, found["ok signal"]) == (2, "good contact at AF7, TP9")
    assert found["failed signal"].startswith("No electrode of AF8, TP10 is good")
