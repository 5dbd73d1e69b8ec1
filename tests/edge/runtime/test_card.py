"""A service monitors whatever its card does, and loses no file that it does not understand."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pytest

from tests.support.bundles import small_bundle
from tests.support.logs import write_run
from tests.support.outputs import Recorder, wait_until
from tests.support.tools import need, unavailable
from wakeband._cli import main
from wakeband_bridge.simulation import Wearer
from wakeband_bridge.stream import Chunk, StreamInfo
from wakeband_edge.bundle.bundle import Bundle
from wakeband_edge.bundle.profile import Profile
from wakeband_edge.runtime import loop, open_outputs, store

SETTINGS = """
bundle = "model.wakeband"
fallback_bundle = "card/last-good.wakeband"
profile = "card/profile.json"
save_profile = "card/profile.json"
save_stream = "card/drive.edf"
source = "sim"
log = {path = "card/decisions.jsonl", keep_eeg = true}
"""
KEPT = ("last-good.wakeband", "profile.json", "decisions.jsonl", "last-good.toml")
GARBAGE = b"\xff\x17 not what was written"


@pytest.fixture
def card(tmp_path, monkeypatch):
    """The service's own folder, beside its settings and its bundle."""
    small_bundle(baseline_seconds=2).save(tmp_path / "model.wakeband")
    (tmp_path / "wakeband.toml").write_text(SETTINGS)
    (card := tmp_path / "card").mkdir()
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("STATE_DIRECTORY", str(card))
    return card


def calm_wearer(source, *, wanted, pace, stop):
    """A stream that waits for its reader, and so need not keep to real time."""
    wearer = Wearer(0)
    yield StreamInfo(wearer.rate, wearer.channels)
    for step in itertools.count():
        if stop.wait(0.05):
            return
        yield Chunk(wearer.samples(0.5, 0), step / 2)


@pytest.fixture
def service(card, monkeypatch):
    """Runs the unit's command until the wearer is watched, and gives the notices so far."""
    run_monitor = loop.run_monitor
    monkeypatch.setattr(loop, "stream_events", calm_wearer)

    @contextmanager
    def service():
        recorder, stop = Recorder(), threading.Event()
        monkeypatch.setattr("wakeband._commands.run.stop_on_signals", lambda: nullcontext(stop))

        def recorded(settings, source, stop, outputs=()):
            run_monitor(settings, source, stop, [*outputs, recorder])

        monkeypatch.setattr(loop, "run_monitor", recorded)
        with ThreadPoolExecutor() as pool:
            run = pool.submit(main, ["run", "--config", str(card.parent / "wakeband.toml")])
            try:
                wait_until(lambda: run.done() or "monitoring" in recorder.events)
                assert not run.done()
                yield recorder.notices
            finally:
                stop.set()
        assert run.result() == 0

    return service


@pytest.mark.parametrize("fault", ["read-only", "full", "turns full"])
def test_a_real_file_system_that_takes_nothing_is_reported_once(card, fault):
    if subprocess.run([need("unshare"), "-rm", "mount", "-t", "tmpfs", "card", card]).returncode:
        unavailable("no private mounts can be made")
    mount = f"mount -t tmpfs -o size=1m{',ro' * (fault == 'read-only')} card card"
    fill = "cat /dev/zero >card/filler 2>/dev/null"
    script = f'{mount}; {fill if fault == "full" else ":"}; exec "$@"'
    command = [sys.executable, "-m", "wakeband", "run", "--config=wakeband.toml", "--json"]
    with subprocess.Popen(
        ["unshare", "-rm", "sh", "-c", script, "sh", "timeout", "120", *command],
        cwd=card.parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        failures = []
        for line in map(json.loads, process.stdout):
            if fault == "turns full" and line["state"] == "ok" and not any(failures):
                subprocess.run(["sh", "-c", fill], cwd=f"/proc/{process.pid}/cwd")
            failures.append(line["failed_outputs"])
            if line["state"] == "ok" and all(len(each) >= 2 for each in failures[-4:]):
                break
        process.send_signal(signal.SIGTERM)
        warnings = process.communicate()[1].splitlines()
    assert process.returncode == 0, warnings
    assert "storage" in failures[-1]
    assert any("decisions.jsonl" in name + why for name, why in failures[-1].items())
    assert len(warnings) == len(set(warnings))


def test_what_could_not_be_saved_is_saved_once_its_disk_is_there(card, service, monkeypatch):
    monkeypatch.setattr(store, "RETRY_EVERY", 0)
    monkeypatch.setattr(open_outputs, "REOPEN_EVERY", 0)
    card.rmdir()
    with service() as notices:
        wait_until(lambda: len(notices[-1].failed_outputs) == 3)
        card.mkdir()
        wait_until(lambda: not notices[-1].failed_outputs and (card / "drive.edf").exists())
    assert {path.name for path in card.iterdir()} == {*KEPT, "drive.edf"}


def test_its_own_damaged_files_are_set_aside_and_written_anew(card, service):
    for name in KEPT:
        (card / name).write_bytes(GARBAGE)
    (card / "profile.json.damaged-1").write_text("earlier")
    with service() as notices:
        wait_until(lambda: len(list(card.glob("*.damaged-*"))) == 5)
    assert not notices[-1].failed_outputs
    assert sorted(path.read_bytes() for path in card.glob("*.damaged-*")) == [
        b"earlier",
        *[GARBAGE] * 4,
    ]
    bundle, profile = Bundle.load(card / KEPT[0]), Profile.load(card / KEPT[1])
    assert profile.bundle_fingerprint == bundle.fingerprint


@pytest.mark.parametrize(
    ("content", "as_service"), [(GARBAGE, False), (bytes(1800), True)], ids=["garbage", "zeros"]
)
def test_elsewhere_such_files_stay_and_the_baseline_is_learnt_anew(
    card, service, monkeypatch, caplog, content, as_service
):
    monkeypatch.delenv("STATE_DIRECTORY")
    if not as_service:
        monkeypatch.delenv("NOTIFY_SOCKET")
    for name in KEPT[:2]:
        (card / name).write_bytes(content)
    with service() as notices:
        wait_until(lambda: notices[-1].failed_outputs.get("storage", "").count("is no usable") == 2)
    assert "learnt anew" in caplog.text
    assert [(card / name).read_bytes() for name in KEPT[:2]] == [content] * 2


def test_a_start_from_damaged_settings_and_a_damaged_bundle_uses_the_last_good_ones(card, service):
    with service():
        wait_until(lambda: all((card / name).exists() for name in KEPT))
    before = {name: (card / name).stat().st_ino for name in (KEPT[0], KEPT[3])}
    settings, bundle = card.parent / "wakeband.toml", card.parent / "model.wakeband"
    bundle.write_bytes(GARBAGE)
    # The last one is valid as far as it goes, but has lost its log.
    for content in GARBAGE, bytes(200), SETTINGS.partition("log")[0].encode() + bytes(60):
        settings.write_bytes(content)
        with service() as notices:
            failed = notices[-1].failed_outputs
        assert "last good settings" in failed["the settings file"]
        assert "last good bundle" in failed["storage"]
        assert (settings.read_bytes(), bundle.read_bytes()) == (content, GARBAGE)
    assert before == {name: (card / name).stat().st_ino for name in before}


def test_without_a_copy_the_readable_start_of_the_settings_serves(card, service):
    (card.parent / "wakeband.toml").write_bytes(SETTINGS.encode() + bytes(60))
    with service() as notices:
        assert "ends in zeros" in notices[-1].failed_outputs["the settings file"]
    assert not (card / "last-good.toml").exists()


@pytest.mark.parametrize("content", [None, GARBAGE])
def test_a_profile_that_is_only_read_does_not_stop_a_service(card, service, content):
    (card.parent / "wakeband.toml").write_text(SETTINGS.replace("save_profile", "# "))
    if content:
        (card / "profile.json").write_bytes(content)
    with service() as notices:
        assert notices[0].decision.state == "calibrating"


def test_a_folder_that_cannot_even_be_looked_at_stops_nothing(card, service, monkeypatch):
    def stat(path, *more, stat=os.stat, **options):
        if str(path).startswith(str(card)):
            raise OSError(5, "Input/output error")
        return stat(path, *more, **options)

    shutil.rmtree(card)
    monkeypatch.setattr(os, "stat", stat)
    with service() as notices:
        wait_until(lambda: len(notices[-1].failed_outputs) == 3)


def test_rotation_deletes_no_other_kind_of_file(tmp_path, caplog):
    (tmp_path / "log.4").write_text("my notes")
    with pytest.raises(ValueError, match=r"log\.4: exists and is no wakeband log"):
        write_run(tmp_path / "log", [(100, "ok")], max_megabytes=0.01)
    assert (tmp_path / "log.4").read_text() == "my notes"
