import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import expect

from tests.support.broker import Broker, free_port
from tests.support.browser import chromium
from tests.support.bundles import small_bundle
from tests.support.outputs import mock_pins, wait_until
from tests.support.streams import emulated_cyton
from wakeband._cli import main
from wakeband_bridge.simulation import write_study
from wakeband_bridge.sources import open_source
from wakeband_edge.runtime.loop import run_monitor
from wakeband_edge.runtime.settings import load_settings

LABEL = "=1+1<script>"
ALERT_AT_ONCE = {"raise_above": 0.01, "clear_below": 1e-30, "min_duration": 0.0}


@pytest.fixture
def bundle(tmp_path):
    small_bundle(labels=("calm", LABEL)).save(tmp_path / "model.wakeband")
    return tmp_path / "model.wakeband"


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, people=1, seconds=40, seed=0)
    return f"file:{min(folder.rglob('*.edf'))}"


@contextmanager
def running(*words, **streams):
    with subprocess.Popen([sys.executable, "-m", "wakeband", "run", *words], **streams) as process:
        try:
            yield process
        finally:
            process.kill()


def lines_of(path):
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def test_json_and_the_log_hold_every_hop_of_a_recording(bundle, recording, capfd):
    log = bundle.with_name("log.jsonl")
    assert main(["run", str(bundle), "--source", recording, "--json", "--log", str(log)]) == 0
    lines = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    assert len(lines) > 30
    assert [line["t"] for line in lines] == [2 + index / 2 for index in range(len(lines))]
    assert {"calm", LABEL} in [set(line["probabilities"] or ()) for line in lines]
    assert [{key: line[key] for key in lines[0]} for line in lines_of(log)[:-1]] == lines


def test_a_saved_profile_skips_calibration_and_fits_no_other_bundle(bundle, recording, capfd):
    profile, start = str(bundle.with_name("me.json")), ["run", str(bundle), "--source", recording]
    small_bundle(baseline_seconds=10).save(bundle)
    for flag, calibrates in [("--save-profile", True), ("--profile", False)]:
        assert main([*start, flag, profile]) == 0
        assert ("CALIBRATING" in capfd.readouterr().out) == calibrates
    small_bundle(channels=("AF8", "TP10"), baseline_seconds=10).save(bundle)
    assert main([*start, "--profile", profile]) == 2
    assert "another bundle" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--alert-on", "sleepy"], "Cannot alert on 'sleepy'"),
        (["--raise-above", "0.1"], "clear_below"),
        (["--save-profile", "me.json"], "without baseline rows"),
        (["--log", "model.wakeband"], "two purposes"),
        (["--log", "nowhere/log"], "does not exist"),
        (["--command", ""], "command.run is empty"),
    ],
)
def test_wrong_input_ends_with_one_message(bundle, recording, capfd, monkeypatch, words, complaint):
    monkeypatch.chdir(bundle.parent)
    assert main(["run", str(bundle), "--source", recording, *words]) == 2
    output = capfd.readouterr()
    assert complaint in output.err
    assert not output.out


def test_blocked_standard_streams_stop_neither_the_log_nor_a_clean_exit(bundle):
    log = bundle.with_name("log.jsonl")
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writer, b"\n")
    os.set_blocking(writer, True)
    words = [bundle, "--source", "sim", "--json", "--log", log, "--web", "0"]
    with running(*words, stdout=writer, stderr=writer) as process:
        wait_until(lambda: len(lines_of(log)) >= 3)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert lines_of(log)[-1]["state"] == "stopped"
    os.close(reader)
    os.close(writer)


def test_enter_acknowledges_and_a_killed_monitor_leaves_its_last_will(bundle, tmp_path):
    keyboard, terminal = os.openpty()
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in ALERT_AT_ONCE.items()]
    with Broker(tmp_path) as broker:
        state = broker.subscribe("wakeband/state")
        words = [bundle, "--source", "sim", "--mqtt", broker.url, *flags]
        with running(*words, stdin=terminal, stdout=terminal):
            wait_until(lambda: state and state[-1]["alert_level"])
            os.write(keyboard, b"\nm\n")
            wait_until(lambda: state[-1]["acknowledged"] and state[-1]["muted"])
        wait_until(lambda: state[-1]["state"] == "stopped")
    assert f"ALERT        {LABEL}".encode() in os.read(keyboard, 4096)
    os.close(keyboard)
    os.close(terminal)


def test_a_headsets_alert_reaches_the_broker_the_buzzer_and_the_page(bundle, tmp_path):
    port, stop = free_port(), threading.Event()
    small_bundle(labels=("calm", LABEL), channels=("Fp2", "O1")).save(bundle)
    with (
        emulated_cyton(tmp_path) as cyton,
        Broker(tmp_path) as broker,
        mock_pins() as pins,
        chromium() as browser,
    ):
        events, buzzer = broker.subscribe("wakeband/events"), pins.pin(18)
        flags = {"bundles": (bundle,), "source.name": f"cyton:{cyton.port}", "alert": ALERT_AT_ONCE}
        flags |= {"mqtt.url": broker.url, "gpio.buzzer": 18, "web.address": str(port)}
        settings = load_settings(None, flags)
        source = open_source(settings.source, settings.source_options)
        with ThreadPoolExecutor() as pool:
            run = pool.submit(run_monitor, settings, source, stop)
            try:
                wait_until(lambda: "alert" in [event["event"] for event in events])
                wait_until(lambda: any(change.state for change in buzzer.states))
                page = browser.new_page()
                page.goto(f"http://127.0.0.1:{port}/")
                expect(page.locator("#headline")).to_contain_text(LABEL, timeout=60_000)
                page.click("#acknowledge")
                wait_until(lambda: "acknowledged" in [event["event"] for event in events])
                cyton.faults.begin("unplug")
                expect(page.locator("body")).to_contain_text("Plug the dongle in", timeout=60_000)
            finally:
                stop.set()
                run.result()
        expect(page.locator("#headline")).to_have_text("Not monitoring", timeout=60_000)
        assert not buzzer.states[-1].state
