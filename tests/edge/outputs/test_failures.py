"""An output that fails is shown on the others, and stops none of them."""

import json
import logging
import os
import socket
import sys
import threading
import wave
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.support.bundles import small_bundle
from tests.support.outputs import Presses, Recorder, dispatching, mock_pins, notice, wait_until
from wakeband_bridge.sources import open_source
from wakeband_edge.outputs import dispatcher, gpio, rhythms
from wakeband_edge.outputs.console import Console, JsonLines
from wakeband_edge.outputs.output import Refused
from wakeband_edge.outputs.settings import GpioSettings
from wakeband_edge.runtime import loop, open_outputs
from wakeband_edge.runtime.settings import load_settings


class Broken(Recorder):
    name = "the siren"
    error = OSError("no power")

    def send(self, notice):
        if self.error:
            raise self.error
        super().send(notice)


@contextmanager
def monitoring(folder, source="sim", **flags):
    """A live run. Gives the notices so far, and the run's future."""
    small_bundle().save(folder / "model.wakeband")
    flags = {key.replace("__", "."): value for key, value in flags.items()}
    flags |= {"bundles": (folder / "model.wakeband",), "source.name": source}
    recorder, stop = Recorder(), threading.Event()
    with ThreadPoolExecutor() as pool:
        arguments = load_settings(None, flags), open_source(source), stop, [recorder]
        run = pool.submit(loop.run_monitor, *arguments)
        try:
            wait_until(lambda: recorder.notices or run.done())
            yield recorder.notices, run
        finally:
            stop.set()


def publish_until(publish, condition):
    times = iter(range(10**6))
    wait_until(lambda: publish(next(times) / 1000) or condition())


def test_a_failure_and_its_end_reach_the_console_the_buzzer_and_all_messages(capfd):
    broken, healthy = Broken(), Recorder()
    pulses = len(rhythms.WATCHING + rhythms.WARNING)
    with mock_pins() as pins:
        buzzer = gpio.Gpio(GpioSettings(buzzer=18), Presses())
        with dispatching(broken, healthy, buzzer, Console(live=False)) as publish:
            publish_until(publish, lambda: "output_failed" in healthy.events)
            told = next(each for each in healthy.notices if "output_failed" in each.events)
            wait_until(lambda: sum(change.state for change in pins.pin(18).states) == pulses)
            broken.error = None
            publish_until(publish, lambda: "output_recovered" in healthy.events)
    assert told.status()["failed_outputs"] == {"the siren": "no power"}
    assert rhythms.light_rhythm(told) not in (
        rhythms.light_rhythm(notice()),
        rhythms.light_rhythm(notice("calibrating")),
    )
    assert broken.events == ["monitoring", "stopped"]
    lines = capfd.readouterr().out.splitlines()
    assert lines[1].endswith("the siren has failed")
    assert lines[2].endswith("every output works again")


def test_an_output_that_refuses_or_hangs_counts_as_failed(monkeypatch):
    refusing, hanging, healthy, release = Broken(), Recorder(), Recorder(), threading.Event()
    refusing.error, hanging.name, hanging.send = Refused("404"), "it", lambda _: release.wait()
    monkeypatch.setattr(dispatcher, "HUNG_AFTER", 0.2)
    expected = {"the siren": "404", "it": "it does not respond"}
    with dispatching(refusing, hanging, healthy) as publish:
        publish_until(
            publish, lambda: expected in [each.failed_outputs for each in healthy.notices]
        )
        release.set()


def test_the_start_chirp_finds_a_dead_speaker_and_its_return_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("wakeband_edge.outputs.speaker.RETRY_EVERY", 0.1)
    first, plugged = tmp_path / "first.wav", tmp_path / "plugged"
    player = ("sh", "-c", f"[ -e {first} ] || cp $0 {first}; [ -e {plugged} ]")
    with monitoring(tmp_path, sound__player=player) as (notices, _):
        wait_until(lambda: "cannot be heard" in notices[-1].failed_outputs.get("sound", ""))
        plugged.touch()
        wait_until(lambda: not notices[-1].failed_outputs)
    with wave.open(str(first)) as file:
        seconds = file.getnframes() / file.getframerate()
    assert seconds == pytest.approx(rhythms.duration(rhythms.STARTED), abs=0.01)
    assert not any(each.decision.alert_level for each in notices)


def test_pins_that_cannot_be_opened_stop_nothing_and_are_taken_once_free(tmp_path, monkeypatch):
    monkeypatch.setattr(open_outputs, "REOPEN_EVERY", 0)
    with mock_pins() as pins:
        rival = gpio.Gpio(GpioSettings(led=23), Presses())
        with monitoring(tmp_path, gpio__led=23) as (notices, _):
            assert "cannot be used" in notices[0].failed_outputs["GPIO"]
            rival.close()
            wait_until(lambda: not notices[-1].failed_outputs)
            wait_until(lambda: any(change.state for change in pins.pin(23).states))


def test_a_mistake_ends_a_run_at_once_but_a_service_shows_it_and_stays(
    tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    mistakes = {"source": f"cyton:{tmp_path}/port", "command__run": ("no-such-program",)}
    with monitoring(tmp_path, **mistakes) as (notices, run):
        assert "no-such-program" in str(run.exception())
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setattr(loop, "SHOW_ERROR_SECONDS", 0.5)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        with monitoring(tmp_path, **mistakes) as (notices, run):
            wait_until(lambda: len(notices) > 3)
    assert run.result() is None
    assert caplog.text.count("lacks AF7") == 1
    assert "lacks AF7" in notices[0].decision.reason
    assert rhythms.light_rhythm(notices[0]) == rhythms.SIGNAL_LIGHT
    assert "no-such-program" in notices[0].failed_outputs["the command"]
    assert "works again" not in caplog.text


def test_json_lines_keep_their_order_through_a_pipe_that_fills_up(monkeypatch):
    reader, writer = os.pipe()
    with os.fdopen(reader) as lines, os.fdopen(writer, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with dispatching(JsonLines()) as publish:
            for t in range(600):  # more than a pipe holds
                publish(t)
            assert [json.loads(next(lines))["t"] for _ in range(600)] == list(range(600))
